"""Predict where W is a `Decay`: on new locations, and with the decay moved for its derivative."""

import warnings
from ast import literal_eval
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._fitted import FittedModel
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.decaying import LOG_STEP
from spsmodels.data.coordinates import FittedRows, has_coordinates, read_locations
from spsmodels.exceptions import InputError, SpatialWarning
from spsmodels.locations import Locations
from spsmodels.locations.decay import Decay


def at_fitted_decay(problem: Problem, w: Any) -> Any:
    """Return a `Decay` without a decay at the fit's estimate of that, and any other W as it is."""
    if not isinstance(w, Decay) or w.decay is not None:
        return w
    if problem.decay is None or problem.decay.spec.kind != w.kind:
        raise InputError(
            f"The fit estimated no {w.kind} decay, so the new map needs a fixed one, as in "
            f"Decay({w.kind!r}, decay=2.5)."
        )
    return replace(w, decay=problem.decay.value)


def read_new_locations(problem: Problem, table: pd.DataFrame, used: Array) -> Locations:
    """Return where the used rows lie, from the columns that gave the fit its coordinates."""
    known = problem.locations
    if known is None or known.argument == "coords":
        raise InputError(
            "A Decay on new rows reads their coordinates from the columns that coords= named in "
            "the model. Build the model with such names, or pass a ready-made W as w=."
        )
    locations = read_locations(literal_eval(known.argument), FittedRows(table, used))
    if (locations.points.spherical, locations.unit) != (known.points.spherical, known.unit):
        raise InputError("The new coordinates are in other units than the fit's. Use its CRS.")
    return locations


def has_new_locations(problem: Problem, table: pd.DataFrame, rows: Array) -> bool:
    """Return whether the table puts any of these rows where the fit has no unit."""
    known = problem.locations
    if known is None or known.argument == "coords":
        return False
    coords = literal_eval(known.argument)
    names = [coords] if isinstance(coords, str) else coords
    if not set(names.values() if isinstance(names, dict) else names) <= set(table.columns):
        return False
    if rows.sum() < 3:  # No map is so small.
        return False
    rows = rows.copy()
    rows[rows] = has_coordinates(coords, FittedRows(table, rows))
    points = read_new_locations(problem, table, rows).points.coordinates
    return not np.isin(points @ [1, 1j], known.points.coordinates @ [1, 1j]).all()


def decay_slopes(fitted: FittedModel, predict: Callable[[FittedModel], Array]) -> Array:
    """Return the derivative of a fit's predictions in the log of its decay."""
    *others, decay = fitted.estimate.params
    moved = (np.append(others, decay * np.exp(step)) for step in (-LOG_STEP, LOG_STEP))
    fits = (FittedModel(fitted.model, replace(fitted.estimate, params=params)) for params in moved)
    # The prediction itself has raised any warnings.
    with warnings.catch_warnings(action="ignore", category=SpatialWarning):
        below, above = map(predict, fits)
    return (above - below) / (2 * LOG_STEP)
