"""Read periods that are numbers: counts, years, fractions of years, and codes such as 201101."""

import numpy as np
import pandas as pd

from spsmodels._typing import Array
from spsmodels.data.panel.calendar.clock import Clock
from spsmodels.data.panel.calendar.dates import date_clock
from spsmodels.data.panel.calendar.years import (
    MONTHS,
    QUARTERS,
    are_years,
    unnamed_part_clock,
    with_century,
    year_clock,
)

# The formats of dates that are written as one number, by their count of digits.
_DATE_CODES = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# A day in the units that files count time in: days, seconds, and their thousandths in turn.
_DAY_LENGTHS = (1, 86_400, 86_400e3, 86_400e6, 86_400e9)


def number_clocks(values: Array) -> list[Clock]:
    """Return the readings of numbers: one, or two if they may or may not be two-digit years."""
    if values.dtype.kind == "f" and ((values % 1 != 0) | (np.abs(values) > 2**53)).any():
        return [_fraction_clock(values.astype(float))]
    whole = values.astype(np.int64)
    if are_years(whole):
        clocks = [year_clock(whole)]
    elif coded := _date_code(whole) or _span_code(whole) or _part_code(whole):
        clocks = [coded]
    else:
        clocks = [serial] if (serial := _serial_clock(whole)) else count_clocks(whole)
    if values.dtype.kind == "f":
        return [clock.written(lambda later: np.asarray(later, dtype=float)) for clock in clocks]
    return clocks


def count_clocks(counts: Array) -> list[Clock]:
    """Return the readings of whole numbers, which are years if they run up to 99 and on from 0."""
    plain = Clock(counts, np.asarray)
    if counts.min() < 0 or counts.max() > 99 or len(counts) < 3:
        return [plain]
    across_century = counts.min() + 100 - counts.max()
    widest = np.diff(np.sort(counts)).max()
    if not across_century <= max(2 * plain.step, 10) < widest:
        return [plain]
    years = year_clock(with_century(counts)).written(lambda later: later % 100)
    # Only a short run with little or no hole at the century is beyond doubt.
    return [years] if widest > 50 and across_century <= max(plain.step, 5) else [plain, years]


def duration_clock(durations: pd.TimedeltaIndex) -> Clock:
    """Return the reading of times since some start."""
    plain = Clock(durations.asi8, lambda ticks: ticks.astype(durations.dtype))
    return _serial_clock(durations.asi8) or plain


def _serial_clock(counts: Array) -> Clock | None:
    """Return the reading of dates that are counted from some origin, as in Excel, or None.

    It is needed where their steps are uneven: months have 28 to 31 days, and days 23 to 25 hours.
    """
    if Clock(counts).regular:
        return None
    # Each step with its slack. A month's last working day may come three days early.
    months = [(365.25 / MONTHS * day, 6 * day) for day in _DAY_LENGTHS]
    days = [(day, day / 20) for day in _DAY_LENGTHS[1:]]
    elapsed = counts - counts.min()
    for step, slack in months + days:
        clock = Clock((elapsed / step).round())
        if clock.distinct and clock.step <= MONTHS and np.ptp(elapsed - step * clock.ticks) < slack:
            return clock
    return None


def _date_code(codes: Array) -> Clock | None:
    """Return the reading of codes such as 20110131, or None."""
    digits = len(str(codes.max()))
    if digits not in _DATE_CODES or not are_years(codes // 10 ** (digits - 4)):
        return None
    form = _DATE_CODES[digits]
    dates = pd.to_datetime(codes.astype(str), format=form, errors="coerce")
    if dates.hasnans:
        return None
    return date_clock(dates).written(lambda later: later.strftime(form).astype(np.int64))


def _span_code(codes: Array) -> Clock | None:
    """Return the reading of fiscal years such as 199899, 199900 and 200001, or None."""
    years, ends = np.divmod(codes, 100)
    if len(codes) < 2 or not are_years(years) or ((years + 1) % 100 != ends).any():
        return None
    return Clock(years, lambda later: 100 * later + (later + 1) % 100)


def _part_code(codes: Array) -> Clock | None:
    """Return the reading of a year followed by its half, quarter, month or week, or None."""
    short = codes < 100_000
    years, parts = np.divmod(codes, np.where(short, 10, 100))
    if not are_years(years) or parts.min() == 0 or (short.all() and parts.max() > QUARTERS):
        return None
    padded = not short.any()
    if (clock := unnamed_part_clock(years, parts, padded)) is None:
        return None
    return clock.written(lambda new: new[0] * np.where(padded | (new[1] > 9), 100, 10) + new[1])


def _decimal_code(values: Array, scale: int) -> Clock | None:
    """Return the reading of quarters as 2011.4 (``scale`` 10) or months as 2011.12, or None."""
    codes = (scale * values).round().astype(np.int64)
    # Single precision keeps about four decimals of a year.
    if np.abs(codes / scale - values).max() > 2e-4 or (codes % scale).max() > MONTHS:
        return None
    clock = _part_code(codes)
    return clock.written(lambda later: later / scale) if clock else None


def _fraction_clock(values: Array) -> Clock:
    """Return the reading of numbers with decimals: codes such as 2011.4, or else plain times."""
    plain = Clock(values, np.asarray)
    if not are_years(values):
        return plain
    if coded := _decimal_code(values, 10) or _decimal_code(values, 100):
        return coded
    # Twelfths of a year are often rounded to two decimals, which makes their steps uneven.
    months = MONTHS * (values - values.max())
    rounded = Clock(months.round(), lambda ticks: values.max() + ticks / MONTHS)
    return rounded if rounded.distinct and np.abs(months - rounded.ticks).max() < 0.125 else plain
