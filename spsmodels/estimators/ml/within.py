"""ML with absorbed effects, free of their incidental-parameter bias.

With Q off the effects and N = tr Q, sigma^2 is e'e / N, and each score's tr K becomes tr QK (Meng
and Yang). Where W maps the effects into themselves, this is the likelihood of Lee and Yu (2010).
"""

import numpy as np

from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.least_squares import block_diagonal, inverse_or_nan
from spsmodels.covariance.by_unit import own_pair_means
from spsmodels.covariance.information import score_matrices, variance_tolerance
from spsmodels.estimators.ml.likelihood import gaussian
from spsmodels.estimators.ml.profile import is_rough
from spsmodels.estimators.ml.traces import Traces
from spsmodels.estimators.newton import Limit, Optimum, find_root, ranked
from spsmodels.estimators.options import Options
from spsmodels.estimators.scores.concentrated import Concentrated
from spsmodels.estimators.scores.recentred import QuadraticForm, RecentredMoments
from spsmodels.linalg.logdet import Backends


class Within:
    """The scores, likelihood and covariance of a model whose effects are projected out."""

    def __init__(self, problem: Problem, backends: Backends) -> None:
        self.problem = problem
        self.traces = Traces(problem, backends)
        self.count = self.traces.count
        self._tol = 1e-15 if self.traces.exact and not is_rough(backends) else 1e-5
        self._last: Concentrated | None = None

    def concentrated(self, values: Array) -> Concentrated:
        """Return the innovations at these values of the spatial parameters."""
        self._last = Concentrated(self.problem, values, self._last)
        return self._last

    def _scores(self, values: Array) -> tuple[Array, Array]:
        """Return the scores and, roughly, their Jacobian."""
        at = self.concentrated(values)
        (slopes, curvatures) = self.traces.slopes(values)
        variance = at.e @ at.e / self.count
        scores = at.e @ at.slopes / variance + slopes
        return scores, np.diag(curvatures) - at.slopes.T @ at.slopes / variance

    def _scores_and_differences(self, values: Array) -> tuple[Array, Array]:
        """Return the scores, and their Jacobian by differences.

        The rough Jacobian is far too steep along a ridge, such as that of ARMA errors.
        """
        radii = [w.radius for w, _ in self.problem.spatial_terms]
        steps = np.where(values > 0, -1e-6, 1e-6) / radii
        moved = np.array([self._scores(values + step)[0] for step in np.diag(steps)])
        scores = self._scores(values)[0]
        return scores, (moved - scores).T / steps

    def _log_likelihood(self, values: Array) -> float:
        """Return the log-likelihood at these values of the spatial parameters."""
        e = self.concentrated(values).e
        return float(gaussian(e @ e, self.count)) + self.traces.log_jacobian(values)

    def solve(self, modes: list[Optimum], limits: list[Limit], maxiter: int) -> Optimum:
        """Return the root with the highest likelihood, which is its ``value``.

        ``modes`` are those of the data less their effects. They are biased, and serve as starts.
        """
        roots: list[Optimum] = []
        for mode in modes:
            start = (0.9 if mode.on_boundary else 1) * mode.params
            root = find_root(self._scores, start, limits, self._tol, min(maxiter, 100))
            if not root.converged and maxiter >= 100:
                root = find_root(self._scores_and_differences, root.params, limits, self._tol, 30)
            if not any(np.allclose(root.params, other.params, 1e-3) for other in roots):
                roots.append(root._replace(value=self._log_likelihood(root.params)))
        return ranked(roots)[0]

    def covariance(self, at: Concentrated, options: Options) -> Array:
        """Return A^-1 V A^-1', where A is the scores' expected slope and V their variance."""
        problem, projection = self.problem, at.projection
        variance = at.e @ at.e / self.count
        expected_lags = at.expected_mean_slopes
        lags = expected_lags.shape[1]
        instruments = projection.residualise(expected_lags)
        traces, meat, slope = self.traces.quadratic_parts(at.values)
        for part in (meat, slope):
            part[:lags, :lags] += instruments.T @ instruments / variance
        bread = inverse_or_nan(slope)
        if not options.errors.robust:
            ordinary = variance * projection.solution.T @ projection.solution
            return at.covariance(block_diagonal(ordinary, bread @ meat @ bread.T), expected_lags)
        matrices = score_matrices(problem, at.values, variance_tolerance(problem))
        forms = [
            QuadraticForm(matrix, np.full(problem.n, trace / self.count))
            for matrix, trace in zip(matrices, traces, strict=True)
        ]
        moments = RecentredMoments(at, instruments, forms, own_pair_means(problem, at.values, at.e))
        influence = bread @ moments.pairing / variance
        joint = moments.joint_variance(options.errors, np.nan_to_num(influence))
        transform = block_diagonal(np.eye(problem.k), influence)
        return at.covariance(transform @ joint @ transform.T, expected_lags)
