"""The two ways in, formulas and arrays, reduced to one: a table and a recipe."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..exceptions import AlignmentError, InputError
from . import formula
from .design import Recipe
from .frame import as_frame


@dataclass(frozen=True, eq=False)
class FormulaCall:
    """What ``from_formula`` hands to the constructor in place of ``endog``."""

    text: str
    data: Any
    environment: patsy.EvalEnvironment


def from_formula(
    call: FormulaCall, endogenous: Any, instruments: Any
) -> tuple[Recipe, pd.DataFrame]:
    data, text = as_frame(call.data), call.text
    listed = formula.parse(text).rhs_termlist
    if endogenous is not None:
        for term in formula.side(as_terms(endogenous), "endogenous"):
            read = set(formula.columns_of([term], data.columns))
            if not (read and read <= set(formula.columns_of(listed, data.columns))):
                text += f" + {term.name()}"
    instruments = None if instruments is None else as_terms(instruments)
    namespace: dict[str, Any] = {}
    outside: dict[str, Any] = {}
    for factor in formula.factors(Recipe(text, instruments, {}).terms):
        for name in formula.reads(factor):
            if name not in data.columns and name in call.environment.namespace:
                value = call.environment.namespace[name]
                vector = isinstance(value, np.ndarray | pd.Series) and value.shape == (len(data),)
                if isinstance(value, pd.Series) and vector:
                    _require_index(value, data.index, name)
                # A vector joins the table, so that it loses the same rows.
                (outside if vector else namespace)[name] = value
    data = pd.DataFrame(data).assign(**outside) if outside else data
    return Recipe(text, instruments, namespace), data


def as_terms(value: Any) -> Any:
    """Admit a list of terms where a formula string is expected."""
    listed = isinstance(value, list | tuple) and all(isinstance(item, str) for item in value)
    return " + ".join(value) if listed else value


def _require_index(table: Any, index: pd.Index, name: str) -> None:
    if not table.index.equals(index):
        raise AlignmentError(
            f"{name} has another index than the rest of the data. Put all columns in one DataFrame."
        )


def _table(values: Any, prefix: str, name: str) -> pd.DataFrame:
    if type(values).__module__.startswith("polars"):
        values = as_frame(values.to_frame() if hasattr(values, "to_frame") else values)
    if isinstance(values, pd.Series):
        return values.to_frame(prefix if values.name is None else str(values.name))
    if isinstance(values, pd.DataFrame):
        return pd.DataFrame(values).rename(columns=str)
    if isinstance(values, str) or np.ndim(values) not in (1, 2):
        raise InputError(
            f"{name} must be an array, a Series or a DataFrame. For formulas use from_formula()."
        )
    array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else np.asarray(values)
    table, count, names = pd.DataFrame(array), 0, []
    for _, column in table.items():
        constant = prefix == "x" and "const" not in names and (column == column.iloc[0]).all()
        count += not constant
        names.append("const" if constant else prefix if prefix == "y" else f"{prefix}{count}")
    return table.set_axis(names, axis=1)


def from_arrays(endog: Any, exog: Any, instruments: Any) -> tuple[Recipe, pd.DataFrame]:
    given = {"endog": (endog, "y"), "exog": (exog, "x"), "instruments": (instruments, "z")}
    tables = {k: _table(v, prefix, k) for k, (v, prefix) in given.items() if v is not None}
    if "endog" not in tables or tables["endog"].shape[1] != 1:
        raise InputError("endog must be one column: the outcome.")
    labelled = [k for k in tables if isinstance(given[k][0], pd.Series | pd.DataFrame)]
    index = tables[(labelled or ["endog"])[0]].index
    for name, table in tables.items():
        if len(table) != len(index):
            raise InputError(
                f"The inputs differ in length: {name} has {len(table)} rows, not {len(index)}."
            )
        if name in labelled:
            _require_index(table, index, name)
    data = pd.concat([table.reset_index(drop=True) for table in tables.values()], axis=1)
    flags = {name: "float64" for name, dtype in data.dtypes.items() if dtype.kind == "b"}
    data = (data.astype(flags) if flags else data).set_axis(index)
    names = {name: list(tables[name].columns) if name in tables else [] for name in given}
    return Recipe((names["endog"][0], names["exog"]), names["instruments"], {}), data
