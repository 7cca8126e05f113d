"""Read L(), F() and D() in a formula's terms.

Each call becomes a column, named as the call is written, and the expression around it reads that
column. So a term with a lag behaves in every way like one with a column made by hand.
"""

import ast
from collections.abc import Collection, Iterable, Iterator, Mapping
from copy import deepcopy
from itertools import product
from numbers import Integral
from typing import Any, NamedTuple

import patsy

from spsmodels.data.formula import parsing
from spsmodels.data.formula.slopes import SlopeTerm
from spsmodels.exceptions import InputError

OPERATORS = ("L", "F", "D")
# A variable, and how many periods ago its value is read.
Dated = tuple[str, int]


class Call(NamedTuple):
    """The column ``name``: its ``argument`` ``lag`` periods ago, or else its change since then."""

    name: str
    argument: Any
    lag: int
    is_difference: bool


class LaggedFactor(patsy.EvalFactor):
    """An expression whose code has a stand-in name for each of its outermost ``calls``."""

    def __init__(self, code: str, label: str, calls: Mapping[str, Call], origin: Any) -> None:
        super().__init__(code, origin)
        self.calls = calls
        self._label = label
        names = parsing.names_in(self.code)
        read = (calls[name].name if name in calls else name for name in names.read)
        self.names = names._replace(read=tuple(read))

    def name(self) -> str:
        """Return the expression as the user reads it."""
        return self._label


def calls_of(factor: Any) -> list[Call]:
    """Return the outermost calls in one of patsy's factors."""
    return list(factor.calls.values()) if isinstance(factor, LaggedFactor) else []


def dated_name(variable: str, lag: int) -> str:
    """Return the name of a variable at this lag, in one spelling."""
    return f"L({variable}, {lag})" if lag else variable


def all_calls(factors: Iterable[Any]) -> list[Call]:
    """Return every call in these factors once, each after the calls that it holds."""
    calls: dict[str, Call] = {}
    for call in (call for factor in factors for call in calls_of(factor)):
        calls |= {inner.name: inner for inner in (*all_calls([call.argument]), call)}
    return list(calls.values())


def dated_variables(factor: Any, columns: Collection[str], levels: bool = False) -> list[Dated]:
    """Return the variables that a factor reads, each with its lag: L(x, 2) reads ("x", 2).

    A difference is a variable of its own. With ``levels``, D(x) counts as x, at its later date.
    """
    calls = {call.name: call for call in calls_of(factor)}
    dated: list[Dated] = []
    for name in parsing.names_of(factor).read:
        call = calls.get(name)
        if call is not None and (levels or not call.is_difference):
            lag = 0 if call.is_difference else call.lag
            inner = dated_variables(call.argument, columns, levels)
            dated += [(variable, lag + more) for variable, more in inner]
        elif name in columns:
            dated.append((name, 0))
    return list(dict.fromkeys(dated))


def _code(node: ast.expr) -> str:
    """Return an expression's code, spaced as patsy spaces it."""
    return str(patsy.EvalFactor(ast.unparse(node)).code)


def _is_call_of(node: ast.AST, names: Collection[str]) -> bool:
    """Return whether the node calls a function with one of these names."""
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) in names


def _periods_of(node: Any) -> ast.expr | None:
    """Return the code of a call's k, or None if it is left out. Raise on other arguments."""
    given = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
    if not node.args or len(given) > 1 or any(keyword.arg != "k" for keyword in node.keywords):
        raise InputError(
            f"Cannot read {_code(node)}. Give one variable and any number of periods, as in L(x), "
            "L(x, 2) or L(x, [1, 2]). The units and periods are those of ids= and time=."
        )
    return given[0] if given else None


def _with_periods(node: Any, k: int) -> None:
    """Write this number in the place of the call's k."""
    if node.keywords:
        node.keywords[0].value = ast.Constant(k)
    elif len(node.args) > 1:
        node.args[1] = ast.Constant(k)


def without_lags(code: str, operators: Collection[str]) -> str:
    """Return an expression as it would read in the present period: L(np.log(x)) as np.log(x)."""

    class Present(ast.NodeTransformer):
        """Takes out the lags and leads, and spells each first difference alike."""

        def visit_Call(self, node: Any) -> Any:
            """Return what stands for one call."""
            self.generic_visit(node)
            if not _is_call_of(node, operators):
                return node
            if node.func.id != "D":
                return node.args[0]
            given = _periods_of(node)
            periods = [] if given is None or ast.literal_eval(given) == 1 else [given]
            return ast.Call(node.func, [node.args[0], *periods], [])

    return _code(Present().visit(ast.parse(code, mode="eval")).body)


class Notation:
    """The reader of the ``operators`` among L, F and D that the user has not defined.

    ``scope`` has the caller's variables, which a number of periods may name. Two spellings of one
    call, such as L(x) and L(x, 1), take the name of the first; those in ``names`` come before all.
    """

    def __init__(
        self, operators: Collection[str], scope: Mapping[str, Any], names: Iterable[str] = ()
    ) -> None:
        self._operators = operators
        self._scope = scope
        self._calls: dict[tuple[str, int, bool], tuple[str, Call]] = {}
        for name in names:
            self._factor(ast.parse(name, mode="eval").body, None)

    def read(self, termlists: Iterable[Iterable[patsy.Term]]) -> list[list[patsy.Term]]:
        """Return the terms with their calls read. L(x, [1, 2]) gives a term for each lag."""
        first: dict[Any, Any] = {}  # Factors with equal code must have one name.

        def variants(term: patsy.Term) -> Iterator[patsy.Term]:
            """Yield the terms that one term stands for."""
            for choice in product(*map(self._factors, term.factors)):
                factors = [first.setdefault(factor, factor) for factor in choice]
                if isinstance(term, SlopeTerm):
                    groups = patsy.Term(factors[: len(term.groups.factors)])
                    variable = factors[term.factors.index(term.variable)]
                    yield SlopeTerm(groups, variable, term.intercept)
                else:
                    yield patsy.Term(factors)

        return [
            list({(type(new), new): new for term in terms for new in variants(term)}.values())
            for terms in termlists
        ]

    def _factors(self, factor: Any) -> list[Any]:
        """Return a factor for each choice among the numbers of periods in this one."""
        if not set(parsing.names_of(factor).called) & set(self._operators):
            return [factor]
        tree = ast.parse(factor.code, mode="eval").body
        nodes = [node for node in ast.walk(tree) if _is_call_of(node, self._operators)]
        factors = []
        for choice in product(*map(self._periods, nodes)):
            for node, k in zip(nodes, choice, strict=True):
                _with_periods(node, k)
            factors.append(self._factor(deepcopy(tree), factor.origin))
        return factors

    def _periods(self, node: Any) -> list[int]:
        """Return the numbers of periods that a call asks for."""
        if (given := _periods_of(node)) is None:
            return [1]
        code = ast.unparse(given)
        names = parsing.names_in(code)
        scope = {n: self._scope[n] for n in (*names.read, *names.called) if n in self._scope}
        try:
            value = patsy.EvalEnvironment([scope]).eval(code)
            periods = [value] if isinstance(value, Integral) else list(value)
        except (NameError, TypeError, ValueError):
            periods = []
        if not periods or not all(isinstance(k, Integral) for k in periods):
            raise InputError(
                f"In {_code(node)}, the number of periods must be a whole number or a list of "
                "them, as in L(x, 2), L(x, [1, 2]) or L(x, range(0, 3))."
            )
        if node.func.id == "D" and min(periods) < 1:
            raise InputError(
                f"In {_code(node)}, the number of periods must be at least 1. For the change that "
                "is to come, write F(D(x))."
            )
        return [int(k) for k in periods]

    def _factor(self, tree: ast.expr, origin: Any) -> Any:
        """Return the factor of an expression in which each call has one number of periods."""
        label = _code(tree)
        calls: dict[str, Call] = {}
        code = _code(self._without_calls(tree, calls, origin))
        if code == label:
            return patsy.EvalFactor(code, origin)
        return LaggedFactor(code, label, calls, origin)

    def _without_calls(self, node: Any, calls: dict[str, Call], origin: Any) -> Any:
        """Return the node with a stand-in name for each outermost call, which joins ``calls``."""
        if isinstance(node, list):
            return [self._without_calls(item, calls, origin) for item in node]
        if not isinstance(node, ast.AST):
            return node
        if _is_call_of(node, self._operators):
            return self._stand_in(node, calls, origin)
        for field, value in ast.iter_fields(node):
            setattr(node, field, self._without_calls(value, calls, origin))
        return node

    def _is_coding(self, node: Any) -> bool:
        """Return whether the node is C() or i() of one factor, and not the user's own function."""
        if not _is_call_of(node, {"C", "i"} - set(self._scope)):
            return False
        return len(node.args) == 1 or (node.func.id == "C" and len(node.args) > 1)

    def _stand_in(self, node: Any, calls: dict[str, Call], origin: Any) -> Any:
        """Return what takes one call's place in the code."""
        argument = node.args[0]
        given = _periods_of(node)
        k = 1 if given is None else ast.literal_eval(given)
        if k == 0:
            return self._without_calls(argument, calls, origin)
        is_difference = node.func.id == "D"
        if self._is_coding(argument) and not is_difference:
            # A column cannot carry a contrast, so L(C(g, Sum)) is read as C(L(g), Sum).
            node.args[0] = argument.args[0]
            argument.args[0] = node
            return self._without_calls(argument, calls, origin)
        name = _code(node)
        lag = -k if node.func.id == "F" else k
        call = Call(name, self._factor(argument, origin), lag, is_difference)
        key = call.argument.code, lag, is_difference
        stand_in, call = self._calls.setdefault(key, (f"_call_{len(self._calls)}", call))
        calls[stand_in] = call
        return ast.Name(stand_in)
