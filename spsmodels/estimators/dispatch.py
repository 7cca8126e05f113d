"""Run an estimator by name."""

from .._typing import Sparse
from ..linalg.threads import threads_for
from .gmm import TwoStep
from .ml import fit_ml
from .problem import Estimate, Problem
from .two_stage import fit_2sls

METHODS = ("ml", "2sls", "gmm")


def estimate(
    problem: Problem,
    method: str,
    cov_type: str = "nonrobust",
    w_lags: int = 2,
    logdet: str = "auto",
    kernel: Sparse | None = None,
) -> Estimate:
    if method == "gmm":
        return TwoStep(problem, w_lags).fit(cov_type)
    with threads_for(problem.m.matrix, problem.k):
        if method == "ml":
            return fit_ml(problem, cov_type, logdet)
        return fit_2sls(problem, cov_type, w_lags, kernel)
