"""Read periods that are text, such as "2011Q1", "Jan 2011", "1999/00" or "wave 10"."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from spsmodels._typing import Array
from spsmodels.data.panel.calendar.clock import Clock
from spsmodels.data.panel.calendar.dates import date_clock, period_clock
from spsmodels.data.panel.calendar.numbers import count_clocks, duration_clock, number_clocks
from spsmodels.data.panel.calendar.spelling import Spelling, layout_of, words_of
from spsmodels.data.panel.calendar.years import (
    HALVES,
    MONTHS,
    QUARTERS,
    WEEKS,
    are_years,
    part_clock,
    unnamed_part_clock,
    week_clock,
    with_century,
    year_clock,
)
from spsmodels.weights.ids import visible_text

_NUMBER = re.compile(r"[+-]?[0-9]{1,18}(\.[0-9]*)?")
_COUNT = re.compile(r"(\D*?)([+-]?[0-9]{1,18})(?:st|nd|rd|th)?(\D*)")
_DURATION = re.compile(r"-?[0-9]{1,5} days?,? \+?[0-9]+:[0-5][0-9]:[0-5][0-9](\.[0-9]+)?")
_TIME_OF_DAY = re.compile(
    r"(?<=\d)(?:,? |T|:(?=\d\d:\d\d:))(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?)"
    r" ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_YEAR_WORDS = {"fy", "ay", "cy", "sy", "y", "yr", "year", "fiscal"}
_PER_YEAR = {
    **dict.fromkeys(("h", "half", "s", "sem", "semester"), HALVES),
    **dict.fromkeys(("q", "qtr", "quarter"), QUARTERS),
    **dict.fromkeys(("m", "month"), MONTHS),
    **dict.fromkeys(("w", "wk", "week"), WEEKS),
}
# Which fields may be the year, the month and the day, in each layout of a date.
_DATE_FIELDS = {
    "Ynn": [(0, 1, 2)],
    "Ybn": [(0, 1, 2)],
    "nbY": [(2, 1, 0)],
    "nbn": [(2, 1, 0), (0, 1, 2)],
    "bnY": [(2, 0, 1)],
    "bnn": [(2, 0, 1)],
    "nnY": [(2, 1, 0), (2, 0, 1)],
    "nnn": [(2, 1, 0), (2, 0, 1), (0, 1, 2)],
}


def text_clocks(labels: Sequence[str]) -> list[Clock]:
    """Return every reading that fits all the labels: none, one, or more if they are ambiguous."""
    texts = [visible_text(label).replace("\u2212", "-") for label in labels]
    if all(map(_NUMBER.fullmatch, texts)):
        return _numbers(texts)
    if all(map(_DURATION.fullmatch, texts)):
        return [duration_clock(pd.to_timedelta(texts)).written(lambda new: pd.Index(new).map(str))]
    # "Jan 2011" and "Jan 2012" differ in one number, but are months.
    if "b" not in layout_of(texts[0]) and (clocks := _counts(texts)):
        return clocks
    groups = defaultdict(list)
    for i, text in enumerate(texts):
        day = _TIME_OF_DAY.sub("", text)
        groups[layout_of(day), words_of(day)].append(i)
    if len(groups) == 1:
        return _of_one_layout(texts) or _counts(texts)
    # Any other word may tell two periods apart, as in "spring 2011" and "autumn 2011".
    if not {word for _, words in groups for word in words} <= {*_YEAR_WORDS, *_PER_YEAR}:
        return []
    return _of_several_layouts(texts, list(groups.values()))


def _numbers(texts: list[str]) -> list[Clock]:
    """Return the readings of numbers that are written as text."""
    width = min(map(len, texts))
    decimals = {text.partition(".")[2] for text in texts}
    if {"1", "10"} <= decimals:
        return _of_one_layout(texts)  # "2011.1" is January, and "2011.10" October.
    clocks = number_clocks(np.asarray(pd.to_numeric(texts)))
    form = f"0{width}.{max(map(len, decimals))}f"
    return [clock.written(lambda new: [format(x, form) for x in new]) for clock in clocks]


def _counts(texts: list[str]) -> list[Clock]:
    """Return the readings of labels that differ only in one number, as "t9" and "t10" do."""
    matches = [match for text in texts if (match := _COUNT.fullmatch(text.lower()))]
    frames = {(match[1].strip(), match[3].strip()) for match in matches}
    if len(matches) < len(texts) or len(frames) > 1:
        return []
    counts = np.array([int(match[2]) for match in matches])
    if counts.max() < 0:  # Then it is a hyphen, as in "wave-1".
        counts = -counts
    spelling = Spelling(texts)
    if counts.min() < 0 or len(spelling.layout) > 1 or not spelling.writable:
        return [clock._replace(labels_at=None) for clock in count_clocks(counts)]
    named = _YEAR_WORDS.intersection(spelling.words) or texts[0].startswith(("'", "\u2019"))
    if named and counts.max() < 100 and spelling.widths[0] == 2:
        return [year_clock(with_century(counts)).written(lambda new: spelling.write({0: new}, {}))]
    return [c.written(lambda new: spelling.write({}, {0: new})) for c in number_clocks(counts)]


def _of_several_layouts(texts: list[str], groups: list[list[int]]) -> list[Clock]:
    """Return the reading of labels that are spelt in several ways, if each way is plain."""
    readings = [text_clocks([texts[i] for i in group]) for group in groups]
    parts = [clocks[0].dates for clocks in readings if len(clocks) == 1]
    known = [dates for dates in parts if dates is not None]
    if len(known) < len(groups) or len({str(getattr(d, "freq", None)) for d in known}) > 1:
        return _spans_of_any_layout(texts)
    dates = known[0].append(known[1:])[np.argsort(np.concatenate(groups))]
    if not isinstance(dates, pd.PeriodIndex | pd.DatetimeIndex):
        return []
    clock = period_clock(dates) if isinstance(dates, pd.PeriodIndex) else date_clock(dates)
    return [clock._replace(labels_at=None)]


def _spans_of_any_layout(texts: list[str]) -> list[Clock]:
    """Return the reading of spans that write a new century in full: "1998-99", "1999-2000"."""
    if {layout_of(text) for text in texts} != {"Yn", "YY"} or len(set(map(words_of, texts))) > 1:
        return []
    return _spans(Spelling(texts))


def _of_one_layout(texts: list[str]) -> list[Clock]:
    """Return the readings of labels that have the same words, and the same kinds of field."""
    days = [_TIME_OF_DAY.sub("", text) for text in texts]
    if not layout_of(days[0]):
        return []
    spelling = Spelling(days)
    clocks = []
    if spelling.layout in _DATE_FIELDS:
        clocks = _dates(spelling, texts)
    elif len(spelling.layout) == 2 and days == texts:
        clocks = _spans(spelling) or _parts_of_years(spelling)
    if not clocks and spelling.layout.startswith("Y") and days == texts:
        # After a year, numbers run from the largest unit to the smallest.
        return [Clock(np.unique(spelling.values, axis=1, return_inverse=True)[1].ravel())]
    if spelling.writable and days == texts:
        return clocks
    return [clock._replace(labels_at=None) for clock in clocks]


def _dates(spelling: Spelling, texts: list[str]) -> list[Clock]:
    """Return a reading for each order of year, month and day that gives real dates."""
    if any(word in _PER_YEAR for word in spelling.words):
        return []
    orders = _DATE_FIELDS[spelling.layout]
    clocks = [clock for fields in orders if (clock := _dates_by(spelling, texts, *fields))]
    # In "05jan11", the day comes first unless it cannot.
    return clocks[:1] if "b" in spelling.layout else clocks


def _dates_by(spelling: Spelling, texts: list[str], y: int, m: int, d: int) -> Clock | None:
    """Return the reading with the year, month and day in these fields, or None if none exists."""
    values = spelling.values
    if spelling.widths[y] not in (2, 4):
        return None
    try:
        days = pd.DatetimeIndex(list(map(date, with_century(values[y]), values[m], values[d])))
        local, instants = _with_times(days, texts)
    except (ValueError, OverflowError):
        return None
    clock = date_clock(local, instants)
    return clock.written(lambda new: spelling.write({y: new.year}, {m: new.month, d: new.day}))


def _with_times(
    days: pd.DatetimeIndex, texts: list[str]
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex | None]:
    """Return the local times, and the instants if the texts end in an offset from UTC."""
    matches = [_TIME_OF_DAY.search(text) for text in texts]
    if not any(matches):
        return days, None
    times = [match[0][match.start(1) - match.start() :] if match else "0:00" for match in matches]
    stamps = [pd.Timestamp(f"{day.date()} {time}") for day, time in zip(days, times, strict=True)]
    local = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps])
    zoned = all(stamp.tzinfo for stamp in stamps)
    return local, pd.to_datetime(stamps, utc=True) if zoned else None


def _spans(spelling: Spelling) -> list[Clock]:
    """Return the reading of fiscal years such as "1999/00", or of longer spans, if they are."""
    first, last = spelling.values
    named = "b" in spelling.layout or any(word in _PER_YEAR for word in spelling.words)
    if named or spelling.layout == "nY" or spelling.widths.min() < 2 or len(first) < 2:
        return []
    years = with_century(first)
    lengths = (last - first) % 100
    if not are_years(years) or lengths.min() == 0 or lengths.max() > 25:
        return []
    if np.ptp(lengths) == 0:
        return [Clock(years, lambda new: spelling.write({0: new, 1: new + lengths[0]}, {}))]
    order = years.argsort()
    adjoin = np.isin(np.diff(years[order]) - lengths[order][:-1], (0, 1)).all()
    return [Clock(order.argsort())] if adjoin else []


def _parts_of_years(spelling: Spelling) -> list[Clock]:
    """Return the readings of a year and its half, quarter, month or week, in either order."""
    if "Y" in spelling.layout:
        clock = _parts_by(spelling, spelling.layout.index("Y"))
        return [clock] if clock else []
    short = [y for y in (0, 1) if spelling.layout[y] == "n" and spelling.widths[y] == 2]
    clocks = [clock for y in short if (clock := _parts_by(spelling, y))]
    # Two digits may be a day and not a year, but then the periods would be scattered.
    return [c for c in clocks if c.regular and c.positions.max() < 2 * len(c.ticks)]


def _parts_by(spelling: Spelling, y: int) -> Clock | None:
    """Return the reading with the year in field ``y`` and its part in the other, or None."""
    years = with_century(spelling.values[y])
    if not are_years(years) or spelling.layout == "YY":
        return None
    clock = _part_clock(spelling, years, spelling.values[1 - y], spelling.widths[1 - y] > 1)
    if clock is None:
        return None
    return clock.written(lambda new: spelling.write({y: new[0]}, {1 - y: new[1]}))


def _part_clock(spelling: Spelling, years: Array, parts: Array, padded: bool) -> Clock | None:
    """Return the reading of a year's parts, of the kind that the labels' words name."""
    words = [word for word in spelling.words if word not in _YEAR_WORDS]
    named = [_PER_YEAR[word] for word in words if word in _PER_YEAR]
    if "b" in spelling.layout:
        return part_clock(years, parts, MONTHS)
    if named == [WEEKS]:
        stata = re.fullmatch(r"\d{4}w[1-9]\d?", spelling.texts[0])
        return week_clock(years, parts, iso=not stata)
    if named and (clock := part_clock(years, parts, named[0])):
        return clock
    if "Y" not in spelling.layout:
        return None if words else part_clock(years, parts, MONTHS)
    if not words and (clock := unnamed_part_clock(years, parts, padded)):
        return clock
    # In "2011 round 3", a year has as many parts as occur.
    clock = part_clock(years, parts, int(parts.max()))
    return clock._replace(labels_at=None, dates=None) if clock else None
