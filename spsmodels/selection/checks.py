"""Checks for what can spoil the estimates or standard errors of a correctly specified model."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spsmodels._display.text import p_equals
from spsmodels._fitted import FittedModel
from spsmodels._messages import Note
from spsmodels.data.islands import GOT_INTERCEPTS
from spsmodels.diagnostics import run_test
from spsmodels.diagnostics.bootstrap import Settings
from spsmodels.diagnostics.bootstrap.large_sample import is_large
from spsmodels.diagnostics.breusch_pagan import breusch_pagan
from spsmodels.estimators import Estimate
from spsmodels.estimators.iv.instruments import WEAK_F
from spsmodels.estimators.ml.bias import MATERIAL
from spsmodels.exceptions import BiasWarning, BoundaryWarning, ConvergenceWarning, IslandWarning
from spsmodels.selection.refits import REFIT_ERRORS, fit_like, is_spatially_robust

# Standard errors that are this much too small cut a 95% interval's coverage to 88%.
_MAX_BSE_RATIO = 1.25
_USE_ADJUSTED = "Use fit('adjusted')."


class Check(NamedTuple):
    """A row of `Diagnosis.checks`."""

    name: str
    ok: bool
    finding: str


def _warning_text(notes: Iterable[Note], *categories: type[Warning]) -> str:
    """Return the warnings of these categories as one paragraph, which may be empty."""
    return " ".join(note.text for note in notes if note.category in categories)


def _adjusted_estimate(results: FittedModel) -> Estimate | None:
    """Return an ML fit's counterpart by adjusted scores, or None if there is no usable one."""
    if results.estimate.method == "ml" and not results.problem.random:
        with suppress(*REFIT_ERRORS):
            adjusted = fit_like(results, results.model, "adjusted").estimate
            if adjusted.converged and np.isfinite(adjusted.bse).all():
                return adjusted
    return None


def _heteroskedasticity(results: FittedModel, adjusted: Estimate | None, alpha: float) -> Check:
    """Return the check of equal variances, by Breusch-Pagan and by robust standard errors."""
    estimate = results.estimate
    problem = results.problem
    evidence = []
    with suppress(*REFIT_ERRORS):
        # The adjustment needs a diagonal that is slow to find, and without it the test is cautious.
        pvalue = breusch_pagan(results.fit.fixed, estimate, None, not is_large(problem)).pvalue
        if pvalue <= alpha:
            evidence.append(f"Breusch-Pagan {p_equals(pvalue)}")
    fix = "Use a robust cov_type."
    if not estimate.errors.robust and adjusted is not None and len(estimate.bse) > problem.k:
        fix = _USE_ADJUSTED
        ratios = (adjusted.bse / estimate.bse)[problem.k :]
        if ratios.max() > _MAX_BSE_RATIO and problem.n >= 100:
            name = results.labels.names[problem.k + int(ratios.argmax())]
            evidence.append(f"{name}'s robust standard error is {ratios.max():.1f} times yours")
    if not evidence:
        return Check("variances", True, "There is no sign of unequal variances.")
    finding = f"The variances are unequal ({'; '.join(evidence)})"
    if estimate.errors.robust:
        return Check("variances", True, f"{finding}, which your standard errors allow for.")
    finding += f", and your standard errors assume that they are not. {fix}"
    return Check("variances", False, finding)


def _ml_bias(results: FittedModel, adjusted: Estimate | None) -> Check:
    """Return the check that adjusted scores leave ML's spatial and dynamic parameters in place."""
    estimate = results.estimate
    if estimate.method != "ml" or not results.problem.spatial_terms:
        return Check("ML's bias", True, "The fit is not by ML, or has no spatial parameter.")
    if adjusted is None:
        warning = _warning_text(estimate.notes, BiasWarning)
        return Check("ML's bias", not warning, warning or "The fit's own check found none.")
    first = results.problem.k - len(results.problem.time_lags)
    shifts = np.abs(adjusted.params - estimate.params)[first:] / estimate.bse[first:]
    j = first + int(np.argmax(shifts))
    finding = (
        f"Adjusted scores move {results.labels.names[j]} from {estimate.params[j]:.3f} to "
        f"{adjusted.params[j]:.3f}, by {shifts.max():.1f} standard errors"
    )
    if shifts.max() > MATERIAL:
        return Check("ML's bias", False, f"{finding}, so ML is probably biased. {_USE_ADJUSTED}")
    return Check("ML's bias", True, f"{finding}.")


def _islands(results: FittedModel) -> Check:
    """Return the check for rows without neighbours, which fails if the model warned of them."""
    untreated = tuple(note for note in results.labels.notes if GOT_INTERCEPTS not in note.text)
    if warning := _warning_text(untreated, IslandWarning):
        return Check("islands", False, warning)
    if results.labels.islands:
        return Check("islands", True, f"{results.labels.islands.capitalize()}.")
    count = int((results.problem.w[0].neighbours == 0).sum())
    finding = f"{count} rows have no neighbour, which hardly moves the fit."
    return Check("islands", True, finding if count else "Every row has a neighbour.")


def _weak_instruments(results: FittedModel) -> Check:
    """Return the check of the smallest first-stage F."""
    estimate = results.estimate
    rests_on_them = estimate.method in ("2sls", "prewhitened") or results.problem.endogenous
    if not (rests_on_them and estimate.first_stage):
        return Check("instruments", True, "The fit rests on none.")
    weakest = min(estimate.first_stage, key=lambda stage: stage.weakest_f)
    strength = f"{weakest.weakest_f_text} for {weakest.regressor}"
    if weakest.weakest_f >= WEAK_F:
        return Check("instruments", True, f"They are strong enough: {strength}.")
    fix = _USE_ADJUSTED
    if results.problem.endogenous:
        fix = "Find stronger ones."
    elif results.problem.bend_names:  # Only 2SLS fits a curve.
        fix = "Add regressors that predict Wy, or fit a simpler curve."
    elif is_spatially_robust(results):  # Adjusted scores would read correlated errors as rho.
        fix = "Rely on the intervals of fit('prewhitened'), which allow for that."
    return Check("instruments", False, f"The instruments are weak: {strength}. {fix}")


def _panel_checks(results: FittedModel, settings: Settings, alpha: float) -> Iterator[Check]:
    """Yield a test of each assumption that a panel's fit relies on. A cross-section has none."""
    problem = results.problem
    if problem.panel is None:
        return
    kinds = {"random effects": "hausman"} if problem.random else {}
    if problem.time_lags or not results.estimate.errors.serial:
        kinds["serial correlation"] = "serial"
    if not (results.estimate.errors.common_shocks or problem.panel.period_effects):
        kinds["common shocks"] = "cd"
    for name, kind in kinds.items():
        try:
            test = run_test(results.tested, kind, **settings.keywords)
        except REFIT_ERRORS:
            continue
        ok = test.pvalue > alpha
        finding = f"{kind} has {p_equals(test.pvalue)}."
        yield Check(name, ok, finding if ok else f"{finding} {test.advice}")


def run_checks(results: FittedModel, settings: Settings, alpha: float) -> tuple[list[Check], str]:
    """Return the checks, and the method for the repairs: adjusted scores if ML is in doubt."""
    adjusted = _adjusted_estimate(results)
    checks = [_heteroskedasticity(results, adjusted, alpha), _ml_bias(results, adjusted)]
    ml_in_doubt = adjusted is not None and not all(check.ok for check in checks)
    checks += [_islands(results), _weak_instruments(results)]
    checks += _panel_checks(results, settings, alpha)
    if warning := _warning_text(results.estimate.notes, BoundaryWarning, ConvergenceWarning):
        checks.append(Check("estimates", False, warning))
    return checks, "adjusted" if ml_in_doubt else results.estimate.method
