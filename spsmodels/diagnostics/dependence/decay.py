"""A test of no spillover at any decay, which allows for the search.

Without a spillover the decay is not identified (Davies 1977). The statistic is the largest score
statistic over the decay's range, at the least-squares fit. The wild bootstrap gives the scores'
means and covariance under any variances, and the distribution of the maximum.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spsmodels._display.charts import Chart, Layer
from spsmodels._messages import check_choice
from spsmodels._typing import Array
from spsmodels.core.decaying import DecayingWeights
from spsmodels.diagnostics.bootstrap import Sampler, Settings, bootstrap_pvalue
from spsmodels.diagnostics.bootstrap.large_sample import DRAWS_PER_COLUMN, null_pool
from spsmodels.diagnostics.fit import Fit
from spsmodels.diagnostics.result import About, SpecTestResult
from spsmodels.exceptions import InputError, NotApplicableError
from spsmodels.linalg import Operator
from spsmodels.linalg.series import column_dots

ABOUT = About(
    kind="decay",
    title="Sup-score test of no spillover at any decay",
    null="There is no spillover, at any decay.",
    points_to="a spillover, or something omitted that neighbours share",
)
_SHARED_ERRORS = (
    "Neighbours are related, by more than the search explains. Something omitted that they share "
    "would look the same: sensitivity() on a fit with the Decay checks that."
)
_ERRORS_ALONE = "The errors of neighbours are correlated, by more than the search explains."
_MODELS = ("SAR", "SDM", "SLX", "SEM")


class _Terms(NamedTuple):
    """The terms whose scores are tested: Wy, AR errors, and the lags of the columns ``x``."""

    lag: bool
    ar: bool
    x: Array

    def describe(self) -> str:
        """Return them in words."""
        present = {"Wy": self.lag, "WX": self.x.size, "the errors": self.ar}
        return " or ".join(name for name in present if present[name])


def null_model(fit: Fit) -> Fit:
    """Return the least-squares fit without Wy, WX or an error process."""
    if fit.problem.time_lags:
        raise NotApplicableError(
            "decay is evaluated at the OLS fit, which a lagged outcome would bias. Test the model "
            "without dynamic=."
        )
    fit.require_exogenous("decay", "it is evaluated at the OLS fit")
    return fit.without(lag=True, error=True, durbin=True)


def _searched(fit: Fit, w: Mapping[str, Operator | DecayingWeights] | None) -> DecayingWeights:
    """Return the weights whose range is searched: those given, or else the model's."""
    if w is None and fit.decay:
        return fit.decay.weights
    first, *others = w.values() if w else [None]
    if others or not isinstance(first, DecayingWeights):
        raise NotApplicableError(
            "decay searches the range of one Decay whose decay is not fixed. Fit the model with "
            "one, or pass w=sps.Decay(). For a given W, use kind='moran' with target='outcome'."
        )
    return first


def _terms(fit: Fit, null: Fit, model: str | None) -> _Terms:
    """Return the spatial terms of the named model, or with None the fit's own."""
    if model is None:
        problem = fit.problem
        sources = [source for source, _ in problem.lagged_by_w.values()]
        return _Terms(problem.lag, problem.ar, problem.exog[:, sources])
    check_choice("model", model, _MODELS)
    regressors = [j for j in null.problem.varying if j not in null.dummies]
    x = null.problem.exog[:, regressors if model in ("SDM", "SLX") else []]
    return _Terms(model in ("SAR", "SDM"), model == "SEM", x)


class _Scores:
    """The scores of the terms under each W, side by side, in a row for each column of y."""

    def __init__(self, null: Fit, terms: _Terms, candidates: list[Operator]) -> None:
        self._projection, self._terms, self._candidates = null.projection, terms, candidates
        self._lags = [null.projection.residualise_or_zero(w @ terms.x) for w in candidates]

    def __call__(self, y: Array) -> Array:
        e = self._projection.residualise(y)
        scale = np.sqrt(column_dots(e, e))
        e = e / scale
        lagged = [y / scale] * self._terms.lag + [e] * self._terms.ar
        columns: list[Array] = []
        for w, wx in zip(self._candidates, self._lags, strict=True):
            columns += [*(column_dots(e, w @ values) for values in lagged), e.T @ wx]
        return np.column_stack(columns)


def _chart(curve: pd.Series, draws: Array) -> Chart:
    """Return the statistic by decay, with the critical value of its maximum."""
    layers = [
        Layer("line", curve.index, curve),
        Layer("mark", [curve.idxmax()], [curve.max()], "maximum"),
        Layer("level", None, np.quantile(draws, 0.95), "5% critical value of the maximum"),
    ]
    return Chart("Spillover at each decay", "decay", "score statistic", layers, xscale="log")


def run(
    fit: Fit,
    settings: Settings,
    *,
    w: Mapping[str, Operator | DecayingWeights] | None = None,
    model: str | None = None,
) -> SpecTestResult:
    """Return the test that a model's spatial terms are all 0, whatever the decay.

    Parameters
    ----------
    w : dict, optional
        One decay to search, by default the fit's own.
    model : {"SAR", "SDM", "SLX", "SEM"}, optional
        Whose terms to test. By default the fit's own, or with ``w`` those of SDM.
    """
    if not settings.bootstraps(True) or settings.published:
        raise NotApplicableError("The decay test has only its default bootstrap.")
    grid = _searched(fit, w).over_range()
    null = replace(null_model(fit), decay=None)
    problem = null.problem
    terms = _terms(fit, null, "SDM" if w and model is None else model)
    scores = _Scores(null, terms, [problem.working(weights.w) for weights in grid])
    if not (width := terms.lag + terms.ar + terms.x.shape[1]):
        raise NotApplicableError("There is no regressor to lag. Pass model='SAR' or 'SEM'.")
    if settings.count < 4 * width:
        raise InputError(
            f"The draws give the covariance of {width} scores: use reps={4 * width} or more."
        )
    sampler = Sampler(null)
    data = scores(problem.y[:, None])
    least = DRAWS_PER_COLUMN * width
    pool = null_pool(null, settings, data, lambda s: scores(sampler.wild(s).y), "decay", least)
    by_decay = np.split(np.arange(data.size), len(grid))
    statistics = np.column_stack([pool.squared_distances(columns) for columns in by_decay])
    maxima = statistics.max(axis=1)
    decays = pd.Index([weights.value for weights in grid], name="decay")
    curve = pd.Series(statistics[0], decays, name="statistic")
    about = ABOUT._replace(
        null=f"There is no spillover through {terms.describe()}, at any decay.",
        finds_fault=not fit.problem.uses_w,
    )
    return about.result(
        statistic=maxima[0],
        pvalue=bootstrap_pvalue(maxima[0], maxima[1:]),
        bootstrap=not pool.refits,
        details=pool.record(settings, maxima[1:]) | {"curve": curve, "decay": curve.idxmax()},
        tested=null.tested,
        advice=_SHARED_ERRORS if terms.lag or terms.x.size else _ERRORS_ALONE,
        chart=_chart(curve, maxima[1:]),
    )
