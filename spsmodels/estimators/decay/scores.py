"""The decay's score, which joins those of the other parameters.

With V the derivative of W in the log of the decay, the score is that of a second spatial term in V
whose coefficient is 0: e'(rho Vy + VX gamma) or e'(lambda Vu + VX gamma), less its mean.
"""

from dataclasses import replace

import numpy as np

from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.covariance.information import durbin_slope, short_decay_matrix
from spsmodels.estimators.scores.adjusted import AdjustedScores
from spsmodels.estimators.scores.concentrated import Concentrated
from spsmodels.estimators.scores.recentred import QuadraticForm, RecentredMoments


def linearised(problem: Problem, params: Array) -> Problem:
    """Return an SLX model with `durbin_slope` as one more regressor, in place of its decay.

    Least squares on it has the covariance of non-linear least squares.
    """
    exog = np.column_stack([problem.exog, durbin_slope(problem, params)])
    return replace(problem, exog=exog, columns=(*problem.columns, "decay"), decay=None)


class DecayConcentrated(Concentrated):
    """The innovations of a model with one spatial term, and their slope in the log decay too."""

    def _mean_slope(self, y: Array) -> Array:
        """Return the filtered derivative of rho Wy + WX gamma in the log decay, for this y."""
        problem = self.problem
        of_lag = self.delta.sum() * (problem.decay_slope @ y)
        return self.error.whiten(of_lag + durbin_slope(problem, self.params))

    def _with_decay(self, of_rho: Array, y: Array) -> Array:
        """Return rho's column, or zeros for lambda, and then the `_mean_slope`."""
        first = of_rho if self.problem.lag else np.zeros(self.problem.n)
        return np.column_stack([first, self._mean_slope(y)])

    def _slopes(self) -> Array:
        """Return minus the derivative of e in the spatial parameter, and in the log decay."""
        problem = self.problem
        of_errors = self.error.ar * (problem.decay_slope @ self.resid)
        of_decay = self.projection.residualise(self._mean_slope(problem.y) + of_errors)
        return np.column_stack([super()._slopes(), of_decay])

    @property
    def mean_slopes(self) -> Array:
        """The filtered derivative of the mean in each of those two."""
        return self._with_decay(super().mean_slopes, self.problem.y)

    @property
    def expected_mean_slopes(self) -> Array:
        """The expected value of `mean_slopes`."""
        expected_y = self.problem.reduced_form(self.lag, self.mean)
        return self._with_decay(super().expected_mean_slopes, expected_y)


class DecayScores(AdjustedScores):
    """The adjusted scores of the spatial parameter and of the log decay, which comes last."""

    def moments(self, at: Concentrated) -> RecentredMoments:
        """Return a linear and a quadratic moment for each of the two."""
        problem = at.problem
        matrices = [*at.score_polynomials(), short_decay_matrix(problem, at.values)]
        forms = [QuadraticForm.of(matrix, at.projection, problem.lag) for matrix in matrices]
        instruments = at.projection.residualise_or_zero(at.expected_mean_slopes)
        return RecentredMoments(at, instruments, forms)

    def _at(self, values: Array) -> RecentredMoments:
        """Return the moments at this spatial parameter and log decay."""
        problem = self.problem
        assert problem.decay is not None
        if values[-1] != np.log(problem.decay.value):
            problem = problem.at_decay(np.exp(values[-1]))
        return self.moments(DecayConcentrated(problem, values[:-1]))

    def _point(self, params: Array) -> Array:
        """Return the spatial parameter among ``params``, and the problem's log decay."""
        assert self.problem.decay is not None
        return np.append(params[self.problem.k :], np.log(self.problem.decay.value))

    def decay_score(self, params: Array) -> float:
        """Return the decay's score at these other parameters."""
        moments = self._at(self._point(params))
        return float(self.combination(moments)[-1] @ moments.values)

    def joint_covariance(self, params: Array) -> Array:
        """Return the covariance of ``params`` and the log decay."""
        values = self._point(params)
        return self.covariance(values, self._at(values))[0]
