"""effects="difference": the rows that have a first difference, and what W must then satisfy."""

from dataclasses import replace

import numpy as np

from spsmodels._messages import Note
from spsmodels._typing import Array
from spsmodels.core import GroupEffects, Problem, panel_of
from spsmodels.core.group_effects import is_nested
from spsmodels.data.formula.categorical import CategoricalTerm
from spsmodels.data.formula.design import Design
from spsmodels.data.panel.matching import Maps, PanelMatch
from spsmodels.exceptions import DataWarning, InputError, NotApplicableError


def in_differences(design: Design) -> Design:
    """Return the design of first differences between the rows that are complete in this one."""
    design = replace(design, complete=design.kept)
    paired = design.kept & (design.earlier >= 0) & design.kept[design.earlier]
    if not paired.any():
        raise InputError(
            "effects='difference' needs units with complete rows in consecutive periods, and there "
            "is none. Check that ids= names the unit and not the row."
        )
    return replace(design, kept=paired, lost=design.lost_rows | (design.kept & ~paired))


def differenced(design: Design, columns: Array) -> Array:
    """Return columns on the design's `read_rows` as they would be fitted: any differences taken."""
    if not design.is_differenced:
        return columns
    places = design.read_rows.cumsum() - 1
    return columns[places[design.kept]] - columns[places[design.earlier[design.kept]]]


def undifferenced(design: Design, columns: Array) -> Array:
    """Return columns for the frame that give these on the fitted rows, after any differencing."""
    levels = np.zeros((len(design.frame), columns.shape[1]))
    levels[design.kept] = columns
    if design.is_differenced:
        position = design.timeline.position
        for current in np.unique(position[design.kept]):
            rows = design.kept & (position == current)
            levels[rows] += levels[design.earlier[rows]]
    return levels


def with_trend_absorbed(problem: Problem) -> Problem:
    """Return the problem with any intercept as an effect, so that dummies give way to it."""
    if problem.effects or "Intercept" not in problem.columns:
        return problem
    one_group = np.zeros(problem.n, dtype=int)
    return replace(problem, effects=GroupEffects([one_group], problem.sqrt_weights))


def is_period_dummies(term: CategoricalTerm, problem: Problem, design: Design) -> bool:
    """Return whether the fit is in differences, and the term has a level for each period."""
    if not design.is_differenced or len(term.term.factors) > 1:
        return False
    codes = term.factors[0].codes
    period = panel_of(problem).period
    return is_nested(codes, period) and is_nested(period, codes)


def _changes(maps: Maps, before: int, after: int) -> bool:
    """Return whether W is not known to be the same in these two periods."""
    if maps.which is None or maps.which[before] == maps.which[after]:
        return False
    first, second = (maps.matrices[maps.which[period]] for period in (before, after))
    return bool(maps.which[before] < 0 or (first != second).nnz)


def check_map(problem: Problem, design: Design, matching: PanelMatch) -> list[Note]:
    """Return a warning if a difference spans periods with other units. Raise if W changes too.

    In either case the difference of Wy is not W times the difference of y.
    """
    if not (problem.spatial_terms or problem.lagged):
        return []
    periods = np.unique(matching.period[design.kept])
    # No period lies between two that are neighbours on the calendar.
    for period in periods:
        if any(_changes(maps, period - 1, period) for maps in matching.whole):
            raise NotApplicableError(
                "effects='difference' needs the same W in both periods of a difference, but "
                f"{matching.periods[period]} has another than the period before. Use "
                "effects='unit' or 'both', which allow for that. If the spillover is meant to run "
                "between the changes themselves, write D(y) ~ D(x) with effects='none'."
            )
    present = np.zeros((len(matching.periods), len(matching.units)), dtype=bool)
    present[matching.period, matching.unit] = design.complete
    place, unit = np.nonzero(present[periods] != present[periods - 1])
    if not len(unit):
        return []
    absent = periods[place] - present[periods[place], unit]
    text = (
        f"Some units lack one period of a difference, such as {matching.cells(unit, absent)}. So "
        "the spillover runs between the changes of the units that have both. If a neighbour's "
        "entry or exit itself moves the outcome, use effects='unit' or 'both'."
    )
    return [Note(DataWarning, text)]
