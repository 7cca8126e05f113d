"""Make the lags and differences of new data. A period that they lack comes from the fit's rows."""

from contextlib import suppress

import numpy as np
import pandas as pd

from spsmodels._messages import listing
from spsmodels._typing import Array
from spsmodels.data.formula import new_values, parsing
from spsmodels.data.formula.design import REGRESSORS, Design
from spsmodels.data.lags.history import History, lacking_rows
from spsmodels.data.lags.notation import dated_variables
from spsmodels.data.lags.timeline import Timeline, require_calendar
from spsmodels.data.panel.periods import locate_periods, read_periods
from spsmodels.data.panel.rows import PanelRows
from spsmodels.exceptions import InputError
from spsmodels.weights.ids import locate


def _common_calendar(history: History, new: pd.Index) -> tuple[Array, Array]:
    """Return the places of the history's periods and of new ones, on one calendar."""
    known = history.periods
    places = locate_periods(new, known)
    if not (unknown := places < 0).any():
        return history.positions, history.positions[places]
    added = new[unknown]
    if isinstance(known, pd.DatetimeIndex | pd.PeriodIndex) and added.dtype != known.dtype:
        with suppress(ValueError, TypeError):  # Dates may be written as text.
            added = added.astype(str).astype(known.dtype)
    places[unknown] = len(known) + np.arange(len(added))
    periods = read_periods(known.append(added))
    positions = require_calendar(periods.labels)[periods.codes]
    if (np.diff(positions[: len(known)]) != np.diff(history.positions)).any():
        raise InputError(
            f"The periods {listing(added)} do not keep the step of the fit's, so their lags would "
            f"mean something else. Space them like {listing(known, 3)}."
        )
    return positions[: len(known)], positions[places]


class NewRows:
    """A new table, followed by the rows of the design's history that it does not replace."""

    def __init__(self, design: Design, table: pd.DataFrame, rows: PanelRows) -> None:
        assert design.history is not None
        self._design = design
        self._history = history = design.history
        self._table = table
        self._n = len(table)
        codes, labels = rows.labels.factorize()
        places = locate(pd.Index(np.asarray(labels), tupleize_cols=False), history.units)
        places = np.where(places < 0, len(history.units) + np.arange(len(places)), places)
        known_positions, new_positions = _common_calendar(history, rows.periods.labels)
        unit = np.append(places[codes], history.unit)
        position = np.append(new_positions[rows.periods.codes], known_positions[history.period])
        distinct = ~pd.Index(unit * (position.max() + 1) + position).duplicated()
        self._known = distinct[self._n :]
        self._timeline = Timeline(unit[distinct], position[distinct])

    def _joint_columns(self, part: int) -> pd.DataFrame:
        """Return the columns that a part of the model reads, for the new rows and the known."""
        design = self._design
        factors = parsing.factors(design.termlists[part])
        names = design.lag_columns.sources(factors)
        new = new_values.conform_columns(design, names, self._table)
        joint = pd.concat([new, self._history.table.loc[self._known, names]], ignore_index=True)
        with parsing.explaining_errors(self._table.columns):
            return design.lag_columns.added_to(joint, self._timeline, factors)

    def columns(self, part: int) -> pd.DataFrame:
        """Return the columns that a part of the model reads, for the new rows."""
        return self._joint_columns(part).iloc[: self._n].set_axis(self._table.index)

    def matrix(self, part: int) -> Array:
        """Return y or X for the new rows, in differences if the fit is. A row with none is NaN."""
        levels = self._design.matrix(part, self._joint_columns(part))
        if self._design.is_differenced:
            earlier = self._timeline.earlier(1)
            levels = self._design.differences(part, levels, levels[earlier])
            levels[earlier < 0] = np.nan
        return levels[: self._n]

    def lost(self, parts: list[int]) -> Array:
        """Return the mask of the new rows that lack a period which these parts would read."""
        factors = parsing.factors(*(self._design.termlists[part] for part in parts))
        lost = lacking_rows(factors, self._timeline)
        if self._design.is_differenced:
            earlier = self._timeline.earlier(1)
            lost |= (earlier < 0) | lost[earlier]
        return lost[: self._n]


def held_regressors(design: Design, rows: Array, steps: int) -> Array:
    """Return X by coming period, after these rows of the frame, if the variables stay as they are.

    The lags then catch up with the latest values that those rows read.
    """
    history = design.history
    assert history is not None
    factors = parsing.factors(design.termlists[REGRESSORS])
    lags = [lag for f in factors for _, lag in dated_variables(f, design.frame, levels=True)]
    lead = -min([0, *lags])
    unit, position = history.timeline
    last = np.flatnonzero(history.chosen)[rows]
    latest = history.timeline.earlier(-lead)[last]
    latest = np.where(latest < 0, last, latest)
    end = np.full(len(history.units), -1)
    end[unit[last]] = position[latest]
    known = np.flatnonzero(position <= end[unit])
    # Copies of each unit's latest row stand for the periods that follow it.
    copies = np.tile(latest, steps + lead)
    ahead = np.repeat(np.arange(1, steps + lead + 1), len(last))
    source = np.append(known, copies)
    timeline = Timeline(unit[source], np.append(position[known], position[copies] + ahead))
    table = history.table.iloc[source].reset_index(drop=True)
    exog = design.matrix(REGRESSORS, design.lag_columns.added_to(table, timeline, factors))
    start = np.searchsorted(known, last)
    return np.array([exog[timeline.earlier(-h)[start]] for h in range(1, steps + 1)])
