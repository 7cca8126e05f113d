"""Find the row of the same unit some periods earlier, by the calendar and never by position."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spsmodels._messages import Note
from spsmodels._typing import Array
from spsmodels.data.panel.calendar.clock import Clock
from spsmodels.data.panel.calendar.reading import why_unordered
from spsmodels.data.panel.periods import calendar_positions, calendar_ticks, first_gap
from spsmodels.exceptions import DataWarning, InputError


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


def uneven_period_notes(periods: pd.Index) -> list[Note]:
    """Return a warning if the periods share no step, so that lags lose whole periods."""
    ticks = calendar_ticks(periods)
    if ticks is None or Clock(ticks).regular or (gap := first_gap(periods)) is None:
        return []
    nearest = int(np.diff(ticks).argmin())
    text = (
        "The periods are unevenly spaced. Lags and differences take the shortest step, that from "
        f"{periods[nearest]} to {periods[nearest + 1]}, and leave out the rows beside a longer "
        f"one, such as that from {gap[0]} to {gap[1]}. To treat the periods as consecutive, "
        "number them 1, 2, 3."
    )
    return [Note(DataWarning, text)]


def take_rows(column: pd.Series, rows: Array) -> Any:
    """Return the column's values in these rows, and a missing value where the row is -1."""
    nullable = {"b": "boolean", "i": "Int64"}.get(column.dtype.kind)
    values = column.astype(nullable) if nullable else column
    taken = pd.api.extensions.take(values.values, rows, allow_fill=True)
    return pd.Series(taken, column.index, values.dtype)
