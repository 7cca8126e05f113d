"""The test of a linear spatial lag of Gupta, Lee and Rossi (2024), as numbered there."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import factorial

import numpy as np
from numpy.polynomial import hermite_e
from scipy import stats

from spsmodels._display.charts import Chart, Layer
from spsmodels._messages import check_choice, check_count, check_flag
from spsmodels._typing import Array, Map
from spsmodels.core import Problem, Projection
from spsmodels.core.least_squares import orthonormal, two_stage_map
from spsmodels.data.islands import filled_at_islands, rows_with_lags
from spsmodels.diagnostics.bootstrap import Batch, Sampler, Settings, bootstrap_pvalue, observed
from spsmodels.diagnostics.bootstrap.large_sample import (
    needs_draws,
    scaled_chi_squared,
    shared_columns,
)
from spsmodels.diagnostics.bootstrap.refit import TwoStage, residual_maker
from spsmodels.diagnostics.fit import Fit
from spsmodels.diagnostics.result import About, SpecTestResult
from spsmodels.estimators import Regime
from spsmodels.estimators.iv.instruments import build_instruments, fitted_lags
from spsmodels.exceptions import InputError, NotApplicableError

ABOUT = About(
    kind="reset",
    title="RESET test of the spatial lag (Gupta, Lee and Rossi 2024)",
    null="The outcome is linear in its spatial lag Wy.",
    points_to="a nonlinear lag, omitted WX or a wrong W",
)
ADVICE = (
    "The response to the neighbours' outcomes is not linear; plot() shows its shape. Try "
    "lag_curve='spline', or transforming y. If bierens rejects too, first try SDM or other "
    "weights, since omitted WX and a wrong W also set this test off."
)
_ABOUT_CURVE = ABOUT._replace(
    null="The outcome follows the fitted kind of curve in Wy.",
    points_to="another shape of lag, omitted WX or a wrong W",
)
_CURVE_ADVICE = (
    "The curve misses part of the response to the neighbours' outcomes; plot() shows where. Try a "
    "more flexible lag_curve=, such as 'piecewise', transforming y, SDM or other weights."
)
# The default p-value is chi-squared past this many rows, unless the mean leverage is too high.
_BOOTSTRAP_ROWS = 5000
_MAX_LEVERAGE = 0.02
# Past this order, the norms of the Hermite polynomials overflow.
_HIGHEST_ORDER = 169


def null_model(fit: Fit) -> Fit:
    """Return the fit with its spatial lag. A model without one is given a linear one."""
    if not fit.strength_with_lag():
        raise NotApplicableError(
            "reset needs instruments for Wy, and the lags of X give none here. "
            "kind='bierens' needs none."
        )
    return fit.robust(add_lag=True)


def _standardised(values: Array) -> Array:
    """Return each column with mean 0 and, unless it is constant, variance 1."""
    sd = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(sd > 0, sd, 1)


def _hermite(order: int) -> Map:
    """Return the psi_j of (3.2): Hermite polynomials of degrees 2 to order + 1, on a new axis."""
    norms = np.sqrt([float(factorial(k)) for k in range(2, order + 2)])
    return lambda z: hermite_e.hermevander(z, order + 1)[..., 2:] / norms


def _user_basis(basis: Map | Sequence[Map]) -> Map:
    """Return the user's psi_j, as one function that stacks their values on a new last axis."""
    functions = [basis] if callable(basis) else list(basis)
    if not functions or not all(map(callable, functions)):
        raise InputError("basis must be a function of the standardised Wy, or a list of them.")

    def evaluate(z: Array) -> Array:
        """Return the functions' values at one standardised lag, or at each of a batch."""
        if z.ndim == 2:
            return np.stack([evaluate(column) for column in z.T], axis=1)
        values = np.column_stack([function(z) for function in functions]).astype(float)
        if len(values) != len(z) or not np.isfinite(values).all():
            raise InputError(
                "basis must return finite values, one row per unit. Its argument is Wy "
                "standardised to mean 0 and variance 1, so it takes negative values."
            )
        return values

    return evaluate


def _terms(problem: Problem, expand: Map, lag: Array) -> Array:
    """Return psi_j(Wy) for one lag or a batch. With weights, psi_j takes the unweighted Wy."""
    if problem.sqrt_weights is None:
        return expand(_standardised(filled_at_islands(problem, lag)))
    unweighted = filled_at_islands(problem, (lag.T / problem.sqrt_weights).T)
    return (expand(_standardised(unweighted)).T * problem.sqrt_weights).T


def _instruments(fit: Fit, expand: Map, published: bool) -> tuple[Array, int]:
    """Return an orthonormal basis of Z, and how many of its first columns span the exogenous X."""
    problem = fit.problem
    base = build_instruments(problem, 1) if published else fit.instruments
    if published:
        columns = [j for j in problem.varying if j not in problem.lagged and j in problem.exogenous]
        sources = [problem.exog[:, j] for j in columns] or list(problem.instruments.values())
        count = expand(_standardised(problem.y)).shape[1]
        # Section 5 alternates so that each regressor gets odd and even degrees.
        extra = [
            _terms(problem, expand, w @ sources[(j + 1) // 2 % len(sources)])[:, j]
            for w in problem.lags
            for j in range(count)
        ]
    else:
        extra = [_terms(problem, expand, lag) for lag in fitted_lags(problem, base.basis).T]
    basis = orthonormal(problem.within_or_zero(np.column_stack([base.basis, *extra])), 1e-9)[0]
    if basis.shape[1] >= problem.n - problem.absorbed:
        raise NotApplicableError(
            "reset would have as many instruments as rows. Lower order=, or use kind='bierens'."
        )
    return basis, base.included


class _LMStatistic:
    """The LM statistic, n d'H^-1 d in (3.9), for a batch of samples, with Z held as observed.

    The first call, which must be on the data, sets ``df``.
    """

    def __init__(self, fit: Fit, expand: Map, published: bool) -> None:
        self._fit, self._expand, self._published = fit, expand, published
        self.instruments, self._included = _instruments(fit, expand, published)
        self._excluded = self.instruments[:, self._included :]
        self._projection = Projection(fit.problem.static())
        self._error = fit.problem.error_filter(fit.params, tol=1e-10, many=True)
        self._basis = self.instruments if published else self._excluded
        # With errors u = Fe, the score Z'u is (F'Z)'e.
        self._filtered_basis = self._error.unwhiten(self._basis, True)
        self.df: int | None = None

    def stage(self, samples: Batch) -> TwoStage:
        """Return the 2SLS fit of each sample under the null."""
        residualiser = residual_maker(self._projection, samples.time_lags)
        return TwoStage(residualiser, self._excluded, samples.instrumented)

    def _directions(self, samples: Batch, stage: TwoStage) -> Array:
        """Return each sample's tested directions, as orthonormal combinations of the instruments.

        They span the fitted psi_j(Wy), net of the fitted regressors, with any bends of a curve. The
        published score (3.7) has those regressors too.
        """
        problem = self._fit.problem
        lags = samples.instrumented[len(problem.endogenous) :][: len(problem.lags)]
        terms = np.concatenate([_terms(problem, self._expand, lag) for lag in lags], axis=2)
        norms = np.sqrt(np.einsum("ibp,ibp->bp", terms, terms) + 1e-300)
        fitted = (self._excluded.T @ terms.reshape(problem.n, -1)).reshape(-1, *norms.shape)
        fitted = (fitted / norms).transpose(1, 0, 2)
        linear = np.linalg.qr(stage.first_stage)[0]
        net = fitted - linear @ (linear.transpose(0, 2, 1) @ fitted)
        directions, singular_values, _ = np.linalg.svd(net, full_matrices=False)
        if self.df is None:
            self.df = int((singular_values[0] > 1e-9).sum())
        directions = directions[:, :, : self.df]
        if self._published:
            k = self._included
            directions = np.pad(np.dstack([directions, linear]), ((0, 0), (k, 0), (k, 0)))
            directions[:, :k, :k] = np.eye(k)
        return directions

    def __call__(self, samples: Batch) -> Array:
        stage = self.stage(samples)
        u = stage.residuals(samples.y)
        directions = self._directions(samples, stage)
        scores = np.einsum("blp,lb->bp", directions, self._basis.T @ u)
        rows = (self._filtered_basis @ directions) * self._error.whiten(u).T[:, :, None]
        sums = self._fit.errors.sums(self._fit.problem, rows.transpose(1, 0, 2)).transpose(1, 0, 2)
        precision = np.linalg.pinv(sums.transpose(0, 2, 1) @ sums, 1e-14, hermitian=True)
        return np.einsum("bp,bpq,bq->b", scores, precision, scores)


def run(
    fit: Fit,
    settings: Settings,
    *,
    order: int | None = None,
    basis: Callable[[Array], Array] | Sequence[Callable[[Array], Array]] | None = None,
    reference: str = "chi2",
    crowded: bool = True,
) -> SpecTestResult:
    """Return the LM test that further functions of Wy have no coefficients, which is (3.3).

    Parameters
    ----------
    order : int, optional
        The number p of polynomials. By default n^(1/3), and at most 6 unless as published.
    basis : callable or list of them, optional
        Functions of the standardised Wy, in place of the polynomials.
    reference : {"chi2", "normal"}
        "normal" takes the one-sided p-value of (LM - p) / sqrt(2p), which is (3.9).
    crowded : bool
        Whether to allow for many regressors and fixed effects.
    """
    check_choice("reference", reference, ("chi2", "normal"))
    check_flag("crowded", crowded)
    if basis is not None and order is not None:
        raise InputError("Give order= or basis=, not both: a basis sets its own order.")
    if reference == "normal" and settings.inference == "bootstrap":
        raise InputError("reference='normal' is an asymptotic p-value: leave inference= out.")
    null = null_model(fit if crowded else replace(fit, regime=Regime.UNCORRECTED))
    problem = null.problem
    if order is None:
        order = int(problem.n ** (1 / 3) + 1e-9)
        order = order if settings.published else min(order, 6)
    check_count("order", order)
    if basis is None and order > _HIGHEST_ORDER:
        raise InputError(f"order is limited to {_HIGHEST_ORDER}, not {order}. Pass a lower one.")
    expand = _hermite(order) if basis is None else _user_basis(basis)
    lm = _LMStatistic(null, expand, settings.published)
    data = observed(problem)
    statistic = float(lm(data)[0])
    if not (df := lm.df):
        raise NotApplicableError(
            "The instruments cannot tell these functions of Wy from Wy itself: the regressors "
            "take too few values, or the basis is linear. Use kind='bierens'."
        )
    z = (statistic - df) / np.sqrt(2 * df)
    pvalues = {"chi2": float(stats.chi2.sf(statistic, df)), "normal": float(stats.norm.sf(z))}
    pvalue = pvalues[reference]
    details = {"order": df, "z": float(z)} | {f"{name}_pvalue": p for name, p in pvalues.items()}
    high_leverage = shared_columns(null) > _MAX_LEVERAGE * problem.n
    poor_limit = problem.n <= _BOOTSTRAP_ROWS or high_leverage or needs_draws(null)
    if bootstrap := settings.bootstraps(reference == "chi2" and poor_limit):
        sampler = Sampler(null)

        def statistics(signs: Array) -> Array:
            """Return LM in the wild bootstrap sample of each column of signs."""
            return lm(sampler.wild(signs))

        if null.regime is Regime.LARGE_SAMPLE:
            (pvalue,), record = scaled_chi_squared(
                problem, settings, np.array([statistic]), np.array([df]), statistics, "reset"
            )
            details |= record
        else:
            draws = settings.draw(statistics, problem.n, "reset")
            pvalue = float(bootstrap_pvalue(statistic, draws))
            details |= settings.record(draws)
    return (_ABOUT_CURVE if problem.bend_names else ABOUT).result(
        statistic=statistic,
        pvalue=pvalue,
        df=df,
        bootstrap=bootstrap and "shortcut" not in details,
        details=details,
        tested=null.tested_by("2sls", lm.stage(data).slopes(data.y)[0]),
        advice=_CURVE_ADVICE if problem.bend_names else ADVICE,
        chart=_link_chart(null, lm.instruments, expand),
    )


def _link_chart(fit: Fit, basis: Array, expand: Map) -> Chart:
    """Return the chart of y's response to the first lag, by 2SLS with the psi_j and without."""
    problem = fit.problem
    if problem.time_lags:
        time_lags = problem.within(problem.exog[:, problem.time_lags])
        basis = orthonormal(np.hstack([basis, time_lags]))[0]
    lag = problem.regressors[:, problem.k]
    regressors = np.column_stack([problem.regressors, _terms(problem, expand, lag)])
    kept = orthonormal(basis.T @ regressors, 1e-9)[1]
    regressors = regressors[:, kept]
    link = [i for i, j in enumerate(kept) if j == problem.k or j >= problem.k + len(problem.lags)]
    solution = two_stage_map(basis, regressors)
    params = solution @ (problem.y @ basis)
    resid = problem.within(problem.y - regressors @ params)
    covariance = fit.errors.variance(problem, (basis @ solution[link].T) * resid[:, None])

    lag = lag / problem.constant
    order = np.argsort(lag)
    order = order[rows_with_lags(problem)[order]]
    shown = order[np.linspace(0.025 * len(order), 0.975 * len(order) - 1, 200).astype(int)]
    terms = regressors[shown][:, link] / problem.constant[shown, None]
    terms -= terms.mean(axis=0)
    curve = terms @ params[link]
    width = 1.96 * np.sqrt(np.abs(((terms @ covariance) * terms).sum(axis=1)))
    fitted = fit.params[problem.k] * lag[shown]
    if problem.bend_names:
        fitted = problem.lag_function(fit.params)(lag[shown])
    name = "fitted curve" if problem.bend_names else "linear link"
    layers = [
        Layer("band", lag[shown], (curve - width, curve + width), "pointwise 95% band"),
        Layer("line", lag[shown], curve, "flexible link"),
        Layer("reference", lag[shown], fitted - fitted.mean(), name),
    ]
    return Chart("Response to the neighbours' outcome", "Wy", "effect on y, centred", layers)
