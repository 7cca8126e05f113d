"""Tell a table of links from a matrix, and find its columns of ids, weights and periods."""

import re
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._messages import listing
from spsmodels.exceptions import InputError
from spsmodels.weights.ids import is_default, keys

# The words for a link's two ends. The first end is the row of W, whose lag takes in the second.
_ENDS = (
    ("focal", "neighbor"),
    ("source", "target"),
    ("source", "destination"),
    ("from", "to"),
    ("origin", "destination"),
    ("src", "dst"),
    ("ego", "alter"),
    ("sender", "receiver"),
    ("row", "col"),
    ("i", "j"),
    ("u", "v"),
    ("o", "d"),
    ("id", "neighbor"),
    ("unit", "neighbor"),
    ("1", "2"),
)
_SYNONYMS = {"neighbour": "neighbor", "orig": "origin", "dest": "destination", "column": "col"}
_WEIGHTS = ("weight", "weights", "w", "wij", "w_ij", "value")
_PERIODS = ("period", "time", "year", "quarter", "month", "date", "wave", "t")
# Only a list of so few links can have as many columns as rows.
_FEW_LINKS = 8


def edge_list_advice(name: str) -> str:
    """Return the advice for a table that may be a list of links."""
    return (
        f"If {name} lists links, a row each, pass it as a DataFrame with the columns 'focal', "
        "'neighbor' and perhaps 'weight', and name the data's ids with ids=."
    )


def _words(column: Any) -> tuple[str, ...]:
    """Return the words and numbers in a column's name, in lower case and in one spelling."""
    words = map(str.lower, re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", str(column)))
    return tuple(_SYNONYMS.get(word, word) for word in words)


def end_columns(columns: Any) -> tuple[Any, Any] | None:
    """Return the two columns of ids, such as from and to or id_i and id_j, or None."""
    by_words = {_words(column): column for column in columns if isinstance(column, str)}
    for first, second in _ENDS:
        for words in sorted((words for words in by_words if first in words), key=len):
            other, third = (
                tuple(new if word == first else word for word in words) for new in (second, "3")
            )
            # Columns that are merely numbered, as V1, V2 and V3 are, do not say what they hold.
            numbered = first == "1" and (all(map(str.isdigit, words)) or third in by_words)
            if other in by_words and not numbered:
                return by_words[words], by_words[other]
    for words in by_words:  # As in fips and neighbor_fips.
        rest = tuple(word for word in words if word != "neighbor")
        if rest != words and rest in by_words:
            return by_words[rest], by_words[words]
    return None


def _is_matrix(table: pd.DataFrame) -> bool:
    """Return whether the table is wide, or square with one set of ids or with a zero diagonal."""
    if table.shape[1] >= table.shape[0] > _FEW_LINKS:
        return True
    if table.shape[0] != table.shape[1]:
        return False
    if not is_default(table.index):
        rows, columns = table.index.to_flat_index(), table.columns.to_flat_index()
        if keys(columns).isin(keys(rows)).any():
            return True
    numeric = all(map(pd.api.types.is_numeric_dtype, table.dtypes))
    return numeric and not np.diagonal(table.to_numpy(dtype=float, na_value=np.nan)).any()


def as_edge_list(w: Any) -> pd.DataFrame | None:
    """Return ``w`` as a table whose columns name the two ends of each link, or None if it is not.

    A Series holds weights, and has the ends in its index, as libpysal's adjacency does.
    """
    if isinstance(w, pd.Series) and w.index.nlevels > 1:
        if w.index.nlevels == 2 and not end_columns(w.index.names):
            w = w.rename_axis(["focal", "neighbor"])
        w = w.to_frame("weight").__finalize__(w)
    if not isinstance(w, pd.DataFrame) or not w.columns.is_unique:
        return None
    levels = [name for name in w.index.names if name is not None and name not in w.columns]
    if not end_columns([*levels, *w.columns]) or _is_matrix(w):
        return None
    return w.reset_index(levels) if levels else w


def _named(table: pd.DataFrame, names: tuple[str, ...]) -> Any:
    """Return the first column that has one of these names in any case, or None."""
    columns = {str(column).strip().lower(): column for column in table.columns}
    return next((columns[name] for name in names if name in columns), None)


def period_column(table: pd.DataFrame, time: Any = None) -> Any:
    """Return the column of periods, which is called ``time`` or has a usual name, or None."""
    return time if time is not None and time in table.columns else _named(table, _PERIODS)


def weight_column(table: pd.DataFrame, ends: tuple[Any, Any], name: str) -> Any:
    """Return the column of weights, or None. Raise if numbers under another name may be them."""
    others = table.drop(columns=list(ends))
    if (column := _named(others, _WEIGHTS)) is not None:
        return column
    numbers = others.select_dtypes(["number", "bool"])
    # A CSV file that was saved with its index has the row numbers in an unnamed column.
    varying = [c for c in numbers if numbers[c].nunique() > 1 and c != "Unnamed: 0"]
    constant = [c for c in numbers if numbers[c].nunique() == 1 and (numbers[c] < 1).all()]
    if doubtful := varying + constant:
        raise InputError(
            f"{name} lists links, and has numbers in {listing(doubtful)} but no column 'weight'. "
            f"If they are the weights, pass {name}.rename(columns={{{doubtful[0]!r}: 'weight'}}). "
            f"To count all links alike, pass {name}[{list(ends)}]."
        )
    return None


def split_by_period(w: Any, time: Any) -> dict[Any, pd.DataFrame]:
    """Return the links of each period, or nothing unless ``w`` lists links of several periods."""
    table = as_edge_list(w)
    if table is None or (column := period_column(table, time)) is None:
        return {}
    if table[column].isna().any():
        raise InputError(f"Some links of W have no {column!r}. Fill it in, or drop that column.")
    if table[column].nunique() == 1:
        return {}
    parts = table.groupby(column, observed=True)
    return {period: part.drop(columns=column).__finalize__(table) for period, part in parts}
