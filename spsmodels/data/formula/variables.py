"""Find the variables behind a formula's columns, and whether each is continuous or discrete."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._typing import Array
from spsmodels.core import Problem, Variable
from spsmodels.data.formula import parsing
from spsmodels.data.formula.design import Design
from spsmodels.data.frame import holds_integers
from spsmodels.data.islands import filled_at_islands

# For each term: its columns of X, and for each factor its code and the data columns it reads.
TermTable = Sequence[tuple[Sequence[int], Mapping[str, Sequence[str]]]]


def term_table(design: Design) -> TermTable:
    """Return each term's columns of X, and the data columns that each of its factors reads."""

    def columns_read(factor: Any) -> list[str]:
        """Return the data's columns that one of patsy's factors reads."""
        return [name for name in parsing.names_of(factor).read if name in design.frame.columns]

    terms = design.term_columns.items()
    return [(columns, {f.name(): columns_read(f) for f in term.factors}) for term, columns in terms]


def is_factor(name: str, column: pd.Series, codes: Collection[str]) -> bool:
    """Return whether the column is categorical, given the expressions ``codes`` that read it."""
    heads: tuple[str, ...] = (f"C({name})", f"C({name},", f"C(Q('{name}')", f'C(Q("{name}")')
    heads += tuple(f"i{head[1:]}" for head in heads)
    if lag := re.match(r"([LF])\((\w+)[,)]", name):  # L(C(g)) reads the column L(g).
        heads += tuple(f"{lag[1]}({coding}({lag[2]}{end}" for coding in "Ci" for end in ",)")
    if column.dtype.kind in "mM" and name in codes:
        return column.dtype.kind == "M"
    is_quantity = column.dtype.kind in "fmM" or holds_integers(column)
    return not is_quantity or any(code.startswith(heads) for code in codes)


def is_opaque(column: pd.Series) -> bool:
    """Return whether the column holds shapes or lists, which are neither numbers nor labels."""
    if column.dtype.name == "geometry":
        return True
    return column.dtype == object and not all(map(pd.api.types.is_hashable, column))


def _numeric_variable(name: str, values: Array) -> Variable:
    """Return a continuous variable, or a dummy if it takes no more than two values."""
    if np.isin(values, (values.min(), values.max())).all():
        return Variable(name, (values > values.min()).astype(float), "unordered")
    return Variable(name, values, "continuous")


def _data_variable(name: str, column: pd.Series, codes: Collection[str]) -> Variable:
    """Return a data column as a variable. ``codes`` are the expressions that read it."""
    if not is_factor(name, column, codes):
        return _numeric_variable(name, pd.to_numeric(column).to_numpy(dtype=float))
    levels = pd.Categorical(column).remove_unused_categories()
    ordered = levels.ordered or any("Poly" in code for code in codes)
    return Variable(name, levels.codes.astype(float), "ordered" if ordered else "unordered")


def smoothing_variables(
    terms: TermTable, frame: pd.DataFrame, problem: Problem, differenced: bool = False
) -> list[Variable]:
    """Return one variable for each data column in use, and one for each WX column.

    A column that enters only as one transformed regressor, such as log(x), is taken transformed.
    So are shapes, and a column whose gaps the formula fills. If X is ``differenced``, so is every
    term that is not one factor's dummies.
    """

    def regressor(j: int) -> Variable:
        """Return column j of X as a variable."""
        values = problem.exog[:, j]
        if j in problem.lagged:
            values = filled_at_islands(problem, values)
        return _numeric_variable(problem.columns[j], values)

    variables: dict[str, Variable] = {}
    for columns, factors in terms:
        for code, names in factors.items():
            is_dummies = len(factors) == 1 < len(columns) and all(
                is_factor(n, frame[n], [code]) for n in names
            )
            unusable = not names or any(is_opaque(frame[n]) or frame[n].hasnans for n in names)
            if unusable or (differenced and not is_dummies):
                variables |= {problem.columns[j]: regressor(j) for j in columns}
                continue
            uses = {n: {c for _, fs in terms for c, read in fs.items() if n in read} for n in names}
            alone = [js[0] for js, fs in terms if list(fs) == [code] and len(js) == 1]
            discrete = any(is_factor(n, frame[n], uses[n]) for n in names)
            if alone and not discrete and all(codes == {code} for codes in uses.values()):
                variables[code] = _numeric_variable(code, problem.exog[:, alone[0]])
            else:
                variables |= {name: _data_variable(name, frame[name], uses[name]) for name in names}
    return [*variables.values(), *map(regressor, problem.lagged)]
