"""Add a dynamic panel's lagged outcomes to its regressors."""

from dataclasses import replace

import numpy as np

from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.capabilities import Feature, check_model
from spsmodels.data.formula.design import Design
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.data.panel.periods import first_gap
from spsmodels.data.panel.tables import fitted_cells, outcome_table, presence_table
from spsmodels.exceptions import InputError


def with_time_lags(problem: Problem, design: Design, matching: PanelMatch) -> Problem:
    """Return the problem with the last period's y, its Wy or both appended to X."""
    panel = problem.panel
    assert panel is not None
    outcomes = outcome_table(design, matching)
    _require_balanced(matching, outcomes)
    if not problem.has_equal_periods:
        check_model({Feature.DYNAMIC, Feature.CHANGING_W})
    period, unit = fitted_cells(matching)
    earlier = outcomes[period - 1, unit]
    columns = {"tau": earlier, "eta": problem.w[0] @ earlier}
    return replace(
        problem,
        exog=np.column_stack([problem.exog, *(columns[name] for name in panel.dynamic)]),
        columns=(*problem.columns, *panel.dynamic),
    )


def _require_balanced(matching: PanelMatch, outcomes: Array) -> None:
    """Raise unless every unit has every period of the fit, and its y in the one before."""
    present = presence_table(matching)
    first, *_, last = np.flatnonzero(present.any(axis=1))
    if gap := first_gap(matching.periods[first - 1 : last + 1]):
        raise InputError(
            f"dynamic= needs evenly spaced periods, but there is a gap in time between {gap[0]} "
            f"and {gap[1]}. Keep one unbroken run with subset=. If no period is missing, give them "
            "as pandas Periods, or number them 1, 2, 3."
        )
    needed = np.zeros_like(present)
    needed[first - 1 : last + 1] = present.any(axis=0)
    present[first - 1] = np.isfinite(outcomes[first - 1])
    period, unit = np.nonzero(needed & ~present)
    if len(unit):
        raise InputError(
            f"dynamic= needs a balanced panel, but there are gaps in time: {len(unit)} rows are "
            f"absent or have missing values, such as {matching.cells(unit, period)}. Fill them in, "
            "or keep complete units or periods with subset=."
        )
