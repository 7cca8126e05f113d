"""Average effects where W's decay is estimated, so that they vary with it too."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import BarycentricInterpolator

from spsmodels._caching import cached_property
from spsmodels._typing import Array
from spsmodels.core.decaying import LOG_STEP
from spsmodels.estimators.inference import RhoPath
from spsmodels.exceptions import NotApplicableError
from spsmodels.impacts.averages import AverageImpacts


class DecayImpacts(AverageImpacts):
    """Average effects for an ``estimate`` whose last parameter is the log of W's decay."""

    @property
    def k_used(self) -> int:
        """The number of parameters up to the decay, which is all of them."""
        return len(self.estimate.params)

    def _at(self, log_decay: float) -> AverageImpacts:
        """Return the effects of the same changes and coefficients, with W at another decay."""
        problem = self.problem.at_decay(np.exp(log_decay))
        return AverageImpacts(problem, replace(self.estimate, lag_traces=None), self.changes)

    @cached_property
    def _decay_slopes(self) -> Array:
        """The derivatives of the effects in the log decay."""
        params = self.estimate.params
        below, above = (
            self._at(params[-1] + step).beta_gradient(self.multipliers.rho)
            for step in (-LOG_STEP, LOG_STEP)
        )
        return (above - below) @ params[: self.problem.k] / (2 * LOG_STEP)

    def gradient(self) -> Array:
        """Return the effects' derivatives in every parameter. That in any lambda is 0."""
        slopes = self._decay_slopes
        return np.dstack([super().gradient(), *[0 * slopes] * self.problem.ar, slopes])

    def _path(self, grid: Array) -> RhoPath:
        """Return the effects along rho, as linear in beta and in the error of the log decay."""
        k = self.problem.k
        order = [*range(k), k + 1, k]
        params = self.estimate.params[order]
        params[k] = 0
        estimate = replace(self.estimate, params=params, cov=self.estimate.cov[order][:, order])
        in_beta = self._interpolate_gradient(grid[:, None])

        def gradient_at(rho: float) -> Array:
            """Return the slopes in beta and in the log decay, with a row for each effect."""
            return np.dstack([in_beta(np.array([rho])), self._decay_slopes]).reshape(-1, k + 1)

        path = RhoPath.along(estimate, k + 1, grid, gradient_at, self.involved[:, order])
        assert self.estimate.decay_path is not None
        return path._replace(z=self.estimate.decay_path.distances(grid)[:, None])

    def projection_interval(self, radius: Array) -> tuple[Array, Array]:
        """Return the least and greatest of each effect, over the rho in its own interval."""
        assert self.estimate.decay_path is not None
        grid = self._stable_grid(*self.estimate.decay_path.interval(np.max(radius)))
        lows, highs = self._path(grid).ranges(radius)
        return np.fmin.reduce(lows), np.fmax.reduce(highs)

    def simulate(self, draws: Array) -> Array:
        """Return the effects at the draws whose rho is stable at every decay, so above -1."""
        rho = slice(self.problem.k, self.problem.k_mean)
        if (self.estimate.params[rho] <= -1).any():
            raise NotApplicableError("rho is unstable at other decays. Use method='delta'.")
        is_low = (draws[:, rho] <= -1).any(axis=1, keepdims=True)
        return super().simulate(np.where(is_low, np.nan, draws))

    def effects_at(self, draws: Array) -> Array:
        """Return the effects at each draw, by interpolation between a few decays."""
        assert self.problem.decay is not None
        # Beyond its bounds, the decay hardly changes W.
        logs = np.clip(draws[:, -1], *np.log(self.problem.decay.bounds))
        reach = np.ptp(logs) / 2 + 1e-9
        nodes = logs.min() + reach * (1 + chebyshev.chebpts1(int(4 + 3 * reach)))
        shares = BarycentricInterpolator(nodes, np.eye(len(nodes)))(logs)
        at_nodes = [self._at(node).effects_at(draws) for node in nodes]
        return np.einsum("dn,nd...->d...", shares, at_nodes)
