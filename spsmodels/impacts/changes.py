"""How X moves when one of its columns does, or one variable of the data."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spsmodels._messages import warn
from spsmodels._typing import Array
from spsmodels.data import ModelData
from spsmodels.data.formula import new_values, parsing
from spsmodels.exceptions import InferenceWarning, InputError
from spsmodels.impacts.variables import DataVariable, column_kinds, data_variables


class Change(NamedTuple):
    """The columns of X that a variable moves, and by how much: one row, or a row for each unit.

    If it is a sum over lags in time, ``parts`` has what moves so many periods after the variable.
    """

    columns: list[int]
    amounts: Array
    parts: "Mapping[int, Change] | None" = None

    @classmethod
    def lasting(cls, parts: "Mapping[int, Change]") -> "Change":
        """Return the sum of the changes at each lag."""
        columns = sorted({j for part in parts.values() for j in part.columns})
        amounts = np.zeros((max(len(part.amounts) for part in parts.values()), len(columns)))
        for part in parts.values():
            amounts[:, np.searchsorted(columns, part.columns)] += part.amounts
        return cls(columns, amounts, parts)

    @classmethod
    def compact(cls, columns: list[int], amounts: Array) -> "Change":
        """Return the change without the columns that stand still, in one row if all rows agree."""
        moving = amounts.any(axis=0)
        amounts = amounts[:, moving]
        uniform = (np.ptp(amounts, axis=0) <= 1e-12 * np.abs(amounts[0])).all()
        return cls(np.array(columns)[moving].tolist(), amounts[:1].copy() if uniform else amounts)

    @property
    def uniform(self) -> bool:
        """Return whether the change is the same for every unit."""
        return len(self.amounts) == 1

    @property
    def by_lag(self) -> "Mapping[int, Change]":
        """Return what moves so many periods after the variable, for any change."""
        return self.parts or {0: self}

    def at_once(self) -> "Change":
        """Return what moves in the variable's own period. It keeps all the parts."""
        return self.by_lag.get(0, Change([], np.zeros((1, 0))))._replace(parts=self.parts)


def _terms_reading(data: ModelData, names: set[str]) -> list[tuple[list[int], set[str]]]:
    """Return the columns of each term that reads any of ``names``, with all that it reads."""
    terms = ((list(columns), set().union(*factors.values())) for columns, factors in data.terms)
    return [(columns, variables) for columns, variables in terms if names & variables]


def tangled_variables(data: ModelData) -> list[str]:
    """Return the variables that feed several terms, or several columns without being a factor.

    A dummy counts as a factor, since each column of C(year):treated is one year's effect.
    """
    names = []
    for name, kind in column_kinds(data).items():
        widths = [len(columns) for columns, _ in _terms_reading(data, {name})]
        if kind == "number" and data.design.frame[name].isin([0, 1]).all():
            kind = "factor"
        if (kind == "factor" and len(widths) > 1) or (kind == "number" and sum(widths) > 1):
            names.append(name)
    return names


def unit_changes(data: ModelData, columns: Iterable[int]) -> dict[str, Change]:
    """Return a unit change in each of these columns of X, under the column's name."""
    return {data.problem.columns[j]: Change([j], np.ones((1, 1))) for j in columns}


def changes_by_variable(data: ModelData) -> dict[str, Change]:
    """Return a derivative for each number, and a contrast with the base for each level of a factor.

    A variable changes at all its lags. What a date or a shape feeds, such as geometry.x, changes
    column by column.
    """
    kinds = column_kinds(data)
    new_values.require_rowwise(data.design)
    changes: dict[str, Change] = {}
    for variable in data_variables(data):
        terms = _terms_reading(data, variable.readers)
        if variable.kind == "opaque":
            terms = [term for term in terms if all(kinds[other] == "opaque" for other in term[1])]
        columns = [j for term_columns, _ in terms for j in term_columns]
        if variable.kind == "factor":
            interacts = any(names != {variable.name} for _, names in terms)
            changes |= _contrasts(variable, columns, interacts)
        elif variable.kind == "number":
            changes |= _derivative(variable, columns)
        else:
            changes |= unit_changes(data, columns)
    return changes


def _contrasts(variable: DataVariable, columns: list[int], interacts: bool) -> dict[str, Change]:
    """Return the change in these columns of X from a factor's base level to each other level."""
    observed = pd.concat([variable.values(lag) for lag in variable.lags])
    levels = pd.Categorical(observed).remove_unused_categories().categories
    # Where no other variable is involved, every row changes alike.
    count = len(variable.design.index) if interacts else 1

    def exog_at(level: Any, base: Any, periods: int) -> Array:
        """Return the columns so many periods after every unit went from the base to this level."""
        by_lag = {lag: level if lag <= periods else base for lag in variable.lags}
        values = {lag: pd.Series([v] * count, dtype=observed.dtype) for lag, v in by_lag.items()}
        return variable.exog_at(values)[:, columns]

    base = next((level for level in levels if not exog_at(level, level, 0).any()), levels[0])
    at_base = exog_at(base, base, 0)
    changes = {}
    for level in (level for level in levels if level != base):
        steps = np.diff([at_base, *(exog_at(level, base, lag) for lag in variable.lags)], axis=0)
        parts = (Change.compact(columns, step) for step in steps)
        name = f"{variable.name}[T.{level}]"
        changes[name] = Change.lasting(dict(zip(variable.lags, parts, strict=True)))
    return changes


def _derivative(variable: DataVariable, columns: list[int]) -> dict[str, Change]:
    """Return the derivative of these columns of X in a variable, or nothing if it is constant."""
    values = {lag: variable.values(lag).to_numpy(float, na_value=np.nan) for lag in variable.lags}
    slopes = {
        lag: _slopes(variable, lag, x)[:, columns] for lag, x in values.items() if np.nanstd(x)
    }
    if not slopes:
        return {}
    is_step = _step_columns(variable)[columns]
    parts = {lag: np.where(is_step, 0, amounts) for lag, amounts in slopes.items()}
    if np.isnan(list(parts.values())).any():
        raise InputError(
            f"The formula is undefined beside the values of {variable.name!r}, so it has no "
            f"derivative. Write C({variable.name}) for a factor, or use impacts(by='column')."
        )
    compact = {lag: Change.compact(columns, amounts) for lag, amounts in parts.items()}
    return {variable.name: Change.lasting(compact)}


def _slopes(variable: DataVariable, lag: int, x: Array) -> Array:
    """Return the derivative of X in a variable at one lag, where its values are x."""
    sd = np.nanstd(x)
    # Steps stay inside the data's range, where splines and logs are defined.
    step = 1e-5 * np.clip(np.where(x, np.abs(x), np.inf), 1e-4 * sd, sd)
    high = np.minimum(x + step, np.nanmax(x))
    low = np.maximum(x - step, np.nanmin(x))
    rise = variable.exog_at({lag: pd.Series(high)}) - variable.exog_at({lag: pd.Series(low)})
    slopes = rise / (high - low)[:, None]
    slopes[np.isnan(x)] = 0  # A gap that the formula fills does not move.
    return slopes


def _step_columns(variable: DataVariable) -> Array:
    """Return which columns of X are steps in the variable, such as I(x > 0), and warn of each."""
    design = variable.design
    name = variable.name
    is_step = np.zeros(len(design.kept_columns), dtype=bool)
    for term, columns in design.term_columns.items():
        factors = (f for f in term.factors if variable.readers & set(parsing.names_of(f).read))
        if any(design.info.factor_infos[f].type == "categorical" for f in factors):
            is_step[columns] = True
            warn(
                InferenceWarning,
                f"{term.name()} is a step in {name!r} and has no derivative, so the effect of "
                f"{name!r} leaves it out. Make the step a column to see its effect.",
            )
    return is_step
