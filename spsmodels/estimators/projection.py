"""Q, the projection off the regressors and any absorbed effects.

This is the one way in which effects enter the estimators and the tests.
"""

import numpy as np

from .._caching import cached_property
from .._typing import Array
from ..linalg import ErrorFilter, Polynomial
from .effects import FilteredEffects
from .least_squares import qr
from .problem import Problem

# A row with less than this left of its own variance, such as one with its own dummy, is spent.
_SPENT = 1e-9
# Refinements of `Projection.centring`. Each multiplies its error by about the leverage.
_REFINEMENTS = 2


def row_dots(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)


class Projection:
    """Q = I - P, where P projects on F^-1 [X, D] for the exogenous columns X."""

    def __init__(self, problem: Problem, error: ErrorFilter | None = None) -> None:
        error = error or ErrorFilter(problem.m)
        self.n = problem.n
        self.effects = FilteredEffects(problem.effects, error) if problem.effects else None
        exog = problem.exog[:, problem.exogenous] if problem.endogenous else problem.exog
        # Clearing the plain effects first changes no span, and spares iterative solves X's level.
        self.basis, self._triangle = qr(self.clear_effects(error.whiten(problem.within(exog))))
        self.rank = self.basis.shape[1] + problem.absorbed

    def clear_effects(self, block: Array) -> Array:
        return block - self.effects.fitted(block) if self.effects else block

    def clear(self, values: Array) -> Array:
        """Q values. The first axis runs over units."""
        block = self.clear_effects(values.reshape(self.n, -1 if values.size else 0))
        return (block - self.basis @ (self.basis.T @ block)).reshape(values.shape)

    def coefficients(self, values: Array) -> Array:
        """Those of X, for filtered values."""
        return self.solution.T @ values

    @cached_property
    def solution(self) -> Array:
        """The n x k matrix whose inner products with filtered values are X's coefficients."""
        if not self.basis.size:
            return self.basis
        return self.basis @ np.linalg.inv(self._triangle).T

    @cached_property
    def _blocks(self) -> tuple[Array, Array]:
        """A and B with P = AB'."""
        if not self.effects:
            return self.basis, self.basis
        left, right = self.effects.blocks
        return np.hstack([left, self.basis]), np.hstack([right, self.basis])

    @cached_property
    def free(self) -> Array:
        """diag(Q): one minus each row's leverage."""
        estimated = self.effects and not self.effects.effects.exact
        return np.clip(1 - row_dots(*self._blocks), 0.05 if estimated else 0, 1)

    def per_free(self, values: Array) -> Array:
        """values / diag(Q), and 0 for the rows that are spent."""
        return values / np.where(self.free > _SPENT, self.free, np.inf)

    def _sandwiched(self, image: Array) -> Array:
        """diag(PKP), given K'B."""
        return row_dots(self._blocks[0], image - self.clear(image))

    def diagonal(self, matrix: Polynomial, both_sides: bool) -> Array:
        """diag(QK), or diag(QKQ)."""
        left, right = self._blocks
        if not both_sides:
            return matrix.diagonal - row_dots(left, matrix.apply(right, True))
        image = matrix.symmetric(right)
        return matrix.diagonal - 2 * row_dots(left, image) + self._sandwiched(image)

    def centring(self, diagonal: Array) -> Array:
        """The d for which sum d_i e_i^2 has the mean of a quadratic form with this diagonal.

        Residuals are e = Q eps, so d must solve diag(Q diag(d) Q) = ``diagonal``. The first guess
        is exact when all variances are equal, and each refinement stays so. Stopping early keeps
        d bounded where there is no solution, as with pairs of rows that share a dummy.
        """
        d = self.per_free(diagonal)
        for _ in range(_REFINEMENTS):
            reached = d * (2 * self.free - 1) + self._sandwiched(d[:, None] * self._blocks[1])
            d = d + self.per_free(diagonal - reached)
        return d
