"""Count a year's halves, quarters, months and weeks, and give two-digit years their century."""

from datetime import date

import numpy as np
import pandas as pd

from spsmodels._typing import Array
from spsmodels.data.panel.calendar.clock import Clock
from spsmodels.data.panel.calendar.dates import as_periods

HALVES, QUARTERS, MONTHS, WEEKS = 2, 4, 12, 52
_FREQUENCIES = {QUARTERS: "Q", MONTHS: "M"}


def are_years(values: Array) -> bool:
    """Return whether the numbers could all be years of a panel."""
    return bool(((values >= 1500) & (values <= 2200)).all())


def with_century(years: Array) -> Array:
    """Return years in full. Those of two digits are put in the shortest run that holds them."""
    if years.max() >= 100:
        return years
    seen = np.unique(years)
    first = seen[np.diff(seen, prepend=seen[-1] - 100).argmax()]
    run = first + (years - first) % 100
    # The last year is at most 2068, as in strptime.
    return run + (2000 if run.max() <= 68 else 1900)


def year_clock(years: Array) -> Clock:
    """Return the reading of whole years."""
    return Clock(years, np.asarray, as_periods(years - 1970, "Y"))


def part_clock(years: Array, parts: Array, per_year: int) -> Clock | None:
    """Return the reading of a year's parts, numbered from 1, or None if they do not fit.

    Its labels are pairs of arrays, the years and the parts.
    """
    if parts.min() < 1 or parts.max() > per_year:
        return None
    ticks = per_year * (years - 1970) + parts - 1
    dates = as_periods(ticks, _FREQUENCIES[per_year]) if per_year in _FREQUENCIES else None
    return Clock(ticks, lambda later: (1970 + later // per_year, later % per_year + 1), dates)


def week_clock(years: Array, weeks: Array, iso: bool = True) -> Clock | None:
    """Return the reading of numbered weeks, as `part_clock` does.

    They are ISO's weeks if they can be. Otherwise a year has 52, as in Stata, and a week 0 or 53
    only if that occurs.
    """
    if weeks.max() > WEEKS + 1:
        return None
    if iso and (clock := _iso_weeks(years, weeks)):
        return clock
    # In strftime's count, a week 0 may be what is left of week 52, and then stands in for it.
    follows_last = np.isin(years - 1, years[weeks == WEEKS])
    extra = np.sort([*years[(weeks == 0) & follows_last], *(years[weeks > WEEKS] + 1)])
    ticks = WEEKS * years + weeks + np.searchsorted(extra, years, "right")
    last = ticks.argmax()
    shift = WEEKS * years[last] + min(weeks[last], WEEKS) - 1 - ticks[last]
    return Clock(ticks, lambda later: ((later + shift) // WEEKS, (later + shift) % WEEKS + 1))


def _iso_weeks(years: Array, weeks: Array) -> Clock | None:
    """Return the reading of ISO weeks, or None if one of them does not exist."""
    try:
        mondays = [date.fromisocalendar(y, w, 1) for y, w in zip(years, weeks, strict=True)]
    except ValueError:
        return None

    def labels_at(ticks: Array) -> Array:
        """Return the years and the weeks at these ticks."""
        return np.array([date.fromordinal(tick).isocalendar()[:2] for tick in ticks]).T

    ticks = np.array([monday.toordinal() for monday in mondays])
    return Clock(ticks, labels_at, pd.DatetimeIndex(mondays).to_period("W"))


def unnamed_part_clock(years: Array, parts: Array, padded: bool) -> Clock | None:
    """Return the reading of parts that nothing names, as in 20114 or "2011-04", or None.

    It is the one that leaves the fewest holes. ``padded`` says that the parts have two digits.
    """
    sizes = (MONTHS, QUARTERS) if padded else (QUARTERS, HALVES, MONTHS)
    clocks = [clock for size in sizes if (clock := part_clock(years, parts, size))]
    if not clocks:
        return week_clock(years, parts)
    return min(clocks, key=lambda clock: clock.positions.max())
