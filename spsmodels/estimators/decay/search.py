"""Find the decay: a scan of the profile likelihood, then its maximum or the adjusted score's root.

Each trial is an ordinary fit with W held fixed. The search runs over the log of the decay.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy import interpolate, optimize

from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.estimators.decay.scores import DecayScores
from spsmodels.estimators.ml.fit import likelihood_maximum
from spsmodels.estimators.options import Options
from spsmodels.estimators.scores.adjusted import AdjustedScores
from spsmodels.exceptions import InputError

# Neighbouring decays in the scan differ by at most this factor.
_SCAN_STEP = 3.0
# Past this many rows the likelihood has one clear peak, and the scan only climbs to it.
_WHOLE_SCAN_UP_TO = 20_000
# The precision of the log decay, in standard errors.
_TOLERANCE = 1e-4
# A cubic stands in for the likelihood this far to each side, in logs or in standard errors.
_CUBIC_LOGS, _CUBIC_ERRORS = 0.04, 1.0

Function = Callable[[float], float]


def find_decay(problem: Problem, options: Options) -> float:
    """Return the estimate of the decay, which is one of its bounds if none lies between them."""
    assert problem.decay is not None
    if not (problem.spatial_terms or problem.lagged):
        raise InputError(
            "This model has no Wy, WX or error process, so no decay can be estimated. Add one, as "
            "with durbin=True."
        )
    bounds = problem.decay.bounds
    low, high = np.log(bounds)
    grid = _scan(low, high)
    coarse = _likelihood(problem, "coarse")
    if options.start is not None:
        best = _climb(coarse, grid, int(np.argmin(np.abs(grid - np.log(options.start[-1])))))
    elif problem.n > _WHOLE_SCAN_UP_TO:
        best = _climb(coarse, grid, len(grid) // 2)
    else:
        best = int(np.argmax(list(map(coarse, grid))))
    around = grid[np.clip(best, 1, len(grid) - 2) + np.arange(-1, 2)]
    bend = abs(np.diff(list(map(coarse, around)), 2)[0])
    std_error = min((grid[1] - grid[0]) / np.sqrt(bend + 1e-12), 1.0)
    # Least squares is its own adjusted-score estimator.
    if options.method == "adjusted" and problem.spatial_terms:
        log_decay = _root(_adjusted_score(problem, options), grid, best, _TOLERANCE * std_error)
    else:
        reach = min(_CUBIC_LOGS, _CUBIC_ERRORS * std_error)
        exact = _likelihood(problem, options.logdet)
        log_decay = _cubic_maximum(exact, _maximum(coarse, grid, best, reach / 2), reach)
        if not low < log_decay < high:
            log_decay = _maximum(exact, grid, _climb(exact, grid, best), _TOLERANCE * std_error)
    return {low: bounds[0], high: bounds[1]}.get(log_decay, float(np.exp(log_decay)))


def rough_decay(problem: Problem) -> float:
    """Return a decay near a peak of the likelihood, from a few cheap trials."""
    assert problem.decay is not None
    grid = _scan(*np.log(problem.decay.bounds))
    coarse = _likelihood(problem, "coarse")
    middle = np.clip(_climb(coarse, grid, len(grid) // 2), 1, len(grid) - 2)
    around = grid[middle - 1 : middle + 2]
    parabola = Polynomial.fit(around, list(map(coarse, around)), 2)
    trials = np.linspace(around[0], around[-1], 41)
    return float(np.exp(trials[parabola(trials).argmax()]))


def _scan(low: float, high: float) -> Array:
    """Return the log decays that are tried first, between these two."""
    return np.linspace(low, high, 2 + int(np.ceil((high - low) / np.log(_SCAN_STEP))))


def _likelihood(problem: Problem, logdet: str) -> Function:
    """Return the profile likelihood of the log decay."""

    def likelihood(log_decay: float) -> float:
        """Return the likelihood's maximum at this decay."""
        trial = problem.at_decay(np.exp(log_decay)).with_fixed_decay()
        return likelihood_maximum(trial, logdet).value

    return cache(likelihood)


def _adjusted_score(problem: Problem, options: Options) -> Function:
    """Return the adjusted score of the log decay, with the other parameters at their roots."""
    roots: dict[float, Array] = {}

    def score(log_decay: float) -> float:
        """Return the score at this decay. The roots at other decays give the start."""
        start = None
        if len(roots) > 1 and min(roots) < log_decay < max(roots):
            tried = sorted(roots)
            line = interpolate.make_interp_spline(tried, [roots[x] for x in tried], k=1)
            start = line(log_decay)
        trial = problem.at_decay(np.exp(log_decay))
        scores = AdjustedScores(trial.with_fixed_decay(), replace(options, start=start))
        roots[log_decay] = scores.parameters()
        return DecayScores(trial, options).decay_score(roots[log_decay])

    return cache(score)


def _climb(function: Function, grid: Array, place: int) -> int:
    """Return the place in the grid of the peak to which steps uphill lead from this one."""
    while True:
        near = range(max(place - 1, 0), min(place + 2, len(grid)))
        best = max(near, key=lambda j: function(float(grid[j])))
        if function(grid[best]) <= function(grid[place]):
            return place
        place = best


def _cubic_maximum(function: Function, guess: float, reach: float) -> float:
    """Return the maximum of a cubic through four values near the guess, or NaN if it is far off."""
    points = guess + reach * np.linspace(-1, 1, 4)
    slope = Polynomial.fit(points, list(map(function, points)), 3).deriv()
    if not slope(points[0]) > 0 > slope(points[-1]):
        return np.nan
    return float(optimize.brentq(slope, points[0], points[-1]))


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
