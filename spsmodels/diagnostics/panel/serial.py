"""A test of serial correlation in a panel's innovations, for any number of periods from three."""

from typing import Any

import numpy as np
from scipy import sparse, stats

from spsmodels._display.charts import Chart, Layer
from spsmodels._messages import check_count
from spsmodels._typing import Array, Sparse
from spsmodels.core import Panel, panel_of
from spsmodels.core.projection import row_dots
from spsmodels.covariance import UnitClustered
from spsmodels.diagnostics.bootstrap import Sampler, Settings, observed
from spsmodels.diagnostics.bootstrap.engine import two_sided_pvalue
from spsmodels.diagnostics.bootstrap.refit import innovations_map
from spsmodels.diagnostics.fit import Fit
from spsmodels.diagnostics.result import About, SpecTestResult
from spsmodels.exceptions import InputError, NotApplicableError

ABOUT = About(
    kind="serial",
    title="Test of serial correlation",
    null="A unit's innovations are uncorrelated over time.",
    points_to="errors that persist over time",
)
_STATIC_ADVICE = (
    f"The errors persist over time. Keep the default {UnitClustered.argument()}, which allows for "
    "that. If the outcome adjusts slowly, try dynamic=True."
)
_DYNAMIC_ADVICE = (
    "The errors persist over time, so the lagged outcomes are endogenous and the estimates biased. "
    "Add lags of the regressors, or use longer periods."
)
_DIFFERENCE_ADVICE = (
    f"The differenced errors are correlated. Keep the default {UnitClustered.argument()}, which "
    "allows for that. A negative correlation suggests that effects='unit' is more precise."
)
_SHOWN_LAGS = 8


def null_model(fit: Fit) -> Fit:
    """Return the fit to draw from, which is consistent under heteroskedasticity."""
    fit.require_panel("serial")
    return fit.consistent


def _neighbours_in_time(panel: Panel, lag: int) -> Sparse:
    """Return A, for which e'Ae sums the products of a unit's values ``lag`` periods apart."""
    n = len(panel.unit)
    earlier, later = panel.rows_apart(lag)
    half = sparse.csr_array((np.full(len(earlier), 0.5), (earlier, later)), (n, n))
    return half + half.T


class _LaggedProducts:
    """Each unit's sum of lagged products, less what the effects alone would give it."""

    def __init__(self, fit: Fit, lag: int) -> None:
        panel = self._panel = panel_of(fit.problem)
        projection = fit.projection
        self._matrix = _neighbours_in_time(panel, lag)
        expected = -row_dots(projection.basis, self._matrix @ projection.basis)
        if projection.effects:
            left, right = projection.effects.blocks
            expected -= row_dots(left, self._matrix @ right)
        df = panel.sums(projection.one_minus_leverage)
        self._share = (panel.sums(expected) / np.where(df > 1e-6, df, np.inf))[panel.unit]
        # A unit needs a pair, and one more period to compare it with for each effect of its own.
        paired = panel.sums(np.diff(self._matrix.indptr)) > 0
        own = fit.problem.unit_columns.ranks if panel.unit_effects else 0
        self.informative = paired & (np.bincount(panel.unit) >= 2 + own)

    def z(self, e: Array) -> Array:
        """Return the total of the units' sums over its standard error, for each column of e."""
        sums = self._panel.sums(e * (self._matrix @ e - self._share[:, None] * e))[self.informative]
        return sums.sum(axis=0) / np.sqrt((sums**2).sum(axis=0))


def _advice(panel: Panel) -> str:
    """Return what a rejection means for this kind of panel."""
    if panel.effects == "difference":
        return _DIFFERENCE_ADVICE
    return _DYNAMIC_ADVICE if panel.dynamic else _STATIC_ADVICE


def run(fit: Fit, settings: Settings, *, lag: int = 1) -> SpecTestResult:
    """Return the test of correlation between a unit's innovations ``lag`` periods apart.

    The units' sums are independent, so their own spread studentises their total.
    """
    panel = fit.require_panel("serial")
    check_count("lag", lag)
    if not panel.ordered:
        raise InputError(f"serial needs the periods' order, but {panel.order_doubt}")
    bootstrap = settings.bootstraps(True)
    null = null_model(fit) if bootstrap else fit
    products = _LaggedProducts(null, lag)
    if not products.informative.any():
        raise NotApplicableError(
            f"No unit has two periods that lie {lag} apart and, beside its own effect, a third. "
            "Each slope of its own takes one more. With so few periods, serial correlation cannot "
            "be told from the effects."
        )
    e = null.innovations[:, None]
    details: dict[str, Any] = {"lag": lag}
    if bootstrap:
        sampler = Sampler(null).without_persistence()
        refitted = innovations_map(null)
        e = refitted(observed(null.problem))
        draws = settings.draw(lambda s: products.z(refitted(sampler.wild(s))), len(e), "serial")
        details |= settings.record(draws)
    z = float(products.z(e)[0])
    lags = range(1, min(panel.calendar[-1], _SHOWN_LAGS) + 1)
    each = (_LaggedProducts(null, h) for h in lags)
    heights = [part.z(e)[0] if part.informative.any() else 0.0 for part in each]
    layers = [Layer("bars", list(lags), heights), Layer("level", None, 1.96, "5% critical values")]
    layers.append(Layer("level", None, -1.96))
    return ABOUT.result(
        statistic=z,
        pvalue=two_sided_pvalue(z, draws) if bootstrap else 2 * stats.norm.sf(abs(z)),
        bootstrap=bootstrap,
        details=details,
        tested=null.tested,
        advice=_advice(panel),
        chart=Chart("Serial correlation, net of the effects", "lag", "z", layers),
    )
