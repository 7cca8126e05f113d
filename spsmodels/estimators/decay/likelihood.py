"""The likelihood's derivatives at any parameters, the last of which is the decay."""

import numpy as np

from spsmodels._typing import Array
from spsmodels.core import Innovations, Problem
from spsmodels.core.decaying import LOG_STEP
from spsmodels.estimators.ml.likelihood import backends_for, likelihood_point
from spsmodels.estimators.newton import Point


def decay_point(problem: Problem, params: Array) -> Point:
    """Return the log-likelihood with its score and Hessian, at the problem's own decay.

    ``params`` are the others. The derivatives in the decay are central differences.
    """
    assert problem.decay is not None
    decay = problem.decay.value

    def given_w(value: float) -> Point:
        """Return the likelihood as a function of the other parameters, at this decay."""
        trial = problem.at_decay(value)
        e = Innovations(trial, trial.y, trial.regressors, params)
        return likelihood_point(trial, backends_for(trial, "auto"), e)

    step = LOG_STEP * decay
    below, at, above = map(given_w, (decay - step, decay, decay + step))
    score = (above.value - below.value) / (2 * step)
    across = (above.gradient - below.gradient) / (2 * step)
    bend = (above.value - 2 * at.value + below.value) / step**2
    hessian = np.block([[at.hessian, across[:, None]], [across, bend]])
    return Point(at.value, np.append(at.gradient, score), hessian)
