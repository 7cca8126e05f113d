"""The terms that give one coefficient for each period, and which periods are their references."""

from typing import NamedTuple

import numpy as np

from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.data.formula.categorical import CategoricalTerm, Factor
from spsmodels.data.formula.design import Design


class EventTerm(NamedTuple):
    """A factor of periods, alone or times a treatment.

    ``columns`` maps a level to its column of X, and ``references`` are the levels that the others
    are measured against. A level that is neither, such as that of units that are never treated,
    is no period. ``treatment`` is the product of the term's other parts, over the design's frame.
    """

    name: str
    factor: Factor
    columns: dict[int, int]
    references: list[int]
    treatment: Array


def event_term(term: CategoricalTerm, design: Design, problem: Problem) -> EventTerm | None:
    """Return the term as one of periods, or None if it does not have one coefficient a level."""
    candidates = [factor for factor in term.factors if not factor.is_boolean]
    if len(candidates) > 1:
        candidates = [factor for factor in candidates if len(factor.labels) > 2]
    if len(candidates) != 1:
        return None
    factor = candidates[0]
    # Any other factor has two levels, of which the treated one is not the reference.
    treated = {
        other: int(other.precedence.argmax()) for other in term.factors if other is not factor
    }
    if not (columns := _columns_by_level(term, factor, treated, design)):
        return None
    treatment = _treatment(term, treated, design)
    codes = factor.frame_codes
    others = (level for level in range(len(factor.labels)) if level not in columns)
    references = [
        level for level in others if _varies(treatment * (codes == level), design, problem)
    ]
    return EventTerm(term.name, factor, columns, references, treatment)


def _columns_by_level(
    term: CategoricalTerm, factor: Factor, treated: dict[Factor, int], design: Design
) -> dict[int, int]:
    """Return each level's column of X, or nothing unless each has one, for the treated alone."""
    columns: dict[int, int] = {}
    for j, column in enumerate(design.kept_columns):
        cell = term.cells.get(column, {})
        if len(cell) < len(term.factors):  # patsy put a main effect into the term.
            continue
        if cell != treated | {factor: cell[factor]} or cell[factor] in columns:
            return {}
        columns[cell[factor]] = j
    return columns


def _treatment(term: CategoricalTerm, treated: dict[Factor, int], design: Design) -> Array:
    """Return the product of all that the term multiplies its periods by."""
    treatment = np.ones(len(design.frame))
    for factor, level in treated.items():
        treatment *= factor.frame_codes == level
    for name in {part.name() for part in term.term.factors} - {f.name for f in term.factors}:
        treatment *= np.asarray(design.value(name, design.frame))[:, 0]
    return treatment


def _varies(values: Array, design: Design, problem: Problem) -> bool:
    """Return whether the values change within some unit, and the effects leave any of them."""
    column = values[design.kept]
    if design.is_differenced:
        column = column - values[design.earlier[design.kept]]
    elif problem.panel is not None:
        unit = problem.panel.unit
        one_value = np.zeros(problem.panel.units)
        one_value[unit] = column
        if (column == one_value[unit]).all():
            return False
    return bool(problem.within_or_zero((problem.constant * column)[:, None]).any())
