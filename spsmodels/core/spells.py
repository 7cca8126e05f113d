"""A dynamic panel whose units enter and leave at different dates, or whose W changes.

A unit's first row has no equation, but it is present: its y is in its neighbours' Wy. So the fitted
rows' Wy is their own block of W times their y, plus a known part that comes from those first rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from spsmodels._caching import cached_property
from spsmodels._typing import Array
from spsmodels.linalg import Operator, Period, Stacked, operator_for, stacked_for
from spsmodels.weights import as_sparse, freeze, held


@dataclass(frozen=True, eq=False)
class Spells:
    """All the rows that are present, whether they are fitted or give only their y.

    ``y`` and ``w`` are on those rows. ``fitted`` is each fitted row's place among them, and
    ``previous`` the place of its unit's row in the period before. ``without_entrants`` is W cut to
    the fitted rows and standardised again, as if the others were absent. ``present`` marks the rows
    among those of the data.
    """

    y: Array
    w: Stacked
    fitted: Array
    previous: Array
    without_entrants: Operator
    present: Array

    @cached_property
    def block(self) -> Stacked:
        """The rows and columns of W that belong to the fitted rows, not standardised again."""
        row_in_fit = np.full(len(self.y), -1)
        row_in_fit[self.fitted] = np.arange(len(self.fitted))
        periods = []
        for w, rows in self.w.periods[1:]:
            inside = np.flatnonzero(row_in_fit[rows] >= 0)
            if len(inside) < len(rows):
                w = operator_for(held(freeze(as_sparse(w.entries)[inside][:, inside])))
            periods.append(Period(w, row_in_fit[rows[inside]]))
        return stacked_for(periods)

    def block_at(self, places: Array, periods: Array) -> Stacked:
        """Return `block` for new rows, each of whose ``periods`` copies one period of the fit.

        ``places`` gives the fitted row that each new one stands for.
        """
        originals = np.empty(len(self.fitted), dtype=int)
        for t, (_, rows) in enumerate(self.block.periods):
            originals[rows] = t
        new_row = np.empty_like(originals)
        copies = []
        for period in np.unique(periods):
            rows = np.flatnonzero(periods == period)
            new_row[places[rows]] = rows
            w, fitted_rows = self.block.periods[originals[places[rows[0]]]]
            copies.append(Period(w, new_row[fitted_rows]))
        return stacked_for(copies)

    @cached_property
    def lag_offset(self) -> Array:
        """The part of each fitted row's Wy that comes from the rows without an equation."""
        others = self.y.copy()
        others[self.fitted] = 0
        return (self.w @ others)[self.fitted]

    @property
    def were_islands(self) -> Array:
        """The fitted rows that have neighbours, but had none a period ago for their W y(t-1)."""
        islands = self.w.neighbours == 0
        return islands[self.previous] & ~islands[self.fitted]

    def _zeros(self, like: Array) -> Array:
        """Return zeros on the rows that are present, with the columns of ``like``."""
        return np.zeros((len(self.y), *like.shape[1:]))

    def time_lags(self, values: Array) -> dict[str, Array]:
        """Return the fitted rows' y(t-1) and W y(t-1), for these values on all the rows."""
        return {"tau": values[self.previous], "eta": (self.w @ values)[self.previous]}

    def time_lag_changes(self, change: Array) -> dict[str, Array]:
        """Return what a change in the fitted rows' y adds to the `time_lags`."""
        values = self._zeros(change)
        values[self.fitted] = change
        return self.time_lags(values)

    def response(self, tau: float, eta: float, rho: float, tol: float) -> Callable[[Array], Array]:
        """Return the function that gives what shocks to the fitted rows add to their y."""
        solver = cache(lambda w: w.solver(rho, tol, True))

        def respond(shocks: Array) -> Array:
            """Return the response, built up period by period."""
            block = shocks.reshape(len(shocks), -1)
            y = self._zeros(block)
            carried = self._zeros(block)
            for (w, rows), present in zip(self.block.periods, self.w.periods[1:], strict=True):
                push = block[rows] + carried[self.previous[rows]]
                y[self.fitted[rows]] = solver(w)(push, False) if w.links and rho else push
                current = y[present.rows]
                carried[present.rows] = tau * current + eta * (present.w @ current)
            return y[self.fitted].reshape(shocks.shape)

        return respond
