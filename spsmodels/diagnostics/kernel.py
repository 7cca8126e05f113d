"""The kernel test of a linear regression function of Su and Qu (2017)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._charts import Chart, Layer
from .._messages import check_choice, check_flag, listing, warn
from .._typing import Array
from ..estimators.instruments import WEAK_F, build_instruments
from ..estimators.least_squares import orthonormal
from ..estimators.two_stage import instrument_strength
from ..exceptions import InferenceWarning, InputError, NotApplicableError, TooLargeError
from .bootstrap import LAWS, Settings, bootstrap_pvalue, studentised
from .fit import Fit, Variable
from .kernel_joint import joint_statistics, precision_for
from .kernel_parts import Parts
from .refit import Refitter
from .result import About, SpecTestResult, Tested
from .sampling import Sampler, observed
from .smoothing import ProductKernel

ABOUT = About(
    kind="kernel",
    title="Kernel test of the regression function (Su and Qu 2017)",
    null="The regression function has the form of the formula, with W taken as right.",
    points_to="a nonlinear regressor, or an interaction",
)
MAX_ROWS, MAX_ENTRIES = 300_000, 300_000_000
# The joint statistic's variance ignores the estimated coefficients, so a skewed regressor makes it
# reject too often. It must therefore beat the other parts by this many standard deviations.
_JOINT_HANDICAP = 1.0
_KINDS = ("continuous", "ordered", "unordered")

Bandwidth = str | Mapping[str, float] | Sequence[float] | float


def null_model(fit: Fit) -> Fit:
    return fit.robust()


def run(
    fit: Fit,
    settings: Settings,
    *,
    bandwidth: Bandwidth | None = None,
    var_types: Mapping[str, str] | None = None,
    multiplier: str = "mammen",
    pooled: bool = True,
) -> SpecTestResult:
    """``pooled`` adds parts in one and two variables to the default bootstrap's joint statistic.

    ``multiplier`` is the law of the joint statistic's own bootstrap; the pooled one uses signs.
    Cross-validation seeks out the very pattern that the statistic then finds, so the paper's
    bandwidths reject too often, and the default is the rule of thumb.
    """
    if bandwidth is None:
        bandwidth = "cv" if settings.published else "rule"
    fit.require_exogenous("kernel", "it needs errors with mean zero given X")
    check_choice("multiplier", multiplier, LAWS)
    check_flag("pooled", pooled)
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
    if pooled and bootstrap and not settings.published:
        found = _pooled(fit, settings, kernel.variables, factors)
    else:
        found = _joint(replace(fit, classic=True), settings, factors, multiplier)
    details: dict[str, Any] = found.details | {
        "bandwidth": pd.Series(bandwidths, [variable.name for variable in kernel.variables]),
        "var_types": {variable.name: variable.kind for variable in kernel.variables},
    }
    if kernel.continuous.any() and "joint" in details:
        details["normal_pvalue"] = float(stats.norm.sf(details["joint"]))
    searched = isinstance(bandwidth, str) and bandwidth == "cv" and not settings.published
    if searched and 0.002 < found.pvalue <= 0.1:
        warn(
            InferenceWarning,
            "This p-value ignores the search for the bandwidths, and is too small. Confirm a "
            "marginal rejection with bandwidth='rule'.",
        )
    charts = {variable.name: _residual_chart(variable, found.e) for variable in kernel.variables}
    worst, start = max(charts, key=lambda name: charts[name][0]), ""
    if "each" in details:
        worst = details["each"].index[0]
        start = f" ({details['each']['pattern'].iloc[0]})"
    advice = (
        "The residuals vary with the regressors. Add curvature (I(x**2), logs, splines) or "
        f"interactions, starting with {worst}{start}; plot() shows its pattern."
    )
    about = ABOUT
    if "each" in details:
        pattern = details["each"]["pattern"].iloc[0]
        words = f"a curve in {worst}" if pattern == "curve" else f"{worst}'s {pattern}"
        about = ABOUT if pattern == "none" else ABOUT._replace(points_to=words)
    result = about.result(
        statistic=found.statistic,
        pvalue=found.pvalue,
        bootstrap=bootstrap,
        details=details,
        tested=found.tested,
        advice=advice,
        chart=charts[worst][1],
    )
    return replace(result, _by_variable={name: chart for name, (_, chart) in charts.items()})


class _Found(NamedTuple):
    statistic: float
    pvalue: float
    details: dict[str, Any]
    e: Array
    tested: Tested


def _with_draws(
    e: Array, null: Fit, refitter: Refitter, settings: Settings, law: str, precision: type
) -> Array:
    """The data's innovations, and then each draw's, in columns of one scale."""
    sampler, n = Sampler(null, cautious=not null.classic), len(e)
    pool: Array = np.empty((n, 1 + settings.reps), precision)
    pool[:, :1], done = e / e.std(), 1
    for batch in settings.batches(
        lambda s: refitter(sampler.wild(s)).values, n, "kernel: draws", law
    ):
        pool[:, done : done + batch.shape[1]] = batch / e.std()
        done += batch.shape[1]
    return pool


def _pooled(
    fit: Fit, settings: Settings, variables: Sequence[Variable], factors: tuple[Array, Array]
) -> _Found:
    """The largest of the studentised parts, ranked among the draws."""
    null = null_model(fit)
    refitter = Refitter(null, "instruments" if null.first_stage_f >= WEAK_F else "fixed")
    e = refitter(observed(null.problem)).values
    pool = _with_draws(e, null, refitter, settings, "rademacher", precision_for(factors))
    parts = Parts(null, variables, pool)
    details: dict[str, Any] = {}
    evidence, patterns = parts.evidence()
    maxima = evidence.max(axis=1)
    if (joint := joint_statistics(factors, pool, settings, null.problem.panel)) is not None:
        maxima = np.maximum(maxima, studentised(joint) - _JOINT_HANDICAP)
        details = {
            "joint": float(joint[0]),
            "joint_pvalue": float(bootstrap_pvalue(joint[0], joint[1:])),
        }
    details |= settings.record(maxima[1:])
    details |= {"each": parts.table(evidence, patterns, maxima), "multiplier": "rademacher"}
    pvalue = float(bootstrap_pvalue(maxima[0], maxima[1:]))
    return _Found(float(maxima[0]), pvalue, details, e[:, 0], refitter.tested)


def _joint(fit: Fit, settings: Settings, factors: tuple[Array, Array], multiplier: str) -> _Found:
    """Their own statistic, at the user's fit."""

    def statistics(columns: Array) -> Array:
        if (found := joint_statistics(factors, columns, settings, fit.problem.panel)) is None:
            raise InputError(
                "The bandwidths are so small that no two rows are close. Use wider ones."
            )
        return found

    # The same projection as in the draws; it changes only GMM and generalised 2SLS residuals.
    e = Refitter(fit, "fixed")(observed(fit.problem)).values
    statistic = float(statistics(e / e.std())[0])
    pvalue, details = float(stats.norm.sf(statistic)), {"joint": statistic}
    if settings.inference == "asymptotic":
        return _Found(statistic, pvalue, details, e[:, 0], fit.tested)
    null = fit.inside() if fit.stable else fit.robust()
    strong = fit.method == "2sls" or fit.first_stage_f >= WEAK_F
    refitter = Refitter(null, "instruments" if strong else "fixed")
    draws = statistics(
        _with_draws(e, null, refitter, settings, multiplier, precision_for(factors))[:, 1:]
    )
    recorded = details | settings.record(draws) | {"multiplier": multiplier}
    return _Found(
        statistic, float(bootstrap_pvalue(statistic, draws)), recorded, e[:, 0], fit.tested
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
    room = 8 * (problem.k + 2 * len(smooth)) < problem.n
    if problem.lag and smooth and room and not problem.time_lags:
        powers = (problem.ones * z**k for z in smooth for k in (2, 3))
        series = np.column_stack([problem.exog, *powers])
        series = (
            series[:, orthonormal(problem.within_or_zero(series), 1e-8)[1]] if problem.k else series
        )
        names = (*problem.columns, *map(str, range(series.shape[1] - problem.k)))
        wide = replace(problem, exog=series, columns=names, ar=False, ma=False)
        if instrument_strength(wide, build_instruments(wide, 1)) >= WEAK_F:
            rho = replace(fit, w_lags=1).refit(wide, "2sls").params[wide.k :]
    net = problem.y - problem.regressors[:, problem.k :] @ rho - problem.offset(fit.params)
    net -= problem.exog[:, problem.time_lags] @ fit.params[problem.time_lags]
    return net / problem.ones


def _residual_chart(variable: Variable, e: Array) -> tuple[float, Chart]:
    """Local means of the residuals along a variable, and how far they stray from zero."""
    x, smooth = variable.values, variable.kind == "continuous"
    edges = np.quantile(x, np.linspace(0, 1, int(np.clip(len(x) // 25, 4, 20)) + 1)[1:-1])
    bins = np.unique(np.searchsorted(edges, x) if smooth else x, return_inverse=True)[1]
    counts = np.bincount(bins)
    centres, means = np.bincount(bins, x) / counts, np.bincount(bins, e) / counts
    errors = np.sqrt(np.bincount(bins, e**2)) / counts
    straying = (((means / (errors + 1e-300)) ** 2).sum() - len(counts)) / np.sqrt(len(counts))
    layers = [
        Layer("points", x, e),
        Layer(
            "band", centres, (means - 1.96 * errors, means + 1.96 * errors), "pointwise 95% band"
        ),
        Layer("line", centres, means, "local mean"),
        Layer("level", None, 0.0),
    ]
    return straying, Chart("Smoothed residuals", variable.name, "innovation", layers)
