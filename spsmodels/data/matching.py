"""Which unit of each W each row is, through matching, dropped rows and normalisation."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._messages import Note, check_choice, listing
from .._typing import Array, Sparse
from ..exceptions import AlignmentError, DataWarning, InputError, IslandWarning
from ..linalg import Operator, operator_for
from ..weights import (
    NORMALIZATIONS,
    UNLABELLED,
    Rows,
    Weights,
    count_islands,
    describe_scaling,
    match,
    normalized,
    take,
    to_weights,
)
from .frame import describe_columns


def rows_of(data: pd.DataFrame, ids: Any, align: str, labelled: bool = True) -> Rows:
    """The labels that ``ids=`` and ``align=`` ask to match on."""
    check_choice("align", align, ("auto", "index", "position"))
    if ids is None:
        return Rows(data.index, align, "index" if labelled else UNLABELLED)
    if align == "position":
        raise InputError("ids= matches by label and align='position' does not. Give one of them.")
    if not pd.api.types.is_list_like(ids):
        if ids in data.columns:
            return Rows(pd.Index(data[ids].array.copy()), "index", f"column {ids!r}")
        if ids in data.index.names:
            return Rows(data.index.get_level_values(ids), "index", f"index level {ids!r}")
        raise InputError(f"ids={ids!r} is not a column. {describe_columns(data.columns)}")
    if len(ids) != len(data):
        raise InputError(f"ids has {len(ids)} values, but the data have {len(data)} rows.")
    return Rows(pd.Index(list(ids), tupleize_cols=False), "index", "given ids")


@dataclass(eq=False)
class RowMatch:
    """The rows of the data, the mask of those in the fit, and each W of the model.

    ``whole`` holds each W in the order of all the rows, before any is dropped or normalised.
    ``divisors`` are what spectral or minmax normalisation divided each by. ``first`` keeps the
    ids and positions of the first W, so that a later W with those ids is matched alike.
    """

    rows: Rows
    keep: Array
    normalize: str | None
    ids: Any = None
    rule: str = ""
    first: tuple[pd.Index, Array] | None = None
    whole: list[Sparse] = field(default_factory=list)
    divisors: list[float] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_choice("normalize", self.normalize, NORMALIZATIONS)

    def _positions(self, weights: Weights, data: pd.DataFrame | None) -> Array:
        if self.first is not None and self.first[0].equals(weights.ids):
            return self.first[1]
        positions, rule = match(self.rows, weights, data)
        if self.first is None:
            self.first, self.rule = (weights.ids, positions), rule
        return positions

    def add(
        self, w: Any, name: str, data: pd.DataFrame | None, divisor: float | None = None
    ) -> Operator:
        """Match one of the model's own W. ``divisor`` repeats an earlier normalisation."""
        weights = to_weights(w, name)
        positions = self._positions(weights, data)
        if (absent := len(weights.ids) - len(positions)) > 0:
            text = f"{absent} units of {name} have no row in the data, and are dropped from it."
            self.notes.append(Note(DataWarning, text))
        self.whole.append(take(weights.matrix, positions))
        kept = take(self.whole[-1], np.flatnonzero(self.keep))
        matrix = self.scaled(kept, divisor)
        self.divisors.append(float(kept.data[0] / matrix.data[0]))
        before = np.diff(weights.matrix.indptr)[positions[self.keep]]
        if (stranded := (np.diff(matrix.indptr) == 0) & (before > 0)).any():
            text = (
                f"Dropping rows left {stranded.sum()} more units of {name} without neighbours: "
                f"{listing(self.rows.labels[self.keep][stranded])}. Their spatial lags are 0."
            )
            self.notes.append(Note(IslandWarning, text))
        return operator_for(matrix)

    def scaled(self, matrix: Sparse, divisor: float | None = None) -> Sparse:
        if divisor is not None and self.normalize in ("spectral", "minmax"):
            return normalized(matrix, "spectral", lambda _: divisor)
        return normalized(matrix, self.normalize, lambda m: Operator(m).radius)

    def extra(self, w: Any, name: str) -> Operator:
        """Match a W given later, to a test."""
        weights = to_weights(w, name)
        kept = take(weights.matrix, self._later_positions(weights))
        return operator_for(self.scaled(kept))

    def kernel(self, w: Any) -> Sparse:
        """HAC kernel weights, scaled so that each unit's own weight is 1."""
        weights = to_weights(w, "w_hac", diagonal=True)
        matrix = take(weights.matrix, self._later_positions(weights), restandardise=False).copy()
        own = matrix.diagonal()
        if (
            np.ptp(own) > 1e-9
            or own[0] < 0
            or describe_scaling(weights.matrix) == "row-standardised"
        ):
            raise InputError(
                "w_hac must hold kernel weights, not standardised ones, with one value along "
                "the diagonal. Build them with libpysal.weights.Kernel."
            )
        if own[0]:
            return matrix / own[0]
        return matrix + type(matrix)((np.ones(len(own)), np.diag_indices(len(own))))

    def _later_positions(self, weights: Weights) -> Array:
        """A later W may cover all the rows, or just those in the fit."""
        if not self.keep.all() and len(weights.ids) == self.keep.sum():
            kept = Rows(self.rows.labels[self.keep], self.rows.align, self.rows.source)
            return match(kept, weights)[0]
        try:
            return self._positions(weights, None)[self.keep]
        except AlignmentError as error:
            raise AlignmentError(
                f"{error} These options belong in the call that made the model."
            ) from None

    def describe(self, operator: Operator) -> str:
        """One line on a W, for the summary."""
        matrix = operator.matrix
        scaling = describe_scaling(matrix)
        if self.normalize:
            verb = scaling if self.normalize == "row" else "scaled"
            scaling = f"{verb} by normalize={self.normalize!r}"
        islands = count_islands(matrix)
        return (
            f"{operator.n} units, mean neighbours {matrix.nnz / operator.n:.3g}, "
            f"{islands} island{'s' * (islands != 1)}, {scaling}"
        )
