"""Convert users' tables to pandas, and their columns to a few standard types."""

import re
from collections.abc import Iterable, Mapping, Sized
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._messages import listing
from spsmodels.exceptions import InputError

# float64 holds every whole number up to this one.
LONGEST_EXACT = 2**53


def as_frame(data: Any) -> pd.DataFrame:
    """Return the data as a pandas DataFrame, which may be the user's own: never write to it."""
    if isinstance(data, pd.DataFrame):
        return data
    if type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if isinstance(data, Mapping):
        return pd.DataFrame({name: without_rounding(values) for name, values in data.items()})
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    raise InputError(
        f"data must be a pandas or polars DataFrame or a dict of columns, not "
        f"{type(data).__name__}. Collect a lazy frame first."
    )


def _from_polars(column: Any) -> Any:
    """Return a polars column's values in a form that pandas takes."""
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if column.dtype.is_integer() and (column.null_count() or "128" in str(column.dtype)):
        return without_rounding(column.to_list())
    return column.to_numpy() if column.dtype.is_numeric() else column.to_list()


def without_rounding(values: Any) -> Any:
    """Return a list of long integers as objects, since a gap would turn them all into floats."""
    if isinstance(values, list | tuple) and _floats_would_round(values):
        return np.array(values, dtype=object)
    return values


def select(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Return a private copy of these columns, each converted to a standard type."""
    if absent := [name for name in names if name not in frame.columns]:
        raise InputError(f"The data lack the column {listing(absent)}, which the model uses.")
    if repeated := [name for name in names if frame[name].ndim > 1]:
        raise InputError(f"The data have several columns called {listing(repeated)}. Rename them.")
    if unreal := [name for name in names if frame[name].dtype.kind == "c"]:
        raise InputError(f"The column {listing(unreal)} has complex numbers. Take the real part.")
    arrays = {name: standard_copy(frame[name]) for name in names}
    columns = {name: pd.Series(a, dtype=a.dtype, copy=False) for name, a in arrays.items()}
    return pd.DataFrame(columns, pd.RangeIndex(len(frame)), copy=False).set_axis(frame.index)


def standard_copy(column: pd.Series) -> Any:
    """Return a copy of the values, with numbers as float64 or int64 and flags as bool.

    Whole numbers beyond int64 become Python's. Text, dates and shapes stay as they are.
    """
    if isinstance(column.dtype, pd.ArrowDtype):
        column = _from_arrow(column)
    kind = column.dtype.kind
    if (kind == "O" and isinstance(column.dtype, np.dtype | pd.ArrowDtype)) or kind in "SUV":
        column = column.astype(object)
        kind = _kind_of_objects(column)
    if kind == "f":
        return column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    if kind in "iu":
        return _integers(column)
    if kind == "m":
        return pd.to_timedelta(column).array.copy()
    if kind != "b":
        return column.array.copy() if column.dtype != object else column.to_numpy(copy=True)
    if column.isna().any():
        return pd.array(column, dtype="boolean", copy=True)
    return column.to_numpy(dtype=bool, copy=True)


def _from_arrow(column: pd.Series) -> pd.Series:
    """Return Arrow's durations and ordered dictionaries in pandas' types, and others unchanged."""
    if column.dtype.kind == "m" or getattr(column.dtype.pyarrow_dtype, "ordered", False):
        return column.array.__arrow_array__().to_pandas()
    return column


def _kind_of_objects(column: pd.Series) -> str:
    """Return numpy's letter for what a column of Python's objects holds."""
    content = pd.api.types.infer_dtype(column)
    if content.startswith("mixed") and all(isinstance(v, Real | np.bool_) for v in column):
        content = "floating"  # Numbers among flags, as stacked object arrays have.
    if content in ("floating", "mixed-integer-float", "decimal", "integer-na", "empty"):
        return "i" if _floats_would_round(column) else "f"
    return {"boolean": "b", "integer": "i", "timedelta": "m", "timedelta64": "m"}.get(content, "O")


def _floats_would_round(numbers: Iterable[Any]) -> bool:
    """Return whether these objects are whole numbers or missing, some too long for floats."""
    exact: Iterable[Any] = (
        v for v in numbers if isinstance(v, Integral | Decimal) and not pd.isna(v)
    )
    if not any(abs(v) > LONGEST_EXACT for v in exact):
        return False
    present = (v for v in numbers if pd.isna(v) is not True)
    return all(map(_is_whole, present))


def _is_whole(value: Any) -> bool:
    """Return whether the value is a finite whole number, of any type."""
    is_number = isinstance(value, Real | Decimal)
    return bool(is_number and abs(value) < np.inf and value == int(value))


def _integers(column: pd.Series) -> Any:
    """Return a copy of whole numbers as int64, as Int64 if any is missing, or else as Python's."""
    missing = column.isna().to_numpy()
    present = column[~missing]
    if column.dtype == object:
        present = pd.Series(list(map(int, present)), dtype=object)
    if len(present) and not -(2**63) <= int(present.min()) <= int(present.max()) < 2**63:
        objects = np.full(len(column), None)
        objects[~missing] = present.tolist()
        return objects
    values = np.zeros(len(column), dtype=np.int64)
    values[~missing] = present.to_numpy(dtype=np.int64)
    return pd.arrays.IntegerArray(values, missing.copy()) if missing.any() else values


def holds_integers(values: Any) -> bool:
    """Return whether the values have an integer type, be it numpy's, pandas' or Python's."""
    if values.dtype == object:
        return bool(pd.api.types.infer_dtype(values) == "integer")
    return values.dtype.kind in "iu"


def holds_long_integers(values: Any) -> bool:
    """Return whether the column holds integers that float64 could not tell from the next."""
    if not holds_integers(values):
        return False
    present = pd.Series(values).dropna()
    return bool(len(present) and max(int(present.max()), -int(present.min())) > LONGEST_EXACT)


def describe_columns(columns: Iterable[Any]) -> str:
    """Return a sentence that lists the columns, and a hint if their file seems to be misread."""
    names = [str(name) for name in columns]
    hint = ""
    if len(names) == 1 and re.search(r"[;\t|]", names[0]):
        hint = " The file seems to have another separator: read it with sep=."
    elif any(name.startswith("Unnamed: 1") for name in names):
        hint = " The file seems to have lines above its header: read it with skiprows=."
    elif any(name != name.strip() for name in names):
        hint = " Some names have stray spaces: use data.columns.str.strip()."
    return f"The data's columns are {listing(names, 30)}.{hint}"


def not_a_column(argument: str, name: Any, frame: pd.DataFrame) -> InputError:
    """Return the error for an argument that names a column which the frame lacks."""
    return InputError(f"{argument}={name!r} is not a column. {describe_columns(frame.columns)}")


def require_length(argument: str, values: Sized, n: int) -> None:
    """Raise unless the argument has one value for each of the data's n rows."""
    if len(values) != n:
        raise InputError(f"{argument} has {len(values)} values, but the data have {n} rows.")
