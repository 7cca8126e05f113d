"""Warnings on an estimated decay: it is at an edge, it is hardly known, or its tail is cut off."""

from dataclasses import replace

import numpy as np

from spsmodels._messages import Note
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.decaying import DecayingWeights
from spsmodels.core.problem import locations_of
from spsmodels.exceptions import BoundaryWarning, IdentificationWarning
from spsmodels.locations.decay import decayed, neighbour_distances, widened

# A warning is due if twice as many neighbours would take this share of the weight.
_CUT_OFF_SHARE = 0.1
# The words by which that warning is told from one of an estimate at a boundary.
CUTS_OFF = "cuts off real weight"
# That share is measured on about so many rows.
_ROWS_SAMPLED = 5000
# With this standard error in logs, the ends of the decay's 95% interval differ by a factor of 50.
_VAGUE = 1.0


def decay_notes(problem: Problem, cov: Array) -> list[Note]:
    """Return the gravest warning that is due, if any. ``cov`` has the decay in logs."""
    decay = problem.decay
    assert decay is not None
    if not (np.diag(cov) > 0).all():
        text = (
            "The decay is not identified: W has no effect on the fit, so there are no standard "
            "errors. Fix it, with Decay(..., decay=)."
        )
        return [Note(IdentificationWarning, text)]
    limit = "k" if decay.spec.cutoff is None else "cutoff"
    if decay.value in decay.bounds:
        return [Note(BoundaryWarning, _edge_text(decay, limit))]
    if cov[-1, -1] > _VAGUE**2:
        text = (
            "The data say little about the decay: the ends of its 95% interval differ by a factor "
            "of over 50. spec_test('decay') says whether there is any spillover to trace."
        )
        return [Note(IdentificationWarning, text)]
    if (share := _share_cut_off(problem)) > _CUT_OFF_SHARE:
        text = (
            f"{limit}={getattr(decay.spec, limit)} {CUTS_OFF}: at this decay, twice as "
            f"many neighbours would move {share:.0%} of it further out. Raise {limit}, and see "
            "whether the estimates change."
        )
        return [Note(BoundaryWarning, text)]
    return []


def _edge_text(decay: DecayingWeights, limit: str) -> str:
    """Return what a decay at an end of its range means. ``limit`` names the bound on its links."""
    is_flat = (decay.value == decay.bounds[1]) == (decay.spec.kind == "exponential")
    cause = "the nearest neighbour has nearly all the weight. Try a W of few neighbours"
    if is_flat:
        cause = f"all neighbours weigh alike. Raise {limit}"
    return (
        f"decay = {decay.value:.4g} is at the edge of its range, where its interval does not hold "
        f"and {cause}; or else there may be no spillover to trace."
    )


def cuts_off_weight(problem: Problem) -> bool:
    """Return whether a fit at the problem's decay would warn that W's links end too soon."""
    return _share_cut_off(problem) > _CUT_OFF_SHARE


def _share_cut_off(problem: Problem) -> float:
    """Return the share of the weight that would lie beyond W's links, with twice as many."""
    decay = problem.decay
    assert decay is not None
    locations = locations_of(problem, "Decay")
    if problem.panel:
        first_rows = np.unique(problem.panel.unit, return_index=True)[1]
        locations = replace(locations, codes=locations.codes[first_rows])
    rows = np.arange(0, len(locations.codes), 1 + len(locations.codes) // _ROWS_SAMPLED)
    distances = neighbour_distances(widened(decay.spec), locations, rows)
    wide = decayed(decay.spec.kind, decay.value, distances)
    links = neighbour_distances(decay.spec, locations, rows)
    links.data = np.ones(links.nnz)
    return float(1 - (wide * links).sum() / wide.sum())
