"""Predictions and their intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from .._messages import check_level, warn
from .._typing import Array
from ..estimators import Estimate, Problem
from ..exceptions import ApproximationWarning, InputError
from ..linalg import Conditional, ErrorFilter, LagFilter, Probes


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Predictions with standard errors, from `SpatialResults.get_prediction`.

    Attributes
    ----------
    predicted_mean : ndarray
    se_mean : ndarray
        The uncertainty that comes from the estimated parameters.
    se_obs : ndarray
        That, together with the variance of the outcome itself.
    row_labels : Index
    df : float
        The degrees of freedom of the intervals: infinite unless the fit has ``use_t``.
    """

    predicted_mean: Array
    se_mean: Array
    se_obs: Array
    row_labels: pd.Index
    df: float = np.inf

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """The intervals.

        Parameters
        ----------
        obs : bool
            For the outcome itself, not its mean.
        alpha : float

        Returns
        -------
        ndarray
            The lower and upper ends, in two columns.
        """
        check_level(alpha)
        width = stats.t.isf(alpha / 2, self.df) * (self.se_obs if obs else self.se_mean)
        return np.column_stack([self.predicted_mean - width, self.predicted_mean + width])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions and both intervals at level ``1 - alpha``, in statsmodels' columns."""
        names = [
            "mean",
            "mean_se",
            "mean_ci_lower",
            "mean_ci_upper",
            "obs_ci_lower",
            "obs_ci_upper",
        ]
        parts = [
            self.predicted_mean,
            self.se_mean,
            self.conf_int(False, alpha),
            self.conf_int(True, alpha),
        ]
        return pd.DataFrame(np.column_stack(parts), self.row_labels, names)

    def __repr__(self) -> str:
        return repr(self.summary_frame())


class Predictor:
    """The prediction at given parameters, as ``offset + basis @ beta``."""

    def __init__(self, problem: Problem, params: Array, conditional: bool) -> None:
        self._problem = problem
        self._lag = problem.lag_filter(params)
        self._error = problem.error_filter(params)
        self._unknown = np.isnan(problem.y)
        self._given = None
        if conditional:
            if not self._unknown.any():
                raise InputError(
                    "Every outcome is known, so conditional=True has nothing to predict. Pass data "
                    "for all the units, with NaN as the outcome of those to predict."
                )
            self._given = Conditional(self._lag, self._error, self._unknown)

    def linear(self, columns: Array) -> Array:
        """The part of the prediction that these columns of X beta give."""
        means = self._lag.solve(columns)
        if self._given is None:
            return means
        result = np.zeros_like(means)
        if means.size:
            result[self._unknown] = means[self._unknown] - self._given.mean(means)
        return result

    def predict(self, beta: Array) -> Array:
        result = self.linear(self._problem.exog @ beta[:, None])[:, 0]
        if self._given is not None:
            filled = self._problem.y.copy()
            filled[self._unknown] = self._given.mean(filled[:, None])[:, 0]
            result += filled
        return result

    def outcome_variance(self) -> Array:
        """The variance around the prediction, over sigma^2."""
        problem = self._problem
        if self._given is not None:
            variance = np.zeros(problem.n)
            variance[self._unknown] = self._given.variance()
            return variance
        if not problem.spatial_terms:
            return np.ones(problem.n)
        probes = Probes([w.matrix for w, _ in problem.spatial_terms], 1024, 100_000_000)
        if not probes.exact:
            warn(
                ApproximationWarning,
                "Past 10,000 connected units, se_obs is estimated from random probes, to about 2%.",
            )
        tol = 1e-12 if probes.exact else 1e-4
        lag = LagFilter(problem.lags, self._lag.rho, tol, many=True)
        error = ErrorFilter(problem.m, self._error.ar, self._error.ma, tol, many=True)
        return probes.row_squares(lambda block: lag.solve(error.colour(block)))


def with_intervals(
    problem: Problem, found: Estimate, index: pd.Index, conditional: bool
) -> Prediction:
    k, params = problem.k, found.params
    predictor = Predictor(problem, params, conditional)
    slopes = [predictor.linear(problem.exog)]
    for j, (operator, _) in enumerate(problem.spatial_terms, k):
        step = 1e-6 / operator.radius * (np.arange(len(params)) == j)
        up, down = (
            Predictor(problem, params + s, conditional).predict(params[:k]) for s in (step, -step)
        )
        slopes.append((up - down) / (2 * step[j]))
    gradient = np.column_stack(slopes)
    variance = np.maximum(((gradient @ found.cov) * gradient).sum(axis=1), 0)
    total = variance + found.scale * predictor.outcome_variance()
    return Prediction(predictor.predict(params[:k]), np.sqrt(variance), np.sqrt(total), index)


def at_points(exog: Array, fitted: Problem, found: Estimate, index: pd.Index) -> Prediction:
    """X beta at points on no map. An outcome there varies as that of the fit's mean unit does."""
    k = fitted.k
    variance = np.maximum(((exog @ found.cov[:k, :k]) * exog).sum(axis=1), 0)
    noise = found.scale * Predictor(fitted, found.params, False).outcome_variance().mean()
    return Prediction(exog @ found.params[:k], np.sqrt(variance), np.sqrt(variance + noise), index)
