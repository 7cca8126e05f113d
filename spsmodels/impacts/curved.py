"""The impacts of a curved lag, whose multiplier is S^-1 = (I - diag(f'(Wy)) W)^-1.

That is the S of a model with several lags, `Problem.linearised`, so its formulas all apply. This
module only makes them fast enough to be evaluated at many values of rho and the bends.
"""

import numpy as np

from spsmodels._caching import cached_property
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.estimators import Estimate
from spsmodels.impacts.averages import AverageImpacts, warn_of_unstable
from spsmodels.impacts.changes import Change
from spsmodels.impacts.multipliers import PROBES, Multipliers
from spsmodels.linalg import LagFilter, Probes

# A mean needs fewer probes than each unit's own feedback, and its slope fewer still.
_PROBES_FOR_MEANS = 64
_PROBES_FOR_SLOPES = 16
_EXACT_ENTRIES_FOR_SLOPES = 4_000_000
# A series of spillovers ends once a term is one of these multiples of its first.
_FADED, _EXPLODED = 1e-7, 1e3
_MOST_TERMS = 50_000
# On a large map a draw's series ends sooner. Its error stays far below that of simulating.
_LARGE_MAP, _FADED_IN_DRAWS = 5_000, 1e-3


class CurvedMultipliers(Multipliers):
    """The multipliers at the observed Wy. Here ``rho`` holds rho and the bends.

    The sums are solved at any ``rho``. The diagonals, which vary far less, are quadratic in it.
    """

    def __init__(self, curved: Problem, linear: Problem, estimate: Estimate, probes: int) -> None:
        super().__init__(linear, estimate, probes)
        assert curved.curve is not None
        self._w = linear.w[0]
        self._of_wx = {r + 1: linear.all_w[r] for _, r in linear.lagged.values()}
        self._slope_terms = curved.curve.slope_terms(self._w @ curved.y)
        # The steps of the delta method need no second order.
        self._small_change = 1e-5 * curved.spatial_scales[0]
        self._coefficients: dict[tuple[int, bool], Array] = {}

    def diagonals(self, rho: Array) -> Array:
        """Return diag(S^-1 V). Rows of V that no regressor uses are 0."""
        return self._expanded(rho, averaged=False)

    def mean_diagonals(self, rho: Array, near_estimate: bool) -> Array:
        """Return tr(S^-1 V) / n."""
        return self._expanded(rho, averaged=True)

    def _is_draw(self, rho: Array) -> bool:
        """Return whether ``rho`` is further from the estimates than a step of the delta method."""
        return bool(np.abs(rho - self.rho).max() > self._small_change)

    def _expanded(self, rho: Array, averaged: bool) -> Array:
        """Return the diagonals, or their means, from their series around the estimates."""
        change = rho - self.rho
        diagonals = self._coefficient(0, averaged) + self._coefficient(1, averaged) @ change
        if self._is_draw(rho):
            diagonals += self._coefficient(2, averaged) @ np.outer(change, change).ravel()
        return diagonals

    def _coefficient(self, order: int, averaged: bool) -> Array:
        """Return that series' coefficients of this order, by V and, unless averaged, by unit."""
        if (order, averaged) not in self._coefficients:
            if order == 0:
                probes = min(self._probes, _PROBES_FOR_MEANS) if averaged else self._probes
                values = self._estimated_diagonals(probes)
            else:
                values = self._first_order if order == 1 else self._second_order
            self._coefficients[order, averaged] = values.mean(axis=1) if averaged else values
        return self._coefficients[order, averaged]

    def _estimated_diagonals(self, probes: int) -> Array:
        """Return diag(S^-1) and, for each V of WX, diag(S^-1 V), at the estimates."""
        problem = self._problem
        matrices = [LagFilter(problem.lags, self.rho).combined, *self._of_wx.values()]
        diagonals = np.zeros((len(problem.all_w) + 1, problem.n))
        diagonals[[0, *self._of_wx]] = self._feedback(matrices, np.ones(1), probes)
        diagonals[0] += 1
        return diagonals

    @cached_property
    def _first_order(self) -> Array:
        """diag(S^-1 W_j S^-1 V), by V, unit and parameter j."""
        return self._taylor_coefficients(1)

    @cached_property
    def _second_order(self) -> Array:
        """diag(S^-1 W_i S^-1 W_j S^-1 V), by V, unit and pair of parameters."""
        return self._taylor_coefficients(2)

    def _taylor_coefficients(self, order: int) -> Array:
        """Return the coefficients of this order in the diagonals' series around the estimates."""
        problem = self._problem
        operators = [self._w, *problem.durbin_w]
        probes = Probes(operators, _PROBES_FOR_SLOPES, _EXACT_ENTRIES_FOR_SLOPES)
        lag = LagFilter(problem.lags, self.rho, 1e-12 if probes.exact else 1e-4, many=probes.exact)
        coefficients = np.zeros((len(problem.all_w) + 1, problem.n, len(self.rho) ** order))
        for block in probes:
            starts = {0: block} | {v: w @ block for v, w in self._of_wx.items()}
            for v, start in starts.items():
                terms = [lag.solve(start)]
                for _ in range(order):
                    terms = [lag.solve(w @ term) for term in terms for w in problem.lags]
                coefficients[v] += np.einsum("tij,ij->it", terms, block)
        return coefficients

    @cached_property
    def _estimated_sums(self) -> Array:
        """1'S^-1 at the estimates."""
        return super().column_sums(self.rho)[0]

    def column_sums(self, rho: Array) -> Array:
        """Return 1'S^-1 V, by a series for its change from the estimates; NaN if that diverges."""
        slopes = self._slope_terms @ rho
        transposed = self._w.T
        term = transposed @ (self._slope_terms @ (rho - self.rho) * self._estimated_sums)
        first = np.abs(term).sum()
        is_rough = len(term) > _LARGE_MAP and self._is_draw(rho)
        faded = first * (_FADED_IN_DRAWS if is_rough else _FADED)
        sums = self._estimated_sums + term
        for _ in range(_MOST_TERMS):
            if not faded < np.abs(term).sum() < _EXPLODED * first:
                break
            term = transposed @ (slopes * term)
            sums += term
        if np.abs(term).sum() > faded:
            sums[:] = np.nan
        return np.array([sums, *(w.T @ sums for w in self._problem.all_w)])


class CurvedImpacts(AverageImpacts):
    """The average effects of small changes, from the outcomes that were observed."""

    def __init__(
        self, problem: Problem, estimate: Estimate, changes: list[Change], probes: int = PROBES
    ) -> None:
        super().__init__(problem.linearised(), estimate, changes, probes)
        self.multipliers = CurvedMultipliers(problem, self.problem, estimate, probes)
        self._scales = problem.spatial_scales

    def _steps(self) -> Array:
        """Return the step in rho and in each bend by which the effects are differentiated."""
        return 1e-6 * self._scales

    def simulate(self, draws: Array) -> Array:
        """Return the effects at draws of the parameters, but for those where spillovers explode."""
        k = self.problem.k
        effects = np.array([self.beta_gradient(row[k:]) @ row[:k] for row in draws])
        stable = np.isfinite(effects).all(axis=(1, 2))
        warn_of_unstable(stable)
        return effects[stable]
