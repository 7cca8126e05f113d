"""The terms that hold a factor: the level behind each column, and the order of the levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import patsy

from spsmodels._caching import cached_property
from spsmodels._typing import Array
from spsmodels.data.formula import parsing
from spsmodels.data.formula.design import Design
from spsmodels.data.formula.expressions import as_levels
from spsmodels.data.formula.indicators import References, locate_levels
from spsmodels.data.formula.levels import Levels
from spsmodels.data.panel.periods import read_periods
from spsmodels.exceptions import InputError


@dataclass(frozen=True, eq=False)
class Factor:
    """One categorical expression of a formula, such as C(year), with its ``labels`` in the fit."""

    design: Design
    name: str
    labels: list[Any]

    @cached_property
    def _value(self) -> Levels:
        """The factor on all the rows of the design's frame."""
        return as_levels(self.design.value(self.name, self.design.frame), self.name)

    @property
    def codes(self) -> Array:
        """The place of each fitted row's level among the labels."""
        return self.frame_codes[self.design.kept]

    @property
    def frame_codes(self) -> Array:
        """The `codes` of all the rows of the design's frame."""
        return self._value.among(self.labels).codes

    @property
    def is_boolean(self) -> bool:
        """Whether its levels are False and True."""
        return all(isinstance(label, bool | np.bool_) for label in self.labels)

    @cached_property
    def time_ranks(self) -> Array | None:
        """Each level's rank in time, or None if the labels do not tell their order."""
        read = [name for name in parsing.names_in(self._code).read if name in self.design.frame]
        unordered = any(getattr(self.design.frame[n].dtype, "ordered", 1) is False for n in read)
        listed = np.arange(len(self.labels))
        if self._value.origin == "fixed" or (self._value.origin == "categorical" and not unordered):
            return listed
        labels = pd.Index(self.labels, tupleize_cols=False)
        if labels.dtype.kind == "f":  # Units that are never treated may have an infinite one.
            return np.argsort(labels.argsort())
        try:
            periods = read_periods(labels)
        except InputError:
            return None
        return periods.codes if periods.ordered else None

    @property
    def _code(self) -> str:
        """The expression as a formula writes it. A model made from arrays has only names."""
        by_formula = isinstance(self.design.formulas.model, str)
        return self.name if by_formula else parsing.quoted(self.name)

    @cached_property
    def chosen(self) -> list[int]:
        """The levels that the formula names as references."""
        contrast = self._value.contrast
        what = f"In {self.name}, the reference"
        if isinstance(contrast, References):
            return locate_levels(contrast.omitted, self.labels, what)
        if not isinstance(contrast, patsy.Treatment) or (level := contrast.reference) is None:
            return []
        count = len(self.labels)
        # patsy reads a whole number that is no level as a position.
        if isinstance(level, int) and level not in self.labels and -count <= level < count:
            return [level % count]
        return locate_levels([level], self.labels, what)

    @cached_property
    def precedence(self) -> Array:
        """Each level's turn to serve as a reference: the chosen one, and then the earliest."""
        ranks = np.arange(len(self.labels)) if self.time_ranks is None else self.time_ranks
        is_chosen = np.isin(np.arange(len(ranks)), self.chosen)
        return np.argsort(np.lexsort([ranks, ~is_chosen]))


@dataclass(frozen=True, eq=False)
class CategoricalTerm:
    """A term with at least one factor.

    ``cells`` has all the columns that the formula gives it, dropped ones too, each with its level
    of each factor. A factor is absent there if the column is not a dummy for one of its levels.
    """

    term: patsy.Term
    factors: list[Factor]
    cells: dict[int, dict[Factor, int]]

    @property
    def name(self) -> str:
        """The term, as the formula writes it."""
        return self.term.name()


def categorical_terms(design: Design, part: int) -> Iterator[CategoricalTerm]:
    """Yield the terms of X, or of the instruments, that hold a factor."""
    info = design.coding_of(part)
    factors = {
        factor: Factor(design, factor.name(), list(about.categories))
        for factor, about in info.factor_infos.items()
        if about.type == "categorical"
    }
    for term, subterms in info.term_codings.items():
        if own := [factors[factor] for factor in term.factors if factor in factors]:
            cells = (cell for subterm in subterms for cell in _cells(subterm, info, factors))
            yield CategoricalTerm(term, own, dict(enumerate(cells, info.term_slices[term].start)))


def _cells(
    subterm: patsy.SubtermInfo, info: patsy.DesignInfo, factors: dict[Any, Factor]
) -> Iterator[dict[Factor, int]]:
    """Yield the levels of each column in one of the blocks into which patsy splits a term."""
    choices: list[list[dict[Factor, int]]] = []
    for factor in subterm.factors:
        if factor not in factors:
            choices.append([{}] * info.factor_infos[factor].num_columns)
            continue
        levels = map(np.flatnonzero, subterm.contrast_matrices[factor].matrix.T)
        choices.append([{factors[factor]: int(at[0])} if len(at) == 1 else {} for at in levels])
    # The first factor changes fastest.
    for parts in product(*reversed(choices)):
        yield {factor: level for part in parts for factor, level in part.items()}
