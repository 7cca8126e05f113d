"""Put a panel's periods in order and on the calendar, however the table writes them."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spsmodels._messages import listing
from spsmodels._typing import Array
from spsmodels.data.panel.calendar.clock import Clock
from spsmodels.data.panel.calendar.reading import (
    CONVERT,
    agreed,
    clocks_of,
    standard_labels,
    without_categories,
)
from spsmodels.exceptions import InputError
from spsmodels.weights import WeightsList, as_weights_list, is_dict_of_weights
from spsmodels.weights.ids import locate, visible_text

_DIGITS = re.compile(r"\d+")
_MARKS_AT_ENDS = re.compile(r"^[\s'\"=*]+|[\s'\"*.,;?]+$")


class Periods(NamedTuple):
    """The sorted periods, ``labels``, and in ``codes`` each row's place among them.

    ``ordered`` is False if their order in time is unknown. They are then sorted as they stand.
    """

    codes: Array
    labels: pd.Index
    ordered: bool = True


def read_periods(values: pd.Index) -> Periods:
    """Return the periods, sorted, given each row's value of ``time=``."""
    codes, labels = pd.factorize(values)
    labels = standard_labels(labels)
    if not len(labels):
        return Periods(codes, labels)
    _require_one_type(labels)
    clocks = clocks_of(labels)
    _require_one_spelling(without_categories(labels), clocks)
    clock = agreed(clocks)
    order = labels.argsort() if clock is None else clock.ticks.argsort()
    return Periods(np.argsort(order)[codes], labels[order], clock is not None)


def _require_one_type(labels: pd.Index) -> None:
    """Raise if the periods mix types, such as numbers and text, or are not finite."""
    if pd.api.types.infer_dtype(labels).startswith("mixed"):
        kinds = {type(label).__name__: label for label in labels}
        raise InputError(f"The periods are of several types: {listing(kinds.values())}. {CONVERT}")
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise InputError("Some periods are infinite. Correct them, or leave them out with subset=.")


def _require_one_spelling(labels: pd.Index, clocks: list[Clock]) -> None:
    """Raise if two labels stand for one period, which would split its rows in two."""
    if pd.api.types.infer_dtype(labels) == "string":
        plain = pd.Index([_MARKS_AT_ENDS.sub("", visible_text(t)).casefold() for t in labels])
        if not plain.is_unique:
            raise InputError(
                "Some periods differ only by spaces, case or stray marks: "
                f"{listing(labels[plain.duplicated(keep=False)])}. Clean them with .str.strip(), "
                ".str.lower() or .replace()."
            )
    if clocks and not any(clock.distinct for clock in clocks):
        twins = labels[pd.Index(clocks[0].ticks).duplicated(keep=False)]
        raise InputError(
            f"Some periods are written in two ways: {listing(twins)}. Give each one spelling, "
            "with .replace()."
        )


def _clocks_in_order(labels: pd.Index) -> list[Clock]:
    """Return the readings of sorted periods, or none if they are in doubt."""
    clocks = clocks_of(standard_labels(labels))
    clock = agreed(clocks)
    return clocks if clock is not None and (np.diff(clock.ticks) > 0).all() else []


def calendar_positions(labels: pd.Index) -> Array | None:
    """Return each sorted period's place on the calendar, from 0, or None if the order is unknown.

    Places are counted in the panel's own step, the shortest between two of its periods, so a
    period that the whole table lacks leaves a hole: 1990, 1991, 1993 give 0, 1, 3, and 1990, 1995,
    2000 give 0, 1, 2. A step that is no multiple of the shortest is rounded up: 1990, 1992, 1995
    give 0, 1, 3. So two periods are neighbours only if they lie exactly one step apart.

    Pass all of a panel's periods, since a part of them may be ambiguous, or have a longer step.
    """
    if len(labels) < 2:
        return np.zeros(len(labels), dtype=np.int64)
    clocks = _clocks_in_order(labels)
    return clocks[0].positions if clocks else None


def calendar_ticks(labels: pd.Index) -> Array | None:
    """Return numbers that rise evenly with the time of these sorted periods, or None if unknown.

    Unlike `calendar_positions`, they keep the length of a step that is no multiple of the shortest.
    """
    clocks = _clocks_in_order(labels)
    return clocks[0].ticks if clocks else None


def first_gap(labels: pd.Index) -> tuple[object, object] | None:
    """Return the first two periods that lie further apart than the nearest two, or None."""
    if (positions := calendar_positions(labels)) is None:
        return None
    wide = np.flatnonzero(np.diff(positions) > 1)
    return (labels[wide[0]], labels[wide[0] + 1]) if len(wide) else None


def following(labels: pd.Index, count: int) -> pd.Index | None:
    """Return the periods after these sorted ones, or None if their labels do not tell them."""
    guesses = [_continued(clock, count) for clock in _clocks_in_order(labels)]
    if not guesses or guesses[0] is None:
        return None
    return guesses[0] if all(guesses[0].equals(other) for other in guesses[1:]) else None


def _continued(clock: Clock, count: int) -> pd.Index | None:
    """Return the next labels by one reading, or None if it has none, or they are out of range."""
    if clock.labels_at is None or float(clock.ticks[-1]) + float(clock.step) * count >= 2.0**63:
        return None
    try:
        labels = pd.Index(clock.labels_at(clock.ticks[-1] + clock.step * np.arange(1, count + 1)))
    except (ValueError, OverflowError, NotImplementedError):  # Dates end in 2262 or in 9999.
        return None
    return labels if labels.is_unique else None


def steps_after(labels: pd.Index, known: pd.Index) -> Array | None:
    """Return how many steps each new period lies after the last known one, or None if unknown.

    A period that is not among the next ones gets a number outside 1 to the count of new periods.
    """
    expected = following(known, len(labels))
    if expected is not None and (steps := locate_periods(labels, expected) + 1).all():
        return steps
    if (locate_periods(labels, known) >= 0).any():
        return np.zeros(len(labels), dtype=int)
    # Read together with the known ones, new labels may be plain though they are not alone.
    both = known.append(labels)
    if not pd.api.types.infer_dtype(both).startswith("mixed"):
        together = read_periods(both)
        if (positions := calendar_positions(together.labels)) is not None:
            places = positions[together.codes]
            step = np.diff(places[: len(known)]).min()
            ahead, broken = np.divmod(places[len(known) :] - places[len(known) - 1], step)
            return np.where(broken, 0, ahead)
    if expected is not None:
        return steps
    own = calendar_positions(labels)
    return None if own is None else own + 1


def locate_periods(labels: pd.Index, known: pd.Index) -> Array:
    """Return each label's place among the known periods, or -1. Their spellings may differ."""
    labels, known = (without_categories(standard_labels(index)) for index in (labels, known))
    places = np.full(len(labels), -1)
    if not any(isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) for index in (labels, known)):
        places = locate(labels, known)
    if (places >= 0).all() or labels.hasnans:
        return places
    ours, theirs = ([c.dates for c in clocks_of(x) if c.dates is not None] for x in (labels, known))
    matches = [_locate_dates(dates, among) for dates in ours for among in theirs]
    complete = [match for match in matches if (match >= 0).all()] or matches
    if not complete or any((match != complete[0]).any() for match in complete):
        return places
    return np.where(places >= 0, places, complete[0])


def _locate_dates(dates: pd.Index, known: pd.Index) -> Array:
    """Return the place of each date or Period among others, or -1. A Period matches its dates."""
    zoned = [getattr(index, "tz", None) is not None for index in (dates, known)]
    if not all(zoned):
        dates = dates.tz_localize(None) if zoned[0] else dates
        known = known.tz_localize(None) if zoned[1] else known
    if isinstance(dates, pd.DatetimeIndex) and isinstance(known, pd.PeriodIndex):
        dates = dates.to_period(known.freq)
    elif isinstance(dates, pd.PeriodIndex) and isinstance(known, pd.DatetimeIndex):
        known = known.to_period(dates.freq)
    single = np.flatnonzero(~known.duplicated(keep=False))
    return np.append(single, -1)[known[single].get_indexer(dates)]


def _names_periods(keys: pd.Index, periods: pd.Index) -> bool:
    """Return whether a dict's keys are periods, and not names of W such as "trade2001"."""
    matches = int((locate_periods(keys, periods) >= 0).sum())
    may_be_names = all(isinstance(key, str) and key[:1].isalpha() for key in keys)
    if may_be_names and not keys.isin(periods).any():
        return matches == len(periods)
    return matches > 0


def split_weights(w: Any, periods: pd.Index | None, any_keys: bool = False) -> WeightsList:
    """Return ``w`` as a list of W, telling a dict of named W from one W that changes by period.

    A model's names must be text, unless ``any_keys`` is set.
    """
    if not is_dict_of_weights(w) or not w:
        return as_weights_list(w)
    by_period = not (any_keys or all(isinstance(key, str) for key in w))
    if periods is not None:
        known = _names_periods(pd.Index(list(w), tupleize_cols=False), periods)
        # A key for each period, with digits in all, is more likely a misspelt period than a name.
        numbered = len(w) == len(periods) > 3 and all(_DIGITS.search(str(key)) for key in w)
        by_period = by_period or known or numbered
    return WeightsList([w]) if by_period else as_weights_list(w)
