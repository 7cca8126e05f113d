"""Data to predict on: their regressors, and the map that they lie on."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from .._messages import listing, warn
from .._typing import Array, Sparse
from ..estimators import Problem
from ..exceptions import AlignmentError, DataWarning, InputError
from ..linalg import Operator, operator_for
from ..weights import Weights, as_list, describe_scaling, match, take
from ..weights.ids import locate
from . import formula
from .absorbing import read_factors, read_weights
from .design import ABSORBED, OUTCOME, REGRESSORS, WEIGHTS
from .frame import as_frame
from .matching import RowMatch, rows_of
from .model_data import ModelData, add_weights

# A new W whose weights and row sums both differ by this factor is on another scale.
_OTHER_SCALE = 1.5


class Target(NamedTuple):
    """The rows to predict. ``on_map`` is the model on them, unless they lie on no map.

    ``dummies`` are their absorbed effects', and ``root`` the square roots of their weights.
    """

    exog: Array
    index: pd.Index
    on_map: Problem | None
    dummies: Sparse | None
    root: Array | None

    @classmethod
    def of_fit(cls, data: ModelData) -> "Target":
        effects, plain = data.problem.effects, data.unweighted
        dummies = effects.for_rows(effects.codes) if effects else None
        return cls(plain.exog, data.index, plain, dummies, data.problem.root)


class NewData:
    """The user's new table, read with the formula of the fit.

    ``outcome`` asks for y too, which is NaN where unknown. ``errors`` says that the error process
    and the variances will be needed.
    """

    def __init__(
        self, data: ModelData, given: Any, ids: Any, align: str, *, outcome: bool, errors: bool
    ) -> None:
        self._outcome, self._errors = outcome, errors
        self._data, self._table = data, _as_table(data, given)
        known = [*self._table.columns, *self._table.index.names]
        if ids is None and align == "auto" and data.matching.ids is not None:
            ids = data.matching.ids if data.matching.ids in known else None
        self._rows = rows_of(self._table, ids, align)
        self._unlabelled = not hasattr(given, "columns")
        self._exog = self._read(REGRESSORS)
        self._codes = self._read_codes()

    def _read(self, part: int) -> Array:
        design = self._data.design
        try:
            if part == REGRESSORS:
                design.require_rowwise()
            matrix = design.matrix(part, design.conform(part, self._table))
        except patsy.PatsyError as error:
            raise formula.explain(error, list(self._table.columns)) from error
        if matrix.shape[1] != (
            1 if part == OUTCOME else self._data.unweighted.k - len(self._data.unweighted.lagged)
        ):
            raise InputError("The formula no longer gives the columns of the fit. Fit it again.")
        return matrix

    def _read_codes(self) -> list[Array] | None:
        """Each row's absorbed levels. None if they came as values, which the table lacks."""
        design = self._data.design
        as_values = design.formulas.absorb if isinstance(design.formulas.absorb, list) else []
        if not set(as_values) <= set(self._table.columns):
            return None
        try:
            factors = read_factors(design, design.conform(ABSORBED, self._table))
        except InputError as error:
            raise InputError(f"{error} Each row needs its absorbed factors.") from None
        return [factors[name].among(known).codes for name, known in self._data.factors.items()]

    def _known_codes(self, place: Array) -> list[Array]:
        """The table's levels, or else the fit's own. ``place`` is -1 for a row not in the fit."""
        effects = self._data.problem.effects
        if self._codes is not None or effects is None:
            return self._codes or []
        return [np.where(place >= 0, codes[place], -1) for codes in effects.codes]

    def _target(
        self, used: Array, on_map: Problem | None, fitted_order: Array | None = None
    ) -> Target:
        """``fitted_order`` gives each used row's place in the fit, if all are in it."""
        data, index = self._data, self._table.index[used]
        dummies, root = None, None
        if data.problem.effects:
            if self._codes is None:
                raise InputError(
                    "New units need their absorbed factors. Give them in columns called "
                    f"{listing(data.factors)}."
                )
            for name, codes in zip(data.factors, self._codes, strict=True):
                if (bad := used & (codes < 0)).any():
                    raise InputError(
                        f"The fit has no effect for {name!r} in the rows "
                        f"{listing(self._table.index[bad])}: the level is new, or missing."
                    )
            dummies = data.problem.effects.for_rows([codes[used] for codes in self._codes])
        if data.problem.root is not None and self._errors:
            if data.design.formulas.weights in self._table.columns:
                root = read_weights(data.design, data.design.conform(WEIGHTS, self._table), used)
            elif fitted_order is not None:
                root = data.problem.root[fitted_order]
            else:
                raise InputError(
                    "The variances of new units depend on their observation weights. Give them "
                    f"in a column called {data.design.formulas.weights!r}."
                )
        return Target(
            self._exog[used] if on_map is None else on_map.exog, index, on_map, dummies, root
        )

    def _require(self, part: int, matrix: Array, rows: Array) -> None:
        if not np.isfinite(matrix[rows]).all():
            design = self._data.design
            design.require_values(part, design.conform(part, self._table), rows)

    @property
    def has_units_of_fit(self) -> bool:
        """Whether the rows carry the labels of the fit's units, or of all that it was given."""
        matching, labels = self._data.matching, self._rows.labels
        for known in (matching.rows.labels[matching.keep], matching.rows.labels):
            if len(labels) != len(known):
                continue
            if self._rows.align == "position" or labels.equals(known):
                return True
            if labels.is_unique and known.is_unique and (locate(labels, known) >= 0).all():
                return True
        return False

    def as_points(self) -> Target:
        """X alone, for a mean that needs no W."""
        used = np.ones(len(self._table), dtype=bool)
        self._require(REGRESSORS, self._exog, used)
        return self._target(used, None)

    def on_own_map(self) -> Target:
        """On the model's W: for the units of the fit, or for all the rows that it was given.

        If rows that the fit left out lack regressors, they are left out again.
        """
        matching, problem, n = self._data.matching, self._data.unweighted, len(self._table)
        used = np.ones(n, dtype=bool)
        matrices = [w.matrix for w in (*problem.w, problem.m)]
        if n == problem.n:
            order = self._order(matching.rows.labels[matching.keep], matrices[0])
            self._codes = self._known_codes(order)
        elif n == len(matching.keep):
            order = self._order(matching.rows.labels, matching.whole[0])
            complete, fitted = np.isfinite(self._exog).all(axis=1), matching.keep[order]
            self._codes = self._known_codes(np.where(fitted, matching.keep.cumsum()[order] - 1, -1))
            for codes in self._codes:
                complete &= codes >= 0
            if self._outcome or complete.all():
                used = complete | fitted
                whole = (take(matrix, np.sort(order[used])) for matrix in matching.whole)
                matrices = list(map(matching.scaled, whole, matching.divisors))
            else:
                used = fitted
            order = np.argsort(np.argsort(order[used]))
        else:
            raise AlignmentError(
                f"The new data have {n} rows, but the fit has {problem.n} units. Each outcome "
                "depends on all the others, so give every unit, or pass w= for another map."
            )
        on_map = self._problem([operator_for(take(m, order)) for m in matrices], used)
        return self._target(used, on_map, order if len(order) == problem.n else None)

    def _order(self, labels: pd.Index, matrix: Sparse) -> Array:
        """The place of each new row among the fit's ``labels``."""
        rows = self._rows
        if rows.labels.equals(labels) or rows.align == "position":
            return np.arange(len(labels))
        if not labels.is_unique:
            raise AlignmentError("The fit's index has duplicates: pass align='position'.")
        if rows.labels.to_flat_index().isin(labels.to_flat_index()).all():
            rows = replace(rows, align="index")
        positions, _, guess = match(
            rows, Weights(matrix, labels.to_flat_index(), "the fit"), self._table
        )
        if guess and not self._unlabelled:
            warn(DataWarning, guess)
        return positions

    def on_map(self, w: Any, w_error: Any) -> Target:
        old, count = self._data.matching, len(self._data.unweighted.w)
        if len(as_list(w)) != count:
            raise InputError(f"The model has {count} W in w=, so the new map needs {count} too.")
        if self._errors and w_error is None and len(old.whole) > count:
            raise InputError("The model has its own w_error, so pass one for the new map too.")
        new = RowMatch(self._rows, np.ones(len(self._table), dtype=bool), old.normalize)
        operators = add_weights(new, w, w_error, self._table, [*old.divisors, old.divisors[0]])
        for note in new.notes:
            warn(*note)
        if old.normalize != "row":
            for before, after in zip([*old.whole, old.whole[0]], new.whole, strict=False):
                _check_scale(before, after)
        return self._target(new.keep, self._problem(operators, new.keep))

    def _problem(self, operators: list[Operator], used: Array) -> Problem:
        problem, count = self._data.unweighted, len(self._data.unweighted.w)
        self._require(REGRESSORS, self._exog, used)
        exog, y = self._exog[used], np.zeros(len(used))
        if self._outcome:
            y = self._read(OUTCOME)[:, 0]
            self._require(OUTCOME, y, used & ~np.isnan(y))
        lags = [operators[r] @ exog[:, j] for j, r in problem.lagged.values()]
        return replace(
            problem,
            y=y[used],
            exog=np.column_stack([exog, *lags]),
            w=tuple(operators[:count]),
            m=operators[count if len(operators) > count else 0],
            instruments={},
            effects=None,
        )


def _as_table(data: ModelData, given: Any) -> pd.DataFrame:
    model = data.design.formulas.model
    scalars = isinstance(given, dict) and given and all(np.ndim(v) == 0 for v in given.values())
    if scalars or (isinstance(given, pd.Series) and isinstance(model, str)):
        given = pd.DataFrame([given])  # One row, as statsmodels reads it.
    if isinstance(model, str):
        return as_frame(given)
    if hasattr(given, "columns") or isinstance(given, dict):
        return as_frame(given).rename(columns=str)
    values = np.asarray(given, dtype=float)
    if values.ndim == 1:
        values = values[:, None] if len(model[1]) == 1 else values[None]
    if values.shape[1:] != (len(model[1]),):
        raise InputError(f"The new exog needs the {len(model[1])} columns of the old, without WX.")
    own_index = isinstance(given, pd.Series) and len(model[1]) == 1
    return pd.DataFrame(values, given.index if own_index else None, model[1])


def _check_scale(fitted: Sparse, new: Sparse) -> None:
    """rho and the lags' coefficients hold only for a W on the scale of the fit's."""
    before, after = describe_scaling(fitted), describe_scaling(new)
    if before == after == "unstandardised":
        sizes = [(np.abs(m.data).mean(), np.abs(m.data).sum() / m.shape[0]) for m in (fitted, new)]
        ratios = np.divide(sizes[1], sizes[0])
        if np.abs(np.log(ratios)).min() < np.log(_OTHER_SCALE):
            return
        after = f"about {ratios[0]:.3g} times as large"
    elif before == after:
        return
    warn(
        DataWarning,
        f"The fit's W was {before}, but the new one is {after}, so the coefficients do not carry "
        "over. Scale it as the old one was, or fit with normalize=, which applies to both.",
    )
