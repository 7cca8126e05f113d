"""Average effects as functions of the parameters, and their sampling distribution."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from spsmodels._messages import warn
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.delta_method import delta_variances
from spsmodels.estimators import Estimate
from spsmodels.estimators.inference import PVALUE_RADII, RhoPath, grid_between, rho_intervals
from spsmodels.exceptions import InferenceWarning, NotApplicableError
from spsmodels.impacts.changes import Change
from spsmodels.impacts.multipliers import PROBES, Multipliers

# How near the search goes to the ends of rho's stable interval, where the effects are infinite.
_SHARE_OF_BOUND = 0.999


def normal_draws(estimate: Estimate, count: int, rng: np.random.Generator) -> Array:
    """Return draws of the parameters from their asymptotic normal distribution, one in each row."""
    if not (np.diag(estimate.cov) >= 0).all():
        raise NotApplicableError("This fit has no valid covariance to draw from: see its notes.")
    # Drawing from the correlations keeps parameters on very different scales accurate.
    sd = np.sqrt(np.diag(estimate.cov))
    correlation = estimate.cov / np.outer(sd, sd)
    return estimate.params + sd * rng.multivariate_normal(0 * sd, correlation, count, method="eigh")


def warn_of_unstable(stable: Array) -> None:
    """Warn if more than a few draws are left out, given which of them are stable."""
    if stable.mean() < 0.99:
        warn(
            InferenceWarning,
            f"{1 - stable.mean():.0%} of the draws of rho were unstable and are left out. "
            "Indirect and total effects are then very uncertain.",
        )


class AverageImpacts:
    """The average effects of some changes, in arrays that run (direct | indirect | total, change).

    A change has the effect matrix sum_V S^-1 V diag(b_V), over V = I, W_1, ..., W_q, where b_V is
    its `marginal_effects`. The direct effect is that matrix's mean diagonal entry, the total effect
    its mean row sum, and the indirect effect their difference.
    """

    def __init__(
        self, problem: Problem, estimate: Estimate, changes: list[Change], probes: int = PROBES
    ) -> None:
        self.problem = problem
        self.estimate = estimate
        self.changes = changes
        self.multipliers = Multipliers(problem, estimate, probes)
        self.uniform = all(change.uniform for change in changes)

    def channels(self, change: Change) -> list[tuple[int, int, Array]]:
        """Return (place in beta, number of V, amounts) for each regressor that a change moves."""
        amounts = dict(zip(change.columns, change.amounts.T, strict=True))
        lagged = self.problem.lagged.items()
        through_w = [(j, r + 1, amounts[source]) for j, (source, r) in lagged if source in amounts]
        return [(j, 0, amounts[j]) for j in amounts] + through_w

    def marginal_effects(self, change: Change) -> Array:
        """Return b_V, by V and unit: the amounts of a change times the coefficients on V X."""
        effects = np.zeros((len(self.problem.all_w) + 1, self.problem.n))
        for j, v, amounts in self.channels(change):
            effects[v] += self.estimate.params[j] * amounts
        return effects

    def beta_gradient(self, rho: Array, near_estimate: bool = True) -> Array:
        """Return G, for which the effects at this rho are G beta."""
        m = self.multipliers
        if self.uniform:
            multipliers = np.array([m.mean_diagonals(rho, near_estimate), m.mean_sums(rho)])
            multipliers = multipliers[:, :, None]
        else:
            multipliers = np.array([m.diagonals(rho), m.column_sums(rho)])
        direct, total = np.zeros((2, len(self.changes), self.problem.k))
        for i, change in enumerate(self.changes):
            for j, v, amounts in self.channels(change):
                direct[i, j], total[i, j] = (multipliers[:, v] * amounts).mean(axis=1)
        return np.array([direct, total - direct, total])

    @property
    def k_used(self) -> int:
        """The number of leading parameters on which the effects depend."""
        return self.problem.k_mean

    def gradient(self) -> Array:
        """Return the effects' derivatives in those parameters, along a last axis."""
        problem, rho = self.problem, self.multipliers.rho
        beta = self.estimate.params[: problem.k]
        in_beta = self.beta_gradient(rho)
        in_rho = [
            (self.beta_gradient(rho + h) - self.beta_gradient(rho - h)) @ beta / (2 * h.sum())
            for h in np.diag(self._steps())
        ]
        return np.dstack([in_beta, *in_rho])

    def delta_method(self) -> tuple[Array, Array]:
        """Return the effects and their standard errors."""
        gradient, k = self.gradient(), self.problem.k
        variances = delta_variances(gradient, self.estimate.leading(self.k_used).cov)
        return gradient[..., :k] @ self.estimate.params[:k], np.sqrt(variances)

    def _steps(self) -> Array:
        """Return the step in each rho by which the effects are differentiated."""
        return np.array([1e-6 / w.radius for w in self.problem.lags])

    def projection_interval(self, radius: Array) -> tuple[Array, Array]:
        """Return the least and greatest of each effect in turn within its radius, for one W.

        Where a score test accepts the rho at which the effects are infinite, so is the interval.
        """
        intervals = list(rho_intervals(self.estimate, self.problem.k, [radius], self.involved))
        grid = np.unique([self._stable_grid(*ends) for ends in intervals])
        lows, highs = self._path(grid).ranges(radius)
        if self.estimate.score_profile and intervals[-1][1] >= self.problem.w[0].upper:
            lows[-1, lows[-1] < 0] = -np.inf
            highs[-1, highs[-1] > 0] = np.inf
        return np.fmin.reduce(lows), np.fmax.reduce(highs)

    def distances_to_zero(self) -> Array:
        """Return the least radius at which each effect's `projection_interval` holds 0."""
        intervals = rho_intervals(self.estimate, self.problem.k, PVALUE_RADII, self.involved)
        grids = [self._stable_grid(*ends) for ends in intervals]
        # Without WX, every indirect effect vanishes at rho = 0.
        return self._path(np.union1d(grids, 0)).distances()

    def _stable_grid(self, low: float, high: float) -> Array:
        """Return values of rho across the part of this interval in which the model is stable."""
        w, rho = self.problem.w[0], self.estimate.params[self.problem.k]
        low = max(low, min(rho, _SHARE_OF_BOUND * w.end_near(low))) if low < 0 else low
        top = max(rho, _SHARE_OF_BOUND * w.upper)
        return grid_between(min(low, top), np.clip(high, min(low, top), top))

    def _path(self, grid: Array) -> RhoPath:
        """Return the effects along these values of rho."""
        k, gradient_at = self.problem.k, self._interpolate_gradient(grid[:, None])
        return RhoPath.along(
            self.estimate,
            k,
            grid,
            lambda rho: gradient_at(np.array([rho])).reshape(-1, k),
            self.involved,
        )

    @property
    def involved(self) -> Array:
        """A mask of the parameters that each effect depends on, with a row for each in turn."""
        mask = np.zeros((len(self.changes), len(self.estimate.params)), dtype=bool)
        mask[:, self.problem.k : self.problem.k_mean] = True
        for row, change in zip(mask, self.changes, strict=True):
            row[[j for j, _, _ in self.channels(change)]] = True
        return np.tile(mask, (3, 1))

    def simulate(self, draws: Array) -> Array:
        """Return the effects at draws of beta and rho, but for those that are unstable or NaN."""
        lag_filter = self.problem.lag_filter
        stable = np.array([np.isfinite(draw).all() and lag_filter(draw).stable for draw in draws])
        warn_of_unstable(stable)
        return self.effects_at(draws[stable])

    def effects_at(self, draws: Array) -> Array:
        """Return the effects at each of these stable draws."""
        betas = draws[:, : self.problem.k]
        rhos = draws[:, self.problem.k : self.problem.k_mean]
        gradient_at = self._interpolate_gradient(rhos)
        return np.array([gradient_at(rho) @ beta for beta, rho in zip(betas, rhos, strict=True)])

    def _interpolate_gradient(self, rhos: Array) -> Callable[[Array], Array]:
        """Return `beta_gradient` for use at these values: for one W, a Chebyshev interpolant."""
        if rhos.shape[1] != 1:
            return self.beta_gradient
        w = self.problem.w[0]
        low, high = w.end_near(min(rhos.min(), -1e-300)), w.upper

        def logit(rho: Array) -> Array:
            """Return rho on a scale that sends the poles, the ends of its interval, to infinity."""
            return np.log((rho - low) / (high - rho))

        ends = logit(np.array([rhos.min(), rhos.max()]))
        centre, half_width = ends.mean(), np.ptp(ends) / 2 + 1e-9
        nodes = chebyshev.chebpts1(int(6 + 6 * half_width))
        odds = np.exp(centre + half_width * nodes)[:, None]
        exact = np.array([self.beta_gradient(r, False) for r in (low + high * odds) / (1 + odds)])
        series = chebyshev.chebfit(nodes, exact.reshape(len(nodes), -1), len(nodes) - 1)
        series = series.reshape(exact.shape)
        return lambda rho: chebyshev.chebval((logit(rho)[0] - centre) / half_width, series)
