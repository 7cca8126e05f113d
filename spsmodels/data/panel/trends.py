"""Turn a column of periods into the numbers on which an absorbed trend is a slope."""

import numpy as np
import pandas as pd

from spsmodels._messages import listing
from spsmodels._typing import Array
from spsmodels.data.panel.calendar.reading import why_unordered
from spsmodels.data.panel.periods import calendar_ticks, locate_periods, read_periods
from spsmodels.exceptions import InputError


def _ticks(labels: pd.Index, name: str) -> Array:
    """Return the time from the earliest of these distinct labels to each. Raise if unknown."""
    periods = read_periods(labels)
    if (ticks := calendar_ticks(periods.labels)) is None:
        raise InputError(
            f"A slope on {name} needs the periods' order, but {why_unordered(periods.labels)}"
        )
    return np.asarray((ticks - ticks[0])[periods.codes], dtype=float)


def calendar_times(values: pd.Series, fitted: pd.Series) -> Array:
    """Return the time of each of these values, on a scale that the ``fitted`` periods fix.

    Numbers keep their first and last value, so years stay years, while codes such as 201112 and
    201201 become evenly spaced. Other periods run from 0 to 1. A missing value gives NaN.
    """
    name = str(fitted.name)
    known = read_periods(pd.Index(fitted.dropna().unique())).labels
    if len(known) < 2:
        raise InputError(f"A slope on {name} needs several periods, not only {listing(known)}.")
    codes, labels = pd.factorize(pd.Index(values))
    places = locate_periods(labels, known)
    is_new = places < 0
    places[is_new] = len(known) + np.arange(is_new.sum())
    ticks = _ticks(known.append(labels[is_new]) if is_new.any() else known, name)
    first, last = (known[0], known[-1]) if known.dtype.kind in "iuf" else (0, 1)
    per_tick = (float(last) - float(first)) / (ticks[len(known) - 1] - ticks[0])
    times = first + (ticks[places] - ticks[0]) * per_tick
    return np.asarray(np.append(times, np.nan)[codes])
