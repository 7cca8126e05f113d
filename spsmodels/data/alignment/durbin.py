"""Match the W that ``durbin={...}`` gives each regressor, once for each distinct matrix."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from scipy import sparse

from spsmodels.core.problem import DurbinLag
from spsmodels.data.alignment.cross_section import RowMatch
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.data.panel.periods import split_weights
from spsmodels.exceptions import InputError
from spsmodels.linalg import Operator
from spsmodels.locations.decay import Decay

_EXAMPLE = "as in durbin={'x1': near, 'x2': trade}"


class GivenLag(NamedTuple):
    """One W of the user's dict. The other fields are those of `DurbinLag`."""

    term: str
    w: Any
    prefix: str
    argument: str


def is_durbin_dict(durbin: Any) -> bool:
    """Return whether ``durbin`` gives regressors their own W."""
    return isinstance(durbin, Mapping) and not sparse.issparse(durbin)


def given_lags(durbin: Any, matching: RowMatch | PanelMatch) -> Iterator[GivenLag]:
    """Yield each W of the dict. A regressor may have several, in the forms that ``w`` takes."""
    if not (is_durbin_dict(durbin) and durbin and all(isinstance(key, str) for key in durbin)):
        raise InputError(f"durbin= must map the names of regressors to their W, {_EXAMPLE}.")
    periods = matching.periods if isinstance(matching, PanelMatch) else None
    for term, value in durbin.items():
        if value is None or isinstance(value, bool) or (isinstance(value, list) and not value):
            raise InputError(
                f"durbin[{term!r}] is {value!r}, and not a W. Give each regressor to lag its "
                f"weights, {_EXAMPLE}, and leave the others out."
            )
        weights = split_weights(value, periods)
        prefixes = [f"W_{name}" for name in weights.names] or weights.titles
        for w, prefix, argument in zip(weights.items, prefixes, weights.arguments, strict=True):
            prefix = prefix if len(weights.items) > 1 else "W"
            yield GivenLag(term, w, prefix, f"durbin[{term!r}]{argument.removeprefix('w')}")


def add_durbin_weights(
    matching: RowMatch | PanelMatch,
    durbin: Any,
    own: Sequence[tuple[Any, Operator]],
    add: Callable[[Any, str], Operator],
) -> tuple[tuple[Operator, ...], tuple[DurbinLag, ...]]:
    """Return the W of the dict that the model lacks, and its lags. ``add`` matches one W.

    ``own`` pairs each of the model's W, as the user gave it, with its operator.
    """
    operators = [operator for _, operator in own]
    places = {_identity(w): r for r, (w, _) in enumerate(own)}
    lags = []
    for term, w, prefix, argument in given_lags(durbin, matching):
        if _identity(w) not in places:
            _require_fixed(w, argument)
            operator = add(w, argument)
            if operator in operators:
                matching.forget_last()
            else:
                operators.append(operator)
            places[_identity(w)] = operators.index(operator)
        lags.append(DurbinLag(term, places[_identity(w)], prefix, argument))
    return tuple(operators[len(own) :]), tuple(lags)


def _identity(w: Any) -> Decay | int:
    """Return what tells two W apart before they are read. Equal decays are one W."""
    return w if isinstance(w, Decay) else id(w)


def _require_fixed(w: Any, argument: str) -> None:
    """Raise if this W of a regressor has a decay to estimate."""
    if isinstance(w, Decay) and w.decay is None:
        raise InputError(
            f"{argument} has a decay to estimate, but only the decay of the model's w can be. Fix "
            "it, as in Decay('exponential', decay=2.5), or pass this same Decay as w too."
        )
