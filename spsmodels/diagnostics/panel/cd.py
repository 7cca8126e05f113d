"""Pesaran's CD test of dependence between a panel's units, whatever their distance."""

from typing import Any

import numpy as np
from scipy import stats

from spsmodels._display.charts import Chart, Layer
from spsmodels._typing import Array
from spsmodels.core import Panel, summing_matrix
from spsmodels.covariance import DriscollKraay
from spsmodels.diagnostics.bootstrap import Sampler, Settings, observed
from spsmodels.diagnostics.bootstrap.engine import two_sided_pvalue
from spsmodels.diagnostics.bootstrap.refit import innovations_map
from spsmodels.diagnostics.fit import Fit
from spsmodels.diagnostics.result import About, SpecTestResult
from spsmodels.exceptions import NotApplicableError

ABOUT = About(
    kind="cd",
    title="CD test of cross-sectional dependence (Pesaran 2004)",
    null="The units' innovations are uncorrelated with each other.",
    points_to="common shocks, or correlated errors",
)
ADVICE = (
    "The units' errors move together. Add period effects if the model has none. If moran rejects "
    f"too, add an error process; if not, shocks are common: use {DriscollKraay.argument()}."
)


def null_model(fit: Fit) -> Fit:
    """Return the fit to draw from, which is consistent under heteroskedasticity."""
    fit.require_panel("cd")
    return fit.consistent


def _period_shares(panel: Panel, e: Array) -> Array:
    """Return each period's share of CD, in a row. The pairs' sum is a square less its diagonal."""
    centred = e - panel.means(e)
    std = np.sqrt(panel.means(centred**2))
    z = centred / np.where(std > 1e-10 * e.std(axis=0), std, np.inf)
    total = summing_matrix(panel.period)
    present = total @ (np.bincount(panel.unit) > 1)[panel.unit].astype(float)
    return ((total @ z) ** 2 - total @ z**2) / np.sqrt(2 * present @ (present - 1))


def run(fit: Fit, settings: Settings) -> SpecTestResult:
    """Return the CD test, by default with a bootstrap p-value.

    Period effects and serial correlation both spoil the statistic's normal limit.
    """
    panel = fit.require_panel("cd")
    if (np.bincount(panel.unit) > 1 + fit.problem.unit_columns.ranks).sum() < 2:
        raise NotApplicableError(
            "cd needs units with three periods or more, and one more for each slope of their own. "
            "Use kind='moran'."
        )
    bootstrap = settings.bootstraps(True)
    null = null_model(fit) if bootstrap else fit
    e = fit.innovations[:, None]
    details: dict[str, Any] = {}
    if bootstrap:
        refitted = innovations_map(null)
        sampler = Sampler(null).with_matched_variances(refitted)
        e = refitted(observed(null.problem))
        draws = settings.draw(
            lambda s: _period_shares(panel, refitted(sampler.wild(s))).sum(axis=0), len(e), "cd"
        )
        details |= settings.record(draws) | {"null_mean": float(draws.mean())}
    shares = _period_shares(panel, e)[:, 0]
    statistic = float(shares.sum())
    details["normal_pvalue"] = float(2 * stats.norm.sf(abs(statistic)))
    layers = [Layer("line", np.arange(1, len(shares) + 1), shares), Layer("level", None, 0.0)]
    return ABOUT.result(
        statistic=statistic,
        pvalue=two_sided_pvalue(statistic, draws) if bootstrap else details["normal_pvalue"],
        bootstrap=bootstrap,
        details=details,
        tested=null.tested,
        advice=ADVICE,
        chart=Chart("When the units move together", "period", "share of CD", layers),
    )
