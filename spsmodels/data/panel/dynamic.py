"""Choose the rows of a dynamic panel that have an equation, and add their lagged outcomes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spsmodels._messages import Note, listing
from spsmodels._typing import Array
from spsmodels.core import Problem, Spells, panel_of
from spsmodels.data.formula.design import OUTCOME, REGRESSORS, Design
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.data.panel.periods import first_gap
from spsmodels.data.panel.rows import PanelRows
from spsmodels.data.panel.tables import fitted_cells, interior_gaps, presence_table
from spsmodels.exceptions import DataWarning, InputError, NotApplicableError
from spsmodels.linalg import Stacked
from spsmodels.weights.ids import keys


def follows_row(unit: Array, period: Array, among: Array | slice = slice(None)) -> Array:
    """Return whether each row's unit has a row in the period before, ``among`` those marked."""
    table = np.zeros((period.max() + 2, unit.max() + 1), dtype=bool)
    table[period[among] + 1, unit[among]] = True
    return table[period, unit]


def _units(rows: PanelRows) -> Array:
    """Return a number for each row's unit. Ids that match the same id of W share one."""
    codes, labels = rows.labels.factorize()
    return keys(pd.Index(np.asarray(labels), tupleize_cols=False)).factorize()[0][codes]


def without_first_rows(design: Design, rows: PanelRows) -> Design:
    """Return the design less each unit's first row, which gives only its y."""
    return _with_equations(design, follows_row(_units(rows), rows.periods.codes))


def from_first_outcomes(design: Design, rows: PanelRows) -> Design:
    """Return the design less the rows whose last y is missing."""
    known = np.isfinite(_outcomes(design))
    return _with_equations(design, follows_row(_units(rows), rows.periods.codes, known))


def _with_equations(design: Design, has_start: Array) -> Design:
    """Return the design of the rows that have a y in the period before. Raise if none has."""
    kept = design.kept & has_start
    if not kept.any():
        raise InputError(
            "dynamic= needs units with a y in consecutive periods, and there is none. Check that "
            "ids= names the unit and not the row, and fill any gaps in time."
        )
    return replace(design, kept=kept)


def _outcomes(design: Design) -> Array:
    """Return y on all the rows in the data, with NaN where it is missing."""
    return design.matrix(OUTCOME, design.frame)[:, 0]


def with_time_lags(
    problem: Problem, design: Design, matching: PanelMatch
) -> tuple[Problem, list[Note]]:
    """Return the problem with the last period's y, its Wy or both appended to X, and warnings."""
    outcomes = _outcomes(design)
    present = _present_rows(matching, outcomes)
    _require_unbroken(matching, present)
    spells = _spells(matching, present, outcomes[present])
    time_lags = spells.time_lags(spells.y)
    names = panel_of(problem).dynamic
    exog = np.column_stack([problem.exog, *(time_lags[name] for name in names)])
    notes = _single_row_notes(matching, present)
    # With the same units and W throughout, one period stands for all.
    changes = spells.w.pieces[0][1] < len(spells.w.periods) or not _is_balanced(problem, spells)
    periods = panel_of(problem).periods
    if problem.durbin_w and (changes or any(w.pieces[0][1] < periods for w in problem.durbin_w)):
        raise NotApplicableError(
            "With dynamic=, regressors can have their own W only if the units and every W are the "
            "same in all periods. Keep a balanced panel with subset=, or lag by the model's W."
        )
    if changes:
        problem = _on_spells(problem, spells)
        if problem.lagged:
            exog[:, list(problem.lagged)], lag_notes = _durbin(problem, design, matching, present)
            notes += lag_notes
    return replace(problem, exog=exog, columns=(*problem.columns, *names)), notes


def _is_balanced(problem: Problem, spells: Spells) -> bool:
    """Return whether every unit has an equation in every period after the first."""
    panel = panel_of(problem)
    return panel.balanced and len(spells.y) == problem.n + panel.units


def _on_spells(problem: Problem, spells: Spells) -> Problem:
    """Return the problem with its rows' block of the W over all that are present."""
    return replace(problem, w=(spells.block,), m=spells.block, spells=spells)


def _present_rows(matching: PanelMatch, outcomes: Array) -> Array:
    """Return which rows of the data count in Wy: those with a y, in the periods that are used.

    A unit that lost every equation to missing values is left out of W, as in any other model.
    """
    period = matching.period
    fitted = period[matching.kept]
    present = np.isfinite(outcomes) & (period >= fitted.min() - 1) & (period <= fitted.max())
    equations = np.bincount(matching.unit, matching.kept)
    return present & ((equations > 0) | (np.bincount(matching.unit, present) == 1))[matching.unit]


def _spells(matching: PanelMatch, present: Array, y: Array) -> Spells:
    """Return the spells of the rows that ``present`` marks, whose outcomes are ``y``."""
    unit, period = matching.unit[present], matching.period[present]
    places = np.full((len(matching.periods), len(matching.units)), -1)
    places[period, unit] = np.arange(len(y))
    at, of = fitted_cells(matching)
    w = _stacked(matching, present)
    closed = matching.on_fit(matching.whole[0], matching.divisors[0])[0]
    return Spells(y, w, places[at, of], places[at - 1, of], closed, present)


def _stacked(matching: PanelMatch, rows: Array) -> Stacked:
    """Return the model's W on these rows of the data, scaled as it is on the fitted ones."""
    maps = matching.whole[0]
    period = matching.period[rows]
    if maps.which is not None and len(maps.matrices) == 1:
        maps = maps._replace(which=None)
    if maps.which is not None and maps.which[period.min()] < 0:
        raise InputError(
            f"w is a dict from period to W, and lacks {matching.periods[period.min()]}. dynamic= "
            "needs the first period's W too, for the lagged Wy."
        )
    return matching.stack(maps, matching.unit[rows], period, matching.divisors[0])[0]


def restore_spells(problem: Problem, matching: PanelMatch, present: Array, y: Array) -> Problem:
    """Return a stored problem with its spells, from the rows that are present and their y."""
    return _on_spells(problem, _spells(matching, present, y))


def _durbin(
    problem: Problem, design: Design, matching: PanelMatch, present: Array
) -> tuple[Array, list[Note]]:
    """Return WX with the entrants' X in it, and a warning if some of that is missing."""
    exog = design.matrix(REGRESSORS, design.frame)
    needed = present & (matching.period >= matching.period[matching.kept].min())
    sources = [source for source, _ in problem.lagged.values()]
    known = needed[:, None] & np.isfinite(exog[:, sources])
    lags = np.empty((problem.n, len(sources)))
    for rows in np.unique(known, axis=1).T:
        alike = (known == rows[:, None]).all(axis=0)
        lagged = _stacked(matching, rows) @ exog[np.ix_(rows, np.array(sources)[alike])]
        lags[:, alike] = lagged[matching.kept[rows]]
    lacking = needed[:, None] & ~known
    if not lacking.any():
        return lags, []
    rows = lacking.any(axis=1)
    names = listing(problem.columns[j] for j in np.array(sources)[lacking.any(axis=0)])
    text = (
        f"{rows.sum()} rows give their y to their neighbours, but lack {names}: "
        f"{matching.cells(matching.unit[rows], matching.period[rows])}. They count as absent in "
        "the spatial lags of those regressors."
    )
    return lags, [Note(DataWarning, text)]


def _single_row_notes(matching: PanelMatch, present: Array) -> list[Note]:
    """Return a warning if some units are present in one period only."""
    single = np.bincount(matching.unit[present], minlength=len(matching.units)) == 1
    if not single.any():
        return []
    text = (
        f"{single.sum()} units have one period only: {listing(matching.units[single])}. Their y "
        "counts in their neighbours' Wy, but they have no equation of their own."
    )
    return [Note(DataWarning, text)]


def _require_unbroken(matching: PanelMatch, present: Array) -> None:
    """Raise on a gap in the calendar or in a unit's spell, or if a spell has no starting y."""
    fitted = presence_table(matching)
    first, *_, last = np.repeat(np.flatnonzero(fitted.any(axis=1)), 2)
    if gap := first_gap(matching.periods[first - 1 : last + 1]):
        raise InputError(
            f"dynamic= needs evenly spaced periods, but there is a gap in time between {gap[0]} "
            f"and {gap[1]}. Keep one unbroken run with subset=. If no period is missing, give them "
            "as pandas Periods, or number them 1, 2, 3."
        )
    has_y = np.zeros_like(fitted)
    has_y[matching.period[present], matching.unit[present]] = True
    no_start = np.roll(fitted, -1, axis=0) & ~has_y
    gaps = interior_gaps(has_y) | no_start
    period, unit = np.nonzero(gaps if gaps.any() else interior_gaps(fitted))
    # The y with which a unit comes back holds its earlier errors, so it cannot be a fresh start.
    if len(unit):
        raise InputError(
            f"dynamic= lets units enter and leave, but not skip a period, and there are gaps in "
            f"time: {len(unit)} rows are absent or have missing values, such as "
            f"{matching.cells(unit, period)}. Fill them in, or keep one unbroken spell of each "
            "unit with subset=. If a unit's first y is missing, missing='drop' starts it later."
        )
    if len(empty := np.flatnonzero(~fitted[first:last].any(axis=1))):
        raise InputError(
            f"dynamic= needs an unbroken run of periods, but there is a gap in time: no unit has "
            f"both {matching.periods[first + empty[0]]} and the period before. Keep the periods "
            "on one side of it with subset=."
        )
