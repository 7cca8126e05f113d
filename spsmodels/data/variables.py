"""The variables behind a formula's columns: for smoothing over, and for their effects."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .._messages import warn
from .._typing import Array
from ..diagnostics import Variable
from ..estimators import Problem
from ..exceptions import InferenceWarning, InputError
from . import formula
from .design import Design

# For each term: its columns of X, and for each factor its code and the data columns it reads.
TermTable = Sequence[tuple[Sequence[int], Mapping[str, Sequence[str]]]]


def term_table(design: Design) -> TermTable:
    available, every = design.frame.columns, range(len(design.info.column_names))
    return [
        (
            every[where],
            {f.name(): [n for n in formula.reads(f) if n in available] for f in term.factors},
        )
        for term, where in design.info.term_slices.items()
    ]


def is_factor(name: str, column: pd.Series, codes: Sequence[str]) -> bool:
    heads = (f"C({name})", f"C({name},", f"C(Q('{name}')", f'C(Q("{name}")')
    return column.dtype.kind not in "iufmM" or any(code.startswith(heads) for code in codes)


def _numeric(name: str, values: Array) -> Variable:
    if np.isin(values, (values.min(), values.max())).all():
        return Variable(name, (values > values.min()).astype(float), "unordered")
    return Variable(name, values, "continuous")


def smoothing_variables(terms: TermTable, frame: pd.DataFrame, problem: Problem) -> list[Variable]:
    """One variable for each data column in use, and one for each WX column.

    A column that enters only as one transformed regressor, such as log(x), is taken transformed.
    """
    found: dict[str, Variable] = {}
    for columns, factors in terms:
        for code, names in factors.items():
            if not names:
                found |= {
                    problem.columns[j]: _numeric(problem.columns[j], problem.exog[:, j])
                    for j in columns
                }
            codes = {
                n: list({c for _, fs in terms for c, read in fs.items() if n in read})
                for n in names
            }
            alone = [c for c, fs in terms if list(fs) == [code] and len(c) == 1]
            discrete = {n for n in names if is_factor(n, frame[n], codes[n])}
            if alone and names and not discrete and all(used == [code] for used in codes.values()):
                found[code] = _numeric(code, problem.exog[:, alone[0][0]])
                continue
            for name in names:
                column = frame[name]
                if name not in discrete:
                    found[name] = _numeric(name, pd.to_numeric(column).to_numpy(dtype=float))
                    continue
                levels = pd.Categorical(column).remove_unused_categories()
                ordered = levels.ordered or any("Poly" in used for used in codes[name])
                kind = "ordered" if ordered else "unordered"
                found[name] = Variable(name, levels.codes.astype(float), kind)
    lags = (_numeric(problem.columns[j], problem.exog[:, j]) for j in problem.lagged)
    return [*found.values(), *lags]


def columns_by_variable(design: Design) -> dict[str, list[int]]:
    """The columns of X that each data column feeds."""
    fed: dict[str, list[int]] = {}
    for columns, factors in term_table(design):
        for name in dict.fromkeys(name for names in factors.values() for name in names):
            fed.setdefault(name, []).extend(columns)
    return fed


def changes(design: Design) -> dict[str, tuple[list[int], Array]]:
    """For each variable, the columns of X that it moves, and by how much in each row.

    A number's change is a derivative. A factor has one change for each level against its base.
    """
    design.require_rowwise()
    frame = design.frame
    result: dict[str, tuple[list[int], Array]] = {}
    codes = [factor.name() for factor in formula.factors(design.info.terms)]
    for name, columns in columns_by_variable(design).items():
        column = frame[name]

        def exog(values: object, name: str = name, columns: list[int] = columns) -> Array:
            return design.exog(frame.assign(**{name: values}))[:, columns]

        if is_factor(name, column, codes):
            levels = pd.Categorical(column).categories
            at = {v: exog(pd.Series([v] * len(frame), dtype=column.dtype)) for v in levels}
            base = next((v for v in levels if not at[v].any()), levels[0])
            result |= {f"{name}[T.{v}]": (columns, at[v] - at[base]) for v in levels if v != base}
            continue
        if column.dtype.kind in "mM":
            raise InputError(f"{name!r} is a date, which has no unit. Make a numeric column of it.")
        x = column.to_numpy(dtype=float)
        # Steps stay inside the data's range, where splines and logs are defined.
        step = 1e-5 * np.clip(np.where(x, np.abs(x), np.inf), 1e-4 * x.std(), x.std())
        high, low = np.minimum(x + step, x.max()), np.maximum(x - step, x.min())
        if x.std():
            slopes = (exog(high) - exog(low)) / (high - low)[:, None]
            result[name] = columns, slopes * _smooth(design, name, columns)
    return result


def _smooth(design: Design, name: str, columns: list[int]) -> Array:
    """Which of these columns are not steps in the variable, such as I(x > 0)."""
    info, smooth = design.info, np.ones(len(design.info.column_names), dtype=bool)
    for term, where in info.term_slices.items():
        factors = (f for f in term.factors if name in formula.reads(f))
        if any(info.factor_infos[f].type == "categorical" for f in factors):
            smooth[where] = False
            warn(
                InferenceWarning,
                f"{term.name()} is a step in {name!r} and has no derivative, so the effect of "
                f"{name!r} leaves it out. Make the step a column to see its effect.",
            )
    return smooth[columns]
