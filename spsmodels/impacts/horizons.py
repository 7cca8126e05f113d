"""A dynamic panel's impacts beyond the first period: their path, and the long run.

The model is y_t = rho W y_t + tau y_{t-1} + eta W y_{t-1} + X_t beta + effects + e_t.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.delta_method import central_differences, delta_variances
from spsmodels.estimators import Estimate
from spsmodels.exceptions import NotApplicableError
from spsmodels.impacts.averages import AverageImpacts


def long_run_params(problem: Problem, params: Array) -> Array:
    """Return beta / (1 - tau) and (rho + eta) / (1 - tau), or all NaN if the model is unstable.

    They are the parameters of the static model that the steady state solves.
    """
    dynamics = problem.propagation(params)
    if dynamics.largest_root() >= 1:
        return np.full(len(params), np.nan)
    return np.append(params[: problem.k], dynamics.rho + dynamics.eta) / (1 - dynamics.tau)


def long_run(problem: Problem, estimate: Estimate) -> Estimate:
    """Return the estimate of `long_run_params`, with its covariance by the delta method."""
    assert problem.panel is not None
    params = long_run_params(problem, estimate.params)
    if np.isnan(params).any():
        raise NotApplicableError(
            f"The fit is unstable (its largest root is {estimate.largest_root:.4g}), so it has no "
            "long run. Use horizon='short', and its path() for the periods that follow."
        )
    jacobian = np.eye(len(params))
    for name, j in zip(problem.panel.dynamic, problem.time_lags, strict=True):
        jacobian[:, j] += params if name == "tau" else np.eye(len(params))[-1]
    jacobian /= 1 - problem.propagation(estimate.params).tau
    cov = jacobian @ estimate.cov @ jacobian.T
    return replace(estimate, params=params, cov=cov, lag_traces=None)


def path(averages: AverageImpacts, estimate: Estimate, periods: int) -> tuple[Array, Array]:
    """Return a lasting change's effects and their standard errors, by effect, change and period."""
    parts = [
        (i, *part) for i, change in enumerate(averages.changes) for part in change.by_lag.items()
    ]
    if not all(part.uniform for _, _, part in parts):
        raise NotApplicableError(
            "The path needs effects that are the same for every unit. Use impacts(by='column')."
        )
    problem, params = averages.problem, estimate.params
    k = problem.time_lags[0]  # The lags of y come after the k columns of X and WX.
    # How far each change moves each of those columns: at the unit itself, and through W.
    lags = sorted({lag for _, lag, _ in parts})
    moves = np.zeros((len(averages.changes), len(lags), 1 + len(problem.all_w), k))
    for i, lag, part in parts:
        for j, v, amounts in averages.channels(part):
            moves[i, lags.index(lag), v, j] = amounts[0]
    # A regressor's lag starts to act that many periods later, and its lead earlier.
    elapsed = np.arange(periods + 1) - np.array(lags)[:, None]
    count = max(int(elapsed.max()), periods) + 1

    @cache
    def multipliers(*lag_params: float) -> Array:
        """Return the cumulative average multipliers, by effect, lag, period and V."""
        dynamics = problem.propagation(np.append(np.zeros(k), lag_params), tol=1e-13)
        by_w = [(dynamics.traces(count), dynamics.sums(count))]
        by_w += [dynamics.through(w.first_piece, count) for w in problem.durbin_w]
        direct, total = map(np.column_stack, zip(*by_w, strict=True))
        cumulative = np.array([direct, total - direct, total]).cumsum(axis=1) / dynamics.w.n
        return cumulative[:, np.maximum(elapsed, 0)] * (elapsed >= 0)[:, :, None]

    def effects(params: Array) -> Array:
        """Return the effects at these parameters."""
        return np.einsum("elhv,clv->ech", multipliers(*params[k:]), moves @ params[:k])

    # The effects are linear in beta, so any step will do there.
    steps = np.append(np.maximum(np.abs(params[:k]), 1e-300), 1e-6 * problem.lag_scales)
    gradient = np.stack(central_differences(effects, params, steps), axis=-1)
    return effects(params), np.sqrt(delta_variances(gradient, estimate.cov))
