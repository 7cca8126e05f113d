"""Hold a model's names and descriptions, which have no data and so outlive ``remove_data``."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spsmodels._messages import Note
from spsmodels._typing import Array
from spsmodels.core.lag_curve import LagCurve
from spsmodels.exceptions import InputError


@dataclass(frozen=True, eq=False)
class Labels:
    """What results say about their model: its names, its counts and the lines of its summary.

    ``names`` are the parameters', and ``terms`` maps each term to its parameters. ``labelled`` asks
    for pandas output. ``weights`` describes each W, and ``matching`` how the rows met it.
    ``absorbed`` counts each absorbed factor's levels, and ``k_absorbed`` the free effects in all.
    ``panel`` has a panel's lines of the summary, and ``coordinates`` the line on any ``coords``.
    ``dropped`` names the formula's columns that were all zero, or absorbed by the effects.
    ``islands`` is the line on any rows without neighbours that were dropped or got an intercept.
    ``shows_within`` gives the summary a within R-squared, which that of an older file never had.
    ``curve`` is the shape of the lag, if the model has a ``lag_curve``.
    """

    outcome: str
    names: tuple[str, ...]
    k_exog: int
    k_constant: int
    nobs: int
    formula: str | None
    labelled: bool
    terms: dict[str, list[int]]
    weights: dict[str, str]
    matching: str
    endogenous: tuple[str, ...]
    notes: tuple[Note, ...]
    absorbed: dict[str, int] = field(default_factory=dict)
    k_absorbed: int = 0
    weighted_by: str | None = None
    panel: dict[str, str] = field(default_factory=dict)
    coordinates: str | None = None
    dropped: tuple[str, ...] = ()
    shows_within: bool = False
    islands: str | None = None
    curve: LagCurve | None = None

    def vector(self, params: Any, what: str = "params") -> Array:
        """Return the user's values for all the parameters as an array, checked."""
        values = np.asarray(params, dtype=float)
        k = len(self.names)
        if values.shape != (k,) or not np.isfinite(values).all():
            raise InputError(f"{what} must be {k} finite numbers: {', '.join(self.names)}.")
        return values
