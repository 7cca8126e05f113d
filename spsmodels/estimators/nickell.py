"""The exact means of a dynamic panel's scores, which unit effects move off zero (Nickell 1981).

A lag of y is M e plus terms that are free of the errors e. With P the projection on the effects,
its score has the mean -sigma^2 b, where b = tr(MP) counts the errors of earlier periods only.
"""

from collections.abc import Iterator

import numpy as np

from spsmodels._caching import cached_property
from spsmodels._typing import Array
from spsmodels.core import Problem, panel_of
from spsmodels.core.least_squares import orthonormal
from spsmodels.core.projection import row_dots
from spsmodels.linalg.probes import BLOCK_ENTRIES, probe_blocks, random_signs

# The traces are exact up to this many rows times units.
_EXACT_ENTRIES = 1_000_000
# Beyond, units share probes: as many probes as fit in these entries, within these limits.
_PROBE_ENTRIES = 1_000_000
_PROBE_LIMITS = (12, 64)


def in_model_order(problem: Problem, tau: float, eta: float, rho: float) -> Array:
    """Return a value for each of the lagged outcomes in the model, and then for rho."""
    return np.array([*({"tau": tau, "eta": eta}[name] for name in panel_of(problem).dynamic), rho])


class NickellBias:
    """b for each lagged outcome and for rho, at any parameters."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._panel = panel_of(problem)
        self._lengths = np.bincount(self._panel.unit)

    def total(self, params: Array) -> Array:
        """Return b."""
        if self._problem.spells is None:
            return self._of_equal_periods(params)
        return self._by_unit(params).sum(axis=1)

    def shares(self, params: Array) -> Array:
        """Return weights whose sum with the squared residuals has the mean sigma^2 b, for each b.

        Where spells differ in length so do the units' parts of b, and each must meet its own
        unit's variance. The weights then differ by row.
        """
        problem = self._problem
        df = problem.n - problem.absorbed
        if problem.spells is None:
            return self.total(params) / df
        unit_df = (self._lengths - 1) * df / (problem.n - self._panel.units)
        return (self._by_unit(params) / np.where(unit_df > 0, unit_df, np.inf))[:, self._panel.unit]

    def _of_equal_periods(self, params: Array) -> Array:
        """Return b where M and P are Kronecker products, from the traces of one period."""
        panel = self._panel
        propagation = self._problem.propagation(params, tol=1e-7)
        traces = propagation.traces(panel.periods)
        if panel.period_effects:
            traces = traces - propagation.sums(panel.periods) / panel.units
        shares = 1 - np.arange(1, panel.periods) / panel.periods
        tau, eta = shares @ traces[:-1]
        return in_model_order(self._problem, tau, eta, float(shares @ traces[1:, 1]))

    @cached_property
    def _period_basis(self) -> Array:
        """An orthonormal basis of what the period effects add to the unit effects."""
        dummies = np.eye(self._panel.periods)[self._panel.period]
        return orthonormal(dummies - self._panel.means(dummies), 1e-9)[0]

    @cached_property
    def _probe_of_unit(self) -> Array:
        """The column of Z that holds each unit's dummy, with a random sign.

        Units that share a column add noise to b, most of all if they are neighbours. So those are
        parted, as far as a few rounds of new draws can.
        """
        panel, n = self._panel, self._problem.n
        if panel.units * n <= _EXACT_ENTRIES:
            return np.arange(panel.units)
        count = int(np.clip(_PROBE_ENTRIES // n, *_PROBE_LIMITS))
        assert self._problem.spells is not None
        w, rows = max(self._problem.spells.block.periods, key=lambda period: period.w.n)
        rng = np.random.default_rng(0)
        columns = rng.integers(count, size=panel.units)
        if w.links < count * w.n:
            one, other = np.sort(panel.unit[rows][np.array(w.matrix.nonzero())], axis=0)
            for _ in range(20):
                clashing = one[columns[one] == columns[other]]
                columns[clashing] = rng.integers(count, size=len(clashing))
        return columns

    def _blocks(self) -> Iterator[Array]:
        """Yield blocks of the columns of Z, with ZZ' = P: exactly, or on average."""
        panel, n = self._panel, self._problem.n
        columns = self._probe_of_unit
        entries = random_signs(panel.units, 1, 0) / np.sqrt(self._lengths)[:, None]
        width = max(BLOCK_ENTRIES // n, 4)
        for block in probe_blocks(panel.units, columns.max() + 1, width, columns):
            yield (entries * block)[panel.unit]
        if panel.period_effects:
            yield self._period_basis

    def _by_unit(self, params: Array) -> Array:
        """Return each unit's sum of diag(MP), in a row for each b."""
        problem, spells = self._problem, self._problem.spells
        assert spells is not None
        tau, eta, rho = problem.lag_coefficients(params)
        respond = spells.response(tau, eta, rho, 1e-9)
        lag = problem.without_entrants().lag_filter(params, tol=1e-9, many=True)
        diagonals = np.zeros((len(problem.time_lags) + 1, problem.n))
        for block in self._blocks():
            lags = spells.time_lag_changes(respond(block))
            # Earlier errors reach Wy's instrument through the lagged outcomes alone.
            in_wy = spells.without_entrants @ lag.solve(tau * lags["tau"] + eta * lags["eta"])
            images = (*(lags[name] for name in self._panel.dynamic), in_wy)
            diagonals += [row_dots(image, block) for image in images]
        return self._panel.sums(diagonals.T).T
