"""Match a cross-section's rows to each W, then cut W to the fitted rows and normalise it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._messages import Note, check_choice, listing, warn
from spsmodels._typing import Array, Sparse
from spsmodels.data.alignment.base import BY_COORDINATES, BaseMatch, CutIslands
from spsmodels.data.alignment.rules import UNLABELLED, Rows, match
from spsmodels.data.alignment.unlisted import unlisted_notes, with_unlisted
from spsmodels.data.frame import not_a_column, require_length
from spsmodels.exceptions import AlignmentError, DataWarning, InputError
from spsmodels.linalg import Operator, operator_for
from spsmodels.weights import (
    Matrix,
    Weights,
    link_counts,
    take,
    take_known,
    to_weights,
    unit_kernel,
)
from spsmodels.weights.ids import as_index, is_default, locate

_GUESSED = "which is a guess"


def rows_of(data: pd.DataFrame, ids: Any, align: str, labelled: bool = True) -> Rows:
    """Return the labels that ``ids=`` and ``align=`` ask to match on.

    ``labelled`` is False if the data came as bare arrays, whose index is only the row numbers.
    """
    check_choice("align", align, ("auto", "index", "position"))
    if ids is None:
        return Rows(data.index, align, "index" if labelled else UNLABELLED)
    if align == "position":
        raise InputError("ids= matches by label and align='position' does not. Give one of them.")
    if not pd.api.types.is_list_like(ids):
        if ids in data.columns:
            return Rows(
                as_index(data[ids]).rename(None).copy(deep=True), "index", f"column {ids!r}"
            )
        if ids in data.index.names:
            return Rows(data.index.get_level_values(ids), "index", f"index level {ids!r}")
        raise not_a_column("ids", ids, data)
    if labelled and isinstance(ids, pd.Series):
        ids = _in_row_order(ids, data.index)
    require_length("ids", ids, len(data))
    return Rows(pd.Index(list(ids), tupleize_cols=False), "index", "given ids")


def _in_row_order(ids: pd.Series, index: pd.Index) -> pd.Series:
    """Return a Series of ids in the rows' order, since it may date from before they were sorted."""
    if ids.index.equals(index) or not (ids.index.is_unique and index.isin(ids.index).all()):
        return ids
    if len(ids) == len(index) and (is_default(index) or is_default(ids.index)):
        warn(
            DataWarning,
            "ids has the data's row numbers in another order, and was taken by position. Pass "
            "ids.loc[data.index] to go by its labels, or list(ids) to confirm its order.",
        )
        return ids
    return ids.reindex(index)


@dataclass(eq=False)
class RowMatch(BaseMatch):
    """The match of a cross-section's rows to each W of the model.

    ``keep`` marks the rows in the fit, ``ids`` names the column of ids if there is one, and
    ``rule`` says in words how the rows were matched. ``whole`` holds each W in the order of all the
    rows, before any is dropped or normalised. ``divisors`` are what spectral or minmax
    normalisation divided each by. ``first`` keeps the ids and positions of the first W, so that a
    later W with those ids is matched alike.
    """

    rows: Rows
    keep: Array
    normalize: str | None
    ids: Any = None
    rule: str = ""
    first: tuple[pd.Index, Array] | None = None
    whole: list[Matrix] = field(default_factory=list)
    divisors: list[float] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    islands: str | None = "zero"
    cut_islands: list[CutIslands] = field(default_factory=list)
    dropped_islands: tuple[int, ...] = ()

    @property
    def units(self) -> pd.Index:
        """The first W's id for each row."""
        assert self.first is not None
        return self.first[0][self.first[1]]

    def take_units_from_rows(self) -> None:
        """Make each row a unit of its own, for a first W that is built from the coordinates."""
        labels = self.rows.labels
        self.first = (
            labels if labels.is_unique else pd.RangeIndex(len(labels)),
            np.arange(len(labels)),
        )
        self.rule = BY_COORDINATES

    def _read(self, w: Any, name: str, data: pd.DataFrame | None) -> tuple[Weights, list[Note]]:
        """Return W, with the islands that a list of links leaves out, and a warning on them."""
        weights = to_weights(w, name)
        rows = self.rows
        if self.first is not None and not is_default(self.first[0]):
            rows = Rows(self.units, "index")
        elif self.first is not None and len(weights.ids) == self.keep.sum():
            return weights, []  # Its numbers may count only the rows of the fit.
        weights, unlisted = with_unlisted(weights, rows, data)
        if len(unlisted):
            unlisted = unlisted[unlisted.isin(rows.labels[self.keep].to_flat_index())]
        return weights, unlisted_notes(name, unlisted)

    def _positions_by_first_ids(self, weights: Weights) -> Array | None:
        """Return each row's position in a W with the first W's ids, in any order, or else None."""
        if self.first is None:
            return None
        ids, positions = self.first
        if ids.equals(weights.ids):
            return positions
        # A bare matrix has only positions, and align='position' may be meant for it.
        if is_default(ids) or is_default(weights.ids):
            return None
        positions = locate(self.units, weights.ids)
        return positions if (positions >= 0).all() else None

    def _positions(self, weights: Weights, data: pd.DataFrame | None) -> Array:
        """Return each row's position in one of the model's own W, and keep those of the first."""
        if (known := self._positions_by_first_ids(weights)) is not None:
            return known
        positions, rule, guess = match(self.rows, weights, data)
        if self.first is None:
            self.first = weights.ids, positions
            self.rule = rule
        if guess and not any(_GUESSED in note.text for note in self.notes):
            self.notes.append(Note(DataWarning, guess))
        return positions

    def add(
        self, w: Any, name: str, data: pd.DataFrame | None, divisor: float | None = None
    ) -> Operator:
        """Return one of the model's own W on the fitted rows, and record it.

        ``data`` is searched for columns of ids, and ``divisor`` repeats an earlier normalisation.
        """
        weights, notes = self._read(w, name, data)
        self.notes += notes
        positions = self._positions(weights, data)
        self._note_unused_units(len(weights.ids) - len(positions), name)
        whole = take(weights.matrix, positions)
        matrix, divisor = self._on_fit(whole, divisor)
        self.whole.append(whole)
        self.divisors.append(divisor)
        self.cut_islands.append(self._cut_islands(weights, positions, matrix))
        return operator_for(matrix)

    def _cut_islands(self, weights: Weights, positions: Array, on_fit: Matrix) -> CutIslands:
        """Return the fit's rows that have neighbours in the user's W, and none in ``on_fit``."""
        before = link_counts(weights.matrix)[positions[self.keep]]
        rows = (link_counts(on_fit) == 0) & (before > 0)
        text = (
            f"Dropping rows left {rows.sum()} more units of {weights.name} without neighbours: "
            f"{listing(self.rows.labels[self.keep][rows])}."
        )
        return CutIslands(rows, text)

    def row_names(self, rows: Array) -> list[str]:
        """Return a distinct name for each of the fit's rows at these places."""
        labels = self.rows.labels if self.rows.labels.is_unique else self.units
        return [str(label) for label in labels[self.keep][rows].tolist()]

    def _on_fit(self, whole: Matrix, divisor: float | None = None) -> tuple[Matrix, float]:
        """Return W on the fitted rows, normalised, and what ``normalize`` divided it by."""
        matrix = take(whole, np.flatnonzero(self.keep))
        divisor = divisor or self._divisor(matrix)
        return self.scaled(matrix, divisor), divisor

    def match_other(self, w: Any, name: str) -> tuple["RowMatch", Operator]:
        """Return a match that holds only a W given after the fit, and that W on the fitted rows."""
        weights, notes = self._read(w, name, None)
        for note in notes:
            warn(*note)
        positions = self._other_positions(weights)
        whole = take_known(weights.matrix, positions)
        matrix, divisor = self._on_fit(whole)
        cut = self._cut_islands(weights, positions, matrix)
        other = replace(self, whole=[whole], divisors=[divisor], notes=[], cut_islands=[cut])
        other.islands = self.islands_of_rivals
        return other, operator_for(matrix)

    def kernel(self, w: Any) -> Sparse:
        """Return HAC kernel weights on the fitted rows, scaled so that each own weight is 1."""
        weights = to_weights(w, "w_hac", diagonal=True)
        return unit_kernel(weights.matrix, self._other_positions(weights)[self.keep])

    def _other_positions(self, weights: Weights) -> Array:
        """Return each row's position in a W that is given after the fit.

        It may cover all the rows, or just those in the fit. The others then get -1.
        """
        if (known := self._positions_by_first_ids(weights)) is not None:
            return known
        if self.keep.all() or len(weights.ids) != self.keep.sum():
            return self._match_by_rules(self.rows, weights)
        fitted = locate(self.units[self.keep], weights.ids)
        if (fitted < 0).any() or is_default(weights.ids):
            rows = replace(self.rows, labels=self.rows.labels[self.keep])
            fitted = self._match_by_rules(rows, weights)
        positions = np.full(len(self.keep), -1)
        positions[self.keep] = fitted
        return positions

    def _match_by_rules(self, rows: Rows, weights: Weights) -> Array:
        """Return the rows' positions in a W whose ids are not those of the model's W."""
        try:
            positions, _, guess = match(rows, weights)
        except AlignmentError as error:
            if self.rule == BY_COORDINATES:  # No W of the model has settled how ids are matched.
                raise AlignmentError(f"{error} Give any align= or ids= to the model.") from None
            raise AlignmentError(
                f"{weights.name} has {len(weights.ids)} units, with the ids "
                f"{listing(weights.ids, 3)}, and cannot be matched to the model's rows. Build it "
                f"for the same {len(self.keep)} units as the model's W, with their ids: "
                f"{listing(self.units, 3)}."
            ) from None
        if guess:
            warn(
                DataWarning,
                f"{weights.name} has other ids than the model's W, so it was matched by position, "
                f"which is a guess. Give it the same ids: {listing(self.units, 3)}.",
            )
        return positions
