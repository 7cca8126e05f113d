"""Bring users' tables and columns into the few plain forms that patsy reads correctly."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, warn
from .._typing import Array
from ..exceptions import DataWarning, InputError

_NUMBER_AS_TEXT = re.compile(
    r"""[\s"'=<>~(]*[-+\u2212]?[$€£¥]?\s*[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?"""
    r"""\s*([%$€£¥‰]|[A-Z]{3})?[-)"\s]*"""
)


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas view of the data, which is never written to."""
    if isinstance(data, pd.DataFrame):
        return data
    if type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        return pd.DataFrame(data)
    raise InputError(
        f"data must be a pandas or polars DataFrame or a dict of columns, not "
        f"{type(data).__name__}. Collect a lazy frame first."
    )


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return column.to_numpy() if column.dtype.is_numeric() else column.to_list()


def select(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """These columns, by position: the caller keeps the labels."""
    if absent := [name for name in names if name not in frame.columns]:
        raise InputError(f"The data lack the column {listing(absent)}, which the model uses.")
    if repeated := [name for name in names if frame[name].ndim > 1]:
        raise InputError(f"The data have several columns called {listing(repeated)}. Rename them.")
    return pd.DataFrame({name: frame[name].array for name in names}, pd.RangeIndex(len(frame)))


def plain_column(column: pd.Series, as_labels: bool) -> Any:
    """A copy as float64, bool or Categorical, of a column without missing values.

    ``as_labels`` says that the formula treats the values as labels, as C() does.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.remove_unused_categories()
    kind = column.dtype.kind
    if kind in "mM":
        return column.array.copy()
    if kind not in "biuf":
        column = column.astype(object)
        content = pd.api.types.infer_dtype(column)
        numbers = ("floating", "mixed-integer-float", "decimal")
        kind = {"boolean": "b", "integer": "i"}.get(content, "f" if content in numbers else "O")
    if kind == "O":
        return _levels(column, as_labels)
    # Integers become floats so that their powers cannot overflow.
    dtype = bool if kind == "b" else np.int64 if as_labels and kind in "iu" else np.float64
    return column.to_numpy(dtype=dtype, copy=True)


def _levels(column: pd.Series, as_labels: bool) -> pd.Categorical:
    name = column.name
    try:
        values = pd.Categorical(column)
    except TypeError:
        raise InputError(
            f"The column {name!r} holds {type(column.iloc[0]).__name__} objects. A formula needs "
            "numbers or labels."
        ) from None
    texts = [str(level) for level in values.categories]
    numeric = [bool(_NUMBER_AS_TEXT.fullmatch(text)) for text in texts]
    if not as_labels and 2 * sum(numeric) >= len(texts):
        odd = [t for t in texts if np.isnan(pd.to_numeric(t, errors="coerce"))] or texts
        raise InputError(
            f"The column {name!r} holds numbers as text, such as {listing(odd, 3)}, and would "
            f"become {len(texts) - 1} dummies. Convert it with pd.to_numeric, or read the file "
            f"with decimal=, thousands= or na_values=. If these are labels, write C({name})."
        )
    seen = pd.Index([_as_seen(text) for text in texts])
    if (twins := seen.duplicated(keep=False)).any():
        raise InputError(
            f"The column {name!r} has levels that differ only by spaces or invisible characters: "
            f"{ascii(np.array(texts)[twins][:6].tolist())}. Clean it with "
            ".str.normalize('NFKC') and .str.strip(), or with .replace()."
        )
    if (twins := seen.str.casefold().duplicated(keep=False)).any():
        warn(
            DataWarning,
            f"The column {name!r} has levels that differ only by case: {listing(seen[twins], 6)}. "
            "They are kept apart. Use .str.lower() to merge them, or .astype('category') if meant.",
        )
    elif not as_labels and len(lone := values.categories[np.bincount(values.codes) == 1]):
        warn(
            DataWarning,
            f"The column {name!r} has levels with a single row, which a dummy then fits exactly: "
            f"{listing(lone)}. Correct any typing errors, or write C({name}) if they are meant.",
        )
    return values


def _as_seen(text: str) -> str:
    visible = (c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return " ".join("".join(visible).split())


def describe_columns(columns: Iterable[Any]) -> str:
    """The columns, for a message about one that is absent, with the signs of a misread file."""
    names = [str(name) for name in columns]
    hint = ""
    if len(names) == 1 and re.search(r"[;\t|]", names[0]):
        hint = " The file seems to have another separator: read it with sep=."
    elif any(name.startswith("Unnamed: 1") for name in names):
        hint = " The file seems to have lines above its header: read it with skiprows=."
    elif any(name != name.strip() for name in names):
        hint = " Some names have stray spaces: use data.columns.str.strip()."
    return f"The data's columns are {listing(names, 30)}.{hint}"


def subset_mask(frame: pd.DataFrame, subset: Any) -> Array:
    """``subset=`` as a mask: booleans, or index labels as in statsmodels."""
    if subset is None:
        return np.ones(len(frame), dtype=bool)
    chosen = subset if isinstance(subset, pd.Series) else pd.Series(list(subset))
    if pd.api.types.infer_dtype(chosen) == "boolean":
        if isinstance(subset, pd.Series) and not subset.index.equals(frame.index):
            if not (subset.index.is_unique and frame.index.isin(subset.index).all()):
                raise InputError("subset has another index than the data. Build it from the data.")
            chosen = subset.reindex(frame.index)
        if len(chosen) != len(frame):
            raise InputError(
                f"subset has {len(chosen)} values, but the data have {len(frame)} rows."
            )
        return (chosen.notna() & chosen.astype("boolean")).to_numpy(dtype=bool, copy=True)
    if len(unknown := chosen[~chosen.isin(frame.index)]):
        raise InputError(
            f"subset has labels that are not in the index: {listing(unknown)}. Pass index labels "
            "or a boolean mask, such as subset=data['x'] > 0."
        )
    return frame.index.isin(chosen)
