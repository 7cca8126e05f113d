"""The four charts of ``plot_diagnostics``."""

import numpy as np
from scipy import stats

from spsmodels._display.charts import Chart, Layer
from spsmodels.diagnostics.fit import Fit
from spsmodels.estimators import Estimate
from spsmodels.estimators.ml.fit import profile_curve


def moran(fit: Fit, estimate: Estimate) -> Chart:
    """Return the scatter of the innovations' spatial lag against the innovations."""
    z = stats.zscore(fit.innovations)
    lag = fit.problem.m @ z
    slope = lag @ z / len(z)
    ends = np.array([z.min(), z.max()])
    line = Layer("line", ends, lag.mean() + slope * ends, f"slope {slope:.3f}")
    layers = [Layer("points", z, lag), line]
    return Chart("Moran scatter", "standardised innovation", "its spatial lag", layers)


def fitted(fit: Fit, estimate: Estimate) -> Chart:
    """Return the scatter of the residuals against the fitted values."""
    resid = fit.problem.residuals(fit.params)
    layers = [Layer("points", fit.problem.y - resid, resid), Layer("level", None, 0.0)]
    return Chart("Residuals against fitted values", "fitted value", "residual", layers)


def qq(fit: Fit, estimate: Estimate) -> Chart:
    """Return the innovations' quantiles against those of the normal distribution."""
    z = np.sort(stats.zscore(fit.innovations))
    normal = stats.norm.ppf((np.arange(len(z)) + 0.5) / len(z))
    layers = [Layer("points", normal, z), Layer("reference", normal[[0, -1]], normal[[0, -1]])]
    return Chart("Normal Q-Q", "normal quantile", "standardised innovation", layers)


def profile(fit: Fit, estimate: Estimate) -> Chart:
    """Return the first spatial parameter's profile likelihood, or else a scale-location chart."""
    problem = fit.problem
    has_profile = problem.spatial_terms and not (problem.effects or fit.decay)
    if len(problem.instrumented) > problem.lag or not has_profile:
        values = problem.y - problem.residuals(fit.params)
        layers = [Layer("points", values, np.sqrt(np.abs(stats.zscore(fit.innovations))))]
        return Chart("Scale against location", "fitted value", "root of |innovation|", layers)
    grid, values = profile_curve(problem, estimate)
    best = estimate.params[problem.k]
    label = f"{estimate.method.upper()} estimate"
    layers = [
        Layer("line", grid, values),
        Layer("mark", [best], [np.interp(best, grid, values)], label),
        Layer("level", None, values.max() - 1.92, "95% likelihood interval"),
    ]
    return Chart("Profile likelihood", problem.names[problem.k], "log-likelihood", layers)


CHARTS = {"moran": moran, "fitted": fitted, "qq": qq, "profile": profile}
