"""Find the decay: a scan of the profile likelihood, then its maximum or the adjusted score's root.

Each trial is an ordinary fit with W held fixed. The search runs over the log of the decay.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import optimize

from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.estimators.decay.scores import DecayScores
from spsmodels.estimators.ml.fit import likelihood_maximum, rough_maximum
from spsmodels.estimators.options import Options
from spsmodels.estimators.scores.adjusted import AdjustedScores

# Neighbouring decays in the scan differ by about this factor.
_SCAN_STEP = 2.0
# Past this many rows the likelihood has one clear peak, and the scan only climbs to it.
_WHOLE_SCAN_UP_TO = 20_000
# The precision of the log decay, in standard errors: with exact log-determinants, and without.
_EXACT_TOLERANCE, _ROUGH_TOLERANCE = 1e-4, 3e-2

Function = Callable[[float], float]


def find_decay(problem: Problem, options: Options) -> float:
    """Return the estimate of the decay, which is one of its bounds if none lies between them."""
    assert problem.decay is not None
    bounds = problem.decay.bounds
    low, high = np.log(bounds)
    grid = np.linspace(low, high, 2 + int(np.ceil((high - low) / np.log(_SCAN_STEP))))

    @cache
    def rough(log_decay: float) -> float:
        """Return the likelihood's maximum at this decay, roughly."""
        return rough_maximum(problem.at_decay(np.exp(log_decay)).with_fixed_decay()).value

    if options.start is not None:
        best = _climb(rough, grid, int(np.argmin(np.abs(np.exp(grid) - options.start[-1]))))
    elif problem.n > _WHOLE_SCAN_UP_TO:
        best = _climb(rough, grid, len(grid) // 2)
    else:
        best = int(np.argmax(list(map(rough, grid))))
    middle = int(np.clip(best, 1, len(grid) - 2))
    bend = abs(np.diff(list(map(rough, grid[middle - 1 : middle + 2])), 2)[0])
    std_error = min((grid[1] - grid[0]) / np.sqrt(bend + 1e-12), 1.0)
    # Least squares is its own adjusted-score estimator.
    if options.method == "adjusted" and problem.spatial_terms:
        log_decay = _root(
            _adjusted_score(problem, options), grid, best, _EXACT_TOLERANCE * std_error
        )
    else:
        exact = options.logdet == "exact" or problem.m.first_piece.factorises
        tolerance = (_EXACT_TOLERANCE if exact else _ROUGH_TOLERANCE) * std_error
        log_decay = _maximum(
            _likelihood(problem, options) if exact else rough, grid, best, tolerance
        )
    return {low: bounds[0], high: bounds[1]}.get(log_decay, float(np.exp(log_decay)))


def _likelihood(problem: Problem, options: Options) -> Function:
    """Return the profile likelihood of the log decay."""

    def likelihood(log_decay: float) -> float:
        """Return the likelihood's maximum at this decay."""
        trial = problem.at_decay(np.exp(log_decay)).with_fixed_decay()
        return likelihood_maximum(trial, options.logdet).value

    return cache(likelihood)


def _adjusted_score(problem: Problem, options: Options) -> Function:
    """Return the adjusted score of the log decay, with the other parameters at their roots."""
    options = replace(options, start=None)

    def score(log_decay: float) -> float:
        """Return the score at this decay."""
        trial = problem.at_decay(np.exp(log_decay))
        params = AdjustedScores(trial.with_fixed_decay(), options).parameters()
        return DecayScores(trial, options).decay_score(params)

    return cache(score)


def _climb(function: Function, grid: Array, place: int) -> int:
    """Return the place in the grid of the peak to which steps uphill lead from this one."""
    while True:
        near = range(max(place - 1, 0), min(place + 2, len(grid)))
        best = max(near, key=lambda j: function(grid[j]))
        if function(grid[best]) <= function(grid[place]):
            return place
        place = best


def _maximum(function: Function, grid: Array, place: int, tolerance: float) -> float:
    """Return the function's maximum between the neighbours of this place in the grid."""
    ends = grid[max(place - 1, 0)], grid[min(place + 1, len(grid) - 1)]
    if place in (0, len(grid) - 1):
        inside = grid[place] + 0.01 * (np.mean(ends) - grid[place])
        if function(grid[place]) >= function(inside):
            return float(grid[place])
    found = optimize.minimize_scalar(
        lambda x: -function(x), bounds=ends, method="bounded", options={"xatol": tolerance}
    )
    return float(found.x)


def _root(score: Function, grid: Array, place: int, tolerance: float) -> float:
    """Return the first root uphill of this place in the grid, or else the grid's end."""
    step = 1 if score(grid[place]) > 0 else -1
    while 0 <= place + step < len(grid):
        if step * score(grid[place + step]) <= 0:
            return float(optimize.brentq(score, grid[place], grid[place + step], xtol=tolerance))
        place += step
    return float(grid[place])
