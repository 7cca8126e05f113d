"""One reading of a panel's periods as points in time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spsmodels._typing import Array

# Steps that differ by less than this share are equal, which allows for rounded times.
_TOLERANCE = 0.01


class Clock(NamedTuple):
    """A reading of some labels: in ``ticks``, a number for each that rises evenly with time.

    ``labels_at`` gives the labels of later ticks, and ``dates`` holds the labels as pandas dates
    or Periods, through which two spellings are compared. Either is None if it is not known.
    """

    ticks: Array
    labels_at: Callable[[Array], Any] | None = None
    dates: pd.Index | None = None

    def written(self, write: Callable[[Any], Any]) -> "Clock":
        """Return the same reading, with its later labels passed through ``write``."""
        if (labels_at := self.labels_at) is None:
            return self
        return self._replace(labels_at=lambda ticks: write(labels_at(ticks)))

    @property
    def distinct(self) -> bool:
        """Whether no two labels stand for the same time."""
        return len(np.unique(self.ticks)) == len(self.ticks)

    @property
    def step(self) -> Any:
        """The shortest time between two labels, in ticks."""
        steps = np.diff(np.unique(self.ticks))
        return steps.min() if len(steps) else 1

    def _intervals(self) -> tuple[Array, Array]:
        """Return the number of steps from each time to the next, and whether that is whole."""
        ratios = np.diff(np.unique(self.ticks)) / self.step
        whole = np.abs(ratios - ratios.round()) <= _TOLERANCE * ratios.round()
        return np.where(whole, ratios.round(), np.ceil(ratios)).astype(np.int64), whole

    @property
    def regular(self) -> bool:
        """Whether the labels are distinct, and all lie a whole number of steps apart."""
        return self.distinct and bool(self._intervals()[1].all())

    @property
    def positions(self) -> Array:
        """Each label's number of steps from the earliest, with broken steps rounded up."""
        places = np.concatenate([[0], np.cumsum(self._intervals()[0])])
        return places[np.unique(self.ticks, return_inverse=True)[1]]
