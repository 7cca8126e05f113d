"""New data for a cross-section: on the model's own map, on another, or on none."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._messages import warn
from spsmodels._typing import Array, Sparse
from spsmodels.data import ModelData
from spsmodels.data.alignment.cross_section import RowMatch, rows_of
from spsmodels.data.alignment.rules import match
from spsmodels.data.panel.periods import split_weights
from spsmodels.exceptions import AlignmentError, DataWarning
from spsmodels.linalg import operator_for
from spsmodels.prediction.new_data import NewData, Target
from spsmodels.weights import Weights, take
from spsmodels.weights.ids import locate


class NewUnits(NewData):
    """A new table for a cross-section's fit."""

    def __init__(
        self, data: ModelData, given: Any, ids: Any, align: str, *, outcome: bool, errors: bool
    ) -> None:
        super().__init__(data, given, outcome=outcome, errors=errors)
        assert isinstance(data.matching, RowMatch)
        self._matching = data.matching
        known = [*self._table.columns, *self._table.index.names]
        if ids is None and align == "auto" and data.matching.ids in known:
            ids = data.matching.ids
        self._rows = rows_of(self._table, ids, align)
        self._unlabelled = not hasattr(given, "columns")

    def without_map(self) -> Target:
        """Return the rows on the model's own map, or on none if they are other points."""
        return self._on_own_map() if self._needs_map or self._has_units_of_fit else self.as_points()

    @property
    def _has_units_of_fit(self) -> bool:
        """Whether the rows carry the labels of the fit's units, or of all that it was given."""
        matching, labels = self._matching, self._rows.labels
        for known in (matching.rows.labels[matching.keep], matching.rows.labels):
            if len(labels) != len(known):
                continue
            if self._rows.align == "position" or labels.equals(known):
                return True
            if labels.is_unique and known.is_unique and (locate(labels, known) >= 0).all():
                return True
        return False

    def _places_by_label(self) -> Array:
        """Return each row's place in the fit, or -1: by label if those match, or else by order."""
        matching = self._matching
        labels = self._rows.labels
        places = np.where(matching.keep, matching.keep.cumsum() - 1, -1)
        for rows in (matching.keep, slice(None)):
            known = matching.rows.labels[rows]
            if len(labels) != len(known):
                continue
            if self._rows.align != "position" and labels.is_unique and known.is_unique:
                order = locate(labels, known)
                if (order >= 0).all():
                    return places[rows][order]
            return places[rows]
        return self._places

    def _on_own_map(self) -> Target:
        """Return the rows on the model's W: the units of the fit, or all that it was given.

        If rows that the fit left out lack regressors, they are left out again.
        """
        matching, problem = self._matching, self._data.unweighted
        n = len(self._table)
        used = np.ones(n, dtype=bool)
        matrices = [w.entries for w in (*problem.all_w, problem.m)]
        if n == problem.n:
            order = self._order(matching.rows.labels[matching.keep], matrices[0])
            self._places = order
            self._inherit_codes(self._places)
        elif n == len(matching.keep):
            order = self._order(matching.rows.labels, matching.whole[0])
            fitted = matching.keep[order]
            self._places = np.where(fitted, matching.keep.cumsum()[order] - 1, -1)
            self._inherit_codes(self._places)
            complete = self._complete_rows()
            for codes in self._codes or []:
                complete &= codes >= 0
            if self._needs_outcome or complete.all():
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
        """Return the place of each new row among the fit's ``labels``."""
        rows = self._rows
        if rows.labels.equals(labels) or rows.align == "position":
            return np.arange(len(labels))
        if not labels.is_unique:
            raise AlignmentError("The fit's index has duplicates: pass align='position'.")
        if rows.labels.to_flat_index().isin(labels.to_flat_index()).all():
            rows = replace(rows, align="index")
        weights = Weights(matrix, labels.to_flat_index(), "the fit")
        positions, _, guess = match(rows, weights, self._table)
        if guess and not self._unlabelled:
            warn(DataWarning, guess)
        return positions

    def on_map(self, w: Any, w_error: Any, durbin: Any) -> Target:
        """Return the rows on another map."""
        new = RowMatch(self._rows, np.ones(len(self._table), dtype=bool), self._matching.normalize)
        fitted = self._matching.rows.labels[self._matching.keep]
        if self._data.problem.islands and self._has_units_of_fit and fitted.is_unique:
            self._places = locate(self._rows.labels, fitted)
        operators = self._add_weights(new, split_weights(w, None), w_error, durbin)
        return self._target(new.keep, self._problem(operators, new.keep))
