"""Fit a model at its estimated decay, with a covariance and warnings that allow for the search."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.problem import locations_of
from spsmodels.estimators.collapse import mend_collapse
from spsmodels.estimators.decay.cautions import decay_notes
from spsmodels.estimators.decay.path import DecayPath
from spsmodels.estimators.decay.scores import DecayConcentrated, DecayScores, linearised
from spsmodels.estimators.decay.search import find_decay
from spsmodels.estimators.ml.fit import likelihood_maximum
from spsmodels.estimators.ml.likelihood import backends_for
from spsmodels.estimators.ml.within import Within
from spsmodels.estimators.options import Options
from spsmodels.estimators.result import Estimate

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
        notes=(*given_w.notes, *decay_notes(problem, cov)),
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
