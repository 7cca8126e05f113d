"""Run an estimator by name."""

from dataclasses import replace

from ..linalg.threads import threads_for
from .gmm import TwoStep
from .ml import fit_ml
from .options import Options
from .problem import Estimate, Problem
from .two_stage import fit_2sls

METHODS = ("ml", "2sls", "gmm")


def estimate(problem: Problem, options: Options) -> Estimate:
    if options.method == "gmm":
        return finished(problem, TwoStep(problem, options.w_lags).fit(options), options)
    with threads_for(problem.m.matrix, problem.k):
        found = (fit_ml if options.method == "ml" else fit_2sls)(problem, options)
    return finished(problem, found, options)


def finished(problem: Problem, found: Estimate, options: Options) -> Estimate:
    """With the covariance's small-sample factors, and a record of the options."""
    cov = found.cov
    if options.cov_type in ("HC2", "HC3") and options.method != "2sls":
        cov = fit_2sls(problem, options).cov  # Offered only where every method is least squares.
    elif options.cov_type == "HC1":
        cov = cov * problem.n / (problem.n - problem.k_params)
    return replace(
        found,
        cov=cov * options.scaling,
        w_lags=options.w_lags,
        logdet=options.logdet,
        weighting=options.weighting or options.cov_type,
    )
