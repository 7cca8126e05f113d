"""A panel's rows as tables, with periods down and units across."""

import numpy as np

from spsmodels._typing import Array
from spsmodels.data.formula.design import OUTCOME, Design
from spsmodels.data.panel.matching import PanelMatch


def fitted_cells(matching: PanelMatch) -> tuple[Array, Array]:
    """Return the period and the unit of each row of the fit."""
    return matching.period[matching.kept], matching.unit[matching.kept]


def outcome_table(design: Design, matching: PanelMatch) -> Array:
    """Return y as a periods-by-units table, of all the rows in the data. NaN marks a gap."""
    outcomes = np.full((len(matching.periods), len(matching.units)), np.nan)
    outcomes[matching.period, matching.unit] = design.matrix(OUTCOME, design.frame)[:, 0]
    return outcomes


def presence_table(matching: PanelMatch) -> Array:
    """Return a periods-by-units table of whether the fit has that row."""
    present = np.zeros((len(matching.periods), len(matching.units)), dtype=bool)
    present[fitted_cells(matching)] = True
    return present


def interior_gaps(present: Array) -> Array:
    """Return where a unit is absent, though it was there before and comes back."""
    seen_before = present.cumsum(axis=0) > 0
    seen_after = present[::-1].cumsum(axis=0)[::-1] > 0
    return seen_before & seen_after & ~present
