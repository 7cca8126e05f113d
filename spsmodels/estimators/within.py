"""ML with absorbed effects, free of their incidental-parameter bias.

With Q off the effects and N = tr Q, sigma^2 is e'e / N, and each score's tr K becomes tr QK (Meng
and Yang). Where W maps the effects into themselves, this is the likelihood of Lee and Yu (2010).
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .information import ScoreMatrix, score_matrices, score_traces
from .least_squares import diagonal_blocks, inverse_of
from .likelihood import Backends, gaussian
from .newton import Limit, Optimum, ranked, settle
from .problem import Problem
from .profiled import Profiled
from .recentred import Form, Recentred


class Solution(NamedTuple):
    """``found.value`` is the log-likelihood."""

    found: Optimum
    at: Profiled


class Within:
    def __init__(self, problem: Problem, backends: Backends) -> None:
        assert problem.effects is not None
        self.problem, self.backends, self.count = problem, backends, problem.n - problem.absorbed
        self._exact = problem.effects.exact
        self._last: Profiled | None = None

    def _at(self, values: Array) -> Profiled:
        self._last = Profiled(self.problem, values, self._last)
        return self._last

    def _matrices(self, at: Profiled) -> list[ScoreMatrix]:
        params = np.append(np.zeros(self.problem.k), at.values)
        return score_matrices(self.problem, params, 1e-12 if self._exact else 1e-5)

    def _absorbed_traces(self, at: Profiled) -> Array:
        """tr PK, for P = I - Q."""
        assert at.projection.effects is not None
        left, right = at.projection.effects.blocks
        return np.array([np.vdot(left, matrix.apply(right)) for matrix in self._matrices(at)])

    def _logdets(self, values: Array) -> Array:
        """Each term's log-determinant and its two derivatives, in rows."""
        terms = zip(self.problem.spatial_terms, values, strict=True)
        rows = [self.backends[w].derivatives(sign * p) * [sign, 1, sign] for (w, sign), p in terms]
        return np.reshape(rows, (-1, 3)).T

    def _scores(self, values: Array) -> tuple[Array, Array]:
        at, (_, slopes, bends) = self._at(values), self._logdets(values)
        variance = at.e @ at.e / self.count
        scores = at.e @ at.slopes / variance + slopes + self._absorbed_traces(at)
        return scores, -at.slopes.T @ at.slopes / variance - np.diag(np.abs(bends))

    def _log_likelihood(self, at: Profiled) -> float:
        """The function whose slope, on the straight way from 0 to here, is these scores."""
        value = gaussian(at.e @ at.e, self.count) + self._logdets(at.values)[0].sum()
        terms = zip(self.problem.spatial_terms, at.values, strict=True)
        share = max((abs(p / w.end_near(sign * p)) for (w, sign), p in terms), default=0.0)
        if share:
            # Gauss-Legendre converges at a rate set by the distance to the nearest pole.
            rate = 2 * np.arccosh(2 / min(share, 0.999) - 1)
            count = int(np.clip((24 if self._exact else 12) / rate + 1, 2, 60))
            for node, weight in zip(*np.polynomial.legendre.leggauss(count), strict=True):
                on_the_way = self._at((node + 1) / 2 * at.values)
                value += weight / 2 * at.values @ self._absorbed_traces(on_the_way)
        return float(value)

    def solve(
        self, starts: list[Array], limits: list[Limit], rough: bool, maxiter: int
    ) -> Solution:
        """The root with the highest likelihood, of those that the starts lead to."""
        tol = 1e-15 if self._exact and not rough else 1e-5
        roots: list[Optimum] = []
        for start in starts:
            root = settle(self._scores, start, limits, tol, min(maxiter, 100))
            if not any(np.allclose(root.params, other.params, 1e-3) for other in roots):
                roots.append(root._replace(value=self._log_likelihood(self._at(root.params))))
        best = ranked(roots)[0]
        return Solution(best, self._at(best.params))

    def covariance(self, at: Profiled, robust: bool) -> Array:
        """A^-1 V A^-1', with A the scores' expected slope and V their variance."""
        problem, projection, lags = self.problem, at.projection, len(self.problem.lags)
        variance, matrices = at.e @ at.e / self.count, self._matrices(at)
        reduced_form = at.lag.solve(at.mean)
        drift = at.error.whiten(
            np.reshape([w @ reduced_form for w in problem.lags], (lags, problem.n)).T
        )
        instruments = projection.clear(drift)
        first, spread, slope = self._quadratic_parts(at, matrices)
        for part in (spread, slope):
            part[:lags, :lags] += instruments.T @ instruments / variance
        bread = inverse_of(slope)
        if not robust:
            ordinary = variance * projection.solution.T @ projection.solution
            return at.covariance(diagonal_blocks(ordinary, bread @ spread @ bread.T), drift)
        forms = [
            Form(m, np.full(problem.n, t / self.count))
            for m, t in zip(matrices, first, strict=True)
        ]
        influence = bread @ np.hstack([np.eye(len(forms), lags), np.eye(len(forms))]) / variance
        joint = Recentred(at, instruments, forms).joint_variance(True, np.nan_to_num(influence))
        transform = diagonal_blocks(np.eye(problem.k), influence)
        return at.covariance(transform @ joint @ transform.T, drift)

    def _quadratic_parts(
        self, at: Profiled, matrices: list[ScoreMatrix]
    ) -> tuple[Array, Array, Array]:
        """tr QK, and what the quadratic forms give to V and to A."""
        if not matrices:
            return np.empty(0), np.empty((0, 0)), np.empty((0, 0))
        assert at.projection.effects is not None
        effects = at.projection.effects
        left, right = effects.blocks
        first, spread = score_traces(self.problem, self.backends, at.params)
        first = first - self._absorbed_traces(at)
        on_right = np.array([2 * matrix.symmetric(right).ravel() for matrix in matrices])
        for i, matrix in enumerate(matrices):
            image = 2 * matrix.symmetric(left)
            spread[i] -= on_right @ (image - effects.fitted(image) / 2).ravel()
        spread = (spread + spread.T) / 2 - 2 * np.outer(first, first) / self.count
        slope = spread.copy()
        if self.problem.lag:
            # rho's instrument holds the estimated effects, which move with every parameter.
            leak = at.projection.clear_effects(matrices[0].apply(left)).ravel()
            slope[0, 0] += leak @ matrices[0].transposed(right).ravel()
            slope[0, 1:] += on_right[1:] @ leak
        return first, spread, slope
