"""The kernel test of a linear regression function of Su and Qu (2017)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from .._charts import Chart, Layer
from .._messages import check_choice, listing, warn
from .._typing import Array
from ..estimators.instruments import WEAK_F, build_instruments
from ..estimators.least_squares import orthonormal
from ..estimators.two_stage import instrument_strength
from ..exceptions import InferenceWarning, InputError, NotApplicableError, TooLargeError
from .bootstrap import LAWS, Settings, bootstrap_pvalue
from .fit import Fit, Variable
from .refit import Refitter
from .result import About, SpecTestResult
from .sampling import Sampler, observed
from .smoothing import ProductKernel

ABOUT = About(
    kind="kernel",
    title="Kernel test of the regression function (Su and Qu 2017)",
    null="The regression function has the form of the formula, with W taken as right.",
    points_to="a nonlinear regressor, or an interaction",
)
MAX_ROWS, MAX_ENTRIES = 300_000, 300_000_000
_KINDS = ("continuous", "ordered", "unordered")
_TILE = 1024
_SINGLE_FROM = 2000

Bandwidth = str | Mapping[str, float] | Sequence[float] | float


def null_model(fit: Fit) -> Fit:
    return fit.inside() if fit.stable else fit.robust()


def run(
    fit: Fit,
    settings: Settings,
    *,
    bandwidth: Bandwidth | None = None,
    var_types: Mapping[str, str] | None = None,
    multiplier: str = "mammen",
) -> SpecTestResult:
    """``multiplier`` is the law of the wild bootstrap.

    Cross-validation seeks out the very pattern that the statistic then finds, so the paper's
    bandwidths reject too often, and the default is the rule of thumb.
    """
    if bandwidth is None:
        bandwidth = "cv" if settings.published else "rule"
    fit.require_exogenous("kernel", "it needs errors with mean zero given X")
    check_choice("multiplier", multiplier, LAWS)
    n, bootstrap = fit.problem.n, settings.inference != "asymptotic"
    if n > MAX_ROWS or (bootstrap and n * settings.reps > MAX_ENTRIES):
        raise TooLargeError(
            f"The kernel test compares all pairs of rows, and is limited to {MAX_ROWS:,} rows and "
            f"rows x reps = {MAX_ENTRIES:,}. Lower reps, fit one region with subset=, or use "
            "kind='bierens', whose cost is linear."
        )
    kernel = ProductKernel(_variables(fit, var_types or {}))
    if not (bootstrap or kernel.continuous.any()):
        raise NotApplicableError(
            "With no continuous variable the statistic is not normal. Use inference='bootstrap'."
        )
    bandwidths = _bandwidths(fit, kernel, bandwidth)
    factors = kernel.factors(kernel.precisions(bandwidths))
    # The same projection as in the draws; it changes only GMM and generalised 2SLS residuals.
    e = Refitter(fit, "fixed")(observed(fit.problem)).values
    statistic = float(_statistics(factors, e / e.std(), settings)[0])
    names = [variable.name for variable in kernel.variables]
    details = {
        "bandwidth": pd.Series(bandwidths, names),
        "var_types": {variable.name: variable.kind for variable in kernel.variables},
    }
    if kernel.continuous.any():
        pvalue = details["normal_pvalue"] = float(stats.norm.sf(statistic))
    if bootstrap:
        null = null_model(fit)
        sampler, strong = Sampler(null), fit.method == "2sls" or fit.first_stage_f >= WEAK_F
        refitter = Refitter(null, "instruments" if strong else "fixed")
        resampled: Array = np.empty((n, settings.reps), _precision(factors))
        done = 0
        for batch in settings.batches(
            lambda signs: refitter(sampler.wild(signs)).values, n, "kernel: draws", multiplier
        ):
            resampled[:, done : done + batch.shape[1]] = batch / e.std()
            done += batch.shape[1]
        draws = _statistics(factors, resampled, settings)
        pvalue = float(bootstrap_pvalue(statistic, draws))
        details |= settings.record(draws) | {"multiplier": multiplier}
    searched = isinstance(bandwidth, str) and bandwidth == "cv" and not settings.published
    if searched and 0.002 < pvalue <= 0.1:
        warn(
            InferenceWarning,
            "This p-value ignores the search for the bandwidths, and is too small. Confirm a "
            "marginal rejection with bandwidth='rule'.",
        )
    name, chart = _residual_chart(kernel.variables, e[:, 0])
    advice = (
        "The residuals vary with the regressors. Add curvature (I(x**2), logs, splines) or "
        f"interactions, starting with {name}; plot() shows its pattern."
    )
    return ABOUT.result(
        statistic=statistic,
        pvalue=pvalue,
        bootstrap=bootstrap,
        details=details,
        tested=fit.label,
        advice=advice,
        chart=chart,
    )


def _variables(fit: Fit, var_types: Mapping[str, str]) -> list[Variable]:
    variables = [v for v in fit.variables() if (v.values != v.values[0]).any()]
    if not variables:
        raise NotApplicableError(
            "kernel needs a regressor that varies. Use kind='davies' or kind='moran'."
        )
    names = [variable.name for variable in variables]
    if not isinstance(var_types, Mapping):
        raise InputError(f"var_types must be a dict from {listing(names, 30)} to one of {_KINDS}.")
    for name, kind in var_types.items():
        check_choice("variable in var_types", name, names)
        check_choice("variable type", kind, _KINDS)
    return [v._replace(kind=var_types.get(v.name, v.kind)) for v in variables]


def _bandwidths(fit: Fit, kernel: ProductKernel, bandwidth: Bandwidth) -> Array:
    names, rule = [variable.name for variable in kernel.variables], kernel.rule(fit.problem.n)
    if isinstance(bandwidth, str):
        check_choice("bandwidth", bandwidth, ("cv", "rule"))
        return rule if bandwidth == "rule" else kernel.cross_validate(_net_outcome(fit, kernel))
    if isinstance(bandwidth, Mapping | pd.Series):
        for name, _ in bandwidth.items():
            check_choice("variable in bandwidth", name, names)
        bandwidth = [bandwidth.get(name, h) for name, h in zip(names, rule, strict=True)]
    values = np.asarray(bandwidth, dtype=float)
    values = np.full(len(names), values) if values.ndim == 0 else values
    if values.shape != rule.shape or not (
        np.where(kernel.continuous, values > 0, (values >= 0) & (values <= 1)).all()
    ):
        raise InputError(
            f"bandwidth needs one value for each of {listing(names, 30)}: positive for continuous "
            "variables, in their own units, and from 0 to 1 for discrete ones."
        )
    return values


def _net_outcome(fit: Fit, kernel: ProductKernel) -> Array:
    """y - rho Wy, with rho from 2SLS on a cubic series so that it survives a nonlinear m."""
    problem = fit.problem
    rho = fit.params[problem.k : problem.k_mean]
    smooth = [stats.zscore(v.values) for v in kernel.variables if v.kind == "continuous"]
    if problem.lag and smooth and 8 * (problem.k + 2 * len(smooth)) < problem.n:
        series = np.column_stack([problem.exog, *(z**k for z in smooth for k in (2, 3))])
        series = series[:, orthonormal(series, 1e-8)[1]] if problem.k else series
        names = (*problem.columns, *map(str, range(series.shape[1] - problem.k)))
        wide = replace(problem, exog=series, columns=names, ar=False, ma=False)
        if instrument_strength(wide, build_instruments(wide, 1)) >= WEAK_F:
            rho = replace(fit, w_lags=1).refit(wide, "2sls").params[wide.k :]
    return problem.y - problem.regressors[:, problem.k :] @ rho


def _precision(factors: tuple[Array, Array]) -> type:
    """Single precision doubles the speed, but needs some entries of K that are far from zero."""
    left, right = factors
    large = len(left) > _SINGLE_FROM and (left[:_TILE] @ right[_TILE : 2 * _TILE].T).max() > -5
    return np.float32 if large else np.float64


def _statistics(factors: tuple[Array, Array], e: Array, settings: Settings) -> Array:
    """T for each column of e. K is formed a tile at a time, below its diagonal."""
    left, right = factors
    # Single precision flushes what is too small to matter, before it turns subnormal and slow.
    floor = -30.0 if e.dtype == np.float32 else -300.0

    def strip(start: int) -> Array:
        rows = slice(start, start + _TILE)
        plain, squared = np.zeros_like(e[rows]), np.zeros_like(e[rows])
        for first in range(0, start + 1, _TILE):
            columns = slice(first, first + _TILE)
            tile = (left[rows] @ right[columns].T).astype(e.dtype, copy=False)
            if tile.max() < floor:
                continue
            np.exp(np.maximum(tile, floor, out=tile), out=tile)
            if first == start:
                tile = np.tril(tile, -1)
            plain += tile @ e[columns]
            squared += np.square(tile, out=tile) @ e[columns] ** 2
        return np.array([(plain * e[rows]).sum(0, float), (squared * e[rows] ** 2).sum(0, float)])

    starts = range(0, len(e), _TILE)
    # Long and short strips alternate, so that the progress bar moves evenly.
    mixed = sorted(starts, key=lambda start: min(start, starts[-1] - start))
    total, variance = sum(settings.map(strip, mixed, "kernel: pairs"), np.zeros((2, e.shape[1])))
    if not (variance > len(e) ** 2 * np.exp(2 * floor + 5)).all():
        raise InputError("The bandwidths are so small that no two rows are close. Use wider ones.")
    return total / np.sqrt(variance)


def _residual_chart(variables: Sequence[Variable], e: Array) -> tuple[str, Chart]:
    """Local means of the residuals along the variable where they stray most from zero."""
    best = -np.inf
    for variable in variables:
        x = variable.values
        smooth = variable.kind == "continuous"
        edges = np.quantile(x, np.linspace(0, 1, int(np.clip(len(x) // 25, 4, 20)) + 1)[1:-1])
        bins = np.unique(np.searchsorted(edges, x) if smooth else x, return_inverse=True)[1]
        counts = np.bincount(bins)
        means, errors = np.bincount(bins, e) / counts, np.sqrt(np.bincount(bins, e**2)) / counts
        evidence = (((means / (errors + 1e-300)) ** 2).sum() - len(counts)) / np.sqrt(len(counts))
        if evidence > best:
            best, chosen = evidence, (variable, np.bincount(bins, x) / counts, means, 1.96 * errors)
    variable, centres, means, width = chosen
    layers = [
        Layer("points", variable.values, e),
        Layer("band", centres, (means - width, means + width), "pointwise 95% band"),
        Layer("line", centres, means, "local mean"),
        Layer("level", None, 0.0),
    ]
    return variable.name, Chart("Smoothed residuals", variable.name, "innovation", layers)
