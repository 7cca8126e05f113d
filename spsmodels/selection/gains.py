"""One scale for what each repair gains: minus the log p-value of a Gaussian likelihood ratio.

It only ranks repairs. Whether a model stands is for the robust tests to say.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from spsmodels._fitted import FittedModel
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.least_squares import orthonormal, residualise
from spsmodels.diagnostics.bootstrap.large_sample import is_large
from spsmodels.diagnostics.fit import with_fixed_effects
from spsmodels.estimators import Estimate, Options, fit_problem
from spsmodels.estimators.ml.fit import rough_maximum
from spsmodels.exceptions import BoundaryWarning, EstimationError

GAIN_AT_5_PERCENT = 3.0
GAIN_AT_1_PERCENT = 4.6
# A model that has hardly changed passes only by the luck of the draws.
MIN_GAIN_TO_PASS = 2.0


def minus_log_pvalue(statistic: float, df: int) -> float:
    """Return minus the log of the chi-squared p-value, also where that p-value underflows."""
    if (pvalue := stats.chi2.sf(statistic, df)) > 1e-300:
        return float(-np.log(pvalue))
    return float(statistic / 2 - (df / 2 - 1) * np.log(statistic / 2) + special.gammaln(df / 2))


def _with_columns(problem: Problem, columns: Array) -> Problem:
    """Return the problem with these regressors last, less any that X and the effects span."""
    exog = np.hstack([problem.exog, columns])
    added = [j for j in orthonormal(problem.within_or_zero(exog), 1e-9)[1] if j >= problem.k]
    names = (*problem.columns, *(f"({j})" for j in added))
    return replace(problem, exog=exog[:, [*range(problem.k), *added]], columns=names)


class Screening(NamedTuple):
    """The gains by a Wald test with HC3 errors and by least squares; the first column's sign."""

    robust_gain: float
    classical_gain: float
    is_positive: bool


class Gains:
    """Measures other models of a fit's rows against that fit.

    ``null`` is the fit's model under an estimator that allows for unequal variances.
    """

    def __init__(self, results: FittedModel) -> None:
        self.null = null = results.tested.fixed.consistent
        problem = null.problem
        self.rho = null.params[problem.k :][: len(problem.lags)]
        self._first_stage_resid = np.empty((problem.n, 0))
        if problem.endogenous:
            endogenous = problem.within(problem.exog[:, problem.endogenous])
            self._first_stage_resid = residualise(null.instruments.basis, endogenous)
        self._error_filter = problem.error_filter(null.params, tol=1e-8, many=True)
        self._baseline = self._for_ml(results.fit.problem)
        self._baseline_llf = self._loglike(results.fit.problem, results.estimate)
        self._inflation = self._variance_inflation()

    def _for_ml(self, problem: Problem) -> Problem:
        """Return a stand-in that ML covers: one lag, fixed effects, and exogenous regressors.

        Any decay stays where it is, and the bends of a curved lag count as regressors.
        """
        problem = problem.with_fixed_decay()
        if problem.curve:
            bends = problem.regressors[:, problem.k + 1 :]
            problem = _with_columns(problem.with_curve(None), bends)
        if len(problem.lags) > 1:
            merged = problem.w[0].combined(problem.w[1:], self.rho / np.abs(self.rho).sum())
            problem = replace(problem, w=(merged,), lagged={}, w_labels=())
        if problem.panel and problem.panel.dynamic:
            problem = replace(problem, panel=replace(problem.panel, dynamic=()))
        if problem.endogenous or problem.instruments:
            # A control function: given the first stage's residuals, the regressors are exogenous.
            exogenous = replace(problem, endogenous=(), instruments={})
            problem = _with_columns(exogenous, self._first_stage_resid)
        return with_fixed_effects(problem)

    def _loglike(self, problem: Problem, estimate: Estimate | None) -> float:
        """Return the maximum log-likelihood of the stand-in. ``estimate`` may spare a refit."""
        stand_in = self._for_ml(problem)
        if is_large(stand_in):
            # All models share the probes, so their noise drops out of a gain.
            maximum = rough_maximum(stand_in)
            llf: float | None = maximum.value
            on_boundary = maximum.on_boundary
        else:
            if estimate is None or estimate.llf is None or stand_in is not problem:
                estimate = fit_problem(stand_in, Options())
            llf = estimate.llf
            on_boundary = any(note.category is BoundaryWarning for note in estimate.notes)
        if llf is None or not np.isfinite(llf):
            raise EstimationError("Its likelihood could not be found.")
        # With MA errors the likelihood rises without bound at the edge, and so says nothing there.
        return np.nan if problem.ma and on_boundary else llf

    def _variance_inflation(self) -> float:
        """Return how much unequal variances and persistence inflate a likelihood ratio, at least 1.

        It is the mean ratio of the robust to the classical variance, for the scores of X and MX.
        """
        problem = self.null.problem
        basis = self.null.projection.basis
        e = self.null.innovations
        scores = orthonormal(problem.within(np.hstack([basis, problem.m @ basis])))[0] * e[:, None]
        unit_scores = problem.panel.sums(scores) if problem.panel else scores
        ratios = (unit_scores**2).sum(axis=0) * problem.df_resid / (e @ e)
        return max(float(ratios.mean()), 1.0) if len(ratios) else 1.0

    def _of_ratio(self, ratio: float, df: int, candidates: int = 1) -> float:
        """Return the gain of a likelihood ratio, with Bonferroni's allowance for the candidates."""
        if np.isnan(ratio):
            return 0.0
        gain = minus_log_pvalue(max(ratio, 0) / self._inflation, max(df, 1))
        return max(0.0, gain - np.log(candidates))

    def of_model(
        self,
        problem: Problem,
        estimate: Estimate | None,
        candidates: int = 1,
        log_jacobian: float = 0,
        searched: int = 0,
    ) -> float:
        """Return the gain of another model, which was picked from so many ``candidates``.

        ``log_jacobian`` puts the likelihood of a transformed outcome on the scale of y.
        ``searched`` counts the parameters that were estimated in a new W.
        """
        ratio = 2 * (self._loglike(problem, estimate) + log_jacobian - self._baseline_llf)
        df = self._for_ml(problem).k_params - self._baseline.k_params
        return self._of_ratio(ratio, max(df, 1) + searched, candidates)

    def of_columns(self, columns: Array) -> float:
        """Return the gain from adding these regressors to the fit."""
        wider = _with_columns(self._baseline, columns)
        return self.of_model(wider, None) if wider.k > self._baseline.k else 0.0

    def screen(self, columns: Array, winsorise: bool = False) -> Screening:
        """Return cheap gains from adding these regressors, with the spatial parameters held fixed.

        ``winsorise`` pulls in the largest innovations, for tails so heavy that they blind the test.
        """
        problem = self.null.problem
        projection = self.null.projection
        e = self.null.innovations
        if winsorise:
            e = projection.residualise(np.clip(e, *np.quantile(e, [0.05, 0.95])))
        columns = self._error_filter.whiten(columns)
        added = projection.residualise(columns)
        added = added * (np.linalg.norm(added, axis=0) > 1e-8 * np.linalg.norm(columns, axis=0))
        basis, kept = orthonormal(added, 1e-8)
        if not 0 < len(kept) < problem.df_resid:
            return Screening(0.0, 0.0, False)
        slopes = basis.T @ e
        resid = e - basis @ slopes
        one_minus_leverage = projection.one_minus_leverage - (basis**2).sum(axis=1)
        scores = basis * (resid / np.maximum(one_minus_leverage, 1e-6))[:, None]
        unit_scores = problem.panel.sums(scores) if problem.panel else scores
        wald = slopes @ np.linalg.pinv(unit_scores.T @ unit_scores, hermitian=True) @ slopes
        gain = self._of_ratio(problem.df_resid * np.log((e @ e) / (resid @ resid)), len(kept))
        return Screening(minus_log_pvalue(wald, len(kept)), gain, bool(added[:, kept[0]] @ e > 0))
