"""Build y, X and the instruments from a table and the model's formulas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from spsmodels._caching import cached_property
from spsmodels._messages import listing
from spsmodels._typing import Array
from spsmodels.core.problem import OUTCOME_NAME
from spsmodels.data.formula import operands, parsing, precision, size, slopes
from spsmodels.data.formula.expressions import Expression, Value, as_levels, missing_rows
from spsmodels.data.formula.levels import (
    Levels,
    unreadable_cells,
)
from spsmodels.data.formula.values import (
    Values,
    check_labels,
    check_variable,
    on_rows,
    require_finite,
    require_present,
    warn_of_compared_nan,
)
from spsmodels.data.lags.history import History, LagColumns
from spsmodels.data.lags.notation import LaggedFactor, Notation, dated_name, dated_variables
from spsmodels.data.lags.timeline import Timeline
from spsmodels.exceptions import InputError, TooLargeError

MAX_ENTRIES = 200_000_000
# The parts of a model, as places in `Design.termlists`.
OUTCOME, REGRESSORS, INSTRUMENTS, ABSORBED, WEIGHTS = range(5)
# Missing values are dealt with before patsy, where rows can be named.
_KEEP_ROWS = patsy.NAAction(NA_types=[])
_ABSORB_FACTORS = "Give factors with many levels to absorb=, which forms no dummies."


class Formulas(NamedTuple):
    """The parts of the model: formula strings, or the names of plain columns.

    ``fixed`` says that a panel's effects take the constant's place. ``slopes`` says that brackets
    in ``absorb`` are fixest's slopes, and not Python's indexing.
    """

    model: str | tuple[str, list[str]]
    instruments: str | list[str] | None = None
    absorb: str | list[str] | None = None
    weights: str | None = None
    fixed: bool = False
    slopes: bool = False


def termlists_of(formulas: Formulas) -> list[list[patsy.Term]]:
    """Return the terms of y, X, the instruments, the absorbed factors and the weights."""
    model, instruments, absorb, weights, *_ = formulas
    if isinstance(model, str):
        description = parsing.parse(model)
        outcome, regressors = description.lhs_termlist, description.rhs_termlist
        if len(outcome) != 1:
            raise InputError(f"The formula needs one outcome, as in 'y ~ x', not {model!r}.")
    else:
        outcome, regressors = parsing.lookup_terms([model[0]]), parsing.lookup_terms(model[1])
    excluded = _terms(instruments, "instruments")
    if isinstance(instruments, str):
        # With an intercept, a factor is coded without its base level.
        excluded.insert(0, patsy.INTERCEPT)
    for terms in (regressors, excluded):
        if [term.name() for term in terms].count("Intercept") > 1:
            raise InputError(
                "The column 'Intercept' has the name of the formula's own constant. Rename it, "
                "write Q('Intercept'), or start the formula with '0 +'."
            )
    weighting = parsing.lookup_terms([weights] if weights else [])
    absorbed = _terms(absorb, "absorb")
    if formulas.slopes:
        absorbed = slopes.with_slopes(absorbed)
    return [outcome, regressors, excluded, absorbed, weighting]


def _terms(part: str | list[str] | None, argument: str) -> list[patsy.Term]:
    """Return the terms of a one-sided formula, or of a list of columns."""
    if isinstance(part, str):
        return parsing.parse_terms(part, argument)
    return parsing.lookup_terms(part or [])


class _Evaluated(LaggedFactor):
    """An expression whose value is handed to patsy, which then only codes and multiplies."""

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        """Return 0, since `Expression` has done the learning."""
        return 0

    def eval(self, memorize_state: Any, data: Any) -> Any:
        """Return the value that was computed beforehand."""
        return data[self.name()]


def _evaluated(term: patsy.Term) -> patsy.Term:
    """Return the term, with each expression replaced by a look-up of its value."""
    return patsy.Term(
        _Evaluated(f.code, f.name(), getattr(f, "calls", {}), f.origin) if hasattr(f, "code") else f
        for f in term.factors
    )


class _Learnt(NamedTuple):
    """What the fit's data settled: each expression, and patsy's coding of y, X and instruments."""

    expressions: dict[str, Expression]
    infos: list[patsy.DesignInfo]


@dataclass(frozen=True, eq=False)
class Design:
    """The model's formulas, with a private copy of the columns that they read.

    As in statsmodels, expressions run on all of ``frame``, and then only the ``kept`` rows are
    fitted. ``namespace`` holds what the formulas read from the caller, and ``arrays`` the names of
    the caller's arrays that joined the frame. patsy's objects cannot be stored, so they are
    rebuilt when first needed. ``in_days`` is False only in old files, whose coefficients count
    durations in their unit of storage.
    """

    formulas: Formulas
    namespace: Mapping[str, Any]
    frame: pd.DataFrame
    kept: Array
    arrays: tuple[str, ...] = ()
    # The places, among all the columns that the formula gives, of those that X goes without.
    dropped: tuple[int, ...] = ()
    in_days: bool = True
    # With lags or differences: the rows that they read, and a mask of those that have none to read.
    history: History | None = None
    lost: Array | None = None
    # With effects="difference": a mask of the rows whose levels are known.
    complete: Array | None = None

    @cached_property
    def termlists(self) -> list[list[patsy.Term]]:
        """The terms of each part of the model, from `OUTCOME` to `WEIGHTS`."""
        return self.with_lags_read(termlists_of(self.formulas))

    def with_lags_read(self, termlists: list[list[patsy.Term]]) -> list[list[patsy.Term]]:
        """Return parsed terms as the model holds them, with any L(), F() and D() read."""
        if self.history is None:
            return termlists
        return Notation(self.history.operators, self.namespace, self.history.names).read(termlists)

    @cached_property
    def lag_columns(self) -> LagColumns:
        """The columns of L(), F() and D() over the whole history. ``frame`` has its own rows'."""
        assert self.history is not None
        return LagColumns(self.history, parsing.factors(*self.termlists), self.expression)

    @property
    def lost_rows(self) -> Array:
        """The mask of the rows of ``frame`` that lack a period which a lag or difference reads."""
        return np.zeros(len(self.frame), dtype=bool) if self.lost is None else self.lost

    @property
    def is_differenced(self) -> bool:
        """Whether the fit is of first differences."""
        return self.complete is not None

    @property
    def timeline(self) -> Timeline:
        """The unit of each row of ``frame``, and its place on the calendar."""
        assert self.history is not None
        return Timeline(*(codes[self.history.chosen] for codes in self.history.timeline))

    @cached_property
    def earlier(self) -> Array:
        """Each row's row of ``frame`` in the period before, or -1."""
        return self.timeline.earlier(1)

    @property
    def read_rows(self) -> Array:
        """The mask of the fitted rows, and of those that a first difference takes from them."""
        if not self.is_differenced:
            return self.kept
        rows = self.kept.copy()
        rows[self.earlier[self.kept]] = True
        return rows

    def differences(self, part: int, later: Array, earlier: Array) -> Array:
        """Return the change in y, X or the instruments. A constant stays, as a common trend."""
        names = self.column_names(part)
        is_constant = np.array([name == "Intercept" for name in names], dtype=bool)
        if part == REGRESSORS and not isinstance(self.formulas.model, str):
            is_constant[:] = [
                name in self.frame and self.frame[name].nunique() == 1 for name in names
            ]
        if later.shape[1] < len(names):
            is_constant = is_constant[self.kept_columns]
        return np.where(is_constant, later, precision.difference(later, earlier))

    def fitted_rows_of(self, part: int, levels: Array) -> Array:
        """Return what is fitted of a part's `matrix` on all of ``frame``."""
        if not self.is_differenced:
            return levels[self.kept]
        return self.differences(part, levels[self.kept], levels[self.earlier[self.kept]])

    @cached_property
    def index(self) -> pd.Index:
        """The labels of the fitted rows."""
        return self.frame.index if self.kept.all() else self.frame.index[self.kept]

    @property
    def fitted_frame(self) -> pd.DataFrame:
        """The fitted rows of ``frame``."""
        return self.frame if self.kept.all() else self.frame[self.kept]

    @property
    def outcome_name(self) -> str:
        """The outcome, as the formula writes it."""
        return self.termlists[OUTCOME][0].name()

    @property
    def info(self) -> patsy.DesignInfo:
        """patsy's description of X, before any columns were dropped."""
        return self.coding_of(REGRESSORS)

    def coding_of(self, part: int) -> patsy.DesignInfo:
        """Return patsy's description of y, X or the instruments."""
        return self._learnt.infos[part]

    @property
    def kept_columns(self) -> list[int]:
        """The places of X's columns among all those that the formula gives."""
        return np.delete(np.arange(len(self.info.column_names)), list(self.dropped)).tolist()

    def without_columns(self, dropped: Sequence[int]) -> "Design":
        """Return the design with these columns as the dropped ones."""
        design = replace(self, dropped=tuple(dropped))
        vars(design)["_learnt"] = self._learnt
        return design

    @property
    def term_columns(self) -> dict[patsy.Term, list[int]]:
        """The columns of X that each term gives. A term that has lost them all is left out."""
        kept = self.kept_columns
        spans = {
            t: np.searchsorted(kept, [s.start, s.stop]) for t, s in self.info.term_slices.items()
        }
        return {
            term: list(range(start, stop)) for term, (start, stop) in spans.items() if stop > start
        }

    def variables_in(self, *terms: patsy.Term) -> set[str]:
        """Return the names of the data's columns that these terms read.

        A lag or a lead is another variable, but D(x) holds x itself.
        """
        factors = parsing.factors(terms)
        dated = (pair for f in factors for pair in dated_variables(f, self.frame, levels=True))
        return {dated_name(*pair) for pair in dated}

    def expression(self, factor: Any, frame: pd.DataFrame) -> Expression:
        """Return one of patsy's factors as an expression that has yet to learn from ``frame``."""
        names = parsing.names_of(factor)
        outside = (name for name in (*names.read, *names.called) if name in self.namespace)
        scope = {name: self.namespace[name] for name in outside}
        return Expression(factor, frame, scope, self.arrays, self.in_days)

    def _evaluate(self) -> tuple[dict[str, Expression], Values]:
        """Return every expression and its value on all of ``frame``, both by name."""
        namespace = dict(self.namespace)
        factors = parsing.factors(*self.termlists)
        for factor in factors:
            df = size.spline_columns(factor, namespace)
            _require_room(len(self.frame), df, f"Lower the df of {factor.name()}.")
            if df > len(self.frame):  # A natural spline would first form a df x df matrix.
                raise InputError(
                    f"{factor.name()} has more columns than the data have rows. Lower df."
                )
        expressions = {f.name(): self.expression(f, self.frame) for f in factors}
        return expressions, {name: e.learn(self.frame) for name, e in expressions.items()}

    def _design_infos(self, values: Values) -> list[patsy.DesignInfo]:
        """Return patsy's coding of y, X and the instruments. One row is enough to settle it."""
        for terms in self.termlists[:ABSORBED]:
            _require_room(len(self.index), size.fewest_columns(terms, values), _ABSORB_FACTORS)
        row = {name: _first_row(value) for name, value in values.items()}
        termlists = [list(map(_evaluated, terms)) for terms in self.termlists[:ABSORBED]]
        no_names = patsy.EvalEnvironment([])
        infos = patsy.design_matrix_builders(termlists, lambda: iter([row]), no_names, _KEEP_ROWS)
        if slopes.has_intercepts(self.termlists[ABSORBED]) or self.formulas.fixed:
            # The effects take the constant's place, and factors keep their coding without a base.
            varying = [term.name() for term in infos[REGRESSORS].terms if term.factors]
            infos[REGRESSORS] = infos[REGRESSORS].subset(varying)
        return infos

    @cached_property
    def _learnt(self) -> _Learnt:
        """The expressions and their coding, which a restored design works out when first asked."""
        expressions, values = self._evaluate()
        return _Learnt(expressions, self._design_infos(on_rows(values, self.read_rows)))

    def subset(self, rows: Array) -> "Design":
        """Return the design of these rows of ``frame``. Its expressions never see the others."""
        if not rows.any():
            raise InputError("No rows are left. Check subset= and the data.")
        return self if rows.all() else replace(self, frame=self.frame[rows], kept=self.kept[rows])

    def validate(self, drop: bool) -> tuple["Design", list[Array]]:
        """Return the design of the complete rows and its y, X and instruments, all checked.

        A row with a missing value raises, unless ``drop`` is set.
        """
        expressions, values = self._evaluate()
        missing = {name: self.kept & missing_rows(value) for name, value in values.items()}
        if not drop:
            advice = "Fill them in, or pass missing='drop' to drop these units from W too."
            require_present(missing, self.frame.index, advice)
        design = replace(self, kept=self.kept & ~np.any(list(missing.values()), axis=0))
        if not design.kept.any():
            empty = [name for name, mask in missing.items() if mask[self.kept].all()]
            cause = f"{listing(empty)} is all NaN" if empty else "each has a missing value"
            raise InputError(f"No rows are left: {cause}.")
        values = on_rows(values, design.kept)
        design._check_values(expressions, values)
        return design, design._matrices(expressions, values)

    def _check_values(self, expressions: dict[str, Expression], values: Values) -> None:
        """Raise or warn on infinities, mistyped text, and NaN that a comparison hides."""
        absorbed = slopes.label_names(self.termlists[ABSORBED], values)
        for name, value in values.items():
            require_finite({name: value}, self.index)
            if name in absorbed:
                check_labels(expressions[name], value, self.frame, self.kept)
            else:
                needs_numbers = name in (self.outcome_name, self.formulas.weights)
                check_variable(expressions[name], value, self.frame, needs_numbers)
            warn_of_compared_nan(expressions[name], self.frame, self.kept)

    def matrices(self) -> list[Array]:
        """Return y, X and the instruments on the fitted rows, for data that were checked before."""
        expressions, values = self._evaluate()
        values = on_rows(values, self.read_rows)
        require_finite(values, self.frame.index[self.read_rows])
        return self._matrices(expressions, values)

    def _matrices(self, expressions: dict[str, Expression], values: Values) -> list[Array]:
        """Return y, X and the instruments, given the values on the rows that the fit reads."""
        # Fill the cache, so that the expressions need not run again.
        vars(self).setdefault("_learnt", _Learnt(expressions, self._design_infos(values)))
        parts = OUTCOME, REGRESSORS, INSTRUMENTS
        return [self._fitted_matrix(part, values) for part in parts]

    def _fitted_matrix(self, part: int, values: Values) -> Array:
        """Return one of `_matrices`, in differences if the fit is."""
        rows = self.read_rows
        levels = self._build(part, values, int(rows.sum()))
        return (
            self.fitted_rows_of(part, levels[rows.cumsum() - 1]) if self.is_differenced else levels
        )

    def rounding_errors(self, matrices: Sequence[Array]) -> dict[str, Array]:
        """Return how far the rounding of float32 data may move each column of `matrices`."""
        table = self.frame if self.history is None else self.history.table
        if not (errors := precision.simulated_errors(table)):
            return {}
        below, above = (self._frame_from(precision.moved(table, errors, s)) for s in (-1, 1))
        values = {}
        for name, expression in self._learnt.expressions.items():
            value = self.value(name, self.frame)
            has_moved = not below[expression.columns].equals(above[expression.columns])
            if has_moved and not isinstance(value, Levels):
                value = precision.moved_value(partial(self.value, name), value, below, above)
            values[name] = value
        values = on_rows(values, self.read_rows)
        changes: dict[str, Array] = {}
        for part, matrix in zip((OUTCOME, REGRESSORS, INSTRUMENTS), matrices, strict=True):
            names = [OUTCOME_NAME] if part == OUTCOME else self.column_names(part)
            change = self._fitted_matrix(part, values) - matrix
            changes |= {name: e.copy() for name, e in zip(names, change.T, strict=True) if e.any()}
        return changes

    def _frame_from(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return ``frame`` with the floats of this changed copy of it, or of its history."""
        if self.history is None:
            return table
        factors = parsing.factors(*self.termlists)
        table = self.lag_columns.added_to(table, self.history.timeline, factors)
        floats = table[self.history.chosen].select_dtypes(float)
        return self.frame.assign(**{name: column.to_numpy() for name, column in floats.items()})

    def _build(self, part: int, values: Values, n: int) -> Array:
        """Return the matrix of one part of the model, given its values on n rows."""
        info = self._learnt.infos[part]
        _require_room(n, len(info.column_names), _ABSORB_FACTORS)
        if not info.factor_infos:
            return np.ones((n, len(info.column_names)))
        data = {name: v.categorical() if isinstance(v, Levels) else v for name, v in values.items()}
        with np.errstate(all="ignore"):
            matrix = np.asarray(patsy.build_design_matrices([info], data, _KEEP_ROWS)[0])
        if part != OUTCOME or matrix.shape[1] == 1:
            return matrix
        # patsy gives a boolean outcome two dummies.
        if [name.rpartition("[")[2] for name in info.column_names] == ["False]", "True]"]:
            return matrix[:, 1:].copy()
        raise InputError(
            f"The outcome {self.outcome_name!r} must be one numeric column, but it gives "
            f"{listing(info.column_names, 3)}. Convert it with pd.to_numeric."
        )

    def value(self, name: str, frame: pd.DataFrame) -> Value:
        """Return the value of one expression on any rows, with the levels that occur in them."""
        expression = self._learnt.expressions[name]
        with operands.naming_the_column(name, frame, expression.columns):
            return expression(frame)

    def labels(self, name: str, frame: pd.DataFrame) -> Value:
        """Return `value` for an absorbed factor, whose integers must not pass through floats."""
        return self._learnt.expressions[name].labels(frame)

    def column_names(self, part: int) -> list[str]:
        """Return the names of all the columns that y, X or the instruments have in the formula."""
        return list(self._learnt.infos[part].column_names)

    def values(self, part: int, frame: pd.DataFrame) -> Values:
        """Return the value of each expression of y or X on other rows, with the fit's levels."""
        values: Values = {}
        for factor, info in self._learnt.infos[part].factor_infos.items():
            name = factor.name()
            value = self.value(name, frame)
            if info.type == "categorical":
                value = as_levels(value, name).among(list(info.categories))
            elif isinstance(value, Levels):
                if not set(value.labels) <= {False, True}:
                    raise InputError(
                        f"{name!r} was numeric in the fit, but now holds "
                        f"{unreadable_cells(value.labels)}. Convert it with pd.to_numeric."
                    )
                value = np.where(value.codes < 0, np.nan, value.codes)[:, None]
            values[name] = value
        return values

    def matrix(self, part: int, frame: pd.DataFrame) -> Array:
        """Return y or X on other rows. A row with a missing value or an unseen level is NaN."""
        values = self.values(part, frame)
        matrix = self._build(part, values, len(frame))
        for value in values.values():
            matrix[missing_rows(value)] = np.nan
        return matrix[:, self.kept_columns] if part == REGRESSORS and self.dropped else matrix

    def coding(self, name: str) -> tuple[list[Any], Array]:
        """Return the levels of a term that is one factor, and its contrast matrix."""
        for term, (coding, *_) in self.info.term_codings.items():
            if term.name() == name and len(term.factors) == len(coding.contrast_matrices) == 1:
                if len(self.term_columns.get(term, ())) < coding.num_columns:
                    raise InputError(
                        f"Columns of {name!r} were dropped, so not every pair of its levels can be "
                        "compared. Use t_test() on the coefficients that are left."
                    )
                factor = term.factors[0]
                levels = self.info.factor_infos[factor].categories
                return list(levels), coding.contrast_matrices[factor].matrix
        raise InputError(
            f"{name!r} is not a factor. The terms are {listing(self.info.term_names, 30)}."
        )


def _require_room(rows: int, columns: int, advice: str) -> None:
    """Raise TooLargeError if a matrix of this shape is past the limit."""
    if rows * columns > MAX_ENTRIES:
        raise TooLargeError(
            f"The formula gives {columns:,} columns for {rows:,} rows; the limit is "
            f"{MAX_ENTRIES:,} entries. {advice}"
        )


def _first_row(value: Value) -> Any:
    """Return the first row for patsy, with all of a factor's levels and its contrast."""
    if isinstance(value, Levels):
        return patsy.builtins.C(value.categorical()[:1], value.contrast)
    return value[:1]
