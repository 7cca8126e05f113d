"""The sentences of a diagnosis."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from spsmodels._display.text import and_list, p_equals
from spsmodels._fitted import FittedModel
from spsmodels.diagnostics import SpecTestTable
from spsmodels.exceptions import IdentificationWarning
from spsmodels.selection import decays
from spsmodels.selection.checks import Check
from spsmodels.selection.proposals import Proposal
from spsmodels.selection.refits import is_spatially_robust
from spsmodels.selection.search import Repair, SearchResult
from spsmodels.selection.spillover import Spillover, Support, significant_rhos

_FAULTS = {
    "regressor": "a missing curve or interaction",
    "durbin": "missing lags of the regressors (WX)",
    "errors": "spatial correlation in the errors",
    "weights": "the choice of W",
}
_CURVED = "a response to the neighbours' outcomes that is not linear"


def _fault_in_words(fault: str, search: SearchResult) -> str:
    """Return a fault as a phrase. That for "lag" depends on which repair does best."""
    if fault != "lag":
        return _FAULTS[fault]
    if search.nonlinear_lag:
        return _CURVED
    best = max((r for r in search.repairs if r.fault == "lag"), key=lambda r: r.merit)
    if best.steps[0].revision.curve:
        return _CURVED
    return "the scale of the outcome" if best.steps[0].revision.outcome else "a missing spatial lag"


def verdict(word: str, tests: SpecTestTable, search: SearchResult | None) -> str:
    """Return the opening paragraph: which tests reject, and for what fault."""
    level = f"at the {100 * tests.attrs['alpha']:g}% level"
    pvalues = tests["pvalue_holm"].dropna()
    if pvalues.empty:
        return "Verdict: unclear. None of the tests applies to this model: see tests."
    if search is None:
        text = (
            f"Verdict: no fault found. Taken together, {and_list(pvalues.index)} do not reject the "
            f"model {level} ({p_equals(pvalues.min())})."
        )
        if len(skipped := tests.index[tests["pvalue"].isna()].drop("j", errors="ignore")):
            text += f" {and_list(skipped)} could not be run on it."
        return text
    rejecting = and_list(tests.index[tests["rejected"]])
    text = f"Verdict: {word}. The model is rejected {level} by {rejecting}. "
    faults = [_fault_in_words(fault, search) for fault in search.faults]
    if not faults:
        return text + "None of the repairs that were tried gains more than chance would."
    if len(faults) > 1:
        return text + f"The data cannot tell whether the fault is {and_list(faults, 'or')}."
    text += f"The main fault is {faults[0]}."
    if search.allowed_for:
        text += " Your fit allows for that and the tests do not, so it is no reason to change it."
        if not search.has_passing_repair:
            text += " No repair passes the tests, so more may be wrong."
    if search.nonlinear_lag:
        text += (
            " lag_curve= fits such a lag, but gives no usable repair here: it needs a static SAR "
            "or SDM with one W, and a curve with one equilibrium. spec_test('reset').plot() shows "
            "the shape."
        )
    return text


def spillover_verdict(spillover: Spillover | None, search: SearchResult | None) -> str:
    """Return the sentence on rho that ends the opening paragraph, or "" if there is none."""
    if spillover is None:
        return ""
    whose = "repaired model's" if search is not None and search.recommends_repair else "model's"
    return f" The {whose} spillover (rho) is {spillover.verdict}."


def spillover(
    results: FittedModel,
    finding: Spillover | None,
    search: SearchResult | None,
    has_call: bool,
    alpha: float,
) -> str:
    """Return the paragraph on rho, which leads to any prewhitened call. It may be empty."""
    texts = [finding.reason] if finding else []
    if search is not None and not finding and significant_rhos(results, alpha):
        texts.append("Your fit's rho is significant, but the repaired model's is not.")
    if has_call and search is not None and not search.has_passing_repair:
        texts.append(
            "As no repair passes, the way on is the prewhitened fit, which needs no model of "
            "the errors:"
        )
    elif has_call:
        texts.append("This is the prewhitened fit, which needs no model of the errors:")
    return " ".join(texts)


def _step_in_words(step: Proposal) -> str:
    """Return a change as a phrase. The name of one of the user's rivals is quoted."""
    is_named = step.fault == "weights" and step.name not in decays.NAMES.values()
    return f"the weights {step.name!r}" if is_named else step.name


def recommendation(search: SearchResult, spillover: Spillover | None) -> str:
    """Return the paragraph that leads to the code of the first repair."""
    first, *others = search.repairs
    name = and_list(map(_step_in_words, first.changes))
    if not first.passes:
        why = "No repair passes the tests, so more is wrong than these can mend."
        if search.cut_short:
            why = (
                "No repair passes the tests within the two steps that so large a sample is "
                "given. To go on, call diagnose() on the fit below."
            )
        return f"{why} The model gains most with {name}, though {first.objection}:"
    text = f"With {name}, the model passes the tests"
    text += (
        ", but its rho is unsupported." if spillover and spillover.verdict != "supported" else "."
    )
    if passing := [repr(r.name) for r in others if r.passes and r.fault != first.fault][:2]:
        text += f" It also does with {and_list(passing, 'or')}, with a smaller gain."
    if any(note.category is IdentificationWarning for note in first.results.estimate.notes):
        text += " Its summary warns that a parameter is only weakly identified."
    return text + " This fits it:"


def impacts(table: pd.DataFrame | None, first: Repair) -> str:
    """Return the paragraph on how the first repair moves the total impacts, or "" for none."""
    if table is None:
        return ""
    if any(step.revision.outcome for step in first.steps):
        return "The repair's impacts are on another scale of the outcome: see impacts."
    totals = table.loc["total"].dropna()
    if totals.empty:
        return ""
    shifts = (totals["repaired"] - totals["fitted"]).abs() / totals["std_err"].replace(0, np.inf)
    name = shifts.idxmax()
    before, after, _ = totals.loc[name]
    text = (
        f"Of the total impacts, that of {name} moves most with this repair: from {before:.3g} to "
        f"{after:.3g}, or {shifts[name]:.1f} standard errors."
    )
    significant = totals["repaired"].abs() > 1.96 * totals["std_err"]
    if len(flipped := totals.index[significant & (totals["repaired"] * totals["fitted"] < 0)]):
        text += f" That of {and_list(flipped)} changes sign."
    return text


def checks(outcomes: list[Check], spillover: Spillover | None) -> list[str]:
    """Return a paragraph for each check that failed, and one that lists the others."""
    texts = [f"Also: {check.finding}" for check in outcomes if not check.ok]
    # That check is of the fit's own instruments, and would seem to deny the spillover's.
    silent = "instruments" if spillover and spillover.support is Support.TOO_WEAK else ""
    if passed := [check.name for check in outcomes if check.ok and check.name != silent]:
        texts.append(f"Checked, and no concern: {', '.join(passed)}.")
    return texts


def caveats(
    results: FittedModel, tests: SpecTestTable, search: SearchResult | None, rivals: Collection[str]
) -> str:
    """Return the closing paragraph: what the diagnosis cannot show, and its seed."""
    texts = []
    holm = tests["pvalue_holm"]
    alpha = tests.attrs["alpha"]
    if tests["borderline"][holm < 2 * alpha].any() and holm.min() > alpha / 2:
        texts.append("The decision is within Monte Carlo error: raise reps to settle it.")
    if search is not None:
        if results.estimate.errors.spatial:
            texts.append(
                "The tests take the errors to be independent, so they can reject for a "
                "correlation that your standard errors allow for."
            )
        if is_spatially_robust(results) and any(
            step.fault == "errors" for repair in search.repairs for step in repair.steps
        ):
            texts.append(
                "An error process only helps them to look past it: your estimator needs none."
            )
        if search.inadmissible:
            texts.append(f"This model does not admit {and_list(search.inadmissible, 'or')}.")
        methods = {repair.results.estimate.method for repair in search.repairs}
        if results.estimate.method == "ml" and "adjusted" in methods:
            texts.append(
                "The repairs are fitted by adjusted scores, which allow for those concerns."
            )
        if search.recommends_repair and search.repairs[0].results.data.held_decay:
            texts.append(
                "The repair holds the decay at its estimate, so its tests and intervals take that "
                "as given."
            )
        if search.recommends_repair:
            texts.append(
                "The repair was chosen on these data, so its p-values and intervals are "
                "optimistic: report the search."
            )
    texts.append("Passing is no proof that a model is right.")
    for name in set(rivals).intersection(decays.NAMES.values()):
        texts.append(f"Your coordinates gave a rival W that fits better than yours: {name}.")
    if not rivals:
        texts.append("A wrong W can pass unseen, or look like another fault: offer rivals with w=.")
    return " ".join([*texts, f"Seed: rng={tests.attrs['seed']}."])
