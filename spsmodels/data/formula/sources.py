"""Reduce the two ways to give a model's data, a formula or arrays, to a table and its design."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy
from scipy import sparse

from spsmodels._messages import check_count
from spsmodels.data.formula import parsing, slopes, spellings
from spsmodels.data.formula.design import ABSORBED, Design, Formulas, termlists_of
from spsmodels.data.formula.indicators import split_indicators
from spsmodels.data.frame import as_frame, not_a_column, select, without_rounding
from spsmodels.exceptions import AlignmentError, InputError

Environment: TypeAlias = patsy.EvalEnvironment


@dataclass(frozen=True, eq=False)
class FormulaCall:
    """What ``from_formula`` hands to the constructor in place of ``endog``.

    ``effects`` are the terms that stood after a bar, once `without_bars` has taken them out.
    ``has_parts`` is False for a formula of statsmodels, in which every bar is Python's.
    """

    text: str
    data: Any
    environment: Environment
    effects: str = ""
    has_parts: bool = True


def environment_of(eval_env: Any) -> Environment:
    """Return the environment in which a formula looks up names.

    ``eval_env`` may have any form that statsmodels takes. 0 is the frame two calls up.
    """
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env])
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env
    if isinstance(eval_env, int) and eval_env == -1:
        return patsy.EvalEnvironment([])
    if eval_env is not None:
        check_count("eval_env, unless it is a dict or an EvalEnvironment,", eval_env, -1)
    try:
        return patsy.EvalEnvironment.capture(int(eval_env or 0), reference=2)
    except ValueError:
        raise InputError(f"eval_env={eval_env} is above the outermost caller. Lower it.") from None


def _design(
    formulas: Formulas, table: pd.DataFrame, namespace: dict[str, Any], arrays: tuple[str, ...] = ()
) -> Design:
    """Return the design of all the rows, with its own copy of the columns that it reads."""
    terms = [term for terms in termlists_of(formulas) for term in terms]
    frame = select(table, parsing.columns_of(terms, table.columns))
    return Design(formulas, namespace, frame, np.ones(len(frame), dtype=bool), arrays)


def without_bars(
    call: FormulaCall, endogenous: Any, instruments: Any
) -> tuple[FormulaCall, Any, Any]:
    """Return the call, ``endogenous`` and ``instruments``, with fixest's parts in their places."""
    if not (isinstance(call.text, str) and call.has_parts):
        return call, endogenous, instruments
    if "|" in call.text:
        call = replace(call, data=as_frame(call.data))
        if spellings.bars_mean_or(call.text, call.data, call.environment.namespace):
            return call, endogenous, instruments
    parts = spellings.split_formula(call.text)
    if parts.endogenous:
        endogenous = _joined(parts.endogenous, as_terms(endogenous))
        instruments = _joined(parts.instruments, as_terms(instruments))
    return replace(call, text=parts.model, effects=parts.effects), endogenous, instruments


def _joined(terms: str, others: Any) -> str:
    """Return the terms of a formula's part, followed by any that an argument gave."""
    if not isinstance(others, str | None):
        raise InputError(f"The formula has {terms!r} after a bar, so name any others there too.")
    return " + ".join(filter(None, [terms, others]))


def _absorbed(call: FormulaCall, absorb: Any, data: pd.DataFrame) -> tuple[Any, dict[str, Any]]:
    """Return `Formulas.absorb`, with any terms after a bar, and the factors that came as values."""
    vectors = {}
    # A list of strings names factors, unless it has one string for each row.
    if isinstance(absorb, str) or (isinstance(as_terms(absorb), str) and len(absorb) != len(data)):
        absorb = as_terms(absorb)
    elif absorb is not None:
        vectors = _as_columns(absorb, "absorb", data.index)
        if not call.effects:
            return list(vectors), vectors
        absorb = as_terms(list(map(parsing.quoted, vectors)))
    if call.effects:
        absorb = _joined(call.effects, absorb)
    return absorb and spellings.with_colons(absorb, data.columns), vectors


def from_formula(
    call: FormulaCall, endogenous: Any, instruments: Any, absorb: Any, weights: Any, fixed: bool
) -> tuple[Design, pd.DataFrame]:
    """Return the design of a formula, and the user's table. ``fixed`` is as in `Formulas`."""
    data = as_frame(call.data)
    scope = call.environment.namespace
    # The vectors join the table, so that they lose the same rows.
    absorb, vectors = _absorbed(call, absorb, data)
    texts = {"formula": call.text, "instruments": as_terms(instruments), "absorb": absorb}
    for what, given in (texts | {"endogenous": as_terms(endogenous)}).items():
        if isinstance(given, str):
            spellings.refuse_foreign(given, what, data, scope)
    if call.effects:
        spellings.refuse_repeated_regressors(call.text, absorb)
    text = split_indicators(call.text, data, scope)
    endogenous = split_indicators(as_terms(endogenous), data, scope)
    instruments = split_indicators(as_terms(instruments), data, scope)
    text = _with_endogenous_terms(text, endogenous, data.columns)
    if weights is not None and not isinstance(weights, str):
        vectors |= _as_columns(weights, "weights", data.index)
        weights = "(weights)"
    elif weights is not None and weights not in data.columns:
        raise not_a_column("weights", weights, data)
    formulas = Formulas(text, instruments, absorb, weights, fixed)
    if isinstance(absorb, str):
        columns = [*data.columns, *data.index.names]
        formulas = formulas._replace(slopes=slopes.has_slopes(absorb, columns, scope))
        vectors |= index_levels(data, parsing.columns_of(termlists_of(formulas)[ABSORBED], columns))
    namespace: dict[str, Any] = {}
    for names in map(parsing.names_of, parsing.factors(*termlists_of(formulas))):
        # A variable such as I = np.eye(n) must not hide patsy's I().
        namespace |= {name: scope[name] for name in names.called if callable(scope.get(name))}
        for name in (n for n in names.read if n not in data.columns and n not in vectors):
            if name not in scope:
                _refuse_index_level(name, data.index)
            elif _is_column(scope[name], data.index):
                vectors[name] = scope[name]
            else:
                namespace[name] = scope[name]
    arrays = tuple(name for name, value in vectors.items() if isinstance(value, np.ndarray))
    table = pd.DataFrame(data).assign(**vectors) if vectors else data
    return _design(formulas, table, namespace, arrays), data


def _with_endogenous_terms(text: str, endogenous: Any, columns: pd.Index) -> str:
    """Return the formula, with each endogenous term added unless it reads only regressors."""
    regressors = set(parsing.columns_of(parsing.parse(text).rhs_termlist, columns))
    if endogenous is not None:
        for term in parsing.parse_terms(as_terms(endogenous), "endogenous"):
            variables = set(parsing.columns_of([term], columns))
            if not (variables and variables <= regressors):
                text += f" + {term.name()}"
    return text


def index_levels(data: pd.DataFrame, names: Iterable[str]) -> dict[str, pd.Series]:
    """Return, as columns, the levels of the index that have these names and are no columns."""
    levels = (name for name in names if name in data.index.names and name not in data.columns)
    return {name: pd.Series(data.index.get_level_values(name), data.index) for name in levels}


def _refuse_index_level(name: str, index: pd.Index) -> None:
    """Raise if a name that a formula reads is a level of the index."""
    if name in index.names:
        raise InputError(
            f"{name!r} is a level of the index, and formulas read only columns. Add it with "
            f"data.assign({name}=data.index.get_level_values({name!r}))."
        )


def _as_columns(values: Any, what: str, index: pd.Index) -> dict[str, pd.Series]:
    """Return factors or weights that came as values, as columns on the data's index.

    Their names are in brackets, so that they cannot clash with a column's.
    """
    if isinstance(values, str):
        raise InputError(f"Without a formula, {what} takes the values themselves, not a name.")
    if sparse.issparse(values) or hasattr(values, "neighbors"):
        raise InputError(f"{what} takes one value for each row. For spatial weights, use w.")
    if isinstance(values, list | tuple) and values and isinstance(values[0], pd.Series):
        return _joined_columns(values, what, index)
    if isinstance(values, pd.Series | pd.DataFrame):
        _require_index(values, index, what)
    table = _as_table(values, what, what)
    if len(table) != len(index) or (what == "weights" and table.shape[1] != 1):
        raise InputError(
            f"{what} has shape {table.shape}, but the data have {len(index)} rows. Give one value "
            "for each row, and several factors as the columns of a DataFrame."
        )
    names = ["weights"] if what == "weights" else list(table.columns)
    if len(set(names)) < len(names):
        raise InputError(f"{what} has several columns with one name. Rename them.")
    return {f"({name})": table.iloc[:, j].set_axis(index) for j, name in enumerate(names)}


def _joined_columns(values: Sequence[Any], what: str, index: pd.Index) -> dict[str, pd.Series]:
    """Return `_as_columns` of a list of Series, each checked alone and then all together."""
    columns = [column for value in values for column in _as_columns(value, what, index).items()]
    table = pd.concat([column.rename(name[1:-1]) for name, column in columns], axis=1)
    return _as_columns(table, what, index)


def _is_column(value: Any, index: pd.Index) -> bool:
    """Return whether a variable of the caller's has one value for each row of the data."""
    if isinstance(value, pd.Series):
        return bool(value.index.equals(index))
    return isinstance(value, np.ndarray) and value.shape == (len(index),)


def as_terms(value: Any) -> Any:
    """Return a list of terms as a formula string, and anything else as it is."""
    listed = isinstance(value, list | tuple) and all(isinstance(item, str) for item in value)
    return " + ".join(value) if listed else value


def _require_index(table: Any, index: pd.Index, name: str) -> None:
    """Raise unless the Series or DataFrame has this index."""
    if not table.index.equals(index):
        raise AlignmentError(
            f"{name} has another index than the rest of the data. Put all columns in one DataFrame."
        )


def _as_table(values: Any, prefix: str, name: str) -> pd.DataFrame:
    """Return an array, Series or DataFrame as a table with named columns.

    As in statsmodels, an array's are y, or x1, x2 and so on, with const for the first constant.
    """
    if type(values).__module__.startswith("polars"):
        values = as_frame(values.to_frame() if hasattr(values, "to_frame") else values)
    if isinstance(values, pd.Series):
        return values.to_frame(prefix if values.name is None else str(values.name))
    if isinstance(values, pd.DataFrame):
        return pd.DataFrame(values).rename(columns=str)
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray) and values.ndim == 1:
        # numpy would lose the order of categories, and round long integers beside a missing one.
        return pd.DataFrame({"y" if prefix == "y" else f"{prefix}1": values})
    values = values.toarray() if sparse.issparse(values) else without_rounding(values)
    if isinstance(values, str) or np.ndim(values) not in (1, 2):
        raise InputError(
            f"{name} must be an array, a Series or a DataFrame. For formulas use from_formula()."
        )
    array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else np.asarray(values)
    table = pd.DataFrame(array)
    names = ["y" if prefix == "y" else f"{prefix}{j + 1}" for j in range(table.shape[1])]
    if prefix == "x":
        constants = (j for j in table if (table[j] == table[j].iloc[0]).all())
        if (first := next(constants, None)) is not None:
            names = [*names[:first], "const", *names[first:-1]]
    return table.set_axis(names, axis=1)


def from_arrays(
    endog: Any, exog: Any, instruments: Any, absorb: Any, weights: Any, fixed: bool
) -> tuple[Design, pd.DataFrame]:
    """Return the design of these arrays, and a table of them. ``fixed`` is as in `Formulas`."""
    inputs = {"endog": (endog, "y"), "exog": (exog, "x"), "instruments": (instruments, "z")}
    tables = {k: _as_table(v, prefix, k) for k, (v, prefix) in inputs.items() if v is not None}
    if "endog" not in tables or tables["endog"].shape[1] != 1:
        raise InputError("endog must be one column: the outcome.")
    labelled = [k for k in tables if isinstance(inputs[k][0], pd.Series | pd.DataFrame)]
    index = tables[(labelled or ["endog"])[0]].index
    for name, table in tables.items():
        if len(table) != len(index):
            raise InputError(
                f"The inputs differ in length: {name} has {len(table)} rows, not {len(index)}."
            )
        if name in labelled:
            _require_index(table, index, name)
    data = pd.concat([table.reset_index(drop=True) for table in tables.values()], axis=1)
    data = _flags_as_numbers(select(data.set_axis(index), list(dict.fromkeys(data.columns))))
    names = {name: list(tables[name].columns) if name in tables else [] for name in inputs}
    factors = {} if absorb is None else _as_columns(absorb, "absorb", index)
    if factors or fixed:  # The effects take the constant's place.
        names["exog"] = [name for name in names["exog"] if data[name].nunique() > 1]
    vectors = factors | ({} if weights is None else _as_columns(weights, "weights", index))
    model = names["endog"][0], names["exog"]
    weights = None if weights is None else "(weights)"
    formulas = Formulas(model, names["instruments"], list(factors), weights, fixed)
    return _design(formulas, data.assign(**vectors), {}), data


def _flags_as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with booleans as floats: without a formula they are not factors."""
    flags = {name: "float64" for name, dtype in table.dtypes.items() if dtype.kind == "b"}
    return table.astype(flags) if flags else table
