"""Data to predict on: their regressors, and the map that they lie on."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._messages import warn
from .._typing import Array, Sparse
from ..estimators import Problem
from ..exceptions import AlignmentError, DataWarning, InputError
from ..linalg import Operator, operator_for
from ..weights import Weights, as_list, describe_scaling, match, take
from ..weights.ids import locate
from . import formula
from .design import OUTCOME, REGRESSORS
from .frame import as_frame
from .matching import RowMatch, rows_of
from .model_data import ModelData, add_weights

# A new W whose weights and row sums both differ by this factor is on another scale.
_OTHER_SCALE = 1.5


class NewData:
    """The user's new table, read with the formula of the fit."""

    def __init__(self, data: ModelData, given: Any, ids: Any, align: str) -> None:
        self._data, self._table = data, _as_table(data, given)
        known = [*self._table.columns, *self._table.index.names]
        if ids is None and align == "auto" and data.matching.ids is not None:
            ids = data.matching.ids if data.matching.ids in known else None
        self._rows = rows_of(self._table, ids, align)
        self._unlabelled = not hasattr(given, "columns")
        self._exog = self._read(REGRESSORS)

    def _read(self, part: int) -> Array:
        design = self._data.design
        try:
            if part == REGRESSORS:
                design.require_rowwise()
            matrix = design.matrix(part, design.conform(part, self._table))
        except patsy.PatsyError as error:
            raise formula.explain(error, list(self._table.columns)) from error
        if matrix.shape[1] != (
            1 if part == OUTCOME else self._data.problem.k - len(self._data.problem.lagged)
        ):
            raise InputError("The formula no longer gives the columns of the fit. Fit it again.")
        return matrix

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

    def as_points(self) -> tuple[Array, pd.Index]:
        """X alone, for a mean that needs no W."""
        self._require(REGRESSORS, self._exog, np.ones(len(self._table), dtype=bool))
        return self._exog, self._table.index

    def on_own_map(self, outcome: bool) -> tuple[Problem, pd.Index]:
        """On the model's W: for the units of the fit, or for all the rows that it was given.

        If rows that the fit left out lack regressors, they are left out again.
        """
        matching, problem, n = self._data.matching, self._data.problem, len(self._table)
        used = np.ones(n, dtype=bool)
        matrices = [w.matrix for w in (*problem.w, problem.m)]
        if n == problem.n:
            order = self._order(matching.rows.labels[matching.keep], matrices[0])
        elif n == len(matching.keep):
            order = self._order(matching.rows.labels, matching.whole[0])
            complete, fitted = np.isfinite(self._exog).all(axis=1), matching.keep[order]
            if outcome or complete.all():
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
        return self._problem([operator_for(take(m, order)) for m in matrices], used, outcome)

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

    def on_map(self, w: Any, w_error: Any, outcome: bool, errors: bool) -> tuple[Problem, pd.Index]:
        """On another W. ``errors`` says that the error process will be needed."""
        old, count = self._data.matching, len(self._data.problem.w)
        if len(as_list(w)) != count:
            raise InputError(f"The model has {count} W in w=, so the new map needs {count} too.")
        if errors and w_error is None and len(old.whole) > count:
            raise InputError("The model has its own w_error, so pass one for the new map too.")
        new = RowMatch(self._rows, np.ones(len(self._table), dtype=bool), old.normalize)
        operators = add_weights(new, w, w_error, self._table, [*old.divisors, old.divisors[0]])
        for note in new.notes:
            warn(*note)
        if old.normalize != "row":
            for before, after in zip([*old.whole, old.whole[0]], new.whole, strict=False):
                _check_scale(before, after)
        return self._problem(operators, new.keep, outcome)

    def _problem(
        self, operators: list[Operator], used: Array, outcome: bool
    ) -> tuple[Problem, pd.Index]:
        """With ``outcome``, y is read too, and is NaN where it is unknown."""
        problem, count = self._data.problem, len(self._data.problem.w)
        self._require(REGRESSORS, self._exog, used)
        exog, y = self._exog[used], np.zeros(len(used))
        if outcome:
            y = self._read(OUTCOME)[:, 0]
            self._require(OUTCOME, y, used & ~np.isnan(y))
        lags = [operators[r] @ exog[:, j] for j, r in problem.lagged.values()]
        new = replace(
            problem,
            y=y[used],
            exog=np.column_stack([exog, *lags]),
            w=tuple(operators[:count]),
            m=operators[count if len(operators) > count else 0],
            instruments={},
        )
        return new, self._table.index[used]


def _as_table(data: ModelData, given: Any) -> pd.DataFrame:
    model = data.design.model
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
