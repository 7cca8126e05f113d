"""The terms that give one coefficient for each period, and which periods are their references."""

from typing import NamedTuple

import numpy as np

from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.data.formula.categorical import CategoricalTerm, Factor
from spsmodels.data.formula.design import REGRESSORS, Design
from spsmodels.data.formula.levels import Levels


class EventTerm(NamedTuple):
    """A factor of periods, alone or times a treatment.

    ``columns`` maps a level to its column of X, and ``references`` are the levels that the others
    are measured against. A level that is neither, such as that of units that are never treated,
    is no period. ``treatment`` is each row's product of the term's other parts.
    """

    name: str
    factor: Factor
    columns: dict[int, int]
    references: list[int]
    treatment: Array


def event_term(term: CategoricalTerm, design: Design, problem: Problem) -> EventTerm | None:
    """Return the term as one of periods, or None if it does not have one coefficient a level."""
    candidates = [factor for factor in term.factors if not factor.is_boolean]
    if len(candidates) != 1:
        return None
    factor = candidates[0]
    flags = [other for other in term.factors if other is not factor]
    place = {j: i for i, j in enumerate(design.kept_columns)}
    # Beside a true/false treatment, other columns may hold the path of the untreated.
    of_treated = [
        (cell.get(factor), place[j])
        for j, cell in term.cells.items()
        if j in place and all(cell.get(flag) == 1 for flag in flags)
    ]
    columns = {level: j for level, j in of_treated if level is not None}
    untreated = any(j in place and 0 in map(cell.get, flags) for j, cell in term.cells.items())
    if not columns or untreated or len(columns) < sum(level is not None for level, _ in of_treated):
        return None
    treatment = _treatment(term, factor, design)
    codes = factor.codes
    others = (level for level in range(len(factor.labels)) if level not in columns)
    references = [level for level in others if _varies(problem, treatment * (codes == level))]
    return EventTerm(term.name, factor, columns, references, treatment)


def _treatment(term: CategoricalTerm, factor: Factor, design: Design) -> Array:
    """Return the product of all that the term multiplies its periods by, on the fitted rows."""
    values = design.values(REGRESSORS, design.frame)
    treatment = np.ones(len(design.frame))
    for name in {part.name() for part in term.term.factors} - {factor.name}:
        value = values[name]
        treatment *= value.codes if isinstance(value, Levels) else value[:, 0]
    return treatment[design.kept]


def _varies(problem: Problem, column: Array) -> bool:
    """Return whether the column changes within some unit, and the effects leave any of it."""
    if problem.panel is not None:
        unit = problem.panel.unit
        one_value = np.zeros(problem.panel.units)
        one_value[unit] = column
        if (column == one_value[unit]).all():
            return False
    return bool(problem.within_or_zero((problem.constant * column)[:, None]).any())
