"""In a large sample, a few draws and a limiting distribution stand in for the whole bootstrap."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from spsmodels._typing import Array, Map
from spsmodels.core import Problem
from spsmodels.diagnostics.bootstrap.engine import DEFAULT_REPS, Settings, mahalanobis, studentised
from spsmodels.diagnostics.fit import Fit
from spsmodels.estimators import Regime

LARGE_ROWS, LARGE_UNITS = 5000, 1000
# The number of draws for a sample with fewer rows than each key. More buy little power.
_DRAWS = {50_000: 128, 500_000: 64, np.inf: 48}
# A distance loses power unless the draws far outnumber its columns.
DRAWS_PER_COLUMN = 16
# The skewness of chi-squared with 8 degrees of freedom. Past it, a normal tail is too thin.
_MAX_SKEW = 1.0


def is_large(problem: Problem) -> bool:
    """Return whether there are enough rows, and in a panel enough units, to trust a limit."""
    units = problem.panel.units if problem.panel else problem.n
    return problem.n >= LARGE_ROWS and units >= LARGE_UNITS


def takes_limit(problem: Problem, settings: Settings) -> bool:
    """Return whether the sample is large and the user has left the choice of inference to us."""
    our_choice = settings.reps is None and settings.inference == "auto" and not settings.published
    return our_choice and is_large(problem)


def shared_columns(fit: Fit) -> int:
    """Return the number of fitted columns and effects that tie different units' residuals."""
    panel = fit.problem.panel
    own = 0
    if fit.regime is Regime.LARGE_SAMPLE and panel and panel.unit_effects:
        own = int(fit.problem.unit_columns.ranks.sum())
    return fit.problem.k + fit.problem.absorbed - own


def needs_draws(fit: Fit) -> bool:
    """Return whether a limit would miss a panel's few units, lagged outcomes or a decay."""
    few_units = fit.problem.panel and fit.regime is not Regime.LARGE_SAMPLE
    return bool(few_units or fit.problem.time_lags or fit.decay)


def _with_few_draws(problem: Problem, settings: Settings, least: int = 0) -> Settings:
    """Return the settings with the number of draws that a limit needs, and at least ``least``."""
    count = next(count for rows, count in _DRAWS.items() if problem.n < rows)
    return replace(settings, reps=min(max(count, least), DEFAULT_REPS))


def rotated(pool: Array, count: int, rng: np.random.Generator) -> Array:
    """Return ``count`` rows as likely as the first, if all come from one normal distribution.

    Given its mean and covariance, such a pool is as likely as any rotation of it (Langsrud 2005).
    So a rank among these rows is a valid p-value, however few the draws and many the columns.
    """
    mean = pool.mean(axis=0)
    weights = rng.standard_normal((count, len(pool)))
    weights -= weights.mean(axis=1, keepdims=True)
    weights *= np.sqrt(1 - 1 / len(pool)) / np.linalg.norm(weights, axis=1, keepdims=True)
    return mean + weights @ (pool - mean)


def _is_skewed(draws: Array) -> bool:
    """Return whether a column is too skewed for a normal tail, as when a few hubs carry it."""
    centred = draws - draws.mean(axis=0)
    std = np.maximum(centred.std(axis=0), 1e-9 * np.abs(draws).max(axis=0) + 1e-300)
    skew = ((centred / std) ** 3).mean(axis=0)
    return bool(np.abs(skew).max() > max(_MAX_SKEW, 3.5 * np.sqrt(6 / len(draws))))


class Pool(NamedTuple):
    """The data's row, and then rows from the null. A limit was ``fitted`` to data and draws."""

    rows: Array
    fitted: Array | None = None

    @property
    def refits(self) -> int:
        """The number of draws behind a limit, and 0 for a whole bootstrap."""
        return 0 if self.fitted is None else len(self.fitted) - 1

    def t_statistics(self) -> Array:
        """Return each column studentised. Among few draws, no row widens its own scale."""
        if self.fitted is None:
            return studentised(self.rows)
        std = self.fitted.std(axis=0)
        z = (self.rows - self.fitted.mean(axis=0)) / np.where(std > 0, std, np.inf)
        return z * np.sqrt((self.refits - 1) / np.maximum(self.refits - z**2, 1e-12))

    def squared_distances(self, columns: Array) -> Array:
        """Return each row's Mahalanobis distance in these columns, as if left out of the pool."""
        pool = self.rows if self.fitted is None else self.fitted
        distances = mahalanobis(self.rows[:, columns], pool[:, columns])[0]
        return distances * (len(pool) - 2) / np.maximum(len(pool) - 1 - distances, 1e-12)

    def record(self, settings: Settings, draws: Array) -> dict[str, Any]:
        """Return what the draws add to a result's ``details``, with the name of any shortcut."""
        limit = {"reps": self.refits, "shortcut": "Gaussian limit"} if self.refits else {}
        return settings.record(draws) | limit


def null_pool(
    fit: Fit, settings: Settings, data: Array, statistic: Map, label: str, least: int = 0
) -> Pool:
    """Return the data's statistic above its draws under the null.

    The statistic must be a sum over the rows, so that in a large sample a Gaussian limit can be
    fitted to a few draws, and to no fewer than ``least``.
    """
    problem = fit.problem
    if fit.regime is Regime.LARGE_SAMPLE:
        draws = _with_few_draws(problem, settings, least).draw(statistic, problem.n, label)
        if not _is_skewed(draws):
            rng = np.random.default_rng([settings.seed, DEFAULT_REPS, 1])
            fitted = np.vstack([data, draws])
            return Pool(np.vstack([data, rotated(fitted, DEFAULT_REPS, rng)]), fitted)
    return Pool(np.vstack([data, settings.draw(statistic, problem.n, label)]))


def scaled_chi_squared(
    problem: Problem,
    settings: Settings,
    observed: Array,
    df: Array,
    statistic: Map,
    label: str,
) -> tuple[Array, dict[str, Any]]:
    """Return p-values and details for chi-squared statistics whose scale a few draws estimate."""
    draws = (
        _with_few_draws(problem, settings).draw(statistic, problem.n, label).reshape(-1, len(df))
    )
    used = np.maximum(df, 1)
    ratios = observed / np.maximum(draws.mean(axis=0), 1e-300)
    pvalues = np.where(df > 0, stats.f.sf(ratios, used, used * len(draws)), 1.0)
    limit = {"reps": len(draws), "shortcut": "scaled chi-squared"}
    return pvalues, settings.record(draws[:, 0]) | limit
