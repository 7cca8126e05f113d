"""How a dynamic panel carries a shock from one period to the next."""

from collections.abc import Iterable, Iterator
from itertools import chain, repeat

import numpy as np

from spsmodels._typing import Array
from spsmodels.linalg.filters import LagFilter
from spsmodels.linalg.operator import Operator
from spsmodels.linalg.probes import BLOCK_ENTRIES, Probes, sign_blocks


class Propagation:
    """y_t = A y_(t-1) + S^-1 push_t, with A = S^-1 (tau I + eta W), for a W that stays as it is.

    If ``w`` stacks several periods' weights, each of them is carried forward side by side.
    """

    def __init__(self, w: Operator, tau: float, eta: float, rho: float, tol: float = 1e-11) -> None:
        self.w, self.tau, self.eta, self.rho = w, tau, eta, rho
        self._lag = LagFilter([w], np.array([rho]), tol)

    def run(self, shocks: Iterable[Array | float], start: Array) -> Iterator[Array]:
        """Yield y for each shock in turn, from y = ``start`` in the period before."""
        y = start
        for shock in shocks:
            y = self._lag.solve(self.tau * y + self.eta * (self.w @ y) + shock)
            yield y

    def impulse(self, shock: Array, count: int) -> Iterator[Array]:
        """Yield the impulse responses A^h S^-1 shock, for h = 0 to ``count`` - 1."""
        return self.run(chain([shock], repeat(0.0, count - 1)), 0 * shock)

    def _forms(self, left: Array, right: Array, count: int) -> Array:
        """Return tr(left' A^h S^-1 right), and the same with W A^h, in a row for each h from 0."""
        lag = self.w.T @ left
        return np.array([[np.vdot(left, y), np.vdot(lag, y)] for y in self.impulse(right, count)])

    def traces(self, count: int) -> Array:
        """Return tr(A^h S^-1) and tr(W A^h S^-1), in a row for each h from 0.

        If W is too large for its eigenvalues, they are estimated from one block of probes.
        """
        w = self.w
        if not w.dense:
            width = max(BLOCK_ENTRIES // w.n, 2)
            probes = next(sign_blocks(w.n, width, width))
            return self._forms(probes / width, probes, count)
        values = self._eigenvalues()
        terms = self._roots(values) ** np.arange(count)[:, None] / (1 - self.rho * values)
        return np.column_stack([terms.sum(axis=1), terms @ values]).real

    def sums(self, count: int) -> Array:
        """Return the sums of all entries of A^h S^-1 and W A^h S^-1, in a row for each h from 0."""
        return self._forms(np.ones(self.w.n), np.ones(self.w.n), count)

    def through(self, v: Operator, count: int) -> tuple[Array, Array]:
        """Return tr(A^h S^-1 V), and the sum of its entries, for each h from 0 and another W."""
        ones = np.ones(v.n)
        traces = [self._forms(block, v @ block, count) for block in Probes((self.w, v), 256)]
        return np.sum(traces, axis=0)[:, 0], self._forms(ones, v @ ones, count)[:, 0]

    def _eigenvalues(self) -> Array:
        """Return all the eigenvalues of W. Those of periods without links are 0."""
        values = np.concatenate([np.tile(w.eigenvalues, count) for w, count in self.w.pieces])
        return np.pad(values, (0, self.w.n - len(values)))

    def _roots(self, values: Array) -> Array:
        """Return the eigenvalues of A that belong to these eigenvalues of W."""
        return (self.tau + self.eta * values) / (1 - self.rho * values)

    def largest_root(self, without_top: bool = False) -> float:
        """Return A's spectral radius. ``without_top`` leaves out W's largest eigenvalue."""
        w = self.w
        if w.dense:
            values = self._eigenvalues()
            values = np.delete(values, values.real.argmax()) if without_top else values
            return float(np.abs(self._roots(values)).max())
        # The root is largest at an end of the spectrum. The lower end is costly, and seldom it.
        top, bottom = np.abs(self._roots(np.array([1 / w.upper, -w.radius])))
        if bottom > top:
            bottom = abs(self._roots(np.array([1 / w.lower]))[0])
        return float(max(top, bottom))
