"""How X moves when one of its columns does, or one variable of the data."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spsmodels._messages import warn
from spsmodels._typing import Array
from spsmodels.data import ModelData
from spsmodels.data.formula import parsing
from spsmodels.data.formula.design import REGRESSORS, Design
from spsmodels.data.formula.variables import is_factor, is_opaque
from spsmodels.exceptions import InferenceWarning, InputError


class Change(NamedTuple):
    """The columns of X that a variable moves, and by how much: one row, or a row for each unit."""

    columns: list[int]
    amounts: Array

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


def _variable_kinds(data: ModelData) -> dict[str, str]:
    """Return "factor", "number" or "opaque" for each variable in X. Dates and shapes are opaque."""
    codes = [code for _, factors in data.terms for code in factors]
    names = (name for _, factors in data.terms for read in factors.values() for name in read)
    kinds = {}
    for name in dict.fromkeys(names):
        column = data.design.frame[name]
        if not is_opaque(column) and is_factor(name, column, codes):
            kinds[name] = "factor"
        else:
            kinds[name] = "number" if column.dtype.kind in "iuf" else "opaque"
    return kinds


def _terms_reading(data: ModelData, name: str) -> list[tuple[list[int], set[str]]]:
    """Return the columns of each term that reads ``name``, with all the variables that it reads."""
    terms = ((list(columns), set().union(*factors.values())) for columns, factors in data.terms)
    return [(columns, variables) for columns, variables in terms if name in variables]


def tangled_variables(data: ModelData) -> list[str]:
    """Return the variables that feed several terms, or several columns without being a factor.

    A dummy counts as a factor, since each column of C(year):treated is one year's effect.
    """
    names = []
    for name, kind in _variable_kinds(data).items():
        widths = [len(columns) for columns, _ in _terms_reading(data, name)]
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

    What a date or a shape feeds, such as geometry.x, changes column by column.
    """
    kinds = _variable_kinds(data)
    data.design.require_rowwise()
    changes: dict[str, Change] = {}
    for name, kind in kinds.items():
        terms = _terms_reading(data, name)
        if kind == "opaque":
            terms = [term for term in terms if all(kinds[other] == kind for other in term[1])]
        columns = [j for term_columns, _ in terms for j in term_columns]
        if kind == "factor":
            interacts = any(variables != {name} for _, variables in terms)
            changes |= _contrasts(data.design, name, columns, interacts)
        elif kind == "number":
            changes |= _derivative(data.design, name, columns)
        else:
            changes |= unit_changes(data, columns)
    return changes


def _contrasts(design: Design, name: str, columns: list[int], interacts: bool) -> dict[str, Change]:
    """Return the change in these columns of X from a factor's base level to each other level."""
    frame = design.fitted_frame
    levels = pd.Categorical(frame[name]).remove_unused_categories().categories
    # Where no other variable is involved, every row changes alike.
    rows = frame if interacts else frame.iloc[:1]

    def exog_at(level: Any) -> Array:
        """Return the columns with every row at this level."""
        values = pd.Series([level] * len(rows), rows.index, frame[name].dtype)
        return design.matrix(REGRESSORS, rows.assign(**{name: values}))[:, columns]

    base = next((level for level in levels if not exog_at(level).any()), levels[0])
    at_base = exog_at(base)
    others = (level for level in levels if level != base)
    return {f"{name}[T.{v}]": Change.compact(columns, exog_at(v) - at_base) for v in others}


def _derivative(design: Design, name: str, columns: list[int]) -> dict[str, Change]:
    """Return the derivative of these columns of X in a variable, or nothing if it is constant."""
    frame = design.fitted_frame
    x = frame[name].to_numpy(dtype=float, na_value=np.nan)
    if not (sd := np.nanstd(x)):
        return {}

    def exog_at(values: Array) -> Array:
        """Return the columns with the variable at these values."""
        return design.matrix(REGRESSORS, frame.assign(**{name: values}))[:, columns]

    # Steps stay inside the data's range, where splines and logs are defined.
    step = 1e-5 * np.clip(np.where(x, np.abs(x), np.inf), 1e-4 * sd, sd)
    high, low = np.minimum(x + step, np.nanmax(x)), np.maximum(x - step, np.nanmin(x))
    slopes = (exog_at(high) - exog_at(low)) / (high - low)[:, None]
    slopes[np.isnan(x)] = 0  # A gap that the formula fills does not move.
    slopes[:, _step_columns(design, name)[columns]] = 0
    if np.isnan(slopes).any():
        raise InputError(
            f"The formula is undefined beside the values of {name!r}, so it has no derivative. "
            f"Write C({name}) for a factor, or use impacts(by='column')."
        )
    return {name: Change.compact(columns, slopes)}


def _step_columns(design: Design, name: str) -> Array:
    """Return which columns of X are steps in the variable, such as I(x > 0), and warn of each."""
    is_step = np.zeros(len(design.kept_columns), dtype=bool)
    for term, columns in design.term_columns.items():
        factors = (f for f in term.factors if name in parsing.names_of(f).read)
        if any(design.info.factor_infos[f].type == "categorical" for f in factors):
            is_step[columns] = True
            warn(
                InferenceWarning,
                f"{term.name()} is a step in {name!r} and has no derivative, so the effect of "
                f"{name!r} leaves it out. Make the step a column to see its effect.",
            )
    return is_step
