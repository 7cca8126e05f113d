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


def _named_coordinates(problem: Problem, table: pd.DataFrame) -> Any:
    """Return the model's ``coords`` if it names columns that the table has, or else None."""
    known = problem.locations
    if known is None or known.argument == "coords":
        return None
    coords = literal_eval(known.argument)
    names = [coords] if isinstance(coords, str) else coords
    columns = set(names.values() if isinstance(names, dict) else names)
    return coords if columns <= set(table.columns) else None


def without_gaps_in_coordinates(problem: Problem, table: pd.DataFrame, rows: Array) -> Array:
    """Return the mask of rows, less those whose coordinates the table leaves blank."""
    rows = rows.copy()
    if (coords := _named_coordinates(problem, table)) and rows.any():
        rows[rows] = has_coordinates(coords, FittedRows(table, rows))
    return rows


def has_new_locations(problem: Problem, table: pd.DataFrame, rows: Array, places: Array) -> bool:
    """Return whether the table moves any of these rows, or puts one where the fit has no unit.

    ``places`` gives the row of the fit that each row of the table stands for, or -1.
    """
    if _named_coordinates(problem, table) is None or rows.sum() < 3:  # No map is so small.
        return False
    assert problem.locations is not None
    both = problem.locations, read_new_locations(problem, table, rows)
    old, new = ((each.points.coordinates @ [1, 1j])[each.codes] for each in both)
    places = places[rows]
    return bool(np.where(places >= 0, new != old[places], ~np.isin(new, old)).any())


def decay_slopes(fitted: FittedModel, predict: Callable[[FittedModel], Array]) -> Array:
    """Return the derivative of a fit's predictions in the log of its decay."""
    *others, decay = fitted.estimate.params
    moved = (np.append(others, decay * np.exp(step)) for step in (-LOG_STEP, LOG_STEP))
    fits = (FittedModel(fitted.model, replace(fitted.estimate, params=params)) for params in moved)
    # The prediction itself has raised any warnings.
    with warnings.catch_warnings(action="ignore", category=SpatialWarning):
        below, above = map(predict, fits)
    return (above - below) / (2 * LOG_STEP)
