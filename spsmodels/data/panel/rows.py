"""Read ``ids=`` and ``time=``: the unit and the period that each row of a long table names."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spsmodels._messages import check_choice, listing, warn
from spsmodels._typing import Array
from spsmodels.data.alignment.cross_section import rows_of
from spsmodels.data.frame import as_frame, not_a_column, require_length
from spsmodels.data.panel.periods import Periods, read_periods
from spsmodels.exceptions import AlignmentError, DataWarning, InputError
from spsmodels.weights.ids import is_default, keys, rounding_advice, sorted_as_text


class PanelRows(NamedTuple):
    """Each row's unit, in ``labels``, and its period.

    ``ids`` and ``time`` name their columns or index levels, and are None if they came as values.
    ``source`` is as in `Rows`.
    """

    labels: pd.Index
    periods: Periods
    ids: Any
    time: Any
    source: str


def _name(value: Any) -> Any:
    """Return the argument if it names a column, and None if it holds the values themselves."""
    return None if pd.api.types.is_list_like(value) else value


def _from_arrow(labels: pd.Index) -> pd.Index:
    """Return Arrow's categories and Periods in pandas' own types, and other labels as they are."""
    arrow_type = getattr(labels.dtype, "pyarrow_dtype", None)
    if hasattr(arrow_type, "ordered") or hasattr(arrow_type, "extension_name"):
        return pd.Index(labels.array.__arrow_array__().to_pandas())
    return labels


def _missing(labels: pd.Index) -> Array:
    """Return which labels are missing or blank, which is how Stata writes missing text."""
    if labels.dtype.kind in "biufmM":
        return labels.isna()
    blank = [label for label in labels.unique() if isinstance(label, str) and not label.strip()]
    return labels.isna() | labels.isin(blank)


def _read_labels(table: pd.DataFrame, value: Any, what: str, chosen: Array) -> tuple[pd.Index, str]:
    """Return the values of ``ids=`` or ``time=`` on the chosen rows, and where they came from."""
    name = _name(value)
    if name is None:
        require_length(what, value, len(table))
        if type(value).__module__.startswith("polars"):  # An Enum must keep its order.
            value = as_frame(value.to_frame()).iloc[:, 0].array
    elif name not in [*table.columns, *table.index.names]:
        raise not_a_column(what, name, table)
    rows = rows_of(table, value, "auto")
    labels = rows.labels
    if name is None and isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        labels = labels.astype(value.dtype)
    labels = _from_arrow(labels)
    labels = labels if chosen.all() else labels[chosen]
    # W says whether a blank id is a unit's.
    if (missing := _missing(labels) if what == "time" else labels.isna()).any():
        raise InputError(
            f"{what} is missing in the rows {listing(table.index[chosen][missing])}, so they "
            "have no place in the panel. Fill it in, or leave them out with subset=."
        )
    return labels, rows.source


def _implied_ids(index: pd.Index, time: Any) -> Any:
    """Return the ``ids=`` that the index implies: its other level, or the index itself."""
    others = [name for name in index.names if name != time]
    if index.nlevels == 2 and len(others) == 1:
        return index.get_level_values(others[0]) if others[0] is None else others[0]
    if index.nlevels == 1 and others and not (is_default(index) or index.is_unique):
        return index if index.name is None else index.name
    raise InputError(
        "A panel needs ids= beside time=: the column or index level that holds each row's unit, "
        "as W names it."
    )


def read_rows(table: pd.DataFrame, chosen: Array, ids: Any, time: Any, align: str) -> PanelRows:
    """Return the unit and the period of each chosen row of the table."""
    check_choice("align", align, ("auto", "index", "position"))
    periods = read_periods(_read_labels(table, time, "time", chosen)[0])
    ids = _implied_ids(table.index, _name(time)) if ids is None else ids
    if _name(ids) is not None and _name(ids) == _name(time):
        raise InputError(f"ids= and time= both name {ids!r}. One is the unit, and one the period.")
    labels, source = _read_labels(table, ids, "ids", chosen)
    return PanelRows(labels, periods, _name(ids), _name(time), source)


def rows_of_same_units(table: pd.DataFrame, chosen: Array, ids: Any, time: Any) -> Array:
    """Return the mask of the chosen rows, and of any other row of their units that has a period."""
    if chosen.all():
        return chosen
    ids = _implied_ids(table.index, _name(time)) if ids is None else ids
    _read_labels(table, time, "time", chosen)
    units = _read_labels(table, ids, "ids", chosen)[0].unique()
    has_period = ~_missing(rows_of(table, time, "auto").labels)
    return rows_of(table, ids, "auto").labels.isin(units) & has_period


def require_distinct(rows: PanelRows, unit: Array) -> None:
    """Raise if two rows have the same unit and period. ``unit`` numbers each row's unit."""
    period, labels, _ = rows.periods
    cells = unit * len(labels) + period
    if (np.diff(np.sort(cells)) > 0).all():
        return
    repeats = np.flatnonzero(pd.Index(cells).duplicated())
    pairs = zip(rows.labels[repeats].tolist(), labels[period[repeats]].tolist(), strict=True)
    advice = rounding_advice(rows.labels) or (
        "Drop the copies that a merge made, average them, or give time= a finer column."
    )
    raise InputError(
        f"{len(repeats)} rows repeat a unit and period: {listing(pairs, 3)}. A panel has one row "
        f"for each. {advice}"
    )


def sorted_places(units: pd.Index) -> Array:
    """Return each unit's rank, given the units in the order in which the rows first name them.

    An ordered Categorical follows its categories, and numbers count as numbers even if they are
    written as text.
    """
    if isinstance(units, pd.CategoricalIndex) and units.ordered:
        return units.codes.argsort().argsort()
    ids = keys(pd.Index(np.asarray(units), tupleize_cols=False))
    if pd.api.types.infer_dtype(ids).startswith("mixed") or sorted_as_text(ids.sort_values()):
        raise AlignmentError(
            f"The units' ids ({listing(units)}) have no plain sorted order, so they cannot be "
            "matched by position. Give W as a DataFrame that is labelled by unit."
        )
    places = pd.factorize(ids, sort=True)[0]
    if isinstance(units, pd.CategoricalIndex):
        _check_unordered_categories(units, places)
    return places


def _check_unordered_categories(units: pd.CategoricalIndex, places: Array) -> None:
    """Warn if the categories rank the units otherwise than their values do."""
    by_category = units.codes.argsort().argsort()
    if (by_category == places).all() or units.categories.is_monotonic_increasing:
        return
    warn(
        DataWarning,
        "align='position' takes W to follow the sorted ids, but their categories have another "
        f"order: {listing(units.categories, 3)}. They were sorted by their values, which is a "
        "guess. If W follows the categories, say so with .cat.as_ordered(). If it follows the ids' "
        "values, convert them with .astype(object).",
    )
