"""Estimate the decay again in each draw, by one step of scoring.

Near the estimate, the decay is one more parameter, with the score e'(rho Vy + VX gamma + lambda Vu)
for V = dW / d log decay. Taking a draw's step out of its y leaves an outcome whose own decay is the
data's. A test at the data's W then sees in each draw what it sees in the data.
"""

import numpy as np

from spsmodels._typing import Array
from spsmodels.covariance.information import short_decay_matrix
from spsmodels.diagnostics.fit import DecayFit
from spsmodels.estimators.decay.scores import durbin_slope
from spsmodels.estimators.scores.recentred import QuadraticForm


class DecayStep:
    """The map from draws of y to those in which the decay's adjusted score is zero."""

    def __init__(self, fit: DecayFit, tol: float) -> None:
        problem = self._problem = fit.problem
        at = fit.concentrated()
        self._projection = at.projection
        self._lag = problem.lag_filter(fit.params, tol=tol, many=True)
        self._error = problem.error_filter(fit.params, tol=tol, many=True)
        self._durbin_slope = durbin_slope(problem, fit.params)[:, None]
        self._instruments = at.projection.residualise_or_zero(at.expected_mean_slopes)
        self._forms = []
        if problem.spatial_terms:
            matrices = [*at.score_polynomials(), short_decay_matrix(problem, at.values)]
            self._forms = [QuadraticForm.of(matrix, at.projection) for matrix in matrices]
        self._limits = np.log(fit.weights.bounds) - np.log(fit.weights.value)

    def _step(self, e: Array) -> Array:
        """Return the change in the log decay, for each column of innovations."""
        scores = e.T @ self._instruments
        information = self._instruments.T @ self._instruments
        if self._forms:
            images = np.array([form.apply(e) for form in self._forms])
            scores = scores + np.einsum("pib,ib->bp", images, e)
            information = information + 2 * np.einsum("pib,qib->bpq", images, images)
        steps = np.linalg.pinv(information, hermitian=True) @ scores[:, :, None]
        return np.clip(steps[:, -1, 0], *self._limits)

    def __call__(self, y: Array) -> Array:
        problem, error = self._problem, self._error
        rho = self._lag.rho.sum()
        e = self._projection.residualise(error.whiten(y - rho * (problem.w[0] @ y)))
        slope = self._durbin_slope + rho * (problem.decay_slope @ y)
        if problem.has_error:
            slope = slope + error.unwhiten(error.ar * (problem.decay_slope @ error.unwhiten(e)))
        return y - self._step(e) * self._lag.solve(slope)
