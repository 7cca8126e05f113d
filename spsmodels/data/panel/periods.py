"""Put a panel's periods in order, however the table writes them."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spsmodels._messages import listing
from spsmodels._typing import Array
from spsmodels.exceptions import InputError
from spsmodels.weights import WeightsList, as_weights_list, is_dict_of_weights
from spsmodels.weights.ids import locate, sorted_as_text

CONVERT = (
    "Convert them with pd.to_numeric or pd.to_datetime, or list their order in "
    "pd.Categorical(..., ordered=True)."
)
_DIGITS = re.compile(r"\d+")


class Periods(NamedTuple):
    """The sorted periods, ``labels``, and in ``codes`` each row's place among them.

    ``ordered`` is False if they are text whose sorted order may not be their order in time.
    """

    codes: Array
    labels: pd.Index
    ordered: bool = True


def _without_categories(labels: pd.Index) -> pd.Index:
    """Return a categorical index as an ordinary one, and any other as it is."""
    return pd.Index(np.asarray(labels)) if isinstance(labels, pd.CategoricalIndex) else labels


def read_periods(values: pd.Index) -> Periods:
    """Return the periods, sorted, given each row's value of ``time=``."""
    codes, labels = pd.factorize(values)
    if isinstance(labels, pd.CategoricalIndex) and not labels.ordered:
        labels = _without_categories(labels)
    kind = pd.api.types.infer_dtype(labels)
    if kind in ("date", "datetime"):
        labels = pd.DatetimeIndex(labels)
    elif kind.startswith("mixed") and kind != "mixed-integer-float":
        kinds = {type(label).__name__: label for label in labels}
        raise InputError(f"The periods are of several types: {listing(kinds.values())}. {CONVERT}")
    order = labels.argsort()
    labels = labels[order]
    return Periods(np.argsort(order)[codes], labels, kind != "string" or _text_is_in_order(labels))


def _text_is_in_order(labels: pd.Index) -> bool:
    """Return whether sorted text is known to run forward in time. Raise if known not to."""
    if not (stripped := labels.str.strip()).is_unique:
        raise InputError(
            "Some periods differ only by spaces: "
            f"{listing(labels[stripped.duplicated(keep=False)])}. Clean them with .str.strip()."
        )
    if sorted_as_text(labels):
        raise InputError(
            f"The periods are text, which would sort wrongly: {listing(labels, 4)}. {CONVERT}"
        )
    if len({_DIGITS.sub("#", label) for label in labels}) > 1:
        return False
    numbers = [_DIGITS.findall(label) for label in labels]
    # Several numbers sort rightly only if the year comes first.
    return len(numbers[0]) == 1 or all(parts and len(parts[0]) == 4 for parts in numbers)


def _date_clock(labels: pd.DatetimeIndex) -> tuple[Array, pd.DateOffset]:
    """Return the dates counted in months, working days or plain time, and their last step."""
    local = labels.tz_localize(None)
    steps = local[1:] - local[:-1]
    days = local.to_numpy().astype("datetime64[D]")
    if steps.min() >= pd.Timedelta(days=28) and steps.max() > pd.Timedelta(days=28):
        months = np.asarray(12 * local.year + local.month)
        count = int(months[-1] - months[-2])
        ends = local.is_month_end.all()
        return months, pd.offsets.MonthEnd(count) if ends else pd.DateOffset(months=count)
    if steps.min() == pd.Timedelta(days=1) < steps.max() and np.is_busday(days).all():
        return np.busday_count(days[0], days), pd.offsets.BDay()
    return local.asi8, pd.DateOffset(days=steps[-1].days, seconds=steps[-1].seconds)


def _clock(labels: pd.Index) -> Array | None:
    """Return the periods as numbers that rise evenly if none is left out, or None if unknown."""
    if isinstance(labels, pd.CategoricalIndex):
        values = _without_categories(labels)
        measured = values.dtype.kind in "iufM" and values.is_monotonic_increasing
        return _clock(values) if measured else np.asarray(labels.codes)
    if isinstance(labels, pd.PeriodIndex):
        return labels.asi8
    if isinstance(labels, pd.DatetimeIndex):
        return _date_clock(labels)[0]
    if labels.dtype.kind in "iufm":
        return np.asarray(pd.to_numeric(labels), dtype=float)
    numbers = [list(map(int, _DIGITS.findall(str(label)))) for label in labels]
    if all(len(parts) == 1 for parts in numbers):
        return np.ravel(numbers)
    with suppress(ValueError, TypeError):
        return _clock(pd.DatetimeIndex([pd.Period(label).start_time for label in labels]))
    return None


def calendar_positions(labels: pd.Index) -> Array | None:
    """Return each sorted period's place on the calendar, from 0, or None if the order is unknown.

    Places are counted in the panel's own step, the shortest between two of its periods, so a
    period that the whole table lacks leaves a hole: 1990, 1991, 1993 give 0, 1, 3, and 1990, 1995,
    2000 give 0, 1, 2. A step that is no multiple of the shortest is rounded up: 1990, 1992, 1995
    give 0, 1, 3. So two periods are neighbours only if they lie exactly one step apart.
    """
    if len(labels) < 2:
        return np.zeros(len(labels), dtype=np.int64)
    if not read_periods(labels).ordered or (clock := _clock(labels)) is None:
        return None
    steps = np.diff(clock)
    counts = np.ceil(steps / steps.min() - 0.01).astype(np.int64)
    return np.concatenate([[0], np.cumsum(counts)])


def first_gap(labels: pd.Index) -> tuple[object, object] | None:
    """Return the first two periods that lie further apart than the nearest two, or None."""
    if (clock := _clock(labels)) is None:
        return None
    steps = np.diff(clock)
    wide = np.flatnonzero(steps > 1.01 * steps.min())
    return (labels[wide[0]], labels[wide[0] + 1]) if len(wide) else None


def following(labels: pd.Index, count: int) -> pd.Index | None:
    """Return the next periods of an even series, or None if its labels do not tell them."""
    ahead = np.arange(1, count + 1)
    if isinstance(labels, pd.PeriodIndex):
        return pd.PeriodIndex([labels[-1] + int(h * np.diff(labels.asi8)[-1]) for h in ahead])
    if isinstance(labels, pd.DatetimeIndex):
        return pd.DatetimeIndex([labels[-1] + int(h) * _date_clock(labels)[1] for h in ahead])
    if labels.dtype.kind in "iuf":
        return pd.Index(labels[-1] + ahead * (labels[-1] - labels[-2]))
    return None


def locate_periods(labels: pd.Index, known: pd.Index) -> Array:
    """Return each label's place among the known periods, or -1. Dates may be written as text."""
    labels, known = _without_categories(labels), _without_categories(known)
    if isinstance(known, pd.DatetimeIndex | pd.PeriodIndex) and labels.dtype != known.dtype:
        with suppress(ValueError, TypeError):
            labels = labels.astype(str).astype(known.dtype)
    return locate(labels, known)


def split_weights(w: Any, periods: pd.Index | None, any_keys: bool = False) -> WeightsList:
    """Return ``w`` as a list of W, telling a dict of named W from one W that changes by period.

    A model's names must be text, unless ``any_keys`` is set.
    """
    if not is_dict_of_weights(w) or not w:
        return as_weights_list(w)
    by_period = not (any_keys or all(isinstance(key, str) for key in w))
    if periods is not None:
        known = max(locate_periods(pd.Index(list(w), tupleize_cols=False), periods)) >= 0
        # A key for each period, with digits in all, is more likely a misspelt period than a name.
        numbered = len(w) == len(periods) > 3 and all(_DIGITS.search(str(key)) for key in w)
        by_period = by_period or known or numbered
    return WeightsList([w]) if by_period else as_weights_list(w)
