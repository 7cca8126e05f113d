"""Check a panel's options against its rows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spsmodels._messages import Note, check_choice
from spsmodels._typing import Array
from spsmodels.core import Panel, Problem
from spsmodels.core.capabilities import Feature, check_model, features_of
from spsmodels.core.panel import EFFECTS
from spsmodels.data.absorbing import singleton_notes
from spsmodels.data.formula.design import Design
from spsmodels.data.lags.differences import check_map
from spsmodels.data.lags.outcome import outcome_lags
from spsmodels.data.lags.timeline import uneven_period_notes
from spsmodels.data.panel.calendar.reading import why_unordered
from spsmodels.data.panel.dynamic import with_time_lags
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.data.panel.tables import fitted_cells, interior_gaps, outcome_table, presence_table
from spsmodels.exceptions import BiasWarning, DataWarning, InputError

_TIME_LAGS = {False: (), True: ("tau", "eta"), "time": ("tau",), "space": ("eta",)}


class PanelOptions(NamedTuple):
    """A panel's arguments. ``dynamic`` names the lagged outcomes, out of "tau" and "eta"."""

    time: Any
    effects: str
    dynamic: tuple[str, ...]

    @property
    def fixed(self) -> bool:
        """Whether effects take the constant's place."""
        return self.effects in ("both", "unit", "time")


def panel_options(time: Any, effects: Any, dynamic: Any) -> PanelOptions | None:
    """Return the user's arguments once they are checked, or None for a cross-section."""
    dynamic = bool(dynamic) if isinstance(dynamic, np.bool_) else dynamic
    check_choice("dynamic", dynamic, tuple(_TIME_LAGS))
    if time is None:
        if effects is not None or dynamic:
            raise InputError(
                "effects= and dynamic= are for panels: pass time= too, the column of periods. For "
                "fixed effects in a cross-section, use absorb=."
            )
        return None
    check_choice("effects", "both" if effects is None else effects, EFFECTS)
    if dynamic and effects == "difference":
        check_model({Feature.DYNAMIC, Feature.DIFFERENCES})
    return PanelOptions(time, effects or "both", _TIME_LAGS[dynamic])


def fitted_panel(matching: PanelMatch, effects: str, dynamic: tuple[str, ...]) -> Panel:
    """Return the fit's units and periods, numbered without gaps."""
    period, unit = (
        (np.cumsum(np.bincount(codes) > 0) - 1)[codes] for codes in fitted_cells(matching)
    )
    doubt = None if matching.ordered else why_unordered(matching.periods)
    positions = matching.positions
    if positions is not None:
        positions = positions[np.unique(matching.period[matching.kept])]
    return Panel(unit, period, effects, dynamic, doubt, positions)


def require_order(matching: PanelMatch, what: str) -> None:
    """Raise if the order of the periods, which the option ``what`` needs, is unknown."""
    if not matching.ordered:
        raise InputError(f"{what} needs the periods' order, but {why_unordered(matching.periods)}")


def require_periods(count: int, options: PanelOptions) -> None:
    """Raise if ``count``, the number of periods to fit, is below two."""
    if count >= 2:
        return
    if options.dynamic:
        raise InputError(
            "dynamic= needs at least three periods, since the first serves only as the start. Add "
            "periods, or leave dynamic= out."
        )
    raise InputError(
        "The data have one period only, so they are a cross-section. Leave out time= and effects=."
    )


def as_panel(
    problem: Problem, design: Design, matching: PanelMatch, options: PanelOptions
) -> tuple[Problem, list[Note]]:
    """Return the problem as a panel, and warnings on its rows. Raise if they cannot fit it."""
    panel = fitted_panel(matching, options.effects, options.dynamic)
    problem = replace(problem, panel=panel)
    require_periods(panel.periods + design.is_differenced, options)
    # The problem gets its weights later.
    check_model(features_of(problem) | ({Feature.WEIGHTS} if design.formulas.weights else set()))
    notes = check_map(problem, design, matching) if design.is_differenced else []
    if panel.dynamic:
        require_order(matching, "dynamic=")
        problem, notes = with_time_lags(problem, design, matching)
    if design.history is not None:
        notes += uneven_period_notes(design.history.periods)
    if problem.spatial_terms or problem.lagged:
        in_wy = replace(matching, kept=problem.spells.present) if problem.spells else matching
        notes += _missing_data_notes(in_wy, design.lost_rows)
    if panel.any_unit_effects and panel.units == problem.n:
        enough = "two periods after its first" if panel.dynamic else "two periods"
        raise InputError(
            f"No unit has {enough}, so unit effects cannot be told from the errors. Check that "
            "ids= names the unit and not the row, or use effects='time'."
        )
    if panel.any_unit_effects and not panel.dynamic:
        notes += _lagged_outcome_notes(problem, design, matching)
    if panel.unit_effects:
        notes += singleton_notes(matching.ids or "ids", panel.unit, matching.fitted_units)
    if panel.period_effects:
        notes += singleton_notes(matching.time or "time", panel.period, matching.fitted_periods)
    return problem, notes


def _lagged_outcome_notes(problem: Problem, design: Design, matching: PanelMatch) -> list[Note]:
    """Return a warning for each exogenous regressor that is the last period's y."""
    period, unit = fitted_cells(matching)
    earlier = outcome_table(design, matching)[period - 1, unit]
    if not len(rows := np.flatnonzero((period > 0) & np.isfinite(earlier))[:1000]):
        return []
    # The formula's own lags of the outcome have their warning already.
    named = [j for term in outcome_lags(design) for j in design.term_columns[term]]
    same = np.isclose(problem.exog[rows], earlier[rows, None], rtol=1e-6, atol=0).all(axis=0)
    return [
        Note(
            BiasWarning,
            f"{problem.columns[j]} is the last period's outcome, which unit effects make biased "
            "(Nickell 1981). Drop it and pass dynamic='time', which corrects for that.",
        )
        for j in np.flatnonzero(same)
        if j not in (*problem.endogenous, *named)
    ]


def _missing_data_notes(matching: PanelMatch, lost: Array) -> list[Note]:
    """Return a warning if some absent rows look unobserved.

    A unit that enters or leaves may truly not exist then. One that comes back probably did. The
    rows that are ``lost`` to lags were observed.
    """
    present = presence_table(matching)
    doubtful = interior_gaps(present) if matching.ordered else ~present
    doubtful[matching.period[~matching.kept], matching.unit[~matching.kept]] = True
    doubtful[matching.period[lost], matching.unit[lost]] = False
    islands = list(matching.dropped_islands)
    doubtful[matching.period[islands], matching.unit[islands]] = False
    period, unit = np.nonzero(doubtful & present.any(axis=0) & present.any(axis=1, keepdims=True))
    if not len(unit):
        return []
    text = (
        f"{len(unit)} absent rows look like missing data, since their units come back or have only "
        f"missing values: {matching.cells(unit, period)}. The fit takes an absent unit to have no "
        "influence. If it is only unobserved, spillovers are biased towards 0: fill the gaps."
    )
    return [Note(DataWarning, text)]
