"""Read a column that is given after the fit, such as a grouping or a variable to test."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._messages import listing
from spsmodels._typing import Array
from spsmodels.core import Variable
from spsmodels.data.frame import not_a_column, without_rounding
from spsmodels.data.model_data import ModelData
from spsmodels.exceptions import AlignmentError, InputError


def on_fitted_rows(argument: str, values: Any, keep: Array, index: pd.Index) -> pd.Series:
    """Return the values of the rows ``keep``, labelled ``index``, from all rows' or just theirs."""
    if isinstance(values, pd.Series) and not values.index.equals(index):
        if len(values) == len(keep) and values.index[keep].equals(index):
            return values[keep]
        if values.index.is_unique and index.is_unique and index.isin(values.index).all():
            return values.loc[index]
        raise AlignmentError(f"{argument} has another index than the data. Pass the column's name.")
    values = pd.Series(without_rounding(values))
    if len(values) not in (len(keep), len(index)):
        raise InputError(
            f"{argument} has {len(values)} values, but the data have {len(keep)} rows."
        )
    return values[keep] if len(values) == len(keep) else values


def read_variable(
    variable: Any, terms: Mapping[str, Array], table: pd.DataFrame, keep: Array, index: pd.Index
) -> Variable:
    """Return ``variable=`` on the fitted rows. It names a term or a column, or holds the values."""
    if isinstance(variable, str):
        if variable not in terms and variable not in table.columns:
            error = not_a_column("variable", variable, table)
            raise InputError(f"{error} Name one, or any of {listing(terms, 12)}, or pass values.")
        name = variable
        values = terms[name] if name in terms else table[name]
    elif np.ndim(variable) == 1:
        name = str(getattr(variable, "name", None) or "the values given")
        values = variable
    else:
        raise InputError("variable must be one name, or one column of values.")
    column = on_fitted_rows("variable", values, keep, index)
    if column.dtype.kind not in "biuf":
        raise InputError(f"variable must hold numbers, but its type is {column.dtype}.")
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    if (missing := ~np.isfinite(numbers)).any():
        raise InputError(
            f"variable is missing or infinite in the rows {listing(index[missing])}. Fill it in, "
            "or leave those rows out of the model."
        )
    return Variable(name, numbers, "continuous")


def variable_of(data: ModelData, variable: Any) -> Variable:
    """Return ``variable=`` for a model, which may name its outcome or a regressor as it does."""
    problem = data.unweighted
    terms = dict(zip(problem.columns, problem.exog.T, strict=True))
    terms = {data.design.outcome_name: problem.y, **terms}
    table = data.design.fitted_frame if data.table is None else data.table
    return read_variable(variable, terms, table, data.matching.keep, data.index)
