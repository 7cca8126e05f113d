"""New data for a panel: rows of the fit's units, in its periods or in later ones."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._caching import cached_property
from spsmodels._messages import listing
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.data import ModelData
from spsmodels.data.formula.design import ABSORBED, OUTCOME, REGRESSORS
from spsmodels.data.lags.new_rows import NewRows
from spsmodels.data.panel.calendar.reading import why_unordered
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.data.panel.periods import locate_periods, split_weights, steps_after
from spsmodels.data.panel.rows import PanelRows, read_rows, require_distinct
from spsmodels.exceptions import AlignmentError, InputError, NotApplicableError
from spsmodels.linalg import Operator
from spsmodels.prediction.new_data import NewData, Target
from spsmodels.weights.ids import locate


class NewPanel(NewData):
    """A new table for a panel's fit, with each row matched to a unit and a period."""

    def __init__(
        self, data: ModelData, given: Any, ids: Any, align: str, *, outcome: bool, errors: bool
    ) -> None:
        assert isinstance(data.matching, PanelMatch) and data.problem.panel is not None
        self._matching = data.matching
        self._panel = data.problem.panel
        self._align = align
        self._ids = ids
        super().__init__(data, given, outcome=outcome, errors=errors)
        codes, labels = pd.factorize(self._rows.labels)
        # Each row's unit and period among those that the model was given, and its row in the fit.
        self._unit = locate(pd.Index(np.asarray(labels)), self._matching.units)[codes]
        periods = self._rows.periods
        self._period = locate_periods(periods.labels, self._matching.periods)[periods.codes]
        self._places = self._fitted_rows[self._period, self._unit]

    @cached_property
    def _rows(self) -> PanelRows:
        """Each row's unit and period, from the table or else from the model's rows."""
        matching, table = self._matching, self._table
        known = [*table.columns, *(name for name in table.index.names if name is not None)]
        ids = matching.ids if self._ids is None else self._ids
        time = matching.time
        if time not in known or not (pd.api.types.is_list_like(ids) or ids in known):
            rows = self._rows_of_fit()
            ids, time = matching.units[matching.unit[rows]], matching.periods[matching.period[rows]]
        read = read_rows(table, np.ones(len(table), dtype=bool), ids, time, self._align)
        require_distinct(read, read.labels.factorize()[0])
        return read

    @cached_property
    def _with_history(self) -> NewRows | None:
        """The table with the fit's rows behind it, if the model has lags or differences."""
        design = self._data.design
        return NewRows(design, self._table, self._rows) if design.history else None

    def _columns(self, part: int) -> pd.DataFrame:
        """Return the columns that a part of the model reads, with those of its lags."""
        return self._with_history.columns(part) if self._with_history else super()._columns(part)

    def _matrix(self, part: int) -> Array:
        """Return y or X for the table's rows, in differences if the fit is."""
        return self._with_history.matrix(part) if self._with_history else super()._matrix(part)

    def _require_finite(self, part: int, matrix: Array, rows: Array) -> None:
        """Raise if these rows have a gap, or a first difference finds one in the period before."""
        super()._require_finite(part, matrix, rows)
        if (gaps := rows & ~np.isfinite(matrix.reshape(len(rows), -1)).all(axis=1)).any():
            raise InputError(
                f"The rows {listing(self._table.index[gaps])} have no first difference, since the "
                "period before has a missing value or an unknown level. Fill it in."
            )

    def _has_lags(self) -> Array:
        """Return which rows have every period that their lags read. Raise if none has."""
        if self._with_history is None:
            return np.ones(len(self._table), dtype=bool)
        parts = [REGRESSORS, ABSORBED, *[OUTCOME] * self._needs_outcome]
        if (lost := self._with_history.lost(parts)).all():
            raise InputError(
                "No row can be predicted: each lacks a period that a lag, lead or difference "
                "reads, both in the new data and in the fit's. Add those periods to the new data."
            )
        return ~lost

    def _rows_of_fit(self) -> Array:
        """Return the model's rows with the same labels, for a table without units and periods."""
        matching, index = self._matching, self._table.index
        given = self._data.design.frame.index
        if index.equals(given):
            return np.arange(len(given))
        if index.equals(self._data.index):
            return np.flatnonzero(matching.kept)
        if None in (matching.ids, matching.time):
            fix = "The model got them as values, so pass the rows that it was given, in that order."
        else:
            fix = f"Give them the columns {matching.ids!r} and {matching.time!r}."
        raise AlignmentError(f"The new data do not say which unit and period each row is. {fix}")

    @cached_property
    def _fitted_rows(self) -> Array:
        """The fit's row by period and unit, or -1. A spare row and column serve the code -1."""
        matching, kept = self._matching, self._matching.kept
        rows = np.full((len(matching.periods) + 1, len(matching.units) + 1), -1)
        rows[matching.period[kept], matching.unit[kept]] = np.arange(kept.sum())
        return rows

    def _effect_codes(self) -> dict[str, Array]:
        """Return each row's level in the fit: for the unit, the period and any absorbed factor."""
        levels = {}
        in_fit = self._fitted_rows >= 0
        for name, codes, present, needed in (
            ("the unit", self._unit, in_fit.any(axis=0), self._panel.any_unit_effects),
            ("the period", self._period, in_fit.any(axis=1), self._panel.period_effects),
        ):
            if needed:
                levels[name] = np.where(present, present.cumsum() - 1, -1)[codes]
        self._inherit_codes(self._places)
        return levels | super()._effect_codes()

    def _used(self) -> Array:
        """Return which rows to predict: all but any that the fit left out, if still incomplete."""
        given = np.zeros_like(self._fitted_rows, dtype=bool)
        given[self._matching.period, self._matching.unit] = True
        # The model's whole table also holds the rows that subset= left out.
        whole = len(self._table) == len(self._matching.keep)
        whole = whole and (self._places >= 0).sum() == self._data.problem.n
        excluded = (whole | given[self._period, self._unit]) & (self._places < 0)
        if self._panel.dynamic:
            if (self._period[~excluded] < 0).any():
                raise NotApplicableError(
                    "predict() takes the last period's y as observed, so it covers the periods of "
                    "the fit. For later ones, use forecast()."
                )
            return self._places >= 0
        complete = self._complete_rows() & (self._unit >= 0)
        for codes in self._effect_codes().values():
            complete &= codes >= 0
        used = ~excluded | complete if self._needs_outcome or complete.all() else ~excluded
        return used & self._has_lags()

    def _target_on(self, operators: list[Operator], used: Array) -> Target:
        """Return the used rows on these weights, with the fit's lags of y if it is dynamic."""
        problem = self._problem(operators, used)
        rows = self._places[used]
        fitted = self._data.problem
        if self._panel.dynamic:
            earlier = fitted.exog[rows][:, fitted.time_lags]
            problem = replace(problem, exog=np.hstack([problem.exog, earlier]))
        if fitted.spells is None:
            return self._target(used, problem, rows if (rows >= 0).all() else None)
        exog = self._with_entrants(problem, rows)
        exog[:, fitted.island_columns] = fitted.exog[rows][:, fitted.island_columns]
        target = self._target(used, replace(problem, exog=exog), rows)
        return target._replace(lag_offset=fitted.spells.lag_offset[rows])

    def _with_entrants(self, problem: Problem, places: Array) -> Array:
        """Return the new X, whose WX gains what entrants added to it at these rows of the fit."""
        exog = problem.exog.copy()
        as_fitted = self._data.problem.exog[places]
        for j, (source, r) in problem.lagged.items():
            exog[:, j] += as_fitted[:, j] - problem.w[r] @ as_fitted[:, source]
        return exog

    def _lacking(self, used: Array) -> tuple[Array, ...]:
        """Return the units and periods of the fit's rows that the table's periods lack."""
        lacking = self._fitted_rows >= 0
        lacking[self._period[used], self._unit[used]] = False
        lacking[~np.isin(np.arange(len(lacking)), self._period[used])] = False
        return np.nonzero(lacking.T)

    def _own_weights(self, used: Array) -> list[Operator]:
        """Return the model's own weights, stacked over the used rows."""
        matching = self._matching
        operators: list[Operator] = []
        if (unknown := used & (self._unit < 0)).any():
            raise AlignmentError(
                f"The fit has no unit {listing(self._rows.labels[unknown].unique())}. Correct the "
                "ids, or pass w= for another map."
            )
        if spells := self._data.problem.spells:
            return [spells.block_at(self._places[used], self._rows.periods.codes[used])]
        for maps, divisor in zip(matching.whole, matching.divisors, strict=True):
            period = self._rows.periods.codes
            if maps.which is not None:
                period = self._period
                if ((period < 0) | (maps.which[period] < 0))[used].any():
                    raise InputError("The fit's W changes over time, so new periods need w=.")
            operators.append(matching.stack(maps, self._unit[used], period[used], divisor)[0])
        return operators

    def without_map(self) -> Target:
        """Return the rows on the model's own map, or on none if they can and must do without."""
        used = self._used()
        unit, period = self._lacking(used)
        if not self._needs_map and (len(unit) or (self._unit < 0).any() or used.sum() < 2):
            return self.as_points(self._has_lags())
        if len(unit) or not used.any():
            raise AlignmentError(
                "Each outcome depends on all the others in its period, so give every unit of a "
                f"period. These are lacking: {self._matching.cells(unit, period)}."
            )
        return self._target_on(self._own_weights(used), used)

    def on_map(self, w: Any, w_error: Any, durbin: Any) -> Target:
        """Return the rows on another map."""
        if self._panel.dynamic:
            raise NotApplicableError(
                "A dynamic fit's lagged outcomes arose on its own W. Predict without w=."
            )
        old = self._matching
        used = self._used()
        align = "position" if old.by_position else self._align
        given = split_weights(w, self._rows.periods.labels)
        rows = self._rows
        if old.by_position and (self._unit >= 0).all():
            # The fit's order of units holds, however the new table stores their ids.
            units = pd.Categorical.from_codes(self._unit, old.units, ordered=True)
            rows = rows._replace(labels=pd.CategoricalIndex(units))
        new = PanelMatch.of(rows, used, used, given.items[0], align, old.normalize)
        return self._target_on(self._add_weights(new, given, w_error, durbin), used)

    def _steps_ahead(self) -> Array:
        """Return how far each period lies after the fit's last. Raise unless they follow on."""
        labels = self._rows.periods.labels
        known = self._matching.periods_so_far
        if (steps := steps_after(labels, known)) is None:
            raise InputError(
                f"A forecast needs the order of the periods in exog, but {why_unordered(labels)}"
            )
        if sorted(steps) != list(range(1, len(labels) + 1)):
            raise InputError(
                f"A forecast starts after {known[-1]} and skips no period, but exog has "
                f"{listing(labels)}. Pass only the periods that follow."
            )
        return steps

    def future(self) -> tuple[Array, Array, pd.Index]:
        """Return X with WX by coming period and fitted unit, each entry's row, and the index."""
        matching = self._matching
        labels = self._rows.periods.labels
        period = self._steps_ahead()[self._rows.periods.codes] - 1
        last = self._panel.last_rows
        units = matching.fitted_units[self._panel.unit[last]]
        unit = locate(self._rows.labels, units)
        if (unit < 0).any() or len(unit) != len(labels) * len(last):
            lacking = units[np.bincount(unit[unit >= 0], minlength=len(units)) < len(labels)]
            unknown = self._rows.labels[unit < 0].unique()
            raise AlignmentError(
                f"A forecast needs each of the fit's {len(last)} units in every period, and no "
                f"other: those with an equation in its last period. Lacking in exog: "
                f"{listing(lacking) or 'none'}. Not among them: {listing(unknown) or 'none'}."
            )
        grid = np.empty((len(labels), len(last)), dtype=int)
        grid[period, unit] = np.arange(len(unit))
        used = np.ones(len(unit), dtype=bool)
        self._places = last[unit]  # An island keeps its last intercept.
        if self._data.problem.spells:
            problem = self._problem(self._own_weights(used), used)
            return self._with_entrants(problem, self._places)[grid], grid, self._table.index
        pairs = zip(matching.whole, matching.divisors, strict=True)
        w = [matching.stack(maps, self._unit, period, divisor)[0] for maps, divisor in pairs]
        return self._problem(list(w), used).exog[grid], grid, self._table.index
