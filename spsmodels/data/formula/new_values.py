"""Prepare and check the rows on which a fitted formula is to run again."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from spsmodels._messages import listing
from spsmodels._typing import Array
from spsmodels.data.formula import operands, parsing
from spsmodels.data.formula.design import REGRESSORS, Design
from spsmodels.data.formula.expressions import Value, as_levels, missing_rows
from spsmodels.data.formula.levels import UNSEEN, Levels
from spsmodels.data.formula.values import Values, on_rows, require_finite, require_present
from spsmodels.data.frame import select
from spsmodels.exceptions import InputError


def conform(design: Design, part: int, data: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of new data that a part reads, with the fit's categories and units."""
    return conform_columns(design, parsing.columns_of(design.termlists[part], design.frame), data)


def conform_columns(design: Design, names: list[str], data: pd.DataFrame) -> pd.DataFrame:
    """Return these columns of new data, with the fit's categories and units."""
    new = select(data, names)
    for name in new:
        if isinstance(dtype := design.frame[name].dtype, pd.CategoricalDtype):
            column = new[name].astype(object)
            extra = column[column.notna() & ~column.isin(dtype.categories)].unique()
            levels = [*dtype.categories, *extra] if len(extra) else dtype.categories
            new[name] = pd.Categorical(column, levels, dtype.ordered)
        else:
            new[name] = operands.like_fitted(name, new[name], design.frame[name])
    return new


def require_fitted_cells(design: Design, frame: pd.DataFrame, rows: Array) -> None:
    """Raise if any of these rows needs a column of X that was dropped for being all zero."""
    whole = design.without_columns([])
    dropped = np.array(design.dropped)
    fitted = whole.matrix(REGRESSORS, design.frame)[design.read_rows]
    empty = dropped[~fitted[:, dropped].any(axis=0)]
    if len(needed := empty[whole.matrix(REGRESSORS, frame)[rows][:, empty].any(axis=0)]):
        raise InputError(
            f"The new data need {listing(design.info.column_names[j] for j in needed)}, which "
            "the fit has no rows and so no coefficient for. Use only cells that it has."
        )


def require_values(design: Design, part: int, frame: pd.DataFrame, rows: Array) -> None:
    """Raise, with the reason, if any of these rows of `matrix` would not be finite."""
    values = design.values(part, frame)
    for name, value in values.items():
        if isinstance(value, Levels) and (unseen := rows & (value.codes == UNSEEN)).any():
            labels = as_levels(design.value(name, frame), name).list_labels(unseen)
            raise InputError(
                f"{name!r} has levels that the fit has no coefficient for: {labels}. Use "
                f"only {listing(value.labels, 10)}."
            )
    missing = {name: rows & missing_rows(value) for name, value in values.items()}
    require_present(missing, frame.index, "Every unit needs its regressors.")
    require_finite(on_rows(values, rows), frame.index[rows])


def require_rowwise(design: Design) -> None:
    """Raise on transforms such as I(x - x.mean()), which would be redone on changed data."""
    _require_rowwise(partial(design.values, REGRESSORS), design.frame)
    if design.history is not None:
        factors = parsing.factors(design.termlists[REGRESSORS])
        _require_rowwise(
            partial(design.lag_columns.arguments_in, factors), design.lag_columns.table
        )


def _require_rowwise(values_of: Callable[[pd.DataFrame], Values], frame: pd.DataFrame) -> None:
    """Raise if any of the values change when they are made from half of the rows."""
    whole = values_of(frame)
    for rows in (slice(0, None, 2), slice(1, None, 2)):
        for name, half in values_of(frame.iloc[rows]).items():
            if isinstance(value := whole[name], Levels):
                half = as_levels(half, name).among(value.labels)
            before, after = _numbers(value)[rows], _numbers(half)
            if not np.allclose(after, before, rtol=1e-9, atol=0, equal_nan=True):
                raise InputError(
                    f"The value of {name!r} in one row depends on the other rows, so it cannot be "
                    "carried to changed data. Use patsy's center() or standardize(), or make it a "
                    "column."
                )


def _numbers(value: Value) -> Array:
    """Return a factor's codes, or the numbers themselves."""
    return value.codes if isinstance(value, Levels) else value
