"""Fit a model at its estimated decay, with a covariance and warnings that allow for the search."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spsmodels._messages import Note
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.problem import locations_of
from spsmodels.estimators.collapse import mend_collapse
from spsmodels.estimators.decay.path import DecayPath
from spsmodels.estimators.decay.scores import DecayConcentrated, DecayScores, linearised
from spsmodels.estimators.decay.search import find_decay
from spsmodels.estimators.ml.fit import likelihood_maximum
from spsmodels.estimators.ml.likelihood import backends_for
from spsmodels.estimators.ml.within import Within
from spsmodels.estimators.options import Options
from spsmodels.estimators.result import Estimate
from spsmodels.exceptions import BoundaryWarning, IdentificationWarning
from spsmodels.locations.decay import decayed, neighbour_distances, widened

# A warning is due if twice as many neighbours would take this share of the weight.
_CUT_OFF_SHARE = 0.1
# That share is measured on about so many rows.
_ROWS_SAMPLED = 5000
# The decay's path passes through so many standard errors to each side. Its slope at the estimate is
# taken over at most `_NEAR`, in logs.
_PATH_NODES = np.array([1.25, 2.5, 6.0])
_NEAR = 0.1

Estimator = Callable[[Problem, Options], Estimate]


def fit_decay(problem: Problem, options: Options, fit_given_w: Estimator) -> Estimate:
    """Return the estimate, with the decay as its last parameter."""
    value = find_decay(problem, options)
    problem = problem.at_decay(value)
    assert problem.decay is not None
    options = replace(options, start=None if options.start is None else options.start[:-1])
    given_w = fit_given_w(problem.with_fixed_decay(), options)
    if problem.spatial_terms:
        errors = options.errors
        factor = errors.small_sample_factor(problem) * (errors.scaling_factor or 1)
        joint = replace(given_w, cov=_joint_covariance(problem, given_w))
        cov = factor * mend_collapse(problem.with_fixed_decay(), joint).cov
    else:
        linear = fit_given_w(linearised(problem, given_w.params), replace(options, start=None))
        cov = linear.cov
        given_w = replace(
            given_w, distributions=linear.distributions, df_inference=linear.df_inference
        )
    path = _path(problem, given_w.params, cov)
    from_logs = np.append(np.ones(problem.k_params), value)
    return replace(
        given_w,
        params=np.append(given_w.params, value),
        cov=cov * np.outer(from_logs, from_logs),
        notes=(*given_w.notes, *_notes(problem, cov)),
        half_distance=float(path.half_distances[len(path.z) // 2]),
        decay_path=path,
    )


def _path(problem: Problem, params: Array, cov: Array) -> DecayPath:
    """Return the half distance and any spatial parameter, across the log decay's interval."""
    decay = problem.decay
    assert decay is not None
    is_identified = (np.diag(cov) > 0).all()
    sd = np.sqrt(cov[-1, -1]) if is_identified else np.nan
    near = np.fmin(0.5, _NEAR / sd)
    z = np.array([*-_PATH_NODES[::-1], -near, 0, near, *_PATH_NODES])
    # Well beyond its bounds, the decay no longer changes W.
    limits = np.log(decay.bounds) + [-2, 2] - np.log(decay.value)
    decays = decay.value * np.exp(np.clip(z * np.nan_to_num(sd, nan=1e6), *limits))
    path = DecayPath(z, decay.half_distances(decays), locations_of(problem, "Decay").unit)
    if not (problem.spatial_terms and is_identified):
        return path
    fits = [likelihood_maximum(problem.at_decay(d).with_fixed_decay(), "coarse") for d in decays]
    peaks = np.array([fit.params[0] for fit in fits])
    widths = np.array([abs(fit.hessian[0, 0]) ** -0.5 for fit in fits])
    # The likelihood gives only the bend. To first order, the path follows the fit's covariance.
    middle = len(z) // 2
    bend = peaks - peaks[middle] - z * (peaks[middle + 1] - peaks[middle - 1]) / (2 * near)
    slope = cov[-2, -1] / sd
    given_decay = np.sqrt(max(cov[-2, -2] - slope**2, 1e-12 * cov[-2, -2]))
    return replace(
        path,
        estimates=params[-1] + slope * z + bend,
        std_errors=given_decay * widths / widths[middle],
    )


def _joint_covariance(problem: Problem, given_w: Estimate) -> Array:
    """Return the covariance of the other parameters and the log decay."""
    options = given_w.options
    if options.method == "adjusted":
        return DecayScores(problem, options).joint_covariance(given_w.params)
    within = Within(problem, backends_for(problem, options.logdet))
    return within.covariance(DecayConcentrated(problem, given_w.params[problem.k :]), options)


def _notes(problem: Problem, cov: Array) -> list[Note]:
    """Return warnings that the decay is at an end of its range, or that its tail is cut off."""
    decay = problem.decay
    assert decay is not None
    if not (np.diag(cov) > 0).all():
        text = (
            "The decay is not identified: W has no effect on the fit, so there are no standard "
            "errors. Fix it, with Decay(..., decay=)."
        )
        return [Note(IdentificationWarning, text)]
    limit = "k" if decay.spec.cutoff is None else "cutoff"
    if decay.value in decay.bounds:
        is_flat = (decay.value == decay.bounds[1]) == (decay.spec.kind == "exponential")
        cause = (
            f"all neighbours weigh alike. Raise {limit}"
            if is_flat
            else ("the nearest neighbour has nearly all the weight. Try a W of few neighbours")
        )
        text = (
            f"decay = {decay.value:.4g} is at the edge of its range, where its interval does not "
            f"hold and {cause}; or else there may be no spillover to trace."
        )
        return [Note(BoundaryWarning, text)]
    if (share := _share_cut_off(problem)) > _CUT_OFF_SHARE:
        text = (
            f"{limit}={getattr(decay.spec, limit)} cuts off real weight: at this decay, twice as "
            f"many neighbours would move {share:.0%} of it further out. Raise {limit}, and see "
            "whether the estimates change."
        )
        return [Note(BoundaryWarning, text)]
    return []


def _share_cut_off(problem: Problem) -> float:
    """Return the share of the weight that would lie beyond W's links, with twice as many."""
    decay = problem.decay
    assert decay is not None
    locations = locations_of(problem, "Decay")
    if problem.panel:
        first_rows = np.unique(problem.panel.unit, return_index=True)[1]
        locations = replace(locations, codes=locations.codes[first_rows])
    rows = np.arange(0, len(locations.codes), 1 + len(locations.codes) // _ROWS_SAMPLED)
    distances = neighbour_distances(widened(decay.spec), locations, rows)
    wide = decayed(decay.spec.kind, decay.value, distances)
    links = neighbour_distances(decay.spec, locations, rows)
    links.data = np.ones(links.nnz)
    return float(1 - (wide * links).sum() / wide.sum())
