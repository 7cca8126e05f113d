"""fixest's i(): a dummy for each level of a factor but its references, perhaps times a variable."""

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from spsmodels._messages import listing
from spsmodels.data.formula import parsing
from spsmodels.data.panel.periods import locate_periods
from spsmodels.exceptions import InputError

_ARGUMENTS = ("factor_var", "var", "ref")
_CALL = re.compile(r"\bi\s*\(")


def locate_levels(wanted: Sequence[Any], levels: Sequence[Any], what: str) -> list[int]:
    """Return the place of each wanted level, or raise. Dates may be written as text."""
    known = pd.Index(list(levels), tupleize_cols=False)
    if known.inferred_type == "date":
        known = pd.DatetimeIndex(known)
    places = []
    for level in wanted:
        if level in list(levels):
            places.append(list(levels).index(level))
        elif (place := locate_periods(pd.Index([level], tupleize_cols=False), known)[0]) >= 0:
            places.append(int(place))
        else:
            raise InputError(
                f"{what} {level!r} is not among the levels of the fitted rows. Use one of: "
                f"{listing(map(str, levels) if known.dtype.kind == 'M' else levels, 30)}."
            )
    return places


@dataclass(frozen=True)
class References:
    """A contrast for patsy that leaves out these levels, whatever else the formula holds."""

    omitted: Sequence[Any]

    def code_without_intercept(self, levels: Sequence[Any]) -> patsy.ContrastMatrix:
        """Return a dummy for each of the other levels."""
        omitted = locate_levels(self.omitted, levels, "The reference")
        kept = [j for j in range(len(levels)) if j not in omitted]
        if not kept:
            raise InputError("The ref= of i() leaves out every level. Name fewer.")
        return patsy.ContrastMatrix(np.eye(len(levels))[:, kept], [f"[{levels[j]}]" for j in kept])

    code_with_intercept = code_without_intercept


def i(factor_var: Any, *, ref: Any = None) -> Any:
    """Return the values as a factor without the levels in ``ref``. See `split_indicators`."""
    if ref is None:
        return patsy.builtins.C(factor_var)
    return patsy.builtins.C(
        factor_var, References(ref if pd.api.types.is_list_like(ref) else [ref])
    )


def split_indicators(text: Any, table: pd.DataFrame, scope: Mapping[str, Any]) -> Any:
    """Return a formula with each i(f, x, ref=r) written as the interaction i(f, ref=r):x.

    A function of the user's that is called i wins, and anything but text is returned as it is.
    """
    if not isinstance(text, str) or not _CALL.search(text) or callable(scope.get("i")):
        return text
    description = parsing.parse(text)
    for factor in parsing.factors(description.rhs_termlist):
        if _is_call_of_i(factor.code):
            written = factor.origin.relevant_code()
            interaction = _as_interaction(factor.code, table)
            text = re.sub(
                rf"(?<![\w.]){re.escape(written)}", interaction.replace("\\", r"\\"), text
            )
    return text


def _is_call_of_i(code: str) -> bool:
    """Return whether the whole expression is one call of i()."""
    top = ast.parse(code.strip(), mode="eval").body
    return isinstance(top, ast.Call) and getattr(top.func, "id", None) == "i"


def _as_interaction(code: str, table: pd.DataFrame) -> str:
    """Return one call of i(), with its variable as a factor of its own."""
    call = ast.parse(code, mode="eval").body
    assert isinstance(call, ast.Call)
    nodes = dict(zip(_ARGUMENTS, call.args, strict=False))
    nodes |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    count = len(call.args) + len(call.keywords)
    if "factor_var" not in nodes or len(nodes) < count or not set(nodes) <= set(_ARGUMENTS):
        raise InputError(
            f"Cannot read {code}. i() takes a factor, perhaps a variable, and ref=, as in "
            "i(year, treated, ref=1979). To bin levels, make the bins a column."
        )
    given = {name: str(ast.get_source_segment(code, node)) for name, node in nodes.items()}
    reference = f", ref={given['ref']}" if "ref" in given else ""
    dummies = f"i({given['factor_var']}{reference})"
    if "var" not in given:
        return dummies
    variable = given["var"]
    names = parsing.names_in(variable)
    column = table.get(names.read[0]) if names.bare else None
    # As a factor, a true/false variable would bring columns for its false rows too.
    if isinstance(nodes["var"], ast.Compare) or (column is not None and column.dtype.kind == "b"):
        variable = f"I(1 * {variable})" if names.bare else f"I(1 * ({variable}))"
    elif not isinstance(nodes["var"], ast.Name | ast.Call):
        variable = f"I({variable})"
    return f"{dummies}:{variable}"
