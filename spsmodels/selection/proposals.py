"""The repairs that are worth a fit, for each kind of fault."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from spsmodels._fitted import FittedModel
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.lag_curve import DECILES
from spsmodels.data import ModelData
from spsmodels.data.model_data import Rival
from spsmodels.estimators import Estimate
from spsmodels.selection import decays
from spsmodels.selection.functional_forms import added_terms, outcome_transforms
from spsmodels.selection.gains import GAIN_AT_1_PERCENT, MIN_GAIN_TO_PASS, Gains
from spsmodels.selection.refits import REFIT_ERRORS
from spsmodels.selection.revision import Revision, endogenous_terms, lagged_terms, varying_terms


class Proposal(NamedTuple):
    """One change to a model, and the fault that it would mend.

    It was picked from so many ``candidates``. ``log_jacobian`` is that of a transformed outcome.
    Other measures of its fault give the bounds on its gain.
    """

    name: str
    fault: str
    revision: Revision
    candidates: int = 1
    log_jacobian: float = 0.0
    min_gain: float = 0.0
    max_gain: float = np.inf

    def gain(self, gains: Gains, problem: Problem, estimate: Estimate | None = None) -> float:
        """Return the gain of ``problem``, the model with this change, held within the bounds."""
        rival = self.revision.rival
        searched = int(bool(rival and rival[1].decay))
        gain = gains.of_model(problem, estimate, self.candidates, self.log_jacobian, searched)
        # The last part keeps the order of repairs that are held to one bound.
        return min(max(gain, self.min_gain), self.max_gain) + 1e-9 * gain

    def replaces(self, earlier: "Proposal") -> bool:
        """Return whether it supersedes an earlier change, as one error process does another."""
        is_exclusive = self.fault in ("errors", "weights") or self.name == "WX"
        are_curves = bool(self.revision.curve and earlier.revision.curve)
        return are_curves or (is_exclusive and self.fault == earlier.fault)


def _expected_y(gains: Gains) -> Array:
    """Return the reduced-form mean of the unweighted y."""
    null = gains.null if gains.null.stable else gains.null.stabilised()
    return null.problem.mean(null.params) / null.problem.constant


def _powers(values: Array, constant: Array, *degrees: int) -> Array:
    """Return powers of the standardised values, with the rows weighted as ``constant`` is."""
    z = stats.zscore(values) if np.ptp(values) > 1e-9 * np.abs(values).max() else 0 * values
    return constant[:, None] * z[:, None] ** np.array(degrees)


def _best_term(data: ModelData, gains: Gains) -> Iterator[Proposal]:
    """Yield the most promising curve or interaction, if there is any."""
    constant = data.problem.constant[:, None]
    terms = [(gains.screen(constant * x), name, change) for name, change, x in added_terms(data)]
    if terms:
        # A few noisy rows can fool least squares, and the robust test is too rough to pick a term.
        threshold = max(screening.robust_gain for screening, *_ in terms) / 2
        shortlist = (term for term in terms if term[0].robust_gain >= threshold)
        _, name, revision = max(shortlist, key=lambda term: term[0].classical_gain)
        yield Proposal(name, "regressor", revision, candidates=len(terms))


def _transformed_outcomes(data: ModelData, gains: Gains) -> Iterator[Proposal]:
    """Yield the transforms of y that bend the way that the data suggest.

    If the model is linear in g(y), then (I - rho W) E[y]^2 is a missing regressor in that for y.
    """
    problem = gains.null.problem
    square = _powers(_expected_y(gains), problem.constant, 2)
    curvature = square - sum(r * (w @ square) for r, w in zip(gains.rho, problem.lags, strict=True))
    # Skewed or unequal errors alone raise a transform's likelihood, so curvature must back it.
    evidence, _, concave = gains.screen(curvature, winsorise=True)
    cap = 2 * gains.of_columns(curvature) if evidence >= GAIN_AT_1_PERCENT else evidence / 2
    for name, code, log_derivatives in outcome_transforms(data, concave):
        log_jacobian = (1 - problem.absorbed / problem.n) * log_derivatives.sum()
        revision = Revision(outcome=code)
        yield Proposal(name, "lag", revision, candidates=2, log_jacobian=log_jacobian, max_gain=cap)


def nonlinear_lag_gain(gains: Gains) -> float:
    """Return the gain from powers of the expected Wy, which unlike Wy itself is exogenous."""
    problem = gains.null.problem
    if not problem.lag:
        return 0.0
    powers = _powers(problem.w[0].plain @ _expected_y(gains), problem.constant, 2, 3)
    return max(gains.of_columns(powers[:, :1]), gains.of_columns(powers)) - np.log(2)


def _kinked_lag(problem: Problem, gains: Gains) -> Iterator[Proposal]:
    """Yield a piecewise line in the place of a spline, if kinks in the expected Wy add to that."""
    expected = problem.w[0].plain @ _expected_y(gains)
    hinges = np.maximum(expected[:, None] - np.percentile(expected, DECILES), 0)
    if (gain := gains.of_columns(problem.constant[:, None] * hinges)) >= MIN_GAIN_TO_PASS:
        revision = Revision(curve="piecewise", hold_decay=True)
        yield Proposal("a piecewise line in Wy", "lag", revision, min_gain=gain, max_gain=gain)


def _curved_lag(problem: Problem, gains: Gains, reset_rejects: bool) -> Iterator[Proposal]:
    """Yield a spline in the place of the model's lag, if there is any sign that it is needed.

    It has no likelihood to compare, so its gain is the `nonlinear_lag_gain`. A quadratic is not
    tried, since its slope grows in the tails and often leaves no unique equilibrium.
    """
    kind = problem.curve.kind if problem.curve else None
    if not problem.lag or kind == "piecewise":
        return
    if kind == "spline":
        yield from _kinked_lag(problem, gains)
        return
    gain = max(nonlinear_lag_gain(gains), 0.0)
    if gain >= MIN_GAIN_TO_PASS or reset_rejects:
        revision = Revision(curve="spline", hold_decay=True)
        yield Proposal("a curve in Wy", "lag", revision, min_gain=gain, max_gain=gain)


def _lagged_regressors(data: ModelData, gains: Gains, dummies: list[int]) -> Iterator[Proposal]:
    """Yield the lags of all the terms that lack one, and the most promising single lag.

    ``dummies`` are columns that count as fixed effects, and are never lagged.
    """
    problem = data.problem
    terms = {
        name: columns
        for name, columns in varying_terms(data).items()
        if name not in lagged_terms(data) and not set(columns) <= set(dummies)
    }
    if not terms:
        return
    w = problem.w[0]
    exogenous = [name for name in terms if name not in endogenous_terms(data)]
    slopes = dict(zip(gains.null.problem.columns, gains.null.params, strict=False))
    columns = [j for name in exogenous for j in terms[name]]
    x_beta = problem.exog[:, columns] @ [slopes.get(problem.columns[j], 0.0) for j in columns]
    # Lags in proportion to the slopes are the hardest to tell from correlated errors. They are
    # a special case, so they must be three times as likely to count.
    proportional_gain = gains.of_columns(w @ x_beta[:, None]) - np.log(3) if columns else 0.0
    yield Proposal("WX", "durbin", Revision(durbin=tuple(terms)), min_gain=proportional_gain)
    if len(exogenous) > 2:
        best = max(exogenous, key=lambda x: gains.screen(w @ problem.exog[:, terms[x]]).robust_gain)
        yield Proposal(f"WX for {best}", "durbin", Revision(durbin=(best,)), len(exogenous))


def _error_processes(problem: Problem, gains: Gains) -> Iterator[Proposal]:
    """Yield each other error process that the model admits. ARMA only follows AR or MA.

    A decay is held at its estimate, unless the new model is a SEM, which can estimate it.
    """
    if problem.time_lags or (problem.ar and problem.ma):
        return
    processes = {"AR": (True, False), "MA": (False, True)}
    if problem.has_error:
        processes["ARMA"] = True, True
    for name, (ar, ma) in processes.items():
        if (ar, ma) == (problem.ar, problem.ma) or (problem.random and ma):
            continue
        revision = Revision(error=(ar, ma), hold_decay=problem.lag or ma, drop_curve=True)
        if not problem.bend_names:
            yield Proposal(f"{name} errors", "errors", revision)
            continue
        # No estimator has both. The fault is still measured beside the curve, where it was found.
        with suppress(*REFIT_ERRORS):
            gain = gains.of_model(replace(problem, ar=ar, ma=ma), None)
            yield Proposal(f"{name} errors with a straight lag", "errors", revision, min_gain=gain)


def _lag_and_weights(data: ModelData, rivals: Mapping[str, Rival]) -> Iterator[Proposal]:
    """Yield a missing Wy, and each rival W. In a model that uses no W, a rival comes with Wy."""
    problem = data.problem
    if not problem.lag:
        yield Proposal("Wy", "lag", Revision(lag=True))
    for name, rival in rivals.items():
        if data.uses(rival):
            continue
        kinds = len(decays.NAMES) if name in decays.NAMES.values() else 1
        if problem.uses_w:
            yield Proposal(name, "weights", Revision(rival=(name, rival)), kinds)
        else:
            yield Proposal(f"Wy ({name})", "lag", Revision(lag=True, rival=(name, rival)), kinds)


def proposals(
    results: FittedModel, gains: Gains, rivals: Mapping[str, Rival], reset_rejects: bool
) -> list[Proposal]:
    """Return every single change to this fit's model that is worth trying."""
    return [
        *_best_term(results.data, gains),
        *_transformed_outcomes(results.data, gains),
        *_curved_lag(results.problem, gains, reset_rejects),
        *_lag_and_weights(results.data, rivals),
        *_lagged_regressors(results.data, gains, results.fit.dummies),
        *_error_processes(results.problem, gains),
    ]
