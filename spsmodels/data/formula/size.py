"""Count the columns that a formula would give, before any of them is built."""

import ast
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import patsy

from spsmodels.data.formula.expressions import Value
from spsmodels.data.formula.levels import Levels

_SPLINES = ("bs", "cr", "cc")


def fewest_columns(terms: Iterable[patsy.Term], values: Mapping[str, Value]) -> int:
    """Return the columns that these terms give if every factor loses its base level."""
    return sum(math.prod(_width(values[f.name()]) for f in term.factors) for term in terms)


def _width(value: Value) -> int:
    """Return the fewest columns that one expression gives."""
    if not isinstance(value, Levels):
        return int(value.shape[1])
    own_matrix = getattr(value.contrast, "matrix", value.contrast)
    return int(np.shape(own_matrix)[1]) if np.ndim(own_matrix) == 2 else len(value.labels) - 1


def spline_columns(factor: Any, scope: Mapping[str, Any]) -> int:
    """Return the columns that the df= of an expression's splines ask for, or 1 if it has none."""
    if not hasattr(factor, "code"):
        return 1
    return _spline_columns(ast.parse(factor.code.strip()), patsy.EvalEnvironment([scope]))


def _spline_columns(node: ast.AST, environment: patsy.EvalEnvironment) -> int:
    """Return the widest spline under this node. A tensor product, te(), multiplies its own."""
    widths = [_spline_columns(child, environment) for child in ast.iter_child_nodes(node)]
    function = getattr(getattr(node, "func", None), "id", None)
    if isinstance(node, ast.Call) and function in _SPLINES:
        for df in (*node.args[1:2], *(k.value for k in node.keywords if k.arg == "df")):
            with suppress(Exception):  # patsy explains a df that is not a number.
                widths.append(int(environment.eval(ast.unparse(df))))
    return math.prod(widths) if function == "te" else max(widths, default=1)
