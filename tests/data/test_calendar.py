"""Periods in every type and spelling: their order, their gaps, and the ones that follow."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from spsmodels.data.frame import as_frame
from spsmodels.data.panel.calendar.reading import why_unordered
from spsmodels.data.panel.periods import (
    calendar_positions,
    following,
    locate_periods,
    read_periods,
)
from spsmodels.exceptions import InputError

COUNT = 19
MONTHS = pd.period_range("1999-07", periods=COUNT, freq="M")
STARTS = MONTHS.to_timestamp()
ENDS = MONTHS.to_timestamp(how="end").normalize()
QUARTERS = pd.period_range("1998Q2", periods=COUNT, freq="Q")
DAYS = pd.date_range("1999-12-22", periods=COUNT)
WEEKS = pd.date_range("2015-10-26", periods=COUNT, freq="7D")  # 2015 has a week 53.
YEARS = np.arange(1992, 1992 + COUNT)
STEPS = np.arange(COUNT)


def berlin(start, step):
    return pd.date_range(start, periods=COUNT, freq=step, tz="Europe/Berlin")


def arrow(values, kind):
    return pd.array(pa.array(values).cast(kind), dtype=pd.ArrowDtype(kind))


def polars(values, kind):
    return as_frame(pl.DataFrame({"t": pl.Series(values).cast(kind)}))["t"]


# Each form is an even series in order of time, whose last two labels can be foretold.
FORMS = {
    **{f"dates in {unit}": STARTS.as_unit(unit) for unit in ("s", "ms", "us", "ns")},
    "Arrow timestamps": arrow(STARTS, pa.timestamp("ms")),
    "Arrow dates": arrow(ENDS.date, pa.date32()),
    "Arrow hours": arrow(berlin("2021-10-30 20:00", "h"), pa.timestamp("s", "Europe/Berlin")),
    "Arrow durations": arrow(pd.to_timedelta(STEPS, "D"), pa.duration("s")),
    "polars dates": polars(list(ENDS.date), pl.Date),
    "polars hours": polars(berlin("2021-10-30 20:00", "h"), pl.Datetime("ms", "Europe/Berlin")),
    "date objects": ENDS.date,
    "the 30th": [end.replace(day=min(end.day, 30)) for end in ENDS],
    "twice a month": pd.date_range("2011-01-01", periods=COUNT, freq="SMS"),
    "every 28 days": pd.date_range("2011-01-01", periods=COUNT, freq="28D"),
    "every 30 days": pd.date_range("2011-01-01", periods=COUNT, freq="30D"),
    "working days": pd.bdate_range("2020-01-01", periods=COUNT),
    "Periods": QUARTERS,
    "Period objects": MONTHS.astype(object),
    "timedeltas": [datetime.timedelta(hours=6 * int(step)) for step in STEPS],
    "timedeltas as text": pd.to_timedelta(6 * STEPS, "h").map(str),
    "hours in spring": berlin("2021-03-27 20:00", "h"),
    "hours in autumn": berlin("2021-10-30 20:00", "h"),
    "every 24 hours": berlin("2021-03-20 23:30", "24h"),
    "local midnights": berlin("2021-03-20", "D"),
    "midnights before a change": berlin("2021-03-11", "D"),
    "local months": berlin("2021-01-01", "MS"),
    "nullable": pd.array(YEARS, "Int16"),
    "small integers": (14 * STEPS - 126).astype(np.int8),
    "quarters as floats": 2011 + STEPS / 4,
    "quarters as decimals": QUARTERS.year + QUARTERS.quarter / 10,
    "months as decimals": MONTHS.year + MONTHS.month / 100,
    "month codes": 100 * MONTHS.year + MONTHS.month,
    "unpadded month codes": [int(f"{month.year}{month.month}") for month in MONTHS],
    "quarter codes": 10 * QUARTERS.year + QUARTERS.quarter,
    "week codes": WEEKS.strftime("%G%V").astype(int),
    "day codes": DAYS.strftime("%Y%m%d").astype(int),
    "month-end codes": ENDS.strftime("%Y%m%d").astype(float),
    "fiscal codes": 100 * YEARS + (YEARS + 1) % 100,
    "two-digit numbers": YEARS % 100,
    "categories": pd.Categorical(MONTHS.strftime("%b %Y")),
    "ordered Periods": pd.Categorical(MONTHS, ordered=True),
    "ordered text": pd.Categorical(MONTHS.strftime("%b %Y"), MONTHS.strftime("%b %Y"), True),
    "Arrow text": arrow(list(MONTHS.strftime("%YM%m")), pa.string()),
    **{form: MONTHS.strftime(form) for form in ("%Y-%m", "%m/%Y", "%Y%m", "%B %Y", "%b-%y")},
    **{form: QUARTERS.strftime(form) for form in ("%Y-Q%q", "Q%q %Y", "%qQ%y", "%Y:%q", "FY%yQ%q")},
    **{form: DAYS.strftime(form) for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%y")},
    **{form: WEEKS.strftime(form) for form in ("%GW%V", "%G-W%V", "week %V, %G")},
    "Stata months": [f"{month.year}m{month.month}" for month in MONTHS],
    "Stata weeks": [f"{2015 + (45 + step) // 52}w{(45 + step) % 52 + 1}" for step in STEPS],
    "Stata days": DAYS.strftime("%d%b%Y").str.lower(),
    "days in words": [f"{day:%B} {day.day}, {day.year}" for day in DAYS],
    "half-years": [f"{2011 + step // 2}H{step % 2 + 1}" for step in STEPS],
    "FY92": [f"FY{year % 100:02d}" for year in YEARS],
    "92": [f"{year % 100:02d}" for year in YEARS],
    "1999/00": [f"{year}/{(year + 1) % 100:02d}" for year in YEARS],
    "99-00": [f"{year % 100:02d}-{(year + 1) % 100:02d}" for year in YEARS],
    "2011-12": [f"{2000 + step}-{step + 1:02d}" for step in STEPS],
    "five-year spans": [f"{1900 + 5 * step}-{1904 + 5 * step}" for step in STEPS],
    "numbers as text": [str(step + 1) for step in STEPS],
    "t1": [f"t{step + 1}" for step in STEPS],
    "wave 10": [f"wave {step + 1}" for step in STEPS],
}
# These have a plain order and spacing, but their later labels cannot be written exactly.
ROUGH = {
    "last working days": ENDS + pd.offsets.Day() - pd.offsets.BDay(),
    "a survey each spring": [datetime.date(year, 3 + year % 3, 1 + year % 9) for year in YEARS],
    "Excel's days": (ENDS - pd.Timestamp("1899-12-30")).days,
    "Stata's days": (ENDS + pd.offsets.Day() - pd.offsets.BDay() - pd.Timestamp("1960")).days,
    "seconds since 1970": STARTS.as_unit("s").asi8,
    "midnights in milliseconds": berlin("2021-03-20", "D").as_unit("ms").asi8.astype(float),
    "months as durations": STARTS - STARTS[0],
    "rounded twelfths": (2011 + STEPS / 12).round(2),
    "single precision": (2011 + STEPS / 12).astype(np.float32),
    "decimals": [Decimal(int(step)) / 10 for step in STEPS],
    "hours as text": berlin("2021-10-30 20:00", "h").astype(str),
    "midnights as text": berlin("2021-03-20", "D").astype(str),
    "twelve-hour clock": pd.date_range("2021-01-13", periods=COUNT, freq="3h").strftime(
        "%m/%d/%Y %I:%M %p"
    ),
    "weekdays": DAYS.strftime("%A, %d %B %Y"),
    "event time": [f"t{step - 9:+d}" for step in STEPS],
    "rounds": [f"{2011 + step // 3} round {step % 3 + 1}" for step in STEPS],
    "two spellings": [*MONTHS[:9].strftime("%b %Y"), *MONTHS[9:].strftime("%YM%m")],
    "1999-2000": [f"{y}-{y + 1 if y == 1999 else f'{(y + 1) % 100:02d}'}" for y in YEARS],
    "ordered words": pd.Categorical.from_codes(STEPS, list("qwertyuiopasdfghjkl"), ordered=True),
    "ordered backwards": pd.Categorical(YEARS[::-1], YEARS[::-1], ordered=True),
}


@pytest.mark.parametrize("form", FORMS | ROUGH)
def test_order_and_gaps_are_read(form):
    labels = pd.Index((FORMS | ROUGH)[form])
    for kept in (STEPS, np.delete(STEPS, 6), np.delete(STEPS, [8, 9])):
        shuffled = np.random.default_rng(0).permutation(kept)
        periods = read_periods(labels[shuffled])
        assert periods.ordered
        assert list(calendar_positions(periods.labels)[periods.codes]) == list(shuffled)


@pytest.mark.parametrize("form", FORMS)
def test_the_following_periods_are_spelt_like_the_others(form):
    labels = read_periods(pd.Index(FORMS[form])).labels
    assert list(following(labels[:-2], 2)) == list(labels[-2:])


@pytest.mark.parametrize(
    ("labels", "positions"),
    [
        ([1990, 1995, 2000], [0, 1, 2]),
        ([1990, 1992, 1995], [0, 1, 3]),
        ([1, 2, 3, 60], [0, 1, 2, 59]),
        ([201103, 201106, 201112, 201203], [0, 1, 3, 4]),
        (["2015-W51", "2015-W52", "2016-W01"], [0, 1, 3]),
        (["2014W52", "2014W53", "2015W01"], [0, 1, 2]),
        (["01/01/2011", "01/01/2012", "01/01/2014"], [0, 1, 3]),
        (["1990-94", "1995-99", "2000-07"], [0, 1, 2]),
        (["May 8", "May 9", "May 11"], [0, 1, 3]),
        (["2011.1", "2011.9", "2011.10", "2012.1"], [0, 8, 9, 12]),
        ([False, True], [0, 1]),
    ],
)
def test_positions_count_the_shortest_step(labels, positions):
    assert list(calendar_positions(pd.Index(labels))) == positions


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (MONTHS.strftime("01/%m/%Y"), "ambiguous dates.*format="),
        (["01/02/2011", "02/01/2011", "03/01/2011"], "ambiguous dates"),
        ([*range(30), *range(60, 100)], "century"),
        (["spring", "summer", "autumn"], "text that may sort wrongly.*ordered=True"),
        (["spring 2011", "autumn 2011", "spring 2012"], "text that may sort wrongly"),
        (["Nov", "Dec", "Jan"], "text that may sort wrongly"),
        (WEEKS.strftime("%b %d"), "text that may sort wrongly"),
        (pd.Categorical(MONTHS.strftime("%b %Y"), ordered=True), "categories are sorted as text"),
    ],
)
def test_an_order_in_doubt_is_not_guessed(labels, cause):
    periods = read_periods(pd.Index(labels))
    assert not periods.ordered
    assert calendar_positions(periods.labels) is None
    assert pd.Series([why_unordered(periods.labels)]).str.contains(cause).all()


@pytest.mark.parametrize(
    "twins",
    [("2011M1", "2011M01"), ("Jan 2011", "2011-01"), ("1990", "1990.0"), ("spring", "Spring\xa0")],
)
def test_two_spellings_of_one_period_are_refused(twins):
    with pytest.raises(InputError, match=f"Some periods.*{twins[0]}"):
        read_periods(pd.Index(twins))


def test_periods_are_found_in_any_spelling():
    names = ("Arrow timestamps", "Period objects", "month codes", "Stata months", "ordered text")
    for known in (read_periods(pd.Index(FORMS[name])).labels for name in names):
        for name in names:
            assert list(locate_periods(pd.Index(FORMS[name])[[7, 2]], known[:5])) == [-1, 2]
    assert list(locate_periods(pd.Index(["1999Q3", "2000Q1"]), MONTHS)) == [-1, -1]
    assert list(locate_periods(pd.Index(["01/02/2000"]), STARTS)) == [7]
    hours = FORMS["hours in autumn"]
    assert list(locate_periods(hours.tz_convert("UTC"), hours)) == list(STEPS)
