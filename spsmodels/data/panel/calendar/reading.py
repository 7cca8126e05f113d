"""Choose the reader for a panel's periods by their type, and say why an order is unknown."""

import numpy as np
import pandas as pd

from spsmodels._messages import listing
from spsmodels.data.panel.calendar.clock import Clock
from spsmodels.data.panel.calendar.dates import date_clock, period_clock
from spsmodels.data.panel.calendar.numbers import duration_clock, number_clocks
from spsmodels.data.panel.calendar.text import text_clocks

CONVERT = (
    "Convert them with pd.to_numeric or pd.to_datetime, or list their order in "
    "pd.Categorical(..., ordered=True)."
)


def without_categories(labels: pd.Index) -> pd.Index:
    """Return a categorical index as an ordinary one, and any other as it is."""
    return labels.categories[labels.codes] if isinstance(labels, pd.CategoricalIndex) else labels


def standard_labels(labels: pd.Index) -> pd.Index:
    """Return the labels in pandas' own type for their kind, however they were stored.

    Only an ordered Categorical stays one.
    """
    if isinstance(labels, pd.CategoricalIndex) and labels.ordered:
        return labels.rename_categories(standard_labels(labels.categories))
    labels = without_categories(labels)
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        return labels
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind != "O":
        return labels
    objects = pd.Index(labels.tolist(), dtype=object, tupleize_cols=False)
    kind = pd.api.types.infer_dtype(objects)
    if kind in ("mixed-integer-float", "decimal"):
        return objects.astype(float)
    # Times with several offsets from UTC have no one type, and are read as text.
    if kind in ("date", "datetime") and len({str(getattr(t, "tzinfo", None)) for t in objects}) < 2:
        return pd.DatetimeIndex(objects)
    return pd.Index(objects.tolist(), tupleize_cols=False)


def clocks_of(labels: pd.Index) -> list[Clock]:
    """Return every reading of standard labels: none, one, or more if they are ambiguous."""
    if isinstance(labels, pd.CategoricalIndex):
        return _categorical_clocks(labels)
    if isinstance(labels, pd.PeriodIndex):
        return [period_clock(labels)]
    if isinstance(labels, pd.DatetimeIndex):
        return [date_clock(labels)]
    if isinstance(labels, pd.TimedeltaIndex):
        return [duration_clock(labels)]
    if labels.dtype.kind in "iuf":
        return number_clocks(labels.to_numpy())
    if pd.api.types.infer_dtype(labels) in ("boolean", "time", "interval"):
        return [Clock(labels.argsort().argsort())]
    return text_clocks([t.decode("latin-1") if isinstance(t, bytes) else str(t) for t in labels])


def _categorical_clocks(labels: pd.CategoricalIndex) -> list[Clock]:
    """Return the reading of an ordered Categorical: its own order, spaced as its values are."""
    values = without_categories(labels)
    order = labels.codes.argsort()
    clocks = [clock for clock in clocks_of(values) if clock.distinct]
    forward = [clock for clock in clocks if (np.diff(clock.ticks[order]) > 0).all()]
    backward = [Clock(-c.ticks) for c in clocks if (np.diff(c.ticks[order]) < 0).all()]
    if fitting := forward or backward:
        # Ambiguous dates are taken in the sense that leaves the fewest holes.
        fewest = min(clock.positions.max() for clock in fitting)
        return [clock for clock in fitting if clock.positions.max() == fewest]
    # Categories that nobody listed are sorted, which says nothing about time.
    if clocks and labels.categories.is_monotonic_increasing:
        return []
    return [Clock(labels.codes.astype(np.int64))]


def agreed(clocks: list[Clock]) -> Clock | None:
    """Return the first reading, if all give the periods the same order and spacing."""
    same = all(np.array_equal(clock.positions, clocks[0].positions) for clock in clocks[1:])
    return clocks[0] if clocks and same else None


def why_unordered(labels: pd.Index) -> str:
    """Return why the order of these periods is unknown, and the fix, to follow "but"."""
    examples = listing(labels, 4)
    if isinstance(labels, pd.CategoricalIndex):
        return (
            f"their categories are sorted as text or numbers, and not by time: {examples}. List "
            "them in order of time, or drop their order with .cat.as_unordered()."
        )
    clocks = clocks_of(labels)
    if len(clocks) < 2:
        return f"they are text that may sort wrongly: {examples}. {CONVERT}"
    if all(isinstance(clock.dates, pd.DatetimeIndex) for clock in clocks):
        return (
            "they are ambiguous dates, which may sort wrongly, since the day could be in more than "
            f"one place: {examples}. Convert them with pd.to_datetime and a format, such as "
            "format='%d/%m/%Y' or format='%m/%d/%Y'."
        )
    return (
        "they are ambiguous and may sort wrongly, since two digits could be a year without its "
        f"century: {examples}. Write any years in full. {CONVERT}"
    )
