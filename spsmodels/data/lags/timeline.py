"""Find the row of the same unit some periods earlier, by the calendar and never by position."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spsmodels._typing import Array
from spsmodels.data.panel.calendar.reading import why_unordered
from spsmodels.data.panel.periods import calendar_positions
from spsmodels.exceptions import InputError


class Timeline(NamedTuple):
    """Each row's ``unit``, numbered from 0, and its period's ``position`` on the calendar."""

    unit: Array
    position: Array

    def earlier(self, lag: int) -> Array:
        """Return each row's row ``lag`` periods before, or -1. A negative lag looks ahead."""
        span = int(self.position.max()) + 1
        if abs(lag) >= span:
            return np.full(len(self.unit), -1)
        cells = self.unit * span + self.position
        rows = pd.Index(cells).get_indexer(pd.Index(cells - lag))
        inside = (self.position >= lag) & (self.position - lag < span)
        return np.where(inside, rows, -1)


def require_calendar(periods: pd.Index) -> Array:
    """Return each sorted period's place on the calendar, or raise if their order is unknown."""
    if (positions := calendar_positions(periods)) is None:
        raise InputError(
            f"Lags and differences need the periods' order, but {why_unordered(periods)}"
        )
    return positions


def take_rows(column: pd.Series, rows: Array) -> Any:
    """Return the column's values in these rows, and a missing value where the row is -1."""
    nullable = {"b": "boolean", "i": "Int64"}.get(column.dtype.kind)
    values = column.astype(nullable) if nullable else column
    taken = pd.api.extensions.take(values.values, rows, allow_fill=True)
    return pd.Series(taken, column.index, values.dtype)
