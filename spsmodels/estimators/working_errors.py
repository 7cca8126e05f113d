"""A working model of the errors, for the variances that a sandwich cannot give.

Residuals sum to zero wherever an estimate has fitted them, so a sandwich knows nothing of the
errors' sum there. These few parameters are estimated from the whole sample instead.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize

from spsmodels._caching import cached_property
from spsmodels._typing import Array
from spsmodels.core import Panel, Problem, Projection
from spsmodels.covariance import ErrorStructure
from spsmodels.estimators.result import Estimate

# The autocorrelation within units is kept below this, since a unit's mean has no variance at 1.
_MOST_PERSISTENCE = 0.95
# A row whose leverage is within this of 1 has no residual.
EXACT_FIT = 1e-7


def on_grid(panel: Panel, columns: Array) -> Array:
    """Return the columns by period and unit, with zeros for absent rows."""
    table = np.zeros((panel.periods, panel.units, *columns.shape[1:]))
    table[panel.period, panel.unit] = columns
    return table


class _WithinUnits:
    """AR(1) errors with a variance for each unit, and a part that lasts through all its periods."""

    def __init__(self, panel: Panel, resid: Array) -> None:
        self._panel = panel
        self._present = 1.0 * (panel.grid >= 0)
        self._counts = self._present.sum(axis=0)
        means = panel.averages(resid)
        deviations = resid - means[panel.unit]
        self.correlations = self._correlations(self._persistence(deviations))
        squares = panel.sums(deviations**2)
        of_means = self._variances_of_means(self.correlations)
        df = self._counts * (1 - of_means)
        self.pooled = squares.sum() / max(df.sum(), EXACT_FIT)
        has_residuals = squares > EXACT_FIT * self.pooled
        self.variances = np.where(has_residuals, squares / np.maximum(df, EXACT_FIT), self.pooled)
        self.lasting = max(np.mean(means**2 - self.variances * of_means), 0)

    def _correlations(self, persistence: float) -> Array:
        """Return the correlations between periods of an AR(1) process."""
        calendar = self._panel.calendar
        return persistence ** np.abs(calendar[:, None] - calendar)

    def _variances_of_means(self, correlations: Array) -> Array:
        """Return the variance of each unit's mean error, for errors of variance 1."""
        return (self._present * (correlations @ self._present)).sum(axis=0) / self._counts**2

    def _persistence(self, deviations: Array) -> float:
        """Return the AR(1) coefficient at which the panel's Durbin-Watson ratio is as expected.

        That allows for the units' means, which bias the residuals' own autocorrelation.
        """
        panel = self._panel
        earlier, later = panel.rows_apart(1)
        if not (panel.ordered and len(earlier) and self._counts.max() > 2):
            return 0.0
        steps = np.mean((deviations[later] - deviations[earlier]) ** 2)

        def excess(persistence: float) -> float:
            """Return the mean squared step that this coefficient implies, less the one found."""
            df = self._counts @ (1 - self._variances_of_means(self._correlations(persistence)))
            return 2 * (1 - persistence) * (deviations @ deviations) / df - steps

        if excess(0) <= 0:
            return 0.0
        if excess(_MOST_PERSISTENCE) >= 0:
            return _MOST_PERSISTENCE
        return float(optimize.brentq(excess, 0, _MOST_PERSISTENCE))

    def times(self, columns: Array, variances: Array) -> Array:
        """Return the errors' covariance times the columns, given each unit's variance."""
        panel = self._panel
        table = np.tensordot(self.correlations, on_grid(panel, columns), 1)
        passing = variances[panel.unit, None] * table[panel.period, panel.unit]
        return passing + self.lasting * panel.sums(columns)[panel.unit]


@dataclass(frozen=True, eq=False)
class WorkingErrors:
    """Errors with unequal variances and, as far as ``errors`` allows for them, two correlations.

    One is AR(1) within a panel's units. The other is between the rows of a period, in proportion
    to the structure's kernel, as in Moulton (1986). ``resid`` are the fit's innovations.
    """

    problem: Problem
    errors: ErrorStructure
    projection: Projection
    resid: Array

    @classmethod
    def of(cls, problem: Problem, estimate: Estimate) -> Self:
        """Return the model of this fit's innovations. Random effects stay among the errors."""
        params = estimate.params[: problem.k_params]
        error = problem.error_filter(params)
        resid = error.whiten(problem.residuals(params))
        return cls(problem, estimate.errors, Projection(problem, error), resid)

    @cached_property
    def _within_units(self) -> _WithinUnits | None:
        """The model over time, if the structure allows for persistence."""
        panel = self.problem.panel
        return _WithinUnits(panel, self.resid) if panel and self.errors.serial else None

    @cached_property
    def fitted_exactly(self) -> Array:
        """Which rows have a leverage of 1, and so no residual."""
        return self.projection.one_minus_leverage < EXACT_FIT

    @cached_property
    def row_variances(self) -> Array:
        """Each row's squared residual as in HC2, or their mean where it has none."""
        squares = self.projection.undo_leverage(self.resid**2)
        return np.where(self.fitted_exactly, squares[~self.fitted_exactly].mean(), squares)

    def times(self, columns: Array, pooled: bool = False) -> Array:
        """Return the covariance times the columns, without any correlation between units.

        ``pooled`` gives all the rows one variance.
        """
        if (units := self._within_units) is None:
            return (self.row_variances.mean() if pooled else self.row_variances[:, None]) * columns
        variances = np.full_like(units.variances, units.pooled) if pooled else units.variances
        return units.times(columns, variances)

    def _between_rows(self, errors: ErrorStructure, columns: Array) -> Array:
        """Return the columns' cross products over pairs of rows of one period, by the kernel."""
        problem = self.problem
        period = problem.panel.period if problem.panel else np.zeros(problem.n, dtype=int)
        parts = (columns * (period == t)[:, None] for t in range(period.max() + 1))
        total = sum(errors.uncorrected().variance(problem, part) for part in parts)
        return total - columns.T @ columns

    def _shared_variance(self, errors: ErrorStructure) -> float:
        """Return the slope of the residuals' products on this structure's kernel, from 0 up."""
        columns = np.column_stack([self.resid, np.ones(self.problem.n)])
        products, weight = self._between_rows(errors, columns).diagonal()
        if products <= 0 or weight < 1:
            return 0.0
        return float(min(products / (weight * errors.typical_weight), np.mean(self.resid**2)))

    def between_units(self, columns: Array) -> Array:
        """Return what the correlation between units adds to the variance of ``columns``'e."""
        errors = self.errors
        # A wide kernel dilutes a correlation that ends well within its reach.
        kernels = {errors, errors.narrowed()} if errors.spatial else set()
        if not (shared := max(map(self._shared_variance, kernels), default=0)):
            return np.zeros((columns.shape[1],) * 2)
        if (units := self._within_units) is not None and (panel := self.problem.panel):
            root = np.linalg.cholesky(units.correlations)
            columns = np.tensordot(root.T, on_grid(panel, columns), 1)[panel.period, panel.unit]
        return shared * self._between_rows(errors, columns)
