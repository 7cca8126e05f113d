"""Look after the columns that an expression reads: text, dates, durations and narrow integers."""

import ast
import datetime
import operator
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
import patsy

from spsmodels._messages import warn
from spsmodels.data.formula.levels import (
    CONVERT_TEXT,
    Levels,
    mostly_numbers,
    unreadable_cells,
    warn_of_rounded_codes,
)
from spsmodels.data.frame import holds_long_integers
from spsmodels.exceptions import DataWarning, InputError

_NEEDS_NUMBERS = re.compile(r"\b(np\.(log|exp|sqrt)\w*|bs|cr|cc|center|standardize|scale)\(|\*\*")


def days_advice(name: str, kind: str) -> str:
    """Return how to write a column of dates ("M") or of durations ("m") as a number of days."""
    duration = f"({name} - pd.Timestamp('2000-01-01'))" if kind == "M" else name
    return f"Choose its unit, as in {duration} / pd.Timedelta(days=1)."


def _labels(column: pd.Series) -> list[str]:
    """Return the distinct values of a column that holds text, and otherwise none."""
    if column.dtype.kind not in "OU" or not any(isinstance(value, str) for value in column):
        return []
    return list(column.dropna().astype(str).unique())


def _text_error(code: str, name: str, labels: list[str]) -> InputError:
    """Return the error for an expression that takes a column of text for numbers."""
    content = "numbers as text" if mostly_numbers(labels) else "text"
    return InputError(
        f"{code} needs numbers, but the column {name!r} holds {content}, such as "
        f"{unreadable_cells(labels)}. {CONVERT_TEXT}"
    )


@contextmanager
def naming_the_column(code: str, frame: pd.DataFrame, names: list[str]) -> Iterator[None]:
    """Raise an expression's failure as InputError, if one of the columns it reads is to blame."""
    try:
        yield
    except patsy.PatsyError as error:
        _blame_column(code, frame[names], error)
        raise


def _blame_column(code: str, columns: pd.DataFrame, error: patsy.PatsyError) -> None:
    """Raise InputError if one of the columns that a failed expression reads is to blame."""
    if re.search("NameError|AttributeError|KeyError|SyntaxError", error.message):
        return
    needs_numbers = _NEEDS_NUMBERS.search(code) is not None
    texts = {name: labels for name, column in columns.items() if (labels := _labels(column))}
    # A text column may serve as a label elsewhere in the expression, so slips come first.
    for name, labels in texts.items():
        if mostly_numbers(labels):
            raise _text_error(code, name, labels) from None
    for name, column in columns.items():
        if needs_numbers and (kind := column.dtype.kind) in "mM":
            raise InputError(
                f"{code} needs numbers, but the column {name!r} holds "
                f"{'dates' if kind == 'M' else 'durations'}. {days_advice(name, kind)}"
            ) from error
    if needs_numbers and len(texts) == columns.shape[1] == 1:
        raise _text_error(code, *texts.popitem()) from None


def check_factor(code: str, columns: pd.DataFrame, value: Levels, needs_numbers: bool) -> None:
    """Raise if an expression that was meant to give numbers has given a factor.

    ``needs_numbers`` says that it is the outcome or the weights, which no factor can be.
    """
    _refuse_text_arithmetic(code, columns, value)
    if code not in columns:
        return
    holds_dates = isinstance(value.labels[0], datetime.date | np.datetime64)
    if holds_dates and (needs_numbers or len(value.labels) == len(value.codes)):
        raise InputError(
            f"{code!r} holds dates, and would become a dummy for each. {days_advice(code, 'M')}"
        )
    if needs_numbers and mostly_numbers(value.labels):
        raise _text_error("The model", code, value.labels)


def _refuse_text_arithmetic(code: str, columns: pd.DataFrame, value: Levels) -> None:
    """Raise if I(2 * x) or I(x + z) has repeated or joined numbers that are stored as text."""
    if not re.fullmatch(r"I\([\w\s()]*[+*][\w\s()+*]*\)", code) or value.origin != "values":
        return
    for name, column in columns.items():
        labels = _labels(column)
        # Codes of digits alone may be joined on purpose, as a state's and a county's are.
        joins_codes = "*" not in code and all(label.isdigit() for label in labels)
        if mostly_numbers(labels) and not joins_codes:
            raise _text_error(code, name, labels)


def warn_of_days(code: str) -> None:
    """Warn that an expression gives durations, whose unit its coefficient depends on."""
    warn(
        DataWarning,
        f"{code!r} holds durations, which are counted in days. To choose the unit yourself, "
        "divide them by it, as by pd.Timedelta(hours=1).",
    )


def like_fitted(name: str, new: pd.Series, fitted: pd.Series) -> pd.Series:
    """Return a column of new data with dates or durations in the unit that the fit's had."""
    kind = new.dtype.kind
    if kind in "mM" and fitted.dtype.kind in "iuf":
        raise InputError(
            f"{name!r} held numbers in the fit, but now holds {new.dtype}. Convert it to numbers "
            "in the fit's unit."
        )
    if kind == "f" and holds_long_integers(fitted):
        warn_of_rounded_codes(name, new.unique())
    if kind == fitted.dtype.kind and hasattr(new.array, "unit") and hasattr(fitted.array, "unit"):
        # They keep their own unit if the fit's could not hold them, or would round them.
        with suppress(ValueError):
            converted = pd.Series(new.array.as_unit(fitted.array.unit), new.index)
            return converted if (new.isna() | (converted == new)).all() else new
    return new


def _exactly(operation: str, left: Any, right: Any) -> Any:
    """Return a product or a power, in floats if its type of integer could not hold it."""
    result = getattr(operator, operation)(left, right)
    if getattr(getattr(result, "dtype", None), "kind", None) not in ("i", "u"):
        return result
    in_floats = getattr(operator, operation)(1.0 * left, 1.0 * right)
    overflows = np.any(abs(in_floats) >= 2.0 ** (8 * result.dtype.itemsize - 1))
    return in_floats if overflows else result


class _ExactProducts(ast.NodeTransformer):
    """Turns a * b and a ** b into calls of `_exactly`."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """Return the node, or the call that takes its place."""
        self.generic_visit(node)
        if not isinstance(node.op, ast.Mult | ast.Pow):
            return node
        operation = ast.Constant("mul" if isinstance(node.op, ast.Mult) else "pow")
        return ast.Call(ast.Name("_exactly"), [operation, node.left, node.right], [])


# What the code of `without_overflow` calls.
FUNCTIONS = {"_exactly": _exactly}


def without_overflow(factor: Any) -> Any:
    """Return the factor, rewritten so that integers made inside it, as by .dt.year, cannot wrap."""
    if "*" not in (code := getattr(factor, "code", "")):
        return factor
    tree = _ExactProducts().visit(ast.parse(code.strip(), mode="eval"))
    return patsy.EvalFactor(ast.unparse(tree), factor.origin)
