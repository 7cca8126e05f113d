"""Read W from a DataFrame, or say what the table is instead."""

import numpy as np
import pandas as pd

from spsmodels._messages import listing
from spsmodels._typing import Array
from spsmodels.exceptions import InputError
from spsmodels.weights.edge_columns import edge_list_advice
from spsmodels.weights.ids import is_default, keys, locate


def read_table(table: pd.DataFrame, name: str) -> tuple[Array, pd.Index]:
    """Return the matrix and its ids. A CSV file gives numbers down the side and text on top."""
    if table.shape[0] != table.shape[1]:
        advice = _shape_advice(table, name)
        raise InputError(f"{name} has shape {table.shape}, and must be square. {advice}")
    try:
        values = table.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} holds text, not numbers. Read the file with decimal= or na_values=, and with "
            "index_col=0 if its first column holds the ids."
        ) from None
    rows, columns = table.index.to_flat_index(), table.columns.to_flat_index()
    if not (rows.is_unique and columns.is_unique):
        raise InputError(f"{name} has duplicate ids. Give each row and column its own.")
    if (order := locate(rows, columns)).min() >= 0:
        return values if (np.diff(order) == 1).all() else values[:, order], rows.copy()
    if is_default(rows):  # Saved with index=False, so only the header has the ids.
        return values, columns.copy()
    if (order >= 0).any():
        raise InputError(
            f"{name} has rows for {listing(rows[order < 0])}, but no columns. {_pivot_advice(name)}"
        )
    raise InputError(
        f"{name} has the ids {listing(rows, 3)} on its rows, but {listing(columns, 3)} on its "
        f"columns. If the columns are in the order of the rows, pass "
        f"{name}.set_axis({name}.index, axis=1)."
    )


def _pivot_advice(name: str) -> str:
    """Return the advice for a table that lacks some units' rows or columns."""
    return (
        f"A pivot leaves out units without links: use {name}.reindex(index=ids, columns=ids)"
        ".fillna(0), with the ids of all the units."
    )


def _shape_advice(table: pd.DataFrame, name: str) -> str:
    """Return the likely cause and the fix, for a table that is not square."""
    rows, columns = table.shape
    if columns <= 4 and rows > columns:
        return edge_list_advice(name)
    if columns == 1:
        return "Read the file with sep=."
    labelled = keys(table.columns).isin(keys(table.index)).mean() > 0.5
    if labelled and not is_default(table.index):
        return _pivot_advice(name)
    if columns == rows + 1:
        if pd.to_numeric(table.columns[:1].astype(str), errors="coerce")[0] == 0:
            return "Its first row was taken for a header: read the file with header=None."
        return (
            "Its first column seems to hold the ids: read the file with index_col=0, or pass "
            f"{name}.set_index({table.columns[0]!r})."
        )
    return "It needs one row and one column for each unit."
