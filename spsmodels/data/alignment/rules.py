"""Decide which unit of W each row of the data is. When in doubt, raise.

Each error offers only the fixes that the evidence at hand does not speak against.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from spsmodels._messages import listing
from spsmodels._typing import Array
from spsmodels.exceptions import AlignmentError
from spsmodels.weights import Weights
from spsmodels.weights.ids import (
    holds_all_ids,
    id_columns,
    is_default,
    is_plain,
    locate,
    named_columns,
    rounding_advice,
    sorted_as_text,
)

UNLABELLED = "row number"
_GIVE_IDS = "Pass ids= with each row's id, as a column's name or as a list."
# Data with this many rows for each unit of W look like a panel.
_LONG = 1.5
# The table that is searched for columns of ids. Bare arrays have none.
Frame: TypeAlias = pd.DataFrame | None


@dataclass(frozen=True)
class Rows:
    """The labels of the data's rows, and how the user asked for them to be matched.

    ``source`` says where the labels came from, in the words that messages use.
    """

    labels: pd.Index
    align: str = "auto"
    source: str = "index"


class Match(NamedTuple):
    """W's position for each row, and the rule in words. ``guess`` is a warning, if one is due."""

    positions: Array
    rule: str
    guess: str | None = None


def match(rows: Rows, w: Weights, frame: Frame = None) -> Match:
    """Return the position in W of each row, with the rule that was followed.

    ``frame`` is searched for columns of ids, which confirm or contradict the match.
    """
    in_order = np.arange(len(rows.labels))
    if rows.align != "index":
        _check_size(rows, w, frame)
    if rows.align == "position":
        return Match(in_order, "by position")
    positions = locate(rows.labels, w.ids)
    if rows.align == "index" or ((positions >= 0).all() and rows.labels.is_unique):
        if rows.align == "auto":
            _check_row_numbers(rows, w, positions, frame)
        _check_labels(rows, w, positions, frame)
        return Match(positions, f"by {rows.source}")
    if not is_default(rows.labels):
        _check_labels(rows, w, positions, frame)
    if _confirmed_by_columns(frame, w, in_order):
        return Match(in_order, "by position")
    if cause := _why_order_is_doubtful(w):
        raise AlignmentError(
            f"Nothing in the data holds the ids of {w.name} ({listing(w.ids)}), and their order is "
            f"unlikely to be that of the rows: {cause}. {_GIVE_IDS}"
        )
    guess = (
        f"Nothing in the data holds the ids of {w.name} ({listing(w.ids, 3)}), so the rows were "
        f"matched by position, which is a guess. {_GIVE_IDS} If you know that the rows are in W's "
        "order, say so with align='position'."
    )
    return Match(in_order, "by position", guess)


def _why_order_is_doubtful(w: Weights) -> str | None:
    """Return the reason, if there is one, to doubt that W's units follow the data's rows."""
    return w.reordered or ("they are sorted as text" if sorted_as_text(w.ids) else None)


def _check_row_numbers(rows: Rows, w: Weights, positions: Array, frame: Frame) -> None:
    """Raise if a match may be an accident: 0 to n - 1 match whether or not they are ids."""
    n = len(positions)
    moved = (positions != np.arange(n)).any()
    if rows.source == UNLABELLED and moved:
        if _why_order_is_doubtful(w):
            fixes = "Pass align='index' if row i is the unit with id i, or else give ids=."
        else:
            fixes = (
                "Pass align='position' if the rows follow W's order, or align='index' if row i "
                "is the unit with id i."
            )
        raise AlignmentError(
            f"The arrays have no labels, and {w.name} has the ids 0 to {n - 1} in another order. "
            + fixes
        )
    if is_default(rows.labels):
        _confirmed_by_columns(frame, w, positions)
    elif moved and (locate(pd.RangeIndex(n), w.ids) >= 0).all():
        raise AlignmentError(
            f"The index is 0 to {n - 1} in a shuffled order, and {w.name} has the ids 0 to "
            f"{n - 1}, which may be labels or positions. Pass align='index' if W was built "
            "before the rows were sorted, or align='position' if it was built after."
        )


def _ids_advice(columns: dict[Any, Array], w: Weights) -> str:
    """Return the advice for data in which these columns hold W's ids."""
    options = " or ".join(f"ids={name!r}" for name in columns)
    first, *others = columns.values()
    if all((other == first).all() for other in others):
        return f"Pass {options} to match on it."
    return f"They disagree. Pass the one that {w.name} was built from: {options}."


def _confirmed_by_columns(frame: Frame, w: Weights, assumed: Array) -> bool:
    """Return whether columns of ids bear out the assumed match. Raise if one contradicts it."""
    columns = id_columns(frame, w.ids)
    agreeing = [name for name, positions in columns.items() if (positions == assumed).all()]
    if len(agreeing) == len(columns):
        return bool(columns)
    others = listing((name for name in columns if name not in agreeing), 20)
    also = f"In {listing(agreeing, 20)} they follow the order of the rows. " if agreeing else ""
    ordered = {name: columns[name] for name in agreeing} | columns
    raise AlignmentError(
        f"The ids of {w.name} are in {others}, in another order than the rows. {also}"
        f"{_ids_advice(ordered, w)} A column that only looks like the ids can be dropped."
    )


def islands_advice(name: str) -> str:
    """Return the advice for a W that may have lost its islands."""
    return (
        "A .gwt file or a graph built from links leaves out islands, the units without neighbours. "
        "Pass the DataFrame of links itself, which loses none, or give a networkx graph its "
        f"islands with add_nodes_from. Or list their ids as `new` and add them to {name}: "
        "none = dict.fromkeys(new, []); w = libpysal.weights.W(w.neighbors | none, "
        "w.weights | none, [*w.id_order, *new]). For a Graph, start with w = w.to_W()."
    )


def _panel_advice(frame: Frame, w: Weights) -> str:
    """Return the advice for long data, naming their unit and period columns if it can."""
    call = "ids= and time=, the columns that hold each row's unit and period"
    columns = {} if frame is None else named_columns(frame)
    units = (name for name, values in columns.items() if holds_all_ids(values, w.ids))
    if (ids := next(units, None)) is not None:
        most_periods = 2 * len(columns[ids]) / len(w.ids)
        times = [
            name
            for name, values in columns.items()
            if is_plain(values) and values.nunique() <= most_periods
            if pd.MultiIndex.from_arrays([columns[ids], values]).is_unique
        ]
        call = f"ids={ids!r} and time={times[0]!r}" if len(times) == 1 else call
    return (
        f"If these are long data, with a row for each unit and period, give the model {call}. If "
        "not, remove the repeated rows."
    )


def _check_size(rows: Rows, w: Weights, frame: Frame) -> None:
    """Raise unless W has as many units as the data have rows."""
    n = len(rows.labels)
    if n == len(w.ids):
        return
    if n >= _LONG * len(w.ids):
        advice = _panel_advice(frame, w)
    elif n > len(w.ids):
        advice = (
            "A merge may have duplicated rows: remove them, or build W from these data. Or W "
            f"lacks some units. {islands_advice(w.name)} Then match the rows with ids=."
        )
    else:
        advice = (
            "If rows were filtered out after W was built, pass the whole frame with subset= or "
            "missing='drop'."
        )
        instead = " in place of align=" if rows.align == "position" else ""
        if columns := id_columns(frame, w.ids):
            advice += f" Or use the ids in the data{instead}. {_ids_advice(columns, w)}"
        elif not is_default(rows.labels) and (locate(rows.labels, w.ids) >= 0).all():
            advice += " Or pass align='index', if the index holds W's ids."
    raise AlignmentError(
        f"{w.name} has the wrong size: it has {len(w.ids)} units, but the data have {n} rows. "
        + advice
    )


def _check_labels(rows: Rows, w: Weights, positions: Array, frame: Frame) -> None:
    """Raise unless each row's label is an id of W, and no id is used twice."""
    known = positions >= 0
    repeated = rows.labels.duplicated() | (pd.Index(positions).duplicated() & known)
    if known.all() and not repeated.any():
        return
    unused = w.ids.delete(positions[known])
    if rounded := rounding_advice(rows.labels) or rounding_advice(w.ids):
        advice = rounded
    elif columns := id_columns(frame, w.ids):
        advice = f"Its ids are in {listing(columns, 20)}. {_ids_advice(columns, w)}"
    elif repeated.any() and len(positions) >= _LONG * len(w.ids):
        advice = _panel_advice(frame, w)
    elif repeated.any() and len(positions) > len(w.ids):
        advice = "A merge may have repeated rows: remove them. For a panel, pass time=."
    elif not (len(unused) or repeated.any()):
        advice = islands_advice(w.name)
    else:
        advice = _GIVE_IDS
        # Labels that are partly W's ids are meant as its ids, and position would ignore them.
        unrelated = is_default(w.ids) or not known.any()
        if len(positions) == len(w.ids) and unrelated and not _why_order_is_doubtful(w):
            instead = "" if rows.source == "index" else " in place of ids="
            advice += (
                f" If W was built from these rows, in this order, use align='position'{instead}."
            )
    if repeated.any():
        raise AlignmentError(
            f"The data's {rows.source} has duplicate ids: {listing(rows.labels[repeated])}. Each "
            f"unit of {w.name} needs one row. {advice}"
        )
    raise AlignmentError(
        f"{(~known).sum()} ids in the data's {rows.source} do not match the ids of {w.name}: "
        f"{listing(rows.labels[~known])}. Unmatched in {w.name}: {listing(unused) or 'none'}. "
        + advice
    )
