"""Forecasts of a dynamic panel, and their intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._fitted import FittedModel
from spsmodels._memory import WORKING_COPIES, require_memory
from spsmodels._messages import check_count
from spsmodels._typing import Array
from spsmodels.core import Problem, panel_of
from spsmodels.core.delta_method import central_differences, delta_variances
from spsmodels.data.lags.new_rows import held_regressors
from spsmodels.data.lags.outcome import outcome_lags, refuse_outcome_lags, term_names
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.data.panel.periods import following
from spsmodels.estimators.working_errors import WorkingErrors
from spsmodels.exceptions import InputError, NotApplicableError, TooLargeError
from spsmodels.linalg import Probes, Propagation
from spsmodels.prediction.islands import island_intercepts
from spsmodels.prediction.new_panel import NewPanel
from spsmodels.prediction.results import Prediction

_MAX_STEPS = 100_000


def _check_size(problem: Problem, steps: int) -> None:
    """Raise if a forecast of this many steps would take too much memory or time."""
    advice = "Ask for fewer steps. For the long run, use impacts(horizon='long')."
    if steps > _MAX_STEPS:
        raise TooLargeError(f"A forecast is limited to {_MAX_STEPS:,} steps. {advice}")
    rows = steps * len(panel_of(problem).last_rows)
    # The intervals take a derivative for each forecast and parameter.
    entries = WORKING_COPIES * rows * problem.k_params
    require_memory(entries, f"steps={steps:,} asks for {rows:,} forecasts", advice)


def _is_table(value: Any) -> bool:
    """Return whether the value has named columns."""
    fields = getattr(getattr(value, "dtype", None), "names", None)
    return hasattr(value, "columns") or isinstance(value, Mapping) or bool(fields)


def _require_finite(values: Array) -> Array:
    """Return forecasts or their standard errors. Raise if they have overflowed."""
    if not np.isfinite(values).all():
        raise InputError(
            "The fit is unstable, and its forecasts grow past the largest number that can be "
            "stored. Ask for fewer steps."
        )
    return values


def _period_labels(known: pd.Index, count: int) -> pd.Index:
    """Return the coming periods if they are numbers, dates or Periods, and else their steps."""
    is_dated = isinstance(known, pd.DatetimeIndex | pd.PeriodIndex)
    periods = following(known, count) if is_dated or known.dtype.kind in "iuf" else None
    return pd.RangeIndex(1, count + 1, name="step") if periods is None else periods


class Forecaster:
    """The forecasts of a dynamic panel for the periods after its last.

    They are for the units with an equation in that period, on its W. Any other unit that is present
    then keeps its last y. Arrays run (period, unit), and ``_grid`` gives each entry's place in
    ``index``.
    """

    def __init__(self, fitted: FittedModel, steps: int | None, exog: Any) -> None:
        problem, matching = fitted.problem, fitted.data.matching
        if not problem.time_lags:
            raise NotApplicableError(
                "Only a dynamic panel has forecasts: see dynamic=. For other models use predict()."
            )
        if _is_table(steps):
            raise InputError("The first argument is steps. Pass the coming periods' data as exog=.")
        assert problem.panel is not None and isinstance(matching, PanelMatch)
        refuse_outcome_lags(term_names(outcome_lags(fitted.data.design)), "A forecast")
        self._fitted = fitted
        self._panel = problem.panel
        self._last = problem.panel.last_rows
        self._w = problem.spells.block.periods[-1].w if problem.spells else problem.w[0].first_piece
        self._all_w = [self._w, *(w.first_piece for w in problem.durbin_w)]
        self._k = problem.time_lags[0]  # The lags of y come after the k columns of X and WX.
        if steps is not None:
            check_count("steps", steps)
        if exog is None:
            count = steps or 1
            _check_size(problem, int(count))
            units = matching.fitted_units[self._panel.unit[self._last]]
            periods = _period_labels(matching.periods_so_far, count)
            names = [units.name, periods.name or matching.time]
            self.index: pd.Index = pd.MultiIndex.from_product([units, periods], names=names)
            self._grid = np.arange(len(self.index)).reshape(-1, count).T
            last = problem.exog[self._last, : self._k]
            last[:, problem.island_columns] = island_intercepts(problem, self._all_w, self._last)
            self._exog = np.broadcast_to(last, (count, *last.shape))
            if fitted.data.design.history is not None:
                self._exog = self._exog + self._catching_up(count)
            return
        if not _is_table(exog) or not len(exog):
            raise InputError(
                "exog must be a table with a row for each unit and coming period, and the columns "
                "of units, periods and regressors. Leave it out to hold the regressors as they are."
            )
        new = NewPanel(fitted.data, exog, None, "auto", outcome=False, errors=False)
        self._exog, self._grid, self.index = new.future()
        if steps not in (None, len(self._grid)):
            raise InputError(f"steps={steps}, but exog has {len(self._grid)} periods. Give one.")

    def _catching_up(self, count: int) -> Array:
        """Return how X and WX move after the last period, as the lags reach the held values."""
        problem = self._fitted.problem
        design = self._fitted.data.design
        held = held_regressors(design, np.flatnonzero(design.kept)[self._last], count)
        own = held.shape[2]
        changes = np.zeros((count, len(self._last), self._k))
        changes[:, :, :own] = held - problem.exog[self._last, :own]
        if not np.isfinite(changes).all():
            raise InputError(
                "The formula's lags meet a missing value or a new level after the fit's last "
                "period. Pass the periods that follow as exog=, complete."
            )
        for j, (source, r) in problem.lagged.items():
            changes[:, :, j] = (self._all_w[r] @ changes[:, :, source].T).T
        return changes

    def _in_rows(self, values: Array) -> Array:
        """Return an array by period and unit as a vector in the order of ``index``."""
        rows = np.empty(len(self.index))
        rows[self._grid] = values
        return rows

    def _dynamics(self, params: Array) -> Propagation:
        """Return the law of motion on the last period's W."""
        return Propagation(self._w, *self._fitted.problem.lag_coefficients(params))

    def mean(self, params: Array) -> Array:
        """Return the forecasts at these parameters, holding the effects of the last period."""
        problem = self._fitted.problem
        last = self._last
        dynamics = self._dynamics(params)
        effects = (np.zeros(problem.n) + problem.offset(params))[last]
        inputs = self._exog @ params[: self._k] + effects
        if problem.spells:
            inputs += (dynamics.rho + dynamics.eta) * problem.spells.lag_offset[last]
        path = dynamics.run(inputs, problem.y[last])
        with np.errstate(over="ignore", invalid="ignore"):
            return _require_finite(self._in_rows(np.array(list(path))))

    def _relative_variances(self) -> Array:
        """Return each unit's variance over sigma^2, where the covariance lets it be larger.

        A short panel says little about one unit's variance, so none is put below the average.
        """
        problem = self._fitted.problem
        estimate = self._fitted.estimate
        if not estimate.robust_effects:
            return np.ones(len(self._last))
        variances = self._panel.averages(WorkingErrors.of(problem, estimate).row_variances)
        return np.maximum(variances[self._panel.unit[self._last]] / estimate.scale, 1)

    def _variances(self) -> tuple[Array, Array]:
        """Return the variances over sigma^2 from the estimated effects and from the innovations."""
        dynamics = self._dynamics(self._fitted.estimate.params)
        panel = self._panel
        lengths = np.bincount(panel.unit)[panel.unit[self._last]]
        steps = len(self._grid)
        spread = np.sqrt(self._relative_variances() / lengths)
        # An error in a unit's effect recurs in every period, and an innovation comes once.
        permanent, transitory = np.zeros((2, *self._grid.shape))
        for block in Probes([dynamics.w], 256):
            recurring = dynamics.run([block * spread[:, None]] * steps, 0 * block)
            permanent += [(response**2).sum(axis=1) for response in recurring]
            transitory += [(response**2).sum(axis=1) for response in dynamics.impulse(block, steps)]
        from_effects = permanent if panel.unit_effects else 0 * permanent
        if panel.period_effects:
            common = np.cumsum(list(dynamics.impulse(np.ones(len(lengths)), steps)), axis=0)
            share = 1 - np.mean(1 / lengths) if panel.unit_effects else 1
            from_effects += share * common**2 / len(lengths)
        return self._in_rows(from_effects), self._in_rows(transitory.cumsum(axis=0))

    def with_intervals(self) -> Prediction:
        """Return the forecasts with their standard errors, by the delta method."""
        estimate = self._fitted.estimate
        steps = 1e-4 * np.sqrt(np.abs(np.diag(estimate.cov)))
        gradient = np.column_stack(central_differences(self.mean, estimate.params, steps))
        from_effects, from_innovations = self._variances()
        variance = delta_variances(gradient, estimate.cov) + estimate.scale * from_effects
        se_mean = np.sqrt(variance)
        se_obs = _require_finite(np.sqrt(variance + estimate.scale * from_innovations))
        return Prediction(self.mean(estimate.params), se_mean, se_obs, self.index, self._fitted.df)
