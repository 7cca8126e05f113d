"""Whether a fit's rho survives the prewhitened estimator, which trusts the regressors alone.

Other estimators read whatever neighbours share, and the model omits, as a spillover.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from enum import Enum
from functools import reduce
from typing import NamedTuple

import numpy as np

from spsmodels._display.text import p_equals
from spsmodels._fitted import FittedModel
from spsmodels.covariance import Clustered
from spsmodels.data import BaseModel
from spsmodels.estimators.arguments import read_options
from spsmodels.estimators.iv.instruments import WEAK_F
from spsmodels.estimators.options import MAX_ITERATIONS
from spsmodels.exceptions import NotApplicableError
from spsmodels.selection.nested import added_lags_pvalue, parameter_test
from spsmodels.selection.refits import (
    REFIT_ERRORS,
    at_estimated_decay,
    estimation_failure,
    fit_like,
)
from spsmodels.selection.revision import (
    Revision,
    revised,
    with_held_decay,
    with_straight_lag,
    without_error_process,
)
from spsmodels.selection.search import Repair


class Support(Enum):
    """What the instruments say of a significant rho, in the words of a table's cell."""

    SUPPORTED = "supported"
    REJECTED = "rejected"
    TOO_WEAK = "too weak to say"
    UNCHECKED = "not checked"


class Spillover(NamedTuple):
    """The support for a fit's rho, the ``reason`` in sentences, and the fit that it rests on."""

    support: Support
    reason: str
    prewhitened: FittedModel | None = None

    @property
    def verdict(self) -> str:
        """Either "supported" or "unsupported". What could not be checked has no support."""
        return "supported" if self.support is Support.SUPPORTED else "unsupported"


def prewhitened_fit(results: FittedModel, model: BaseModel | None = None) -> FittedModel:
    """Return the prewhitened fit of its model or a revised one, or raise one of `REFIT_ERRORS`.

    The filter takes the place of any error process, and the kernel that of random effects.
    Clusters of several units are kept, a decay is held at its estimate, and a curved lag is made
    straight. Warnings are kept for the summary, and not raised.
    """
    model = with_straight_lag(at_estimated_decay(results, model or results.model))
    if results.estimate.method == "prewhitened":
        return (
            results if model is results.model else fit_like(results, without_error_process(model))
        )
    if results.problem.time_lags:
        raise NotApplicableError("The prewhitened estimator does not cover dynamic panels.")
    if results.problem.random:
        model = revised(model, Revision(error=(False, False), effects="none"))
    model = without_error_process(model)
    options = results.estimate.options
    errors = options.errors
    if not (type(errors) is Clustered and errors.groups):
        errors = read_options(model, "prewhitened", None).errors
    options = replace(options, method="prewhitened", errors=errors, maxiter=MAX_ITERATIONS)
    return fit_like(FittedModel(results.model, replace(results.estimate, options=options)), model)


def _rhos(results: FittedModel) -> dict[str, int]:
    """Return the place of each rho among the parameters, by name. It needs no data."""
    labels = results.labels
    spatial = enumerate(labels.names[labels.k_exog :], labels.k_exog)
    return {name: j for j, name in spatial if name.startswith("rho")}


def significant_rhos(results: FittedModel, alpha: float) -> dict[str, float]:
    """Return the estimate of each rho that is significant in the fit's own summary, by name."""
    return {
        name: float(results.estimate.params[j])
        for name, j in _rhos(results).items()
        if parameter_test(results, j, alpha)[0] <= alpha
    }


def _obstacle(prewhitened: FittedModel) -> str:
    """Return why the prewhitened fit's test of rho cannot be relied on, or "" if it can."""
    estimate = prewhitened.estimate
    # The score test holds however weak the instruments for its own Wy, which come last.
    stages = estimate.first_stage[:-1] if estimate.score_profile else estimate.first_stage
    for stage in stages:
        if not stage.f >= WEAK_F:
            return f"the first-stage F for {stage.regressor} is only {stage.f:.3g}"
    return ""


def _judge_one(name: str, rho: float, prewhitened: FittedModel, alpha: float) -> Spillover:
    """Return what the prewhitened fit says of one significant estimate of rho."""
    j = _rhos(prewhitened)[name]
    estimate = prewhitened.estimate.params[j]
    pvalue, (low, high) = parameter_test(prewhitened, j, alpha)
    weak = f"The instruments are too weak to say whether {name} = {rho:.2f} is real"
    if obstacle := _obstacle(prewhitened):
        return Spillover(Support.TOO_WEAK, f"{weak}: {obstacle}.", prewhitened)
    level = f"{100 * (1 - alpha):g}% interval"
    interval = f"{level} {low:.2f} to {high:.2f}"
    interval = interval if np.isfinite([low, high]).all() else f"an unbounded {level}"
    evidence = f"the prewhitened estimate is {estimate:.2f} ({interval}, {p_equals(pvalue)})"
    profile = prewhitened.estimate.score_profile
    admitted = profile.pvalue(np.array(rho)) > alpha if profile else low <= rho <= high
    if pvalue <= alpha and (failure := estimation_failure(prewhitened)):
        reason = f"{name} = {rho:.2f} could not be checked (the prewhitened fit: {failure})."
        return Spillover(Support.UNCHECKED, reason, prewhitened)
    if pvalue <= alpha and low * rho > 0 and high * rho > 0:
        reason = f"The instruments alone find a spillover: {evidence}."
        if not admitted:
            reason += f" They reject a {name} of {rho:.2f}, though, so rely on the prewhitened one."
        return Spillover(Support.SUPPORTED, reason, prewhitened)
    if admitted or (pvalue <= alpha and low < 0 < high and estimate * rho > 0):
        return Spillover(Support.TOO_WEAK, f"{weak}: {evidence}.", prewhitened)
    reason = (
        f"The instruments reject {name} = {rho:.2f}: {evidence}. Something that neighbours share, "
        "and the model omits, would look like this."
    )
    return Spillover(Support.REJECTED, reason, prewhitened)


def _stand_ins(results: FittedModel, prewhitened: FittedModel) -> Iterator[str]:
    """Yield a sentence on each part of the model that the prewhitened fit cannot estimate."""
    if held := prewhitened.data.held_decay:
        yield f"The check of rho holds the decay at its estimate, {held.value:.4g}."
    if results.labels.curve:
        yield "The check of rho takes the lag as straight, so it is of the average slope."


def _unchecked(error: Exception) -> Spillover:
    """Return the finding where there is no prewhitened fit."""
    return Spillover(Support.UNCHECKED, f"The spillover could not be checked. {error}")


def judge_spillover(
    results: FittedModel, alpha: float, prewhitened: FittedModel | None = None
) -> Spillover | None:
    """Return the support for the fit's rho, or None if it has no significant one.

    Support takes a prewhitened interval that lies all on the same side of 0. With several W, each
    significant rho needs it. Passing ``prewhitened`` spares the refit.
    """
    if not (rhos := significant_rhos(results, alpha)):
        return None
    try:
        prewhitened = prewhitened or prewhitened_fit(results)
    except REFIT_ERRORS as error:
        return _unchecked(error)
    each = [_judge_one(name, rho, prewhitened, alpha) for name, rho in rhos.items()]
    doubted = [one for one in each if one.support is not Support.SUPPORTED]
    reason = " ".join([*_stand_ins(results, prewhitened), *(one.reason for one in each)])
    return Spillover((doubted or each)[0].support, reason, prewhitened)


def judge_repair(original: FittedModel, repair: Repair, alpha: float) -> Spillover | None:
    """Return the support for a repair's rho, under the clusters and instruments of the original.

    Lags WX mimic correlated errors, so a search often adds them for that reason alone, and they
    use up the best instruments for Wy. They stay only if they are significant once prewhitened.
    """
    results = repair.results
    if not significant_rhos(results, alpha):
        return None
    try:
        done = results.estimate.method == "prewhitened"
        prewhitened = results if done else prewhitened_fit(original, with_held_decay(results.model))
    except REFIT_ERRORS as error:
        return _unchecked(error)
    steps = [step.revision for step in repair.steps if step.fault != "durbin"]
    preface = ""
    if len(steps) < len(repair.steps):
        with suppress(*REFIT_ERRORS):
            smaller = prewhitened_fit(original, reduce(revised, steps, original.model))
            if (pvalue := added_lags_pvalue(prewhitened, smaller)) > alpha:
                prewhitened = smaller
                preface = (
                    "Once prewhitened, the added lags WX are not significant "
                    f"({p_equals(pvalue)}), so this check leaves them out. "
                )
    spillover = judge_spillover(results, alpha, prewhitened)
    return spillover and spillover._replace(reason=preface + spillover.reason)
