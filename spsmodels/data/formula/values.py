"""The values of a formula's expressions, and the checks on them before any matrix is built."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._messages import listing, warn
from spsmodels._typing import Array
from spsmodels.data.formula import operands
from spsmodels.data.formula.expressions import Expression, Value
from spsmodels.data.formula.levels import Levels, check_text, warn_of_rounded_codes
from spsmodels.exceptions import DataWarning, InputError

_DEALS_WITH_NAN = re.compile(r"fill|nan|isna|notna|null|where|interpolate|combine_first")

Values = dict[str, Value]


def on_rows(values: Values, rows: Array) -> Values:
    """Return each value on the rows of this mask."""
    chosen = slice(None) if rows.all() else rows
    return {n: v.on_rows(rows) if isinstance(v, Levels) else v[chosen] for n, v in values.items()}


def _list_bad_rows(bad: Mapping[str, Any], labels: pd.Index) -> str:
    """Return the names whose masks mark any row, each with those rows, for a message."""
    return "; ".join(
        f"{name!r} in the rows {listing(labels[mask])}" for name, mask in bad.items() if mask.any()
    )


def require_finite(values: Mapping[str, Value], labels: pd.Index) -> None:
    """Raise on NaN or infinity, naming its rows by ``labels``. Factors are passed over."""
    numbers = {name: v for name, v in values.items() if not isinstance(v, Levels)}
    bad = {k: ~np.isfinite(v).reshape(len(labels), -1).all(axis=1) for k, v in numbers.items()}
    if where := _list_bad_rows(bad, labels):
        raise InputError(
            f"NaN or infinity in {where}. The log of zero or a division by zero does this. "
            "Correct the values, or leave the rows out with subset=."
        )


def require_present(missing: dict[str, Array], labels: pd.Index, advice: str) -> None:
    """Raise if any of the masks marks a missing value."""
    if where := _list_bad_rows(missing, labels):
        hint = " The log of a negative number is NaN too." if "log(" in where else ""
        raise InputError(f"Missing values (NaN): {where}.{hint} {advice}")


def check_labels(expression: Expression, value: Value, frame: pd.DataFrame, kept: Array) -> None:
    """Raise or warn if an absorbed factor's labels are mistyped, or too long for their storage."""
    if isinstance(value, Levels):
        check_text(_source(expression), value, True)
    elif not isinstance(codes := expression.labels(frame), Levels):
        warn_of_rounded_codes(expression.name, np.unique(codes[kept]))


def check_variable(
    expression: Expression, value: Value, frame: pd.DataFrame, needs_numbers: bool
) -> None:
    """Raise or warn if a variable is text or dates by mistake, or is a duration."""
    if isinstance(value, Levels):
        operands.check_factor(expression.name, frame[expression.columns], value, needs_numbers)
        check_text(_source(expression), value, not expression.names.bare)
    elif expression.gives_durations:
        operands.warn_of_days(expression.name)


def _source(expression: Expression) -> str:
    """Return what a message calls an expression: its column, if it reads only one."""
    return expression.columns[0] if len(expression.columns) == 1 else expression.name


def warn_of_compared_nan(expression: Expression, frame: pd.DataFrame, kept: Array) -> None:
    """Warn if a comparison hides missing values in the rows that are kept."""
    if not expression.names.compares or _DEALS_WITH_NAN.search(expression.name):
        return
    if (hidden := kept & frame[expression.columns].isna().any(axis=1).to_numpy()).any():
        warn(
            DataWarning,
            f"{expression.name} compares a missing value in the rows "
            f"{listing(frame.index[hidden])}. As in statsmodels, they stay in the fit. Leave them "
            "out with subset=, or say what they are with .fillna().",
        )
