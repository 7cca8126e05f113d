"""Compare ids, however a file spelt them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._typing import Array

_WHOLE_NUMBER = re.compile(r"([+-]?\d+)(\.0*)?")


def visible_text(text: str) -> str:
    """Return the text as it looks: normalised, without invisible characters or spare spaces."""
    visible = (c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return " ".join("".join(visible).split())


def _canonical(value: Any) -> Any:
    """Return one spelling of an id: the same for 1001, 1001.0, "1001" and " 01001"."""
    if isinstance(value, tuple):
        return tuple(map(_canonical, value))
    if isinstance(value, str):
        text = value.strip() if value.isascii() else visible_text(value)
        number = _WHOLE_NUMBER.fullmatch(text)
        return int(number[1]) if number else text
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return int(value)
    return value


def as_index(column: pd.Series | pd.Index) -> pd.Index:
    """Return the column as an index, in a type that pandas can compare with any other."""
    if column.dtype == np.float16:
        return pd.Index(column.astype(float))
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in "iuf":
        return pd.Index(column.to_numpy(dtype=object if column.hasnans else None))
    return column if isinstance(column, pd.Index) else pd.Index(column)


def rounding_advice(codes: Iterable[Any]) -> str:
    """Return a hint if these codes are floats too long for their precision, and else nothing."""
    floats = np.array([v for v in codes if isinstance(v, float | np.floating)], dtype=float)
    floats = np.abs(floats[np.isfinite(floats)])
    if (largest := floats.max(initial=0)) >= 2**53:
        precision = "float64 keeps only 15"
    # Round codes such as 36061000 suit float32 without having passed through it.
    elif largest >= 2**24 and (floats.astype(np.float32) == floats).all() and (floats % 100).any():
        precision = "float32 keeps only 7"
    else:
        return ""
    return (
        f"Codes as long as {largest:.0f} came as floats, and {precision} digits, so distinct ones "
        "may have merged already. Read them from their source as text, or with dtype='Int64'."
    )


def keys(labels: pd.Index) -> pd.Index:
    """Return the labels, each in its canonical spelling."""
    if labels.dtype.kind in "iu":
        return labels
    return pd.Index([_canonical(value) for value in labels], tupleize_cols=False)


def locate(labels: pd.Index, ids: pd.Index) -> Array:
    """Return the position of each label among the unique ``ids``, or -1."""
    labels, ids = as_index(labels).to_flat_index(), as_index(ids).to_flat_index()
    positions = ids.get_indexer(labels)
    if (positions < 0).any() and (canonical := keys(ids)).is_unique:
        return canonical.get_indexer(keys(labels))
    return positions


def to_index(ids: Iterable[Any]) -> pd.Index:
    """Return the ids as an index: a RangeIndex if they are 0 to n - 1."""
    ids = list(ids)
    if ids and type(ids[0]) is int and ids == list(range(len(ids))):
        return pd.RangeIndex(len(ids))
    return pd.Index(ids, tupleize_cols=False)


def in_sorted_order(ids: list[Any]) -> pd.Index:
    """Return the ids as a sorted index. Whole numbers go first, even if written as text."""
    # A long integer would lose digits in an index that it shares with a float.
    ids = [_canonical(value) if isinstance(value, float) else value for value in ids]

    def rank(value: Any) -> tuple[bool, Any, str]:
        """Return the key that sorts ids of mixed types."""
        number = _canonical(value)
        whole = isinstance(number, int | np.integer)
        return not whole, number if whole else 0, str(value)

    return to_index(sorted(ids, key=rank))


def is_default(labels: pd.Index) -> bool:
    """Return whether the labels are only the row numbers."""
    return bool(labels.equals(pd.RangeIndex(len(labels))))


def _natural_key(text: str) -> list[Any]:
    """Return a key that sorts text with the numbers inside it read as numbers."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", text))]


def sorted_as_text(ids: pd.Index) -> bool:
    """Return whether the ids run as "1", "10", "11", "2" do."""
    texts = list(map(str, ids))
    return texts == sorted(texts) and texts != sorted(texts, key=_natural_key)


def named_columns(frame: pd.DataFrame) -> dict[Any, pd.Series | pd.Index]:
    """Return the columns, and the index levels that have names, by name."""
    levels = [name for name in frame.index.names if name is not None]
    return {name: frame.index.get_level_values(name) for name in levels} | dict(frame.items())


def is_plain(column: pd.Series | pd.Index) -> bool:
    """Return whether the column holds labels or numbers, and not shapes or lists."""
    return all(pd.api.types.is_scalar(value) for value in column.array[:5])


def holds_all_ids(column: pd.Series | pd.Index, ids: pd.Index) -> bool:
    """Return whether the column holds every id and nothing else, however often."""
    if not is_plain(column) or as_index(column).nunique() != len(ids):
        return False
    return bool((locate(as_index(column).unique(), ids) >= 0).all())


def id_columns(frame: pd.DataFrame | None, ids: pd.Index) -> dict[Any, Array]:
    """Return positions in ``ids``, for each column or index level that holds distinct ids alone."""
    if frame is None:
        return {}
    levels = [name for name in frame.index.names if name is not None]
    candidates = [*frame.items(), *((name, frame.index.get_level_values(name)) for name in levels)]
    known = keys(ids)
    columns: dict[Any, Array] = {}
    for name, column in candidates:
        head = [_canonical(value) for value in column.array[:5]]
        if all(isinstance(k, int | str | np.integer) and k in known for k in head):
            positions = locate(as_index(column), ids)
            if (positions >= 0).all() and pd.Index(positions).is_unique:
                columns.setdefault(name, positions)
    return columns
