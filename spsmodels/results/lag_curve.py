"""What results say about the shape of the spatial lag: its slope, its chart and its linearity."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from spsmodels._display.charts import Chart, Layer
from spsmodels._fitted import FittedModel
from spsmodels._messages import check_level
from spsmodels._typing import Array
from spsmodels.core.delta_method import delta_variances
from spsmodels.core.lag_curve import LagCurve
from spsmodels.diagnostics.result import About, SpecTestResult, Tested
from spsmodels.estimators.iv.wald import allows_joint_tests, wald_statistic
from spsmodels.exceptions import InputError, NotApplicableError

_LINEARITY = About("linearity", "Wald test of a linear spatial lag", "The lag is linear in Wy.")
_ADVICE = "The response to the neighbours' outcomes is curved: see lag_slope()."
_CHART_POINTS = 101


def _curve_of(fitted: FittedModel) -> LagCurve:
    """Return the model's curve, which is a straight line if it has an ordinary lag."""
    labels = fitted.labels
    if labels.curve:
        return labels.curve
    if "rho" not in labels.names[labels.k_exog :]:
        raise NotApplicableError(
            "The slope in Wy needs a model with one spatial lag of y, such as SAR or SDM."
        )
    return LagCurve.of("linear", fitted.problem.linked_lags)


def _combinations(fitted: FittedModel, terms: Array) -> Array:
    """Return these rows of weights on rho and the bends, with zeros for the other parameters."""
    labels = fitted.labels
    matrix = np.zeros((len(terms), len(labels.names)))
    matrix[:, labels.k_exog : labels.k_exog + terms.shape[1]] = terms
    return matrix


def _estimates(
    results: LikelihoodModelResults,
    fitted: FittedModel,
    terms_of: Callable[[LagCurve], Array],
    alpha: float,
) -> Array:
    """Return in a row each estimate and its interval, given its weights on a curve's coefficients.

    Four knots only approximate f, and in a sharp sample that bias outweighs the noise. So a
    spline's interval also spans that of the finer spline, at the same critical value.
    """
    check_level(alpha)
    estimate = fitted.estimate
    matrix = _combinations(fitted, terms_of(_curve_of(fitted)))
    values = matrix @ estimate.params
    # statsmodels forms the covariance of all the rows, so they go in blocks.
    blocks = np.array_split(matrix, 1 + len(matrix) // 256)
    with np.errstate(invalid="ignore"):  # The fit has warned of any negative variance.
        low, high = np.vstack([results.t_test(block).conf_int(alpha) for block in blocks]).T
    if estimate.finer_spline:
        curve, params, cov = estimate.finer_spline
        terms = terms_of(LagCurve(**curve))
        ratios = delta_variances(terms, cov) / delta_variances(matrix, estimate.cov).clip(1e-200)
        margins = (high - low) / 2 * np.sqrt(ratios)
        low = np.minimum(low, terms @ params - margins)
        high = np.maximum(high, terms @ params + margins)
    return np.column_stack([values, low, high])


def _read_points(at: Any) -> Array:
    """Return the user's values of Wy as a vector."""
    try:
        points = np.atleast_1d(np.asarray(at, dtype=float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 1 or not (points.size and np.isfinite(points).all()):
        raise InputError("at= must be a finite value of Wy, or a list of them.")
    return points


def slope_table(
    results: LikelihoodModelResults, fitted: FittedModel, at: Any, alpha: float
) -> pd.DataFrame:
    """Return the table of `SpatialResults.lag_slope`."""
    points = np.unique(_curve_of(fitted).centiles) if at is None else _read_points(at)
    table = _estimates(results, fitted, lambda curve: curve.slope_terms(points), alpha)
    return pd.DataFrame(table, pd.Index(points, name="Wy"), ["slope", "lower", "upper"])


def curve_chart(
    results: LikelihoodModelResults, fitted: FittedModel, alpha: float, slope: bool
) -> Chart:
    """Return the chart of f, or of its slope, from the 5th to the 95th centile of Wy."""
    curve = _curve_of(fitted)
    points = np.linspace(curve.centiles[0], curve.centiles[-1], _CHART_POINTS)

    def terms_of(curve: LagCurve) -> Array:
        """Return the weights on a curve's coefficients that give the heights to draw."""
        if slope:
            return curve.slope_terms(points)
        terms = np.column_stack([points, curve.bends(points)])
        return terms - terms.mean(axis=0)  # The level of f belongs to the constant.

    values, low, high = _estimates(results, fitted, terms_of, alpha).T
    rho = results.params[fitted.labels.k_exog]
    layers = [
        Layer("band", points, (low, high), f"pointwise {100 * (1 - alpha):g}% band"),
        Layer("line", points, values, "fitted curve"),
        Layer("reference", points, rho * terms_of(curve)[:, 0], "average slope"),
    ]
    ylabel = "slope of y in Wy" if slope else "effect on y, centred"
    return Chart("Response to the neighbours' outcome", "Wy", ylabel, layers)


def linearity_test(results: LikelihoodModelResults, fitted: FittedModel) -> SpecTestResult:
    """Return the test that all the bends are 0, under the fit's covariance."""
    curve = fitted.labels.curve
    if curve is None or not curve.names:
        raise NotApplicableError(
            "This fit's lag is not curved. Fit it with lag_curve='spline', or use "
            "spec_test('reset'), which needs no curve."
        )
    estimate = fitted.estimate
    matrix = _combinations(fitted, np.eye(1 + len(curve.names))[1:])
    statistic = wald_statistic(matrix @ estimate.params, matrix @ estimate.cov @ matrix.T)
    if statistic is None:
        raise NotApplicableError(
            f"Under {estimate.errors.argument()}, the covariance of the bends is not positive "
            "definite. Use another covariance."
        )
    if allows_joint_tests(estimate.distributions):
        pvalue = results.wald_test(matrix).pvalue
        method = "wald"
    else:  # SCPC tests one restriction at a time.
        pvalue = min(len(matrix) * np.min(results.t_test(matrix).pvalue), 1)
        method = "bonferroni"
    rho = float(estimate.params[fitted.labels.k_exog])
    return _LINEARITY.result(
        statistic=statistic,
        pvalue=pvalue,
        df=len(matrix),
        details={"method": method},
        tested=Tested(f"the model with a {curve.kind} in Wy", "2SLS", rho),
        advice=_ADVICE,
    )


def linearity_rows(results: LikelihoodModelResults, fitted: FittedModel) -> list[tuple[str, str]]:
    """Return the summary's row on `linearity_test`, if the fit has one."""
    try:
        return [("Prob (linear lag):", f"{linearity_test(results, fitted).pvalue:.3f}")]
    except NotApplicableError:
        return []
