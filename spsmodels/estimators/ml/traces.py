"""What absorbed effects leave of the traces in ML's scores and their variance.

Q projects off the filtered effects, P = I - Q, and K is a spatial parameter's score matrix.
"""

from typing import NamedTuple

import numpy as np

from spsmodels._typing import Array
from spsmodels.core import FilteredEffects, Problem
from spsmodels.core.problem import one_period
from spsmodels.covariance.information import ScoreMatrix, score_matrices, score_traces
from spsmodels.estimators.ml.likelihood import logdet_derivatives
from spsmodels.linalg.logdet import Backends

# Past this n, solves for a single period's traces stop short of full precision.
_LARGE = 20_000


class QuadraticParts(NamedTuple):
    """tr QK, and what the forms e'Ke add to the scores' variance and to their expected slope."""

    traces: Array
    variance: Array
    slope: Array


class Traces:
    """The traces in ML's scores, as functions of the spatial parameters ``values``.

    In a panel with equal periods Q is a Kronecker product, so each trace is that of one period
    times the number of contrasts over time. ``part`` is that period, or else the whole problem.
    """

    def __init__(self, problem: Problem, backends: Backends) -> None:
        self.count = problem.n - problem.absorbed
        self.part, self._copies = problem, 1
        self._backends = backends
        self._many = not problem.has_equal_periods
        self.exact = problem.effects is None or problem.effects.exact
        self._tol = 1e-12 if self.exact else 1e-5
        if problem.panel is not None and problem.has_equal_periods:
            self.part = one_period(problem)
            self.exact = True
            self._tol = 1e-12 if self.part.n <= _LARGE else 1e-8
            self._copies = problem.panel.periods
            if problem.panel.unit_effects:
                self._copies -= int(problem.unit_columns.ranks[0])
            self._backends = {w.first_piece: b.pieces[0][0] for w, b in backends.items()}
        self._unfiltered: FilteredEffects | None = None

    def _matrices(self, values: Array) -> list[ScoreMatrix]:
        """Return each spatial parameter's K in ``part``."""
        return score_matrices(self.part, values, self._tol, self._many)

    def _effects(self, values: Array) -> FilteredEffects:
        """Return least squares on the filtered effects of ``part``."""
        part = self.part
        assert part.effects is not None
        if self._unfiltered is not None:
            return self._unfiltered
        effects = FilteredEffects(part.effects, part.error_filter(values, tol=1e-11))
        if not part.has_error:
            self._unfiltered = effects
        return effects

    def _absorbed(self, values: Array) -> Array:
        """Return tr PK in ``part``."""
        if not self.part.effects:
            return np.zeros(len(values))
        left, right = self._effects(values).blocks
        return np.array([np.vdot(left, matrix.apply(right)) for matrix in self._matrices(values)])

    def slopes(self, values: Array) -> tuple[Array, Array]:
        """Return -tr QK, and roughly its derivative."""
        _, slopes, curvatures = logdet_derivatives(self.part, self._backends, values)
        return self._copies * (slopes + self._absorbed(values)), -self._copies * np.abs(curvatures)

    def log_jacobian(self, values: Array) -> float:
        """Return the function whose slope, on the straight way from 0 to here, is -tr QK."""
        value = logdet_derivatives(self.part, self._backends, values)[0].sum()
        terms = zip(self.part.spatial_terms, values, strict=True)
        share = max((abs(p / w.end_near(sign * p)) for (w, sign), p in terms), default=0.0)
        if share and self.part.effects:
            # Gauss-Legendre converges at a rate set by the distance to the nearest pole.
            rate = 2 * np.arccosh(2 / min(share, 0.999) - 1)
            count = int(np.clip((24 if self.exact else 12) / rate + 1, 2, 60))
            for node, weight in zip(*np.polynomial.legendre.leggauss(count), strict=True):
                value += weight / 2 * values @ self._absorbed((node + 1) / 2 * values)
        return float(self._copies * value)

    def quadratic_parts(self, values: Array) -> QuadraticParts:
        """Return the traces of the scores' quadratic forms, with sigma^2 partialled out."""
        if not len(values):
            return QuadraticParts(np.empty(0), np.empty((0, 0)), np.empty((0, 0)))
        return self.projected(values, *score_traces(self.part, self._backends, values))

    def projected(self, values: Array, traces: Array, gram: Array) -> QuadraticParts:
        """Return `quadratic_parts`, from tr K_i and tr K_i (K_j + K_j') in ``part``."""
        variance = gram.copy()
        extra_slope = np.zeros_like(gram)
        if self.part.effects:
            effects = self._effects(values)
            matrices = self._matrices(values)
            left, right = effects.blocks
            traces = traces - self._absorbed(values)
            on_right = np.array([2 * matrix.symmetric(right).ravel() for matrix in matrices])
            for i, matrix in enumerate(matrices):
                image = 2 * matrix.symmetric(left)
                variance[i] -= on_right @ (image - effects.fitted(image) / 2).ravel()
            if self.part.lag:
                # rho's instrument holds the estimated effects, which move with every parameter.
                # So does that of a decay.
                count = 2 if self.part.decay else 1
                for j, matrix in enumerate(matrices[:count]):
                    on_right[j] = matrix.transposed(right).ravel()
                for i, matrix in enumerate(matrices[:count]):
                    image = matrix.apply(left)
                    extra_slope[i] = on_right @ (image - effects.fitted(image)).ravel()
        traces = self._copies * traces
        variance = self._copies * (variance + variance.T) / 2
        variance -= 2 * np.outer(traces, traces) / self.count
        return QuadraticParts(traces, variance, variance + self._copies * extra_slope)
