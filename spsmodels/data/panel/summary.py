"""Write the lines of the summary that describe a panel."""

import numpy as np

from spsmodels.core import Problem

EFFECTS_IN_WORDS = {
    "both": "fixed, for units and periods",
    "unit": "fixed, for units",
    "time": "fixed, for periods",
    "random": "random, for units; phi is their variance over sigma^2",
    "none": "none (pooled)",
    "difference": "removed by first differences, for units",
}


def _why_no_transformation(problem: Problem) -> str | None:
    """Return what keeps Lee and Yu's transformation from removing the effects, or None."""
    assert problem.panel is not None
    if all(problem.preserves_effects(w) for w, _ in problem.spatial_terms):
        return None
    if not problem.panel.balanced:
        return "absent units"
    if problem.spells and problem.spells.lag_offset.any():
        return "entering units"
    if problem.sqrt_weights is not None:
        return "observation weights"
    if any(w.pieces[0][1] < problem.panel.periods for w in (*problem.w, problem.m)):
        return "a changing W"
    if not problem.has_equal_periods:
        return "other absorbed factors"
    pieces = (w.first_piece for w, _ in problem.spatial_terms)
    return "islands" if any(0 in w.neighbours for w in pieces) else "unequal row sums"


def describe_panel(problem: Problem, lost: int) -> dict[str, str]:
    """Return the summary's lines on the panel, by title. "Likelihood" is for ML alone.

    ``lost`` counts the rows that lack a period which a lag or a difference reads.
    """
    panel = problem.panel
    assert panel is not None
    shape = f"{panel.units:,} units, {panel.periods:,} periods"
    if panel.dynamic:
        shape += " after the first"
    lines = {"Panel": f"{shape}, balanced", "Effects": EFFECTS_IN_WORDS[panel.effects]}
    if not panel.balanced:
        counts = np.bincount(panel.unit)
        lines["Panel"] = (
            f"{shape}, unbalanced: {problem.n:,} of {panel.units * panel.periods:,} rows, "
            f"{counts.min()} to {counts.max()} for each unit"
        )
        lines["Absent units"] = (
            "have no influence; a row-standardised W is standardised again in each period"
        )
    if lost:
        lines["Rows lost"] = f"{lost:,}, for lack of a period that a lag, lead or difference reads"
    if problem.spells:
        lines["First rows"] = "give only their y, which counts in their neighbours' Wy"
    if panel.factors and problem.spatial_terms:
        lines["Likelihood"] = "Lee and Yu's transformation"
        if cause := _why_no_transformation(problem):
            lines["Likelihood"] = (
                f"adjusted equations, as Lee and Yu's transformation does not exist with {cause}"
            )
        if panel.dynamic and panel.unit_effects:
            exact = "the bias is corrected for each unit's own length"
            limit = "Yu, de Jong and Lee's bias correction"
            lines["Likelihood"] += f"; {exact if problem.spells else limit}"
    return lines
