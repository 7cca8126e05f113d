"""Diagonals and sums of the multipliers S^-1 V, for V = I and each W of the model or a regressor.

S = I - sum_r rho_r W_r. Entry (i, j) of S^-1 V is the effect on y_i of a unit change in x_j, for a
coefficient of 1 on the regressor Vx.
"""

from collections.abc import Sequence

import numpy as np

from spsmodels._caching import cached_property
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.estimators import Estimate
from spsmodels.linalg import LagFilter, Operator, Probes, product
from spsmodels.linalg.factorisations import identity_minus, inverse_of
from spsmodels.linalg.logdet import Backend, FactorFree, backend_for
from spsmodels.weights import DenseMatrix
from spsmodels.weights.formats import row_dots, transposed

# Diagonals are exact up to n = 10,000 connected units.
_EXACT_ENTRIES = 100_000_000
PROBES = 256


class Multipliers:
    """The multipliers of one fit, at any rho. Each method returns one row for each V.

    ``traces_probed`` says whether a trace has come from random probes so far, and
    ``diagonals_probed`` whether a whole diagonal has.
    """

    def __init__(self, problem: Problem, estimate: Estimate, probes: int) -> None:
        self._problem = problem
        self._probes = probes
        self._logdet = estimate.options.logdet
        self._traces = estimate.lag_traces
        self.rho = estimate.params[problem.k : problem.k_mean]
        self.traces_probed = problem.lag and estimate.backend == FactorFree.name
        self.diagonals_probed = False

    def __getstate__(self) -> dict[str, object]:
        # The backend may hold a factorisation, which does not pickle.
        return {name: value for name, value in vars(self).items() if name != "_backend"}

    def diagonals(self, rho: Array) -> Array:
        """Return diag(S^-1 V). For V = I it follows from S^-1 = I + sum_r rho_r S^-1 W_r."""
        problem = self._problem
        if not problem.lag:
            return np.vstack([np.ones(problem.n), np.zeros((len(problem.all_w), problem.n))])
        feedback = problem.w[0].per_row(
            lambda *w: self._feedback(w, rho, self._probes), *problem.all_w[1:]
        )
        return np.vstack([1 + rho @ feedback[: len(rho)], feedback])

    def _feedback(self, all_w: Sequence[Operator], rho: Array, count: int) -> Array:
        """Return diag(S^-1 W) for each W of one map: exactly, or from ``count`` probes."""
        lags = all_w[: len(rho)]
        if any(isinstance(w.entries, DenseMatrix) for w in all_w):
            inverse = inverse_of(identity_minus(LagFilter(lags, rho).combined.entries, 1.0))
            return np.array([row_dots(inverse, transposed(w.entries)) for w in all_w])
        probes = Probes(all_w, count, _EXACT_ENTRIES * count // PROBES)
        self.diagonals_probed |= not probes.exact
        self.traces_probed = self.diagonals_probed
        lag = LagFilter(lags, rho, 1e-14 if probes.exact else 1e-9, many=True)
        # With A = I - S, S^-1 W = W + AW + A^2 W + A^3 S^-1 W. Only the last term needs probing.
        a = lag.combined.matrix
        low_powers = a + product(a, a)
        feedback = np.array([(low_powers * w.matrix.T).sum(axis=1) for w in all_w])
        for diagonal, w in zip(feedback, all_w, strict=True):
            for block in probes:
                diagonal += np.einsum("ij,ij->i", a @ (a @ (a @ lag.solve(w @ block))), block)
        return feedback

    def mean_diagonals(self, rho: Array, near_estimate: bool) -> Array:
        """Return tr(S^-1 V) / n. For one W, tr(S^-1 W) is minus the derivative of ln|S|.

        ``near_estimate`` says that rho is within a derivative's step of the estimate, where the
        trace is linear in rho.
        """
        problem = self._problem
        if len(problem.lags) != 1 or problem.durbin_w:
            return self.diagonals(rho).mean(axis=1)
        if near_estimate:
            self._traces = self._traces or tuple(-self._backend.derivatives(self.rho[0])[1:])
            trace = self._traces[0] + self._traces[1] * (rho[0] - self.rho[0])
        else:
            trace = -self._backend.derivatives(rho[0])[1]
        return np.array([1 + rho[0] * trace / problem.n, trace / problem.n])

    @cached_property
    def _backend(self) -> Backend:
        """Return the method for ln|S| that the fit asked for."""
        backend = backend_for(self._problem.w[0], self._logdet, probes=64)
        self.traces_probed = backend.name == FactorFree.name
        return backend

    def column_sums(self, rho: Array) -> Array:
        """Return 1'S^-1 V: what a change at each unit adds to all the outcomes."""
        sums = LagFilter(self._problem.lags, rho).solve(np.ones(self._problem.n), True)
        return np.array([sums, *(w.T @ sums for w in self._problem.all_w)])

    def mean_sums(self, rho: Array) -> Array:
        """Return 1'S^-1 V 1 / n, in closed form when each W has one row sum."""
        sums = self._common_row_sums
        if sums is None:
            return self.column_sums(rho).mean(axis=1)
        return np.append(1, sums) / (1 - rho @ sums[: len(rho)])

    @cached_property
    def _common_row_sums(self) -> Array | None:
        """Return the row sum of each W, or None if the rows of any W differ in their sums."""
        sums = np.array([w @ np.ones(w.n) for w in self._problem.all_w])
        equal = np.ptp(sums, axis=1) < 1e-14 * np.abs(sums[:, 0])
        return sums.mean(axis=1) if equal.all() else None
