"""The variance that the estimated effects add to a prediction, under the fit's covariance.

The effects' errors are B'e, given the other estimates. A sandwich finds their variance only as far
as a level reaches beyond one cluster, period or kernel, so `WorkingErrors` gives a floor.
"""

import numpy as np

from spsmodels._fitted import FittedModel
from spsmodels._typing import Array, Map
from spsmodels.core import FilteredEffects
from spsmodels.core.projection import row_dots
from spsmodels.estimators.collapse import influences
from spsmodels.estimators.working_errors import WorkingErrors

# The power of one minus the leverage that divides a squared residual, in least squares and 2SLS.
_LEVERAGE_POWERS = {"robust": 0, "HC1": 0, "HC3": 2}


def effects_variance(model: FittedModel, through_effects: Map, gradient: Array) -> Array:
    """Return what the effects add to each prediction's variance, covariances included.

    ``through_effects`` turns columns of effects into predictions, and ``gradient`` has the
    predictions' slopes in the parameters.
    """
    problem = model.fit.problem
    estimate = model.without_phi
    assert problem.effects is not None
    effects = FilteredEffects(problem.effects, problem.error_filter(estimate.params))
    probes = problem.effects.probes
    loadings = through_effects(probes)

    def diagonal(covariance_of_probes: Array) -> Array:
        """Return each prediction's variance, from the effects' covariance times the probes."""
        return np.maximum(row_dots(through_effects(covariance_of_probes), loadings), 0)

    # Random effects are predicted on the assumption of one variance.
    if problem.random or not estimate.robust_effects:
        return estimate.scale * diagonal(effects.solve(probes))
    errors = estimate.errors
    working = WorkingErrors.of(problem, estimate)
    places, of_params = influences(problem, estimate, working.projection)
    of_effects = effects.blocks[0]
    slopes = gradient[:, places]
    factor = errors.small_sample_factor(problem) * (errors.scaling_factor or 1)
    if not (errors.serial or errors.spatial):
        variances = _row_variances(working, estimate.method)[:, None]
        shared = through_effects(effects.coefficients(variances * of_params))
        own = diagonal(effects.coefficients(variances * of_effects))
        return factor * (own + 2 * row_dots(shared, slopes))
    floor = effects.coefficients(working.times(of_effects))
    if not problem.effects.exact:
        return factor * diagonal(floor)
    between = diagonal(working.between_units(of_effects))
    scores = np.hstack([of_effects, of_params]) * working.resid[:, None]
    own, shared = np.split(errors.variance(problem, scores)[: len(probes)], [len(probes)], axis=1)
    sandwich = diagonal(own) + 2 * row_dots(through_effects(shared), slopes)
    return factor * np.maximum(sandwich, diagonal(floor) + between)


def _row_variances(working: WorkingErrors, method: str) -> Array:
    """Return each row's variance, with the allowance for leverage that the fit itself makes."""
    problem = working.problem
    linear = problem.is_least_squares or (method == "2sls" and not problem.has_error)
    power = _LEVERAGE_POWERS.get(working.errors.name, 1) if linear and method != "adjusted" else 1
    one_minus_leverage = np.where(working.fitted_exactly, 1, working.projection.one_minus_leverage)
    return working.row_variances * one_minus_leverage ** (1 - power)
