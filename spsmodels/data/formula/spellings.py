"""Translate or refuse the spellings of fixest, R, Stata and linearmodels in a new formula.

Python would run several of them as something else. This happens once, when a model is made, so
the text in a saved file keeps the meaning that it had.
"""

import ast
import re
import warnings
from collections.abc import Mapping
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy.builtins

from spsmodels._messages import warn
from spsmodels.data.formula import parsing
from spsmodels.exceptions import DataWarning, InputError

_TEXT = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""")
_BITWISE = ast.BitXor | ast.BitOr | ast.BitAnd
_STATA = (
    "Write C(x) for Stata's i.x, x for c.x, a:b for a#b, and a*b for a##b. In absorb=, "
    "i.zone#i.year is 'zone:year' and i.zone##c.x is 'zone[x]'."
)
_RANDOM = (
    "A bar in parentheses is lme4's random effect. For a panel's units, pass ids=, time= and "
    "effects='random'. For fixed effects, pass absorb='g', or absorb='g[x]' with slopes. For a "
    "logical or, write I(a | b)."
)
_PANEL_EFFECTS = (
    "A panel's effects are no part of the formula. Pass ids= and time=, with effects='unit' for "
    "EntityEffects, 'time' for TimeEffects, or 'both'."
)
_ENDOGENOUS = (
    "Write 'y ~ x + d' with endogenous='d' and instruments='z', or as in fixest 'y ~ x | d ~ z'."
)
_SEVERAL_MODELS = (
    "A formula gives one model. Fit each in a loop, and set them side by side with sps.compare()."
)
# Names that another tool gives a meaning. They are ours if the data or the caller has them.
_FOREIGN_NAMES = {
    r"\b(EntityEffects|TimeEffects|FixedEffects)\b": _PANEL_EFFECTS,
    r"(?<![\w.])(c?sw0?|mvsw)\s*\(": _SEVERAL_MODELS,
    r"^\s*(c)\s*\(": _SEVERAL_MODELS,
    r"(?<![\w.])(interaction)\s*\(": "Write a:b for interaction(a, b).",
    r"(?<![\w.])(offset)\s*\(": "Take an offset from the outcome, as in 'I(y - z) ~ x'.",
}


class Parts(NamedTuple):
    """The parts of fixest's ``y ~ x | effects | endogenous ~ instruments``. Some may be empty."""

    model: str
    effects: str = ""
    endogenous: str = ""
    instruments: str = ""


def _outline(text: str) -> str:
    """Return the text at its own length, with strings and the insides of Python's brackets blanked.

    What is left is the formula's own syntax, in which parentheses only group terms.
    """
    outline = ""
    depth = 0
    for character in _TEXT.sub(lambda match: " " * len(match[0]), text):
        if depth:
            depth += (character in "([{") - (character in ")]}")
            outline += " " if depth else character
            continue
        is_call = character == "(" and re.search(r"[\w)\]]\s*$", outline)
        depth = int(bool(is_call) or character in "[{")
        outline += character
    return outline


def _split(text: str, separator: str) -> list[str]:
    """Return the pieces of the text between the separators that no parentheses enclose."""
    outline = _outline(text)
    cuts = [
        i
        for i, character in enumerate(outline)
        if character == separator and outline.count("(", 0, i) == outline.count(")", 0, i)
    ]
    return [text[i + 1 : j] for i, j in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def split_formula(text: str) -> Parts:
    """Return the formula's parts. The endogenous terms join the model's regressors."""
    outcome, *rest = _split(text, "~")
    regressors, *after = _split("~".join(rest), "|")
    if not after:
        return Parts(text)
    stages = [sides for part in after if len(sides := _split(part, "~")) > 1]
    effects = [part.strip() for part in after if "~" not in _outline(part)]
    first_stage = [side.strip() for sides in stages for side in sides]
    is_complete = len(stages) + len(effects) == len(after) and all([*effects, *first_stage])
    if not is_complete or len(effects) > 1 or len(first_stage) > 2:
        raise InputError(
            f"Cannot read the formula {text!r}. Bars go as in fixest: 'y ~ x | zone + year', "
            "'y ~ x | d ~ z' or 'y ~ x | zone | d ~ z'. These mean absorb=, endogenous= and "
            "instruments=. Clusters go to fit(), as cov_kwds={'groups': 'zone'}."
        )
    model = " + ".join([f"{outcome}~{regressors.rstrip()}", *first_stage[:1]])
    absorbed = "" if effects in ([], ["0"], ["1"]) else effects[0]
    return Parts(model, absorbed, *first_stage)


def with_colons(absorb: str, columns: pd.Index) -> str:
    """Return absorbed terms with a:b for fixest's a^b. A column that is really named so wins."""
    terms = []
    for term in _split(absorb, "+"):
        if term.strip() in columns and re.search(r"[\^\[]", term):
            term = term.replace(term.strip(), parsing.quoted(term.strip()))
        pairs = zip(term, _outline(term), strict=True)
        terms.append("".join(":" if outer == "^" else character for character, outer in pairs))
    return "+".join(terms)


def _syntax_advice(text: str, data: pd.DataFrame, scope: Mapping[str, Any]) -> str | None:
    """Return our spelling of any other tool's syntax that the text has."""
    outline = _outline(text)
    for pattern, advice in _FOREIGN_NAMES.items():
        names = re.findall(pattern, outline)
        if any(name not in data.columns and name not in scope for name in names):
            return advice
    if "#" in outline:
        return _STATA
    for prefix, name in re.findall(r"(?<![\w.])(c|i|ib\d+|ibn)\.(\w+)", outline):
        owner = data[prefix] if prefix in data.columns else scope.get(prefix)
        if name in data.columns and not hasattr(owner, name):
            return _STATA
    grouped = re.sub(r"\( *\)", "", outline)  # Without calls, parentheses only group terms.
    if re.search(r"[~+]\s*\[[^\]]*~", text) or re.search(r"\([^()]*~", grouped):
        return _ENDOGENOUS
    for group in re.findall(r"\(([^()]*\|[^()]*)\)", grouped):
        if not all(_flag_type(data.get(side.strip())) for side in group.split("|")):
            return _RANDOM
    return None


def _flag_type(values: Any) -> type | None:
    """Return bool for a column of true and false, int for one of 0 and 1, and otherwise None."""
    if not isinstance(values, np.ndarray | pd.Series) or values.ndim != 1:
        return None
    content = pd.api.types.infer_dtype(values)
    if content == "integer" and pd.Series(values).dropna().isin([0, 1]).all():
        return int
    return bool if content == "boolean" else None


def _flag_type_of(code: str, data: pd.DataFrame, scope: Mapping[str, Any]) -> type | None:
    """Return `_flag_type` of an expression's value, or None if it has no value."""
    environment = patsy.EvalEnvironment([scope, vars(patsy.builtins)])
    try:
        names = parsing.names_in(code).read
        columns = {name: data[name].copy() for name in names if name in data.columns}
        with warnings.catch_warnings(action="ignore"):
            return _flag_type(environment.eval(code, inner_namespace=columns))
    except Exception:  # It need not be Python, and any real fault is reported when it is read.
        return None


def _beside_bar(left: str, right: str) -> tuple[str, str]:
    """Return the last factor of the terms before a bar, and the first of those after it."""
    for operator in "+-*/:":
        left = _split(left, operator)[-1]
        right = _split(right, operator)[0]
    return left.strip(), right.strip()


def bars_mean_or(text: str, data: pd.DataFrame, scope: Mapping[str, Any]) -> bool:
    """Return whether the formula's bars stand between booleans, as Python's "or".

    Between two-valued columns a bar could be either that or fixest's, so a warning says which.
    """
    _, *sides = _split(text, "~")
    if len(sides) != 1 or len(pieces := _split(sides[0], "|")) < 2:
        return False
    operands = [side for pair in pairwise(pieces) for side in _beside_bar(*pair)]
    types = {_flag_type_of(operand, data, scope) for operand in operands}
    if None in types:
        return False
    is_or = types == {bool}
    warn(
        DataWarning,
        f"In {' | '.join(operands[:2])!r} the bar is read as "
        f"{'a logical or' if is_or else 'the start of the absorbed factors'}, but both sides have "
        "two values, so it could be either. Write I(a | b) for an or, or pass absorb= for effects.",
    )
    return is_or


def _is_quantity(node: ast.AST, data: pd.DataFrame, scope: Mapping[str, Any]) -> bool:
    """Return whether an operand is arithmetic on numbers other than 0 and 1."""
    if isinstance(getattr(node, "op", None), ast.Mod):  # As in x % 2, which is a flag.
        return False
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        return any(_is_quantity(child, data, scope) for child in ast.iter_child_nodes(node))
    if (name := parsing.name_of(node)) is None:
        return False
    values = data[name] if name in data.columns else scope.get(name)
    if not isinstance(values, Real | np.ndarray | pd.Series):
        return False
    column = values if isinstance(values, pd.Series) else pd.Series(np.asarray(values).ravel())
    return pd.api.types.is_numeric_dtype(column) and not column.dropna().isin([0, 1]).all()


def _operator_advice(code: str, data: pd.DataFrame, scope: Mapping[str, Any]) -> str | None:
    """Return our spelling if Python would run a ^, | or & of the expression on numbers' bits."""
    top = ast.parse(code.strip(), mode="eval").body
    comparisons = (node for node in ast.walk(top) if isinstance(node, ast.Compare))
    compared = [side for node in comparisons for side in (node.left, *node.comparators)]
    for node in ast.walk(top):
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, _BITWISE)):
            continue
        sides = [ast.unparse(side) for side in (node.left, node.right)]
        types = [_flag_type(data.get(side)) for side in sides]
        on_numbers = _is_quantity(node, data, scope)
        if isinstance(node.op, ast.BitXor):
            if on_numbers or (node is top and types != [bool, bool]):
                return (
                    f"{parsing.POWERS} For an effect of each combination, write C(a):C(b) or pass "
                    "absorb='a:b'. For an exclusive or of bits, write np.bitwise_xor(a, b)."
                )
        # Masks of bits are Python's own idiom, but a flag is no mask: a & x > 3 lacks parentheses.
        elif on_numbers and any(types) and node in compared:
            return (
                "In Python, | and & work on the bits of whole numbers, and bind before a "
                "comparison. Write I((a > 0) | (b > 0)), or np.bitwise_or(a, b) if bits are meant."
            )
    return None


def refuse_foreign(text: str, what: str, data: pd.DataFrame, scope: Mapping[str, Any]) -> None:
    """Raise, with our spelling, if the text of the argument ``what`` has another tool's."""
    if advice := _syntax_advice(text, data, scope):
        raise InputError(f"Cannot read the {what} {text!r}. {advice}")
    description = parsing.parse(text, what)
    for factor in parsing.factors(description.lhs_termlist, description.rhs_termlist):
        if advice := _operator_advice(factor.code, data, scope):
            raise InputError(f"The {what} has {factor.code!r}. {advice}")


def refuse_repeated_regressors(model: str, absorb: str) -> None:
    """Raise if a regressor recurs after the bar, where R's ivreg lists its instruments."""
    regressors = parsing.parse(model).rhs_termlist
    for term in parsing.parse_terms(absorb, "absorb"):
        if term in regressors:
            raise InputError(
                f"{term.name()} is both a regressor and, after the bar, an absorbed factor. Keep "
                f"one of the two. If the bar is that of R's ivreg: {_ENDOGENOUS}"
            )
