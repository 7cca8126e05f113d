"""Count dates in the unit in which they were sampled: months, working days, days or hours."""

import numpy as np
import pandas as pd

from spsmodels._typing import Array
from spsmodels.data.panel.calendar.clock import Clock

_DAY = pd.Timedelta(days=1)
# Units in which a date may wander, as a month's last working day does, and their length in days.
_LOOSE_UNITS = {
    "M": (pd.DateOffset(months=1), 30),
    "Q": (pd.DateOffset(months=3), 91),
    "Y": (pd.DateOffset(years=1), 365),
    "W": (pd.DateOffset(weeks=1), 7),
    "D": (pd.DateOffset(days=1), 1),
}


def date_clock(dates: pd.DatetimeIndex, instants: pd.DatetimeIndex | None = None) -> Clock:
    """Return the reading of dates or times, which may have a time zone.

    Local times that have only their offsets from UTC come without a zone, beside their
    ``instants``.
    """
    instants = dates if instants is None else instants
    local = dates.tz_localize(None)
    elapsed = _elapsed(instants)

    def in_zone(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return local times in the dates' own zone and unit."""
        summer = np.ones(len(times), dtype=bool)
        return times.as_unit(dates.unit).tz_localize(dates.tz, summer, "shift_forward")

    # Across a change of the clocks, days are even in local time, and hours in elapsed time.
    daily = (local - local.normalize()).nunique() == 1
    exact = [_by_month(local, 1), _by_day(local)] if daily else [_by_month(local, 1), elapsed]
    others = [_elapsed(local), _by_month(local, 2), _by_month(local, 3)]
    others += [_by_loose_unit(local, unit) for unit in _LOOSE_UNITS]
    fitting = (clock for clock in (*exact, *others) if clock is not None and clock.regular)
    irregular = (clock for clock in exact if clock is not None and clock.distinct)
    clock = next(fitting, None) or next(irregular, elapsed)
    return (clock if clock is elapsed else clock.written(in_zone))._replace(dates=instants)


def period_clock(periods: pd.PeriodIndex) -> Clock:
    """Return the reading of pandas Periods."""
    if periods.freqstr == "D":  # These may be working days.
        clock = date_clock(periods.to_timestamp()).written(lambda dates: dates.to_period("D"))
        return clock._replace(dates=periods)
    return Clock(periods.asi8, lambda ticks: as_periods(ticks, periods.freq), periods)


def as_periods(ordinals: Array, frequency: str | pd.DateOffset) -> pd.PeriodIndex:
    """Return the Periods with these numbers, which pandas counts from the start of 1970."""
    return pd.PeriodIndex(pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(frequency)))


def _elapsed(times: pd.DatetimeIndex) -> Clock:
    """Return the times counted in their storage unit."""

    def labels_at(ticks: Array) -> pd.DatetimeIndex:
        """Return the times at these ticks."""
        return times[0] + pd.TimedeltaIndex((ticks - times.asi8[0]).astype(f"m8[{times.unit}]"))

    return Clock(times.asi8, labels_at)


def _at_last_hour(days: Array, local: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return these days, at the time of day of the latest date."""
    return pd.DatetimeIndex(days).as_unit(local.unit) + (local.max() - local.max().normalize())


def _by_day(local: pd.DatetimeIndex) -> Clock:
    """Return the dates counted in days, or in working days if they are daily but for weekends."""
    days = local.to_numpy().astype("M8[D]")
    clock = Clock(days.astype(np.int64), lambda ticks: ticks.astype("M8[D]"))
    if clock.step == 1 and np.is_busday(days).all():
        first = days.min()
        clock = Clock(np.busday_count(first, days), lambda ticks: np.busday_offset(first, ticks))
        # Within one week, nothing shows that weekends are left out.
        if np.ptp(clock.ticks) == np.ptp(days.astype(np.int64)):
            clock = clock._replace(labels_at=lambda ticks: first + ticks)
    return clock.written(lambda later: _at_last_hour(later, local))


def _by_month(local: pd.DatetimeIndex, count: int) -> Clock | None:
    """Return the reading of dates that fall on ``count`` fixed days of the month, or None."""
    day = np.where(local.is_month_end, 31, local.day)
    if count == 1 and not local.is_month_end.all():
        # A series on the 30th takes the last day of February.
        day = np.where(local.is_month_end, local.day.max(), local.day)
    days, slot = np.unique(day, return_inverse=True)
    if len(days) != count or (np.diff(days, append=days[0] + 31) < 24 / count).any():
        return None

    def labels_at(ticks: Array) -> pd.DatetimeIndex:
        """Return the dates at these ticks."""
        month = (ticks // count).astype("M8[M]")
        wanted = month.astype("M8[D]") + days[ticks % count] - 1
        return _at_last_hour(np.minimum(wanted, (month + 1).astype("M8[D]") - 1), local)

    return Clock(count * local.to_numpy().astype("M8[M]").astype(np.int64) + slot, labels_at)


def _by_loose_unit(local: pd.DatetimeIndex, unit: str) -> Clock | None:
    """Return the week, month or the like that holds each date, or None if the dates lie closer."""
    offset, days = _LOOSE_UNITS[unit]
    if (np.diff(local.sort_values().to_numpy()) < days * _DAY / 2).any():
        return None
    ticks = local.to_period(unit).asi8

    def labels_at(later: Array) -> pd.DatetimeIndex:
        """Return the latest date, moved on to these ticks."""
        return pd.DatetimeIndex([local.max() + offset * int(h) for h in later - ticks.max()])

    return Clock(ticks, labels_at)
