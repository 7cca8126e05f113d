"""Which tests hold after a decay has been estimated. The rest are refused."""

from collections.abc import Mapping
from typing import Any

from spsmodels.diagnostics.fit import Fit
from spsmodels.exceptions import NotApplicableError

_DROPS_W = (
    "its null model has no spillover, and so no decay, while this W was chosen to show one. "
    "kind='decay' allows for that search"
)
_REASONS = {
    "score": _DROPS_W,
    "moran_i": _DROPS_W,
    "anselin_kelejian": "its variance takes W as given. kind='moran' allows for the estimate",
    "hausman": (
        "it fits random effects, which take a given W. Run it on the model with the decay fixed, "
        "as in Decay(..., decay=2.5)"
    ),
}
_ONLY_DRAWS = (
    "only its default bootstrap allows for the estimate. Leave out the options that ask for "
    "another form"
)


def _reason(fit: Fit, kind: str, options: Mapping[str, Any], is_default: bool) -> str:
    """Return why the test does not hold and what does, or "" if it holds."""
    if kind in _REASONS:
        return _REASONS[kind]
    if options.get("target") == "outcome" or (kind == "davies" and fit.problem.has_error):
        return _DROPS_W
    if kind == "unit_root":
        if fit.problem.lagged and options.get("variable") is None:
            return "it takes the lags WX as given. Name a variable=, or test a model without WX"
        return ""
    is_asymptotic = options.get("reference") == "normal" or options.get("small_sample")
    return _ONLY_DRAWS if is_asymptotic or not is_default else ""


def check_after_decay(fit: Fit, kind: str, options: Mapping[str, Any], is_default: bool) -> None:
    """Raise unless the test allows for the estimated decay. ``is_default`` is about its form."""
    if reason := _reason(fit, kind, options, is_default):
        raise NotApplicableError(f"{kind} does not hold after an estimated decay: {reason}.")
