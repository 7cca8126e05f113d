"""Read a parameter's name, so that one term has one row however each library spells it."""

import ast
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""
# A level ends the factor: g[T.a] in patsy and formulaic, and g::a in fixest.
_LEVEL = re.compile(r"\[(?:T\.)?(.*?)\](?=:|$)|::([^:]*)", re.DOTALL)
# How a level of floats, or of nullable integers, writes a whole number.
_WHOLE_NUMBER = re.compile(r"^(?:(-?\d+)\.0|np\.int64\((-?\d+)\))$")
_TOKEN = re.compile(f"{_QUOTED}|.", re.DOTALL)


class Factor(NamedTuple):
    """One variable of a term, in a standard spelling, and its level if it is categorical."""

    variable: str
    level: str | None = None


class Shift(NamedTuple):
    """A call of L, F or D: the operator, its argument and its number of periods."""

    operator: str
    variable: str
    periods: int


Term = frozenset[Factor]


def _call_in(code: str) -> tuple[str, list[ast.expr]]:
    """Return the name of the function that the code calls and its arguments, or "" and none."""
    with suppress(SyntaxError, ValueError):
        node = ast.parse(code, mode="eval").body
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.args:
            return node.func.id, [*node.args, *(keyword.value for keyword in node.keywords)]
    return "", []


def shift_in(code: str) -> Shift | None:
    """Return the lag, lead or difference that the code is, or None."""
    function, arguments = _call_in(code)
    if function not in ("L", "F", "D") or len(arguments) > 2:
        return None
    periods = ast.unparse(arguments[1]) if len(arguments) == 2 else "1"
    if not periods.isdigit():
        return None
    return Shift(function, _variable(ast.unparse(arguments[0])), int(periods))


def _variable(code: str) -> str:
    """Return a variable without C(), i(), Q() or backquotes, in one spacing. L(x) is L(x, 1)."""
    code = code.strip()
    function, arguments = _call_in(code)
    if function in ("C", "i"):
        return _variable(ast.unparse(arguments[0]))
    if function == "Q" and isinstance(arguments[0], ast.Constant):
        return str(arguments[0].value)
    if shift := shift_in(code):
        return f"{shift.operator}({shift.variable}, {shift.periods})"
    with suppress(SyntaxError, ValueError):
        if "(" in code:
            return ast.unparse(ast.parse(code, mode="eval"))
    return "Intercept" if code in ("const", "(Intercept)") else code.strip("`")


@lru_cache(maxsize=4096)
def factors_of(name: str) -> tuple[Factor, ...]:
    """Return the factors of a parameter's name, in the order in which it has them."""
    factors = []
    start = position = depth = 0
    while token := _TOKEN.match(name, position):
        level = None if depth else _LEVEL.match(name, position)
        if level:
            text = _WHOLE_NUMBER.sub(r"\1\2", level[1] or level[2] or "")
            factors.append(Factor(_variable(name[start:position]), text))
            start = position = level.end() + 1
        elif token[0] == ":" and not depth:
            factors.append(Factor(_variable(name[start:position])))
            start = position = token.end()
        else:
            depth += (token[0] == "(") - (token[0] == ")")
            position = token.end()
    return (*factors, Factor(_variable(name[start:]))) if name[start:] else tuple(factors)


def term_of(name: str) -> Term:
    """Return what is equal for all spellings of one parameter, such as a:b and b:a."""
    return frozenset(factors_of(name))


def without_levels(term: Iterable[Factor]) -> Term:
    """Return the term of the formula that a parameter belongs to."""
    return frozenset(Factor(factor.variable) for factor in term)


def unshifted(variable: str) -> list[str]:
    """Return the variable, then in turn each one that it is a lag, lead or difference of."""
    shift = shift_in(variable)
    return [variable, *(unshifted(shift.variable) if shift else [])]


class Names:
    """Some parameters' names, among which a spatial lag finds its regressor."""

    def __init__(self, names: Iterable[str]) -> None:
        names = list(names)
        self._known = {*map(term_of, names), *(without_levels(term_of(name)) for name in names)}

    def split(self, name: str) -> tuple[str, str]:
        """Return the W and the regressor of a name such as W_x, or "" and any other name."""
        if re.match(r"W\d*_", name):
            for mark in re.finditer("_", name):
                if term_of(name[mark.end() :]) in self._known:
                    return name[: mark.start()], name[mark.end() :]
        return "", name

    def key(self, name: str) -> tuple[str, Term]:
        """Return what is equal for all spellings of a parameter, or of its spatial lag."""
        w, regressor = self.split(name)
        return w, term_of(regressor)


class Labeller:
    """Applies ``rename`` to whole names, and to the variables in interactions, levels and lags."""

    def __init__(self, rename: Mapping[str, str], names: Names) -> None:
        self._exact = {str(name): str(label) for name, label in rename.items()}
        self._names = names
        self._labels = {names.key(name): label for name, label in self._exact.items()}

    def label(self, name: str) -> str | None:
        """Return the label of a parameter or an outcome, or None if ``rename`` gives none."""
        if name in self._exact:
            return self._exact[name]
        w, regressor = self._names.split(name)
        factors = factors_of(regressor)
        if (label := self._whole(w, factors)) is not None:
            return label
        if w:
            label = self.label(regressor)
            return None if label is None else f"{w} × {label}"
        labels = [self._factor(factor) for factor in factors]
        if all(label is None for label in labels):
            return None
        pairs = zip(factors, labels, strict=True)
        return " × ".join(_with_level(*f) if label is None else label for f, label in pairs)

    def _whole(self, w: str, factors: tuple[Factor, ...]) -> str | None:
        """Return the label given to this parameter, or to its term, with the levels after it."""
        if (label := self._labels.get((w, frozenset(factors)))) is not None:
            return label
        label = self._labels.get((w, without_levels(factors)))
        levels = ", ".join(factor.level for factor in factors if factor.level is not None)
        return None if label is None else _with_level(label, levels)

    def _factor(self, factor: Factor) -> str | None:
        """Return the label of one factor, such as "Income (t-1)" for L(x, 1), or None."""
        if (label := self._whole("", (factor,))) is not None:
            return label
        shift = shift_in(factor.variable)
        if shift is None or (label := self._factor(Factor(shift.variable))) is None:
            return None
        if shift.operator == "D":
            label = f"Δ{shift.periods if shift.periods > 1 else ''} {label}"
        else:
            label = f"{label} (t{'-' if shift.operator == 'L' else '+'}{shift.periods})"
        return _with_level(label, factor.level)


def _with_level(label: str, level: str | None) -> str:
    """Return a variable's label, followed by any level."""
    return label if level is None else f"{label} = {level}"
