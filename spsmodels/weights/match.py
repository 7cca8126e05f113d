"""Decide which unit of W each row of the data is. When in doubt, raise."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from .._typing import Array
from ..exceptions import AlignmentError
from .convert import Weights

UNLABELLED = "row number"
_WHOLE_NUMBER = re.compile(r"([+-]?\d+)(\.0*)?")
_FIXES = (
    "Name the column that holds W's ids with ids='column', or pass align='position' if the rows "
    "are in W's order."
)


@dataclass(frozen=True)
class Rows:
    """The labels of the data's rows, and how the user asked for them to be matched."""

    labels: pd.Index
    align: str = "auto"
    source: str = "index"


def match(rows: Rows, w: Weights, frame: pd.DataFrame | None = None) -> tuple[Array, str]:
    """W's position for each row, and the rule that matched them, in words.

    ``frame`` is searched for a column of ids that contradicts a match by position.
    """
    n = len(rows.labels)
    in_order = np.arange(n)
    if rows.align == "position":
        _check_size(n, w)
        return in_order, "by position"
    found = _locate(rows.labels, w.ids)
    if rows.align == "index":
        _check_labels(rows, w, found)
        return found, f"by {rows.source}"

    default_index = rows.labels.equals(pd.RangeIndex(n))
    _check_size(n, w)
    if (found >= 0).all() and rows.labels.is_unique:
        if rows.source == UNLABELLED and (found != in_order).any():
            raise AlignmentError(
                f"The arrays have no labels, and {w.name} has the ids 0 to {n - 1} in another "
                "order. Pass align='position' if the rows follow W's order, or align='index' if "
                "row i is the unit with id i."
            )
        if default_index:
            _check_no_id_column(frame, w, found)
        elif (found != in_order).any() and (_locate(pd.RangeIndex(n), w.ids) >= 0).all():
            raise AlignmentError(
                f"The index is 0 to {n - 1} in a shuffled order, and {w.name} has the ids 0 to "
                f"{n - 1}, which may be labels or positions. Pass align='index' if W was built "
                "before the rows were sorted, or align='position' if it was built after."
            )
        _check_labels(rows, w, found)
        return found, f"by {rows.source}"
    if not default_index:
        _check_labels(rows, w, found)
    _check_no_id_column(frame, w, in_order)
    return in_order, "by position"


def _key(value: Any) -> Any:
    """One spelling for 1001, 1001.0, "1001" and " 01001"."""
    if isinstance(value, tuple):
        return tuple(map(_key, value))
    if isinstance(value, str):
        number = _WHOLE_NUMBER.fullmatch(value.strip())
        return int(number[1]) if number else value.strip()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return int(value)
    return value


def _keys(labels: pd.Index) -> pd.Index:
    if labels.dtype.kind in "iu":
        return labels
    return pd.Index([_key(value) for value in labels], tupleize_cols=False)


def _locate(labels: pd.Index, ids: pd.Index) -> Array:
    labels = labels.to_flat_index()
    found = ids.get_indexer(labels)
    if (found < 0).any() and (keys := _keys(ids)).is_unique:
        return keys.get_indexer(_keys(labels))
    return found


def _check_size(n: int, w: Weights) -> None:
    if n == len(w.ids):
        return
    advice = (
        "If rows were filtered out after W was built, pass the whole frame with subset= or "
        "missing='drop', or match by label with ids='column' or align='index'."
        if n < len(w.ids)
        else "A merge may have duplicated rows. Remove the extra rows, or build W from these data."
    )
    raise AlignmentError(
        f"{w.name} has the wrong size: it has {len(w.ids)} units, but the data have {n} rows. "
        + advice
    )


def _check_labels(rows: Rows, w: Weights, found: Array) -> None:
    known = found >= 0
    repeated = rows.labels.duplicated() | (pd.Index(found).duplicated() & known)
    if repeated.any():
        raise AlignmentError(
            f"The data's {rows.source} has duplicate ids: {listing(rows.labels[repeated])}. Each "
            f"unit needs one row; a merge may have repeated some. {_FIXES}"
        )
    if not known.all():
        unused = w.ids.delete(found[known])
        raise AlignmentError(
            f"{(~known).sum()} ids in the data's {rows.source} do not match the ids of {w.name}: "
            f"{listing(rows.labels[~known])}. Unmatched in {w.name}: {listing(unused) or 'none'}. "
            + _FIXES
        )


def _check_no_id_column(frame: pd.DataFrame | None, w: Weights, assumed: Array) -> None:
    if frame is None:
        return
    keys = _keys(w.ids)
    for name, column in frame.items():
        head = [_key(value) for value in column.iloc[:5]]
        if not all(isinstance(key, int | str | np.integer) and key in keys for key in head):
            continue
        if not column.is_unique:
            continue
        found = _locate(pd.Index(column), w.ids)
        if (found >= 0).all() and (found != assumed).any():
            raise AlignmentError(
                f"The column {name!r} holds the ids of {w.name}, in another order than the rows. "
                f"Pass ids={name!r} to match on it, or align='position' if the rows are in W's "
                "order."
            )
