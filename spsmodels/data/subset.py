"""Read ``subset=``: a mask, index labels, a column's name, a condition or a function."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._messages import listing
from spsmodels._typing import Array
from spsmodels.data.frame import describe_columns, require_length
from spsmodels.exceptions import InputError

_FORMS = (
    "subset takes a mask such as data['x'] > 0, a condition such as 'x > 0', the name of a column "
    "of true and false, a function of the table, or a list of index labels."
)


def subset_mask(frame: pd.DataFrame, subset: Any, scope: Mapping[str, Any]) -> Array:
    """Return the mask of the rows in ``subset``. A condition finds its @names in ``scope``."""
    if subset is None:
        return np.ones(len(frame), dtype=bool)
    if isinstance(subset, str):
        return _from_text(frame, subset, scope)
    if callable(subset):
        subset = subset(frame.copy())
    if not pd.api.types.is_list_like(subset) or getattr(subset, "ndim", 1) != 1:
        raise InputError(
            f"subset must give one column of values, not a {type(subset).__name__}. {_FORMS}"
        )
    chosen = subset if isinstance(subset, pd.Series) else pd.Series(list(subset))
    if chosen.dtype == object and not all(map(pd.api.types.is_hashable, chosen)):
        raise InputError(f"subset holds lists or arrays, and not one column of values. {_FORMS}")
    if isinstance(subset, pd.Index) and subset.dtype.kind != "b":
        return _from_labels(frame.index, chosen)
    if not _is_mask(chosen, frame.index):
        return _from_labels(frame.index, chosen)
    if isinstance(subset, pd.Series) and not subset.index.equals(frame.index):
        if not (subset.index.is_unique and frame.index.isin(subset.index).all()):
            raise InputError("subset has another index than the data. Build it from the data.")
        chosen = subset.reindex(frame.index)
    require_length("subset", chosen, len(frame))
    return _true_rows(chosen)


def _distinct(values: pd.Series) -> pd.Series:
    """Return the distinct values that are not missing, as Python's objects."""
    return pd.Series(values.dropna().unique().tolist(), dtype=object)


def _holds_flags(values: pd.Series) -> bool:
    """Return whether every value is true, false, 0, 1 or missing."""
    return set(_distinct(values)) <= {0, 1}


def _true_rows(flags: pd.Series) -> Array:
    """Return the flags as a new mask, in which a missing one is false."""
    return np.array(flags.astype(object).isin([1, True]), dtype=bool)


def _is_mask(values: pd.Series, index: pd.Index) -> bool:
    """Return whether the values are flags and not labels. Raise if they could well be either."""
    if pd.api.types.infer_dtype(_distinct(values)) == "boolean" or values.dtype.kind == "b":
        return True
    if len(values) <= 2 or not _holds_flags(values):
        return False
    # As labels, 0 and 1 would pick two rows, unless the index repeats them.
    if index.nlevels > 1 or index.isin([0, 1]).sum() <= 2:
        return True
    if len(values) != len(index):
        return False
    raise InputError(
        "subset holds only 0 and 1, which are also labels of many rows in the index. Pass "
        "subset == 1 for a mask, or data.index.isin(subset) for labels."
    )


def _from_labels(index: pd.Index, labels: pd.Series) -> Array:
    """Return the mask of the rows that have these labels, as statsmodels reads them."""
    if len(unknown := labels[~labels.isin(index)]):
        raise InputError(
            f"subset has labels that are not in the index: {listing(unknown)}. {_FORMS}"
        )
    return np.asarray(index.isin(labels))


def _from_text(frame: pd.DataFrame, text: str, scope: Mapping[str, Any]) -> Array:
    """Return the mask that a column gives, or a condition in the syntax of DataFrame.query."""
    values = frame[text] if text in frame.columns else _evaluate(frame, text, scope)
    if np.shape(values) != (len(frame),):
        raise InputError(
            f"subset={text!r} does not give one value for each row. To compare, write ==. {_FORMS}"
        )
    values = pd.Series(values)
    if not _holds_flags(values):
        others = (value for value in _distinct(values) if value not in (0, 1))
        raise InputError(
            f"subset={text!r} must be true or false, or 0 or 1, but holds {listing(others, 3)}. "
            "Write a condition, such as 'x > 0' or \"region == 'north'\"."
        )
    return _true_rows(values)


def _evaluate(frame: pd.DataFrame, text: str, scope: Mapping[str, Any]) -> Any:
    """Return the value of a condition on the columns and the index levels."""
    variables = {name: scope[name] for name in re.findall(r"@(\w+)", text) if name in scope}
    modules = {name: module for name, module in {"np": np, "pd": pd}.items() if name not in frame}
    try:
        return frame.eval(text, engine="python", local_dict=variables, resolvers=[modules])
    except Exception as error:  # pandas raises a dozen kinds, for slips that are all the same.
        raise InputError(
            f"subset={text!r} is neither a column nor a condition that DataFrame.query can read: "
            f"{error}. Put text in quotes, a name with spaces in backticks, and @ before a "
            f"variable of your own. {describe_columns(frame.columns)}"
        ) from None
