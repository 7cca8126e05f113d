"""Solve a set of recentred moments, and find the covariance of the answer."""

from abc import ABC, abstractmethod

import numpy as np

from spsmodels._messages import Note
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.least_squares import block_diagonal, inverse_or_nan
from spsmodels.estimators.fit_warnings import review
from spsmodels.estimators.newton import Optimum, find_root, moment_limits, ranked
from spsmodels.estimators.options import Options
from spsmodels.estimators.result import Estimate
from spsmodels.estimators.scores.concentrated import Concentrated, concentrated_positions
from spsmodels.estimators.scores.recentred import RecentredMoments
from spsmodels.exceptions import NotApplicableError

# The search stops within the root of this, in standard errors, of the answer.
_TOLERANCE = 1e-9


class MomentEstimator(ABC):
    """An estimator that sets some combinations of its moments to zero, one for each parameter."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        self.options = options
        self.limits = moment_limits(
            problem.without_entrants(), len(concentrated_positions(problem))
        )
        self._last: RecentredMoments | None = None

    @abstractmethod
    def moments(self, at: Concentrated) -> RecentredMoments:
        """Return the moments at this point."""

    def combination(self, moments: RecentredMoments) -> Array:
        """Return the matrix that turns the moments into scores, on a log-likelihood's scale."""
        return moments.pairing * self.problem.df_resid / (moments.at.e @ moments.at.e)

    def is_admissible(self, values: Array) -> bool:
        """Return whether the search may go to these values, beyond what the limits say."""
        return True

    def _at(self, values: Array) -> RecentredMoments:
        """Return the moments at these values, reusing the last ones where possible."""
        last = self._last
        if last is None or not np.array_equal(last.at.values, values):
            at = Concentrated(self.problem, values, last.at if last else None)
            self._last = last = self.moments(at)
        return last

    def _scores(self, values: Array) -> tuple[Array, Array]:
        """Return the scores and, roughly, their Jacobian."""
        moments = self._at(values)
        combination = self.combination(moments)
        return combination @ moments.values, combination @ moments.jacobian

    def starts(self) -> list[Array]:
        """Return starting values: no dependence, then others in case that finds no root inside."""
        problem = self.problem
        scales = problem.spatial_scales
        lags = len(problem.lags)
        pairs = [(0.0, 0.0), (0.6, -0.3), (-0.3, 0.6)] if len(scales) > 1 else [(0.0, 0.0)]
        starts = []
        for rho, error in pairs:
            shares = np.array([rho / max(lags, 1)] * lags + [error] * (problem.ar + problem.ma))
            if problem.ar and problem.ma:
                shares[-2:] = error + 0.2, 0.2 - rho  # Off the ridge on which the two cancel.
            starts.append(np.append(np.zeros(len(problem.endogenous)), shares * scales))
        return starts

    def solve(self) -> Optimum:
        """Return the first interior root that the starts lead to, or else the best attempt."""
        given = self.options.start
        starts = self.starts() if given is None else [given[concentrated_positions(self.problem)]]
        maxiter = min(self.options.maxiter, 60)
        roots = []
        for x in starts:
            root = find_root(self._scores, x, self.limits, _TOLERANCE, maxiter, self.is_admissible)
            roots.append(root)
            if root.converged and not root.on_boundary:
                break
        return ranked(roots)[0]

    def parameters(self, root: Optimum | None = None) -> Array:
        """Return the estimates alone, which cost far less than their covariance."""
        return self._at((root or self.solve()).params).at.params

    def _total_jacobian(self, values: Array, moments: RecentredMoments) -> Array:
        """Return the moments' Jacobian by differences, as H and Q move with the parameters too."""
        at = moments.at
        sizes = np.linalg.norm(at.e) / np.maximum(np.linalg.norm(at.slopes, axis=0), 1e-300)
        steps = np.where(values > 0, -1e-5, 1e-5) * sizes
        changes = (self._at(values + step).values - moments.values for step in np.diag(steps))
        return np.reshape(list(changes), (len(steps), len(moments.values))).T / steps

    def covariance(self, values: Array, moments: RecentredMoments) -> tuple[Array, Array]:
        """Return the estimates' covariance and the variance of the moments, at these values."""
        k = len(self.problem.exogenous)
        combination = self.combination(moments)
        influence = -inverse_or_nan(combination @ moments.jacobian) @ combination
        variance = moments.joint_variance(self.options.errors, np.nan_to_num(influence))
        jacobian = self._total_jacobian(values, moments)
        transform = block_diagonal(np.eye(k), -inverse_or_nan(combination @ jacobian) @ combination)
        return moments.at.covariance(transform @ variance @ transform.T), variance[k:, k:]

    def fit(
        self, notes: tuple[Note, ...] = (), root: Optimum | None = None
    ) -> tuple[Estimate, RecentredMoments, Array]:
        """Return the estimate, the moments at it, and their variance."""
        problem, options = self.problem, self.options
        best = root or self.solve()
        moments = self._at(best.params)
        at = moments.at
        cov, variance = self.covariance(best.params, moments)
        combination = self.combination(moments)
        self._require_information(combination @ variance @ combination.T, at)
        params = at.params
        estimate = Estimate(
            options=options,
            params=params,
            cov=cov,
            scale=float(at.e @ at.e / problem.df_resid),
            notes=(*notes, *review(problem, params, cov, best.converged, self.limits)),
            converged=best.converged,
        )
        return estimate, moments, variance

    def _require_information(self, variance: Array, at: Concentrated) -> None:
        """Raise `NotApplicableError` if a score is all but zero in every sample."""
        sizes = (at.slopes**2).sum(axis=0) / np.mean(at.e**2)
        # Instruments may be ever so weak, which has its own warning. An error parameter has none.
        sizes[: len(at.delta)] *= 1e-11
        names = np.array(self.problem.names)[concentrated_positions(self.problem)]
        if unidentified := " and ".join(names[np.diag(variance) <= 1e-3 * sizes]):
            raise NotApplicableError(
                f"With these regressors and effects, {unidentified} is not identified unless all "
                "errors have one variance. That happens when everyone in a group is linked and "
                "each group has its own effect. Drop the effects, or use method='ml'."
            )
