"""Read a panel's W as it was given: one W, a dict by period, or links with a column of periods."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import pandas as pd

from spsmodels._messages import Note
from spsmodels.data.alignment.rules import Rows
from spsmodels.data.alignment.unlisted import unlisted_notes, with_unlisted
from spsmodels.data.panel.periods import locate_periods
from spsmodels.exceptions import AlignmentError, InputError
from spsmodels.weights import Weights, is_dict_of_weights, to_weights
from spsmodels.weights.edge_columns import split_by_period


class GivenWeights(NamedTuple):
    """The distinct W in one argument, in order of appearance, and any warning on their islands.

    ``by_period`` is the dict that they came in, if W changes.
    """

    distinct: list[Weights]
    by_period: Mapping[Any, Any] | None
    notes: list[Note]


def read_given(
    w: Any, name: str, units: pd.Index, by_position: bool, time: Any, periods: pd.Index
) -> GivenWeights:
    """Return the W of one argument, for a panel whose column ``time`` holds these periods."""
    rows = Rows(units, "position" if by_position else "index")
    parts = split_by_period(w, time)
    if parts and (locate_periods(pd.Index(list(parts)), periods) >= 0).any():
        w = parts
    if is_dict_of_weights(w):
        return _read_by_period(w, name, rows)
    weights, unlisted = with_unlisted(to_weights(w, name), rows)
    return GivenWeights([weights], None, unlisted_notes(name, unlisted))


def _read_by_period(w: Mapping[Any, Any], name: str, rows: Rows) -> GivenWeights:
    """Return the distinct objects in a dict from period to W."""
    if not w:
        raise InputError(f"{name} is an empty dict. Give it a W for each period.")
    distinct: dict[int, tuple[Weights, pd.Index]] = {}
    for period, item in w.items():
        if id(item) in distinct:
            continue
        weights = to_weights(item, f"{name}[{period!r}]")
        try:
            distinct[id(item)] = with_unlisted(weights, rows)
        except AlignmentError:
            # The units that it lacks may be absent then too. If not, the match refuses them.
            distinct[id(item)] = weights, rows.labels[:0]
    matrices, unlisted = zip(*distinct.values(), strict=True)
    # A unit that has links in some period is spelt rightly, and needs no warning.
    never_listed = reduce(lambda first, other: first[first.isin(other)], unlisted)
    return GivenWeights(list(matrices), w, unlisted_notes(name, never_listed))
