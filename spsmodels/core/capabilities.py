"""What goes with what: the features of a model, and which of them each method refuses.

Every refusal of a combination comes from these tables, or from the ``restrictions`` of an error
structure in `spsmodels.covariance`. The manual's tables are made from them.
"""

from collections.abc import Collection, Set
from enum import Enum
from typing import NamedTuple

from spsmodels.core.problem import Problem
from spsmodels.exceptions import NotApplicableError

METHODS = ("ml", "adjusted", "2sls", "gmm", "prewhitened")
# fit("gmm", moments="all") is an estimator of its own.
ALL_MOMENTS = "gmm with all moments"
ESTIMATORS = (*METHODS, ALL_MOMENTS)
ALL_BUT_2SLS = ("ml", "adjusted", "gmm", ALL_MOMENTS)


class Feature(Enum):
    """Something that a model has, and that a method, a covariance or another feature may refuse."""

    CROSS_SECTION = "a cross-section"
    PANEL = "a panel"
    NO_LAG = "no spatial lag"
    LAG = "a spatial lag"
    SEVERAL_LAGS = "several spatial lags"
    ERROR_PROCESS = "an error process"
    MA_ERRORS = "MA errors"
    INSTRUMENTS = "endogenous= or instruments="
    ABSORB = "absorb="
    WEIGHTS = "weights="
    NO_COORDS = "no coords="
    RANDOM_EFFECTS = "random effects"
    DIFFERENCES = "first differences"
    DYNAMIC = "dynamic="
    NICKELL_BIAS = "dynamic= with unit effects"
    DECAY = "an estimated decay"
    LAG_CURVE = "lag_curve="
    LAG_AND_ERROR_PROCESS = "a spatial lag with an error process"


class Restriction(NamedTuple):
    """With any of ``features``, these ``methods`` raise ``error`` for this ``reason``.

    The reason may name the {method} and the {covariance} that were asked for.
    """

    features: Set[Feature]
    reason: str
    methods: Collection[str] = ESTIMATORS
    error: type[ValueError] = NotApplicableError

    def forbids(self, features: Set[Feature], method: str) -> bool:
        """Return whether it refuses this method for a model with these features."""
        return method in self.methods and not self.features.isdisjoint(features)


# What a panel's effects rule out. These are the deepest causes, so they are reported first.
EFFECT_RESTRICTIONS = (
    Restriction(
        {Feature.RANDOM_EFFECTS},
        "Random effects are fitted by ML, and method={method!r} needs effects='unit' or 'both'.",
        ("adjusted", "2sls", "gmm", "prewhitened", ALL_MOMENTS),
    ),
    Restriction(
        {Feature.NICKELL_BIAS},
        "With unit effects, the lagged outcome would bias method={method!r} (Nickell 1981).",
        ("2sls", "gmm", ALL_MOMENTS),
    ),
)
# These come before a covariance's, which would blame a default that the user never chose.
CURVE_RESTRICTIONS = (
    Restriction(
        {Feature.LAG_CURVE},
        "method={method!r} needs a lag that is linear in Wy, so lag_curve= takes fit('2sls').",
        (*ALL_BUT_2SLS, "prewhitened"),
    ),
)
PREWHITENED_RESTRICTIONS = (
    Restriction(
        {Feature.DYNAMIC},
        "method={method!r} allows for errors that persist, with which the lagged outcome is "
        "correlated. So it is for static panels.",
        ("prewhitened",),
    ),
    Restriction(
        {Feature.ERROR_PROCESS},
        "method={method!r} chooses its own filter for the errors, so it is for SAR, SDM and SLX. "
        "Fit one of those to use it.",
        ("prewhitened",),
    ),
)
METHOD_RESTRICTIONS = (
    Restriction(
        {Feature.DECAY},
        "method={method!r} does not estimate a decay. It takes one that is fixed, as in "
        "Decay(..., decay=2.5).",
        ("2sls", "gmm", "prewhitened", ALL_MOMENTS),
    ),
    Restriction(
        {Feature.SEVERAL_LAGS}, "Maximum likelihood does not cover several spatial lags.", ("ml",)
    ),
    Restriction(
        {Feature.INSTRUMENTS},
        "method={method!r} does not cover endogenous= or instruments=.",
        ("ml", "adjusted"),
    ),
    Restriction(
        {Feature.ABSORB, Feature.PANEL},
        "The full set of moments allows neither for absorbed effects nor for a panel, though the "
        "default moments do.",
        (ALL_MOMENTS,),
    ),
)
# This holds for each error structure that takes the errors of different units to be independent.
NEEDS_SPATIAL_ERRORS = Restriction(
    {Feature.CROSS_SECTION, Feature.PANEL},
    "method={method!r} needs a covariance that allows for the correlation between units which its "
    "filter leaves, and {covariance} does not. Any clusters must hold several units.",
    ("prewhitened",),
)

_BEYOND_ML = {Feature.SEVERAL_LAGS, Feature.INSTRUMENTS, Feature.ABSORB}
# Features that no method can fit together. Each reason names a model that can be fitted.
MODEL_RESTRICTIONS = {
    Feature.DECAY: (
        Restriction(
            {
                Feature.LAG_AND_ERROR_PROCESS,
                Feature.MA_ERRORS,
                Feature.INSTRUMENTS,
                Feature.RANDOM_EFFECTS,
                Feature.DYNAMIC,
            },
            "A decay is estimated for SAR, SDM, SLX and SEM, without instruments, random effects "
            "or dynamic=. Estimate it in such a model, then fix it with Decay(..., decay=).",
        ),
    ),
    Feature.LAG_CURVE: (
        Restriction(
            {Feature.NO_LAG, Feature.SEVERAL_LAGS, Feature.ERROR_PROCESS},
            "lag_curve= is for SAR and SDM with one W. Fit one of those, with a spatial cov_type "
            "if the errors are correlated.",
        ),
        Restriction(
            {Feature.RANDOM_EFFECTS, Feature.DYNAMIC, Feature.DECAY},
            "lag_curve= is fitted by 2SLS, so it cannot go with random effects, dynamic= or an "
            "estimated decay. Use a static model with fixed effects or none, and a given W.",
        ),
        Restriction(
            {Feature.DIFFERENCES},
            "A curve in Wy is no curve in the change of Wy, so lag_curve= cannot go with "
            "effects='difference'. Use effects='unit' or 'both'.",
        ),
    ),
    Feature.RANDOM_EFFECTS: (
        Restriction(
            {Feature.DYNAMIC},
            "The last period's y is correlated with a unit's effect, so dynamic= cannot go with "
            "random effects. Use effects='unit' or 'both'.",
        ),
        Restriction(
            {Feature.MA_ERRORS, *_BEYOND_ML},
            "Random effects are fitted by ML, with one lag, AR errors and exogenous regressors. "
            "For MA errors, several W, instruments or absorb=, use effects='unit' or 'both'.",
        ),
    ),
    Feature.DIFFERENCES: (
        Restriction(
            {Feature.DYNAMIC},
            "The last period's change in y is correlated with the differenced error, so dynamic= "
            "cannot go with effects='difference'. Use effects='unit' or 'both'. Or add L(y) to the "
            "formula, with endogenous='L(y)' and instruments='L(y, 2)'.",
        ),
    ),
    Feature.DYNAMIC: (
        Restriction(
            {Feature.NO_LAG, Feature.ERROR_PROCESS, Feature.WEIGHTS, *_BEYOND_ML},
            "dynamic= covers SAR and SDM with one W, without instruments, absorb= or weights=. "
            "Simplify the model, or leave dynamic= out.",
        ),
    ),
}


def features_of(problem: Problem) -> set[Feature]:
    """Return the features of a problem."""
    panel = problem.panel
    present = {
        Feature.PANEL if panel else Feature.CROSS_SECTION: True,
        Feature.LAG if problem.lag else Feature.NO_LAG: True,
        Feature.SEVERAL_LAGS: len(problem.lags) > 1,
        Feature.ERROR_PROCESS: problem.has_error,
        Feature.MA_ERRORS: problem.ma,
        Feature.INSTRUMENTS: problem.endogenous or problem.instruments,
        Feature.ABSORB: problem.absorbs,
        Feature.WEIGHTS: problem.sqrt_weights is not None,
        Feature.NO_COORDS: problem.locations is None,
        Feature.RANDOM_EFFECTS: panel and panel.effects == "random",
        Feature.DIFFERENCES: panel and panel.effects == "difference",
        Feature.DYNAMIC: panel and panel.dynamic,
        Feature.NICKELL_BIAS: problem.has_nickell_bias,
        Feature.DECAY: problem.decay,
        Feature.LAG_CURVE: problem.curve and problem.lag,
        Feature.LAG_AND_ERROR_PROCESS: problem.lag and problem.has_error,
    }
    return {feature for feature, has in present.items() if has}


def check_model(features: Set[Feature]) -> None:
    """Raise if no method can fit these features together, with every reason why."""
    rules = (
        rule for own in MODEL_RESTRICTIONS if own in features for rule in MODEL_RESTRICTIONS[own]
    )
    if reasons := [rule.reason for rule in rules if rule.features & features]:
        raise NotApplicableError(" ".join(reasons))
