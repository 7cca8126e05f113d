"""The generalised Moran test of Liu and Prucha (2018), whose equations the numbers cite."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from spsmodels._display.charts import Chart, Layer
from spsmodels._messages import check_choice, check_flag, listing
from spsmodels._typing import Array
from spsmodels.diagnostics.bootstrap import Sampler, Settings, bootstrap_pvalue, observed
from spsmodels.diagnostics.bootstrap.large_sample import (
    needs_draws,
    scaled_chi_squared,
    shared_columns,
)
from spsmodels.diagnostics.dependence.moran_moments import (
    ErrorMoments,
    OutcomeMoments,
    SmallSampleMoments,
    chi_squared,
)
from spsmodels.diagnostics.fit import STRONG_F, Fit
from spsmodels.diagnostics.result import About, SpecTestResult
from spsmodels.estimators import Regime
from spsmodels.estimators.iv.instruments import WEAK_F
from spsmodels.exceptions import InputError, NotApplicableError
from spsmodels.linalg import Operator

ABOUT = About(
    kind="moran",
    title="Generalised Moran test (Liu and Prucha 2018)",
    null="The innovations are uncorrelated.",
)
_NULLS = {
    "error": "The innovations are uncorrelated",
    "outcome": "There is no spillover through y, X or the errors",
}
# Chi-squared is not trusted once coefficients and effects number this times the root of n.
_MAX_FITTED = 0.3


def null_model(fit: Fit, target: str = "error") -> Fit:
    """Return the robust fit of the model, or for the outcome its 2SLS fit without spillovers."""
    if target == "error":
        return fit.robust()
    if fit.problem.time_lags:
        raise NotApplicableError(
            "target='outcome' tests a model without spillovers, and a dynamic panel has them "
            "through time too. Use target='error', or wald_test on rho and eta."
        )
    return fit.without(lag=True, error=True, durbin=True).by_2sls()


def run(
    fit: Fit,
    settings: Settings,
    *,
    w: Mapping[str, Operator] | None = None,
    target: str = "error",
    robust: bool = True,
    small_sample: bool = False,
    variables: str | Sequence[str] | None = None,
    crowded: bool = True,
) -> SpecTestResult:
    """Return the test for dependence along any of several W.

    Parameters
    ----------
    w : dict, optional
        The weights to test along, by name. By default the model's W and M.
    target : {"error", "outcome"}
        Dependence in the errors, by (19); or any spillover through y, X or the errors, by (23).
    robust : bool
        Whether to allow for heteroskedasticity, and in a panel for correlation within a unit.
    small_sample : bool
        Whether to use the standardised statistic (14), for OLS with one error variance.
    variables : str or list of str, optional
        The regressors whose lags the outcome test uses. By default all that vary.
    crowded : bool
        Whether to allow for many regressors and fixed effects.
    """
    check_choice("target", target, tuple(_NULLS))
    check_flag("robust", robust)
    check_flag("small_sample", small_sample)
    check_flag("crowded", crowded)
    if variables is not None and target != "outcome":
        raise InputError("variables= selects regressors for target='outcome' only.")
    w = w or fit.weights
    names, candidates = list(w), list(w.values())
    if not all(isinstance(candidate, Operator) for candidate in candidates):
        raise NotApplicableError(
            "moran takes given weights, and this Decay has no value. kind='j' searches its range "
            "for a better W, and kind='decay' for any spillover. Or fix it: Decay(..., decay=2.5)."
        )
    null = null_model(fit if crowded else replace(fit, regime=Regime.UNCORRECTED), target)
    problem = null.problem
    columns = _chosen_columns(null, variables) if target == "outcome" else []
    moments: ErrorMoments | OutcomeMoments | SmallSampleMoments
    if small_sample:
        if problem.instrumented or problem.has_error or problem.effects or problem.panel:
            raise NotApplicableError(
                "small_sample=True covers exogenous regressors at an OLS fit to a cross-section, "
                "without absorb=. For this model use inference='bootstrap'."
            )
        moments = SmallSampleMoments(null, candidates, columns)
    elif target == "outcome":
        moments = OutcomeMoments(null, candidates, columns, robust)
    else:
        moments = ErrorMoments(null, candidates, robust)

    (statistics,), (df,) = chi_squared(*moments(observed(problem)), len(w))
    if not df[0]:
        raise NotApplicableError(
            "The fit has used up all that this W can say about the errors, as happens with groups "
            "of equal size. Pass other weights with w=, or use kind='bierens'."
        )
    pvalues = np.where(df > 0, stats.chi2.sf(statistics, np.maximum(df, 1)), 1.0)
    details: dict[str, Any] = {"target": target}
    if bootstrap := settings.bootstraps(robust and not small_sample and _has_poor_limit(null)):
        sampler = Sampler(null)

        def redrawn(signs: Array) -> Array:
            """Return the statistics in the wild bootstrap sample of each column of signs."""
            return chi_squared(*moments(sampler.wild(signs)), len(w))[0]

        if null.regime is Regime.LARGE_SAMPLE and null.first_stage_f >= WEAK_F:
            pvalues, record = scaled_chi_squared(
                problem, settings, statistics, df, redrawn, "moran"
            )
            details |= record
        else:
            draws = settings.draw(redrawn, problem.n, "moran")
            pvalues = bootstrap_pvalue(statistics, draws)
            details |= settings.record(draws[:, 0])
    each = pd.DataFrame({"statistic": statistics[1:], "df": df[1:], "pvalue": pvalues[1:]}, names)
    details |= {"each": each, "bonferroni": min(1.0, len(names) * float(pvalues[1:].min()))}
    bars = Layer("bars", names, statistics[1:])
    level = Layer("level", None, stats.chi2.isf(0.05, df[1:].max()), "5% critical value")
    equal = "" if robust and not small_sample else ", and the errors have one variance"
    points_to = fit.spatial_faults if target == "error" else "a spillover of some kind"
    return ABOUT._replace(null=f"{_NULLS[target]}{equal}.", points_to=points_to).result(
        statistic=statistics[0],
        pvalue=pvalues[0],
        df=int(df[0]),
        bootstrap=bootstrap and "shortcut" not in details,
        details=details,
        tested=moments.tested,
        advice=_advice(fit, target, each),
        chart=Chart("Generalised Moran test", "weights", "statistic", [bars, level]),
    )


def _has_poor_limit(null: Fit) -> bool:
    """Return whether chi-squared cannot be trusted here, so that the default is the bootstrap."""
    many = null.crowded and shared_columns(null) > _MAX_FITTED * np.sqrt(null.problem.n)
    return null.problem.has_error or null.first_stage_f < STRONG_F or many or needs_draws(null)


def _advice(fit: Fit, target: str, each: pd.DataFrame) -> str:
    """Return what to try after a rejection."""
    where = f", most of all along {each['statistic'].idxmax()!r}" if len(each) > 1 else ""
    if target == "outcome":
        return f"There are spillovers{where}, so the model needs a spatial term."
    return f"Dependence is left in the errors{where}. {fit.spatial_advice}"


def _chosen_columns(fit: Fit, variables: str | Sequence[str] | None) -> list[int]:
    """Return the columns of X that ``variables`` names. A factor's name stands for all its own."""
    columns = {fit.problem.columns[j]: j for j in fit.problem.varying}
    if variables is None:
        return list(columns.values())
    chosen = []
    for name in [variables] if isinstance(variables, str) else variables:
        matches = [j for column, j in columns.items() if name in (column, column.split("[")[0])]
        if not matches:
            raise InputError(
                f"variables= names {name!r}, which is not a regressor. "
                f"Use any of: {listing(columns, 30)}."
            )
        chosen += matches
    return chosen
