"""Random against fixed effects, in the form of Mundlak (1978): a square, so never negative."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from spsmodels._display.charts import Chart, Layer
from spsmodels.core import GroupEffects, Panel, Problem
from spsmodels.core.least_squares import (
    independent_columns,
    orthonormal,
    pseudo_inverse,
    qr_triangle,
    residualise,
)
from spsmodels.diagnostics.bootstrap import Settings
from spsmodels.diagnostics.fit import Fit
from spsmodels.diagnostics.result import About, SpecTestResult, Tested
from spsmodels.estimators import Options, fit_problem
from spsmodels.estimators.ml.random_effects import Whitening
from spsmodels.exceptions import EstimationError, NotApplicableError

ABOUT = About(
    kind="hausman",
    title="Hausman-type test of random effects (Mundlak 1978)",
    null="The unit effects are uncorrelated with the regressors.",
    points_to="fixed effects, in place of random ones",
)
ADVICE = "Random effects would bias the estimates. Use effects='unit' or 'both'."


def null_model(fit: Fit) -> Fit:
    """Raise, since the bootstrap cannot draw random effects."""
    raise NotApplicableError(
        "spec_test_size does not draw random effects. Refit the draws of the results' simulate()."
    )


def _with_random_effects(problem: Problem, panel: Panel) -> Problem:
    """Return the model with random unit effects, a constant, and any period effects as dummies."""
    columns = [problem.exog, problem.constant]
    if panel.period_effects:
        columns.append(problem.constant[:, None] * np.eye(panel.periods)[panel.period])
    exog = np.column_stack(columns)
    kept = independent_columns(qr_triangle(exog), 1e-9)[0]
    return replace(
        problem,
        exog=exog[:, kept],
        columns=tuple(map(str, kept)),
        lagged={},
        effects=None,
        random=GroupEffects([panel.unit], problem.sqrt_weights),
        panel=replace(panel, effects="random"),
    )


def _unit_scores(problem: Problem, panel: Panel) -> tuple[pd.DataFrame, float | None]:
    """Return each unit's scores for adding those unit means of X that are new columns, and rho."""
    null = _with_random_effects(problem, panel)
    estimate = fit_problem(null, Options())
    if not estimate.converged:
        raise EstimationError("The model with random effects could not be fitted.")
    params, phi = estimate.params[:-1], estimate.params[-1]
    ones = problem.constant[:, None]
    whiten = Whitening(null, params, phi)
    # Scores that are orthogonal to these columns do not move with the estimates.
    fitted = whiten(np.column_stack([null.exog, *(w @ null.mean(params) for w in null.lags)]))
    means = whiten(ones * panel.means(problem.exog / ones))
    means[:, problem.island_columns] = 0  # Islands' intercepts are no regressors to test.
    kept = independent_columns(qr_triangle(np.hstack([fitted, means])), 1e-9)[0]
    new = [j - fitted.shape[1] for j in kept if j >= fitted.shape[1]]
    rest = residualise(orthonormal(fitted, 1e-9)[0], means[:, new])
    scores = panel.sums(rest * whiten(null.residuals(params))[:, None])
    rho = float(params[null.k]) if null.lag else None
    return pd.DataFrame(scores, columns=[problem.columns[j] for j in new]), rho


def run(fit: Fit, settings: Settings) -> SpecTestResult:
    """Return the score test of adding the regressors' unit means, clustered by unit."""
    panel = fit.require_panel("hausman")
    p = fit.problem
    if panel.effects == "difference":
        raise NotApplicableError(
            "hausman tests the unit effects, which differences remove. Use effects='unit'."
        )
    if p.ma or len(p.lags) > 1 or p.endogenous or panel.dynamic or p.absorbs:
        raise NotApplicableError(
            "hausman fits random effects, which do not cover MA errors, several W, endogenous "
            "regressors, dynamics or absorb=. Keep the fixed effects."
        )
    if settings.bootstraps(False):
        raise NotApplicableError("hausman has only its own distribution. Leave out inference=.")
    scores, rho = _unit_scores(p, panel)
    names = scores.columns
    df = len(names)
    if not 0 < df < panel.units / 2:
        raise NotApplicableError(
            "hausman needs regressors that vary both over time and between units, and fewer than "
            f"half as many as there are units. This model has {df}, and {panel.units} units."
        )
    total = scores.sum().to_numpy()
    cov = scores.to_numpy().T @ scores.to_numpy()
    statistic = float(total @ pseudo_inverse(cov)[0] @ total)
    z = total / np.sqrt(np.diag(cov))
    each = pd.DataFrame({"z": z, "pvalue": 2 * stats.norm.sf(abs(z))}, names)
    layers = [Layer("bars", names, z**2), Layer("level", None, 3.841, "5% critical value, 1 df")]
    return ABOUT.result(
        statistic=statistic,
        # Hotelling's distribution, which tends to the chi-squared as the units grow in number.
        pvalue=stats.beta.sf(statistic / panel.units, df / 2, (panel.units - df) / 2),
        df=df,
        details={"each": each},
        tested=Tested("the model with random effects", "ML", rho),
        advice=ADVICE,
        chart=Chart("The regressors' unit means", "", "squared z", layers),
    )
