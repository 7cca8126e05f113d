"""Formulas: what they refer to, and the matrices that they give. Always through patsy."""

import ast
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._messages import listing
from .._typing import Array
from ..exceptions import InputError, TooLargeError
from .frame import describe_columns

MAX_ENTRIES = 200_000_000
# Missing values are dealt with before and after patsy, where rows can be named.
_KEEP_ROWS = patsy.NAAction(NA_types=[])


def parse(text: str, what: str = "formula") -> patsy.ModelDesc:
    if not isinstance(text, str):
        raise InputError(f"{what} must be a formula string such as 'x1 + x2', not {text!r}.")
    try:
        description = patsy.ModelDesc.from_formula(text)
        for factor in factors([*description.lhs_termlist, *description.rhs_termlist]):
            names_in(factor.code)
    except (patsy.PatsyError, SyntaxError) as error:
        raise InputError(
            f"Cannot read the {what} {text!r}: {str(error).splitlines()[0]}. A column whose name "
            "has spaces or is a Python keyword must be quoted: Q('my column'), Q('lambda')."
        ) from None
    return description


def side(text: str, what: str) -> list[patsy.Term]:
    """The terms of a one-sided formula, without an intercept."""
    description = parse(text, what)
    if description.lhs_termlist:
        raise InputError(f"{what} takes terms such as 'x1 + x2', without a left side and '~'.")
    return [term for term in description.rhs_termlist if term.factors]


def lookup_terms(names: Iterable[str]) -> list[patsy.Term]:
    """Terms that take columns as they are, whatever their names."""
    return [patsy.Term([patsy.LookupFactor(name)]) for name in names]


def factors(terms: Iterable[patsy.Term]) -> list[Any]:
    return list(dict.fromkeys(factor for term in terms for factor in term.factors))


@lru_cache(maxsize=1024)
def names_in(code: str) -> tuple[str, ...]:
    """The names that an expression reads, quoted ones included."""
    found = []
    for node in ast.walk(ast.parse(code.strip(), mode="eval")):
        if isinstance(node, ast.Name):
            found.append(node.id)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q":
            found += [str(arg.value) for arg in node.args if isinstance(arg, ast.Constant)]
    return tuple(dict.fromkeys(found))


def reads(factor: Any) -> tuple[str, ...]:
    return names_in(factor.code) if hasattr(factor, "code") else (factor.name(),)


def columns_of(terms: Iterable[patsy.Term], available: Any) -> list[str]:
    """The columns among ``available`` that these terms read."""
    read = (name for factor in factors(terms) for name in reads(factor))
    return [name for name in dict.fromkeys(read) if name in available]


def label_columns(terms: Iterable[patsy.Term]) -> set[str]:
    """Names whose values the formula may use as labels or positions, not as quantities."""
    codes = [getattr(factor, "code", "") for factor in factors(terms)]
    marks = ("[", ".map(", ".astype(", ".str.", "to_numeric(")
    return {
        name
        for code in codes
        if code.startswith("C(") or any(mark in code for mark in marks)
        for name in names_in(code)
    }


def learn(
    termlists: Sequence[list[patsy.Term]], frame: pd.DataFrame, namespace: Mapping[str, Any]
) -> list[patsy.DesignInfo]:
    """Fix the levels and the stateful transforms of each list of terms on these rows."""
    environment = patsy.EvalEnvironment([dict(namespace)])
    with np.errstate(all="ignore"):
        return patsy.design_matrix_builders(
            termlists, lambda: iter([frame]), environment, _KEEP_ROWS
        )


def evaluate(design: patsy.DesignInfo, frame: pd.DataFrame) -> Array:
    """The matrix, with NaN and infinity left in for the caller to report."""
    if len(frame) * len(design.column_names) > MAX_ENTRIES:
        raise TooLargeError(
            f"The formula gives {len(design.column_names):,} columns for {len(frame):,} rows; the "
            f"limit is {MAX_ENTRIES:,} entries. Use factors with fewer levels."
        )
    if not factors(design.terms):
        return np.ones((len(frame), len(design.column_names)))
    with np.errstate(all="ignore"):
        values = np.asarray(patsy.build_design_matrices([design], frame, _KEEP_ROWS)[0])
    if len(values) != len(frame):
        raise InputError(
            f"The formula gives {len(values)} rows, but the data have {len(frame)}. It reads a "
            "variable from outside the data: add that as a column."
        )
    return values


def explain(error: patsy.PatsyError, columns: Iterable[Any]) -> InputError:
    """patsy's error, with the likely fix."""
    advice = ""
    if "NameError" in error.message or "AttributeError" in error.message:
        advice = (
            f"{describe_columns(columns)} Quote a name with dots, dashes or "
            "spaces as Q('my.name'), and import any module that the formula uses."
        )
    return InputError(f"{error}\n{advice}".strip())


def constraints(r_matrix: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """R and q of R params = q. patsy reads names such as lambda, which formulaic cannot."""
    if isinstance(r_matrix, tuple) and len(r_matrix) == 2 and r_matrix[1] is None:
        r_matrix = r_matrix[0]
    try:
        parsed = patsy.DesignInfo(list(names)).linear_constraint(r_matrix)
    except (patsy.PatsyError, ValueError) as error:
        raise InputError(f"{error}\nThe parameters are {listing(names, 40)}.") from None
    return parsed.coefs, parsed.constants
