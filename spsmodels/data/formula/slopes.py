"""Parse fixest's slopes in ``absorb=``: g[x] with an intercept for each level, g[[x]] without."""

import ast
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import patsy

from spsmodels.data.formula import parsing
from spsmodels.data.formula.levels import Levels
from spsmodels.exceptions import InputError


class SlopeTerm(patsy.Term):
    """A slope on ``variable`` for each level of the term ``groups``.

    ``intercept`` says that it was written g[x], so that ``groups`` is absorbed too.
    """

    def __init__(self, groups: patsy.Term, variable: patsy.EvalFactor, intercept: bool) -> None:
        super().__init__([*groups.factors, variable])
        self.groups = groups
        self.variable = variable
        self.intercept = intercept

    def name(self) -> str:
        """Return the term as ``absorb=`` writes it."""
        inner = self.variable.name() if self.intercept else f"[{self.variable.name()}]"
        return f"{self.groups.name()}[{inner}]"


def _subscript(factor: patsy.EvalFactor) -> ast.Subscript | None:
    """Return the expression's syntax tree if it has the form g[...], and else None."""
    node = ast.parse(factor.code.strip(), mode="eval").body
    return node if isinstance(node, ast.Subscript) else None


def has_slopes(absorb: str, columns: Collection[str], scope: Mapping[str, Any]) -> bool:
    """Return whether the brackets in ``absorb`` are slopes, and not Python's own indexing.

    That indexing looks a column up in something of the caller's, or slices, or takes a constant.
    """
    verdicts = set()
    factors = parsing.factors(parsing.parse_terms(absorb, "absorb"))
    for node in filter(None, map(_subscript, factors)):
        outer = parsing.names_in(ast.unparse(node.value)).read
        is_variable = not isinstance(node.slice, ast.Slice | ast.Constant | ast.UnaryOp)
        is_callers = all(name in scope and name not in columns for name in outer)
        verdicts.add(is_variable and not is_callers)
    if len(verdicts) > 1:
        raise InputError(
            f"absorb={absorb!r} has brackets both for a slope and for Python's indexing. Put the "
            "indexing inside C(), as in C(table[code])."
        )
    return any(verdicts)


def _expanded(term: patsy.Term) -> list[patsy.Term]:
    """Return the term itself, or the intercepts and the slopes that its brackets ask for."""
    nodes = {factor: node for factor in term.factors if (node := _subscript(factor))}
    if not nodes:
        return [term]
    if len(nodes) > 1:
        raise InputError(
            f"The absorbed term {term.name()} has two pairs of brackets. List its slopes in one, "
            "as in 'zone:year[x, z]'."
        )
    [(bracketed, node)] = nodes.items()
    bare = patsy.EvalFactor(ast.unparse(node.value))
    groups = patsy.Term([bare if factor == bracketed else factor for factor in term.factors])
    intercept = not isinstance(node.slice, ast.List)
    listed = node.slice.elts if isinstance(node.slice, ast.List | ast.Tuple) else [node.slice]
    variables = [patsy.EvalFactor(ast.unparse(variable)) for variable in listed]
    if not variables:
        raise InputError(f"The absorbed term {term.name()} names no slope. Write 'zone[x]'.")
    return [groups] * intercept + [SlopeTerm(groups, variable, intercept) for variable in variables]


def with_slopes(terms: Iterable[patsy.Term]) -> list[patsy.Term]:
    """Return the absorbed terms, once each, with one `SlopeTerm` for each slope in brackets."""
    return list({part.name(): part for term in terms for part in _expanded(term)}.values())


def has_intercepts(terms: Iterable[patsy.Term]) -> bool:
    """Return whether these absorbed terms span a constant, which slopes alone do not."""
    return not all(isinstance(term, SlopeTerm) for term in terms)


def groups_of(term: patsy.Term) -> patsy.Term:
    """Return the term whose levels an absorbed term has."""
    return term.groups if isinstance(term, SlopeTerm) else term


def label_names(terms: list[patsy.Term], values: Mapping[str, Any]) -> set[str]:
    """Return the absorbed terms' expressions that serve as labels: all but slopes on numbers."""
    names = (factor.name() for factor in parsing.factors(terms))
    labelled = {name for name in names if isinstance(values[name], Levels)}
    return labelled | {factor.name() for factor in parsing.factors(map(groups_of, terms))}
