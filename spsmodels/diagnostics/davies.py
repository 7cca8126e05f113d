"""Kao's (2016) sup-score test against ARMA errors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._charts import Chart, Layer
from .._messages import check_flag
from .._typing import Array
from ..estimators.instruments import WEAK_F
from ..exceptions import NotApplicableError
from ..linalg import LagFilter, ResolventGrid
from .bootstrap import Settings, bootstrap_pvalue, studentised
from .fit import Fit
from .refit import Refitter, ScoreRefitter, dots
from .result import About, SpecTestResult
from .sampling import Batch, Sampler, observed

ABOUT = About(
    kind="davies",
    title="Sup-score test against ARMA errors (Kao 2016)",
    null="The errors have no spatial dependence.",
)
_GRID = np.arange(-198, 199) * 0.005
_DRAW_TOL = 3e-3


def null_model(fit: Fit) -> Fit:
    """The fit without its error process, by an estimator that any variances leave consistent."""
    problem = fit.problem
    if not problem.has_error:
        return fit.adjusted
    return fit.refit(replace(problem, ar=False, ma=False), "adjusted").inside()


def _own_null(fit: Fit) -> Fit:
    """The same by the user's estimator. Weak instruments give no root-n rho, so ML steps in."""
    fit = fit.without(error=True)
    if fit.method == "2sls" and (fit.first_stage_f < WEAK_F or not fit.stable):
        fit = fit.refit(method="ml")
    return fit.inside()


class ScoreCurve:
    """s(c) of her (3.20), with H = W S^-1 in place of W. Traces stay at the fitted rho."""

    def __init__(self, fit: Fit, adjusted: bool) -> None:
        problem = self._problem = fit.problem
        self._adjusted, n = adjusted, problem.n
        self.grid = _GRID / problem.m.radius
        self._rho = (
            fit.params[problem.k : problem.k_mean] if problem.lag else np.zeros(len(problem.w))
        )
        self._dynamic = fit.params[problem.time_lags]
        resolvent, lag = ResolventGrid(problem.m), LagFilter(problem.w, self._rho)
        self.resolvent = resolvent
        self._trace_g, gg = resolvent.traces(self.grid)
        self._trace_h, hh, gh = resolvent.against_lags(self.grid, lag)
        self._gg = gg - 2 * self._trace_g**2 / n
        self._hh = hh - 2 * np.outer(self._trace_h, self._trace_h) / n
        self._gh = gh - 2 * np.outer(self._trace_g, self._trace_h) / n
        self._projection, basis = fit.projection, fit.projection.basis
        if problem.effects:  # Their share of the mean is held as fitted.
            mean = problem.exog @ fit.params[: problem.k] + problem.offset(fit.params)
            basis = np.column_stack([basis, mean - problem.within(mean)])
        spread = lag.solve(basis)
        drift = np.array([fit.projection.clear(w @ spread) for w in problem.w])
        self._drift = np.einsum("ria,sib->rasb", drift, drift, optimize=True)
        by_instruments = problem.lag and fit.method == "2sls"
        self._refitter = Refitter(fit, "instruments") if by_instruments else None

    def scores(self, u: Array, tol: float) -> Array:
        """d_c for each column of residuals, in rows."""
        return (self.resolvent.forms(self.grid, u, u, tol) / (u**2).mean(axis=0)).T - self._trace_g

    def __call__(self, samples: Batch, tol: float, refit: bool = False) -> Array:
        """A curve for each sample, in rows. It is NaN where G_c is H, and nothing is left."""
        problem, y = self._problem, samples.y
        lags = samples.instrumented if problem.lag else np.array([w @ y for w in problem.w])
        target = y - np.tensordot(self._rho, lags, 1)
        if len(self._dynamic):
            target -= np.tensordot(self._dynamic, samples.earlier, 1)
        beta, u = self._projection.basis.T @ target, self._projection.clear(target)
        if problem.effects:
            beta = np.vstack([beta, np.ones(y.shape[1])])
        variance, scores = (u**2).mean(axis=0), self.scores(u, tol)
        if not (self._adjusted or refit and problem.lag):
            return scores / np.sqrt(self._gg)

        drift = np.einsum("ad,rasb,bd->drs", beta, self._drift, beta, optimize=True)
        inverse = np.linalg.pinv(self._hh + drift / variance[:, None, None], hermitian=True)
        lag_scores = dots(lags, u[None])[:, :, 0] / variance[:, None] - self._trace_h
        step = np.einsum("drs,ds->dr", inverse, lag_scores)
        if not self._adjusted:
            # Without the adjustment, the draws must carry the error of the estimator of rho.
            if self._refitter is not None:
                step = self._refitter(samples).stage.slopes(u)
            return (scores - step @ self._gh.T) / np.sqrt(self._gg)
        left = self._gg - ((self._gh @ inverse) * self._gh).sum(axis=2)
        return (scores - step @ self._gh.T) / np.sqrt(
            np.where(left > 1e-7 * self._gg, left, np.nan)
        )


def _plain_maxima(null: Fit, curve: ScoreCurve, settings: Settings) -> Array:
    sampler = Sampler(null)

    def maxima(signs: Array) -> Array:
        return np.nan_to_num(curve(sampler.wild(signs), _DRAW_TOL, refit=True) ** 2).max(axis=1)

    return settings.draw(maxima, null.problem.n, "davies")


def _studentised_curves(null: Fit, curve: ScoreCurve, settings: Settings) -> Array:
    """The data's curve and then each draw's, all refitted alike, so that all carry one bias."""
    sampler, refitter = Sampler(null), ScoreRefitter(null) if null.problem.lag else None

    def curves(batch: Batch) -> Array:
        if refitter is None:
            return np.nan_to_num(curve(batch, _DRAW_TOL))
        return curve.scores(refitter(batch), _DRAW_TOL)

    draws = settings.draw(lambda signs: curves(sampler.wild(signs)), null.problem.n, "davies")
    return studentised(np.vstack([curves(observed(null.problem)), draws]))


def run(
    fit: Fit, settings: Settings, *, adjusted: bool = True, studentise: bool = True
) -> SpecTestResult:
    """``adjusted`` allows for the spatial lag, as in her Chapter 3.

    ``studentise`` applies to the default bootstrap, and standardises each point among the draws.
    """
    check_flag("adjusted", adjusted)
    check_flag("studentise", studentise)
    fit.require_exogenous("davies", "it is a score test of the Gaussian likelihood")
    had_error = fit.problem.has_error
    bootstrap = settings.bootstraps(True)
    if studentise := studentise and bootstrap and not settings.published:
        null = null_model(fit)
    else:
        fit = replace(fit, classic=True)
        null = fit.without(lag=True, error=True) if settings.published else _own_null(fit)
    curve = ScoreCurve(null, adjusted)
    scores = curve(observed(null.problem), 1e-10)[0]
    defined = ~np.isnan(scores)
    if not defined.any():
        raise NotApplicableError(
            "With this W and X an error process cannot be told from a spatial lag. "
            "Use adjusted=False, or kind='moran' with another W."
        )
    statistic = float(np.nanmax(scores**2))
    variation = np.abs(np.diff(np.abs(scores[defined]))).sum()
    tail = variation * np.exp(-statistic / 2) / np.sqrt(2 * np.pi)
    pvalue = bound = min(1.0, float(stats.chi2.sf(statistic, 1) + tail))
    details: dict[str, Any] = {
        "bound": bound,
        "variation": float(variation),
        "adjusted": adjusted,
        "backend": curve.resolvent.backend,
    }
    critical, label = 3.841, "5% critical value at one c"
    if bootstrap:
        if studentise:
            pool = _studentised_curves(null, curve, settings) * defined
            scores, maxima = pool[0], (pool**2).max(axis=1)
            statistic, draws = float(maxima[0]), maxima[1:]
        else:
            draws = _plain_maxima(null, curve, settings)
        pvalue = float(bootstrap_pvalue(statistic, draws))
        details |= settings.record(draws)
        critical, label = float(np.quantile(draws, 0.95)), "5% critical value of the maximum"
    table = pd.Series(scores, pd.Index(curve.grid, name="c"), name="score")[defined]
    details |= {"curve": table, "c": float(table.abs().idxmax())}
    layers = [
        Layer("line", table.index, table**2),
        Layer("mark", [details["c"]], [statistic], "maximum"),
        Layer("level", None, critical, label),
    ]
    advice = f"Some spatial dependence is left out. {fit.spatial_advice}"
    if had_error:
        about = ABOUT._replace(points_to="the error process is needed", finds_fault=False)
        advice = "The error process is needed: keep it. This is no evidence against your model."
    else:
        about = ABOUT._replace(points_to=fit.spatial_faults)
    return about.result(
        statistic=statistic,
        pvalue=pvalue,
        bootstrap=bootstrap,
        details=details,
        tested=null.tested,
        advice=advice,
        chart=Chart("Sup-score test", "common root c", "score statistic", layers),
    )
