"""Predictions at given parameters, and their standard errors."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spsmodels._fitted import FittedModel
from spsmodels._messages import warn
from spsmodels._typing import Array
from spsmodels.core import FilteredEffects, Problem
from spsmodels.core.delta_method import central_differences, delta_variances
from spsmodels.exceptions import ApproximationWarning, InputError, NotApplicableError
from spsmodels.linalg import LagFilter, Probes
from spsmodels.prediction.conditional import Conditional
from spsmodels.prediction.decay import decay_slopes
from spsmodels.prediction.effects import effects_variance
from spsmodels.prediction.new_data import Target
from spsmodels.prediction.results import Prediction


class Predictor:
    """The prediction for ``target`` at given parameters. It is linear in X beta + D phi.

    With observation weights the algebra runs on weighted rows, as the fit's did. A curved lag's
    prediction is its equilibrium, and all else follows the model as linearised there.
    """

    def __init__(self, fitted: Problem, target: Target, params: Array, conditional: bool) -> None:
        self._fitted = fitted
        self._target = target
        self._params = params
        self._problem = target.on_map
        self._conditional = None
        self._equilibrium = None
        weights = target.sqrt_weights
        self._sqrt_weights = np.ones(len(target.exog)) if weights is None else weights
        if self._problem is None:
            self._lag = LagFilter((), np.empty(0))
            return
        if self._problem.bend_names:
            if conditional:
                raise NotApplicableError(
                    "conditional=True needs outcomes that are jointly normal, which those of a "
                    "curved lag are not. Leave it out, or fit the model without lag_curve=."
                )
            self._equilibrium = self._problem.equilibrium(params, self._inputs())
            self._problem = replace(self._problem, y=self._equilibrium).linearised()
        if weights is not None:
            self._problem = self._problem.weighted(weights)
        self._lag = self._problem.lag_filter(params)
        self._unknown = np.isnan(self._problem.y)
        if conditional:
            if not self._unknown.any():
                raise InputError(
                    "Every outcome is known, so conditional=True has nothing to predict. Pass data "
                    "for all the units, with NaN as the outcome of those to predict."
                )
            error = self._problem.error_filter(params)
            self._conditional = Conditional(self._lag, error, self._unknown)

    def _linear_part(self, columns: Array) -> Array:
        """Return what each column, as a part of X beta + D phi, adds to the prediction."""
        means = self._lag.solve(self._sqrt_weights[:, None] * columns)
        if self._conditional is not None and means.size:
            means[self._unknown] -= self._conditional.mean(means)
            means[~self._unknown] = 0
        return means / self._sqrt_weights[:, None]

    def _inputs(self) -> Array:
        """Return X beta + D phi."""
        target = self._target
        mean = target.exog @ self._params[: self._fitted.k]
        if target.dummies is not None:
            mean += target.dummies @ self._fitted.effect_coefficients(self._params)
        return mean

    def predict(self) -> Array:
        """Return the reduced form S^-1 (X beta + D phi), or its update by the known outcomes."""
        if self._equilibrium is not None:
            return self._equilibrium
        mean = self._inputs() + self._lag.rho.sum() * self._target.lag_offset
        prediction = self._linear_part(mean[:, None])[:, 0]
        if self._conditional is not None and self._problem is not None:
            filled = self._problem.y.copy()
            filled[self._unknown] = self._conditional.mean(filled[:, None])[:, 0]
            prediction += filled / self._sqrt_weights
        return prediction

    def beta_gradient(self) -> Array:
        """Return the slopes in beta, with any effects estimated again as beta moves."""
        fitted, target = self._fitted, self._target
        if fitted.effects is None or target.dummies is None:
            return self._linear_part(target.exog)
        error = fitted.error_filter(self._params)
        of_exog = FilteredEffects(fitted.effects, error).coefficients(error.whiten(fitted.exog))
        return self._linear_part(target.exog - target.dummies @ of_exog)

    def through_effects(self, effects: Array) -> Array:
        """Return what each column, as a value of the effects phi, adds to the prediction."""
        assert self._target.dummies is not None
        return self._linear_part(self._target.dummies @ effects)

    def outcome_variance(self) -> Array:
        """Return the variance of each outcome around its prediction, over sigma^2."""
        if self._conditional is not None:
            variance = np.zeros(len(self._sqrt_weights))
            variance[self._unknown] = self._conditional.variance()
        elif self._problem is None:
            # A point on no map varies as the fit's mean unit does.
            variance = _marginal_variances(self._fitted, self._params).mean()
        else:
            variance = _marginal_variances(self._problem, self._params)
        return variance / self._sqrt_weights**2


def _marginal_variances(problem: Problem, params: Array) -> Array:
    """Return the diagonal of Var(y) / sigma^2, exactly or from random probes."""
    if not problem.spatial_terms:
        return np.ones(problem.n)
    probes = Probes([w for w, _ in problem.spatial_terms], 1024, 100_000_000)
    if not probes.exact:
        warn(
            ApproximationWarning,
            "Past 10,000 connected units, se_obs is estimated from random probes, to about 2%.",
        )
    tol = 1e-12 if probes.exact else 1e-4
    lag = problem.lag_filter(params, tol=tol, many=True)
    error = problem.error_filter(params, tol=tol, many=True)
    return probes.row_squares(lambda block: lag.solve(error.unwhiten(block)))


def with_intervals(
    model: FittedModel, target_of: Callable[[FittedModel], Target], conditional: bool
) -> Prediction:
    """Return the prediction with its standard errors, by the delta method.

    ``target_of`` gives a fit's rows to predict, whose W moves with any estimated decay.
    """
    target = target_of(model)
    fitted, estimate = model.fit.problem, model.without_phi
    params = estimate.params
    predictor = Predictor(fitted, target, params, conditional)
    in_beta = predictor.beta_gradient()

    def predict(spatial: Array) -> Array:
        """Return the prediction at these spatial parameters and the estimated beta."""
        moved = np.append(params[: fitted.k], spatial)
        return Predictor(fitted, target, moved, conditional).predict()

    def predict_at_decay(moved: FittedModel) -> Array:
        """Return the prediction of a fit that has another decay."""
        return Predictor(moved.fit.problem, target_of(moved), params, conditional).predict()

    steps = 1e-6 * fitted.spatial_scales
    gradient = np.column_stack([in_beta, *central_differences(predict, params[fitted.k :], steps)])
    in_decay = [decay_slopes(model, predict_at_decay)] if model.problem.decay else []
    variance = delta_variances(np.column_stack([gradient, *in_decay]), model.for_delta_method.cov)
    if fitted.effects and target.dummies is not None:
        variance += effects_variance(model, predictor.through_effects, gradient)
    se_obs = np.sqrt(variance + estimate.scale * predictor.outcome_variance())
    return Prediction(predictor.predict(), np.sqrt(variance), se_obs, target.index, model.df)
