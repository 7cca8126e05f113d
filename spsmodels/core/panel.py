"""Which unit and which period each row of a panel is."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spsmodels._caching import cached_property
from spsmodels._typing import Array, Sparse

EFFECTS = ("both", "unit", "time", "random", "none", "difference")


def summing_matrix(codes: Array, values: Array | None = None) -> Sparse:
    """Return the matrix that sums the rows with each code, times their ``values``."""
    n = len(codes)
    parts = np.ones(n) if values is None else values, codes, np.arange(n + 1)
    return sparse.csr_array(parts, shape=(n, int(codes.max()) + 1)).T


@dataclass(frozen=True, eq=False)
class Panel:
    """The unit and period of each row, and the kind of effects that the model has.

    ``unit`` numbers the units in W's order, and ``period`` the periods in theirs, from 0.

    ``dynamic`` names the lagged outcomes, "tau" and "eta", which are the last columns of X.
    ``order_doubt`` says why the periods' order is unknown, if it is. ``positions`` holds each
    period's place on the calendar, and is None if the periods are taken to be consecutive.
    """

    unit: Array
    period: Array
    effects: str
    dynamic: tuple[str, ...] = ()
    order_doubt: str | None = None
    positions: Array | None = None

    @property
    def ordered(self) -> bool:
        """Whether the periods are known to run forward in time."""
        return self.order_doubt is None

    @cached_property
    def units(self) -> int:
        """The number of units."""
        return int(self.unit.max()) + 1

    @cached_property
    def periods(self) -> int:
        """The number of periods."""
        return int(self.period.max()) + 1

    @property
    def balanced(self) -> bool:
        """Whether every unit has a row in every period."""
        return len(self.unit) == self.units * self.periods

    @property
    def unit_effects(self) -> bool:
        """Whether there are fixed unit effects."""
        return self.effects in ("unit", "both")

    @property
    def any_unit_effects(self) -> bool:
        """Whether there are unit effects, fixed or random."""
        return self.unit_effects or self.effects == "random"

    @property
    def period_effects(self) -> bool:
        """Whether there are fixed period effects."""
        return self.effects in ("time", "both")

    @property
    def factors(self) -> list[Array]:
        """The codes of the fixed effects."""
        pairs = (self.unit, self.unit_effects), (self.period, self.period_effects)
        return [codes for codes, fixed in pairs if fixed]

    @cached_property
    def grid(self) -> Array:
        """The row of each period (down) and unit (across), or -1."""
        grid = np.full((self.periods, self.units), -1)
        grid[self.period, self.unit] = np.arange(len(self.unit))
        return grid

    @cached_property
    def calendar(self) -> Array:
        """Each period's number of steps from the first, counting any periods that are missing."""
        if self.positions is None:
            return np.arange(self.periods)
        return self.positions - self.positions[0]

    def rows_apart(self, lag: int) -> tuple[Array, Array]:
        """Return the earlier and the later row of each pair of one unit, ``lag`` steps apart."""
        before = np.flatnonzero(np.isin(self.calendar + lag, self.calendar))
        earlier = self.grid[before]
        later = self.grid[np.searchsorted(self.calendar, self.calendar[before] + lag)]
        both = (earlier >= 0) & (later >= 0)
        return earlier[both], later[both]

    @property
    def last_rows(self) -> Array:
        """The rows of the last period, in the order of their units."""
        return self.grid[-1][self.grid[-1] >= 0]

    @cached_property
    def _by_unit(self) -> Sparse:
        """The matrix that sums each unit's rows."""
        return summing_matrix(self.unit)

    def sums(self, values: Array) -> Array:
        """Return each unit's sum over its periods."""
        flat = values.reshape(len(values), -1 if values.size else 0)
        return (self._by_unit @ flat).reshape(self.units, *values.shape[1:])

    def averages(self, values: Array) -> Array:
        """Return each unit's mean over its periods, a row for each unit."""
        return (self.sums(values).T / np.bincount(self.unit)).T

    def means(self, values: Array) -> Array:
        """Return the mean of each row's unit, a row for each row."""
        return self.averages(values)[self.unit]
