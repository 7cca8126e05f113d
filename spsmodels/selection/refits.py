"""Fit a revised model as the user fitted theirs."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from spsmodels._fitted import FittedModel
from spsmodels._messages import warn
from spsmodels.core import Problem
from spsmodels.covariance import SCPC, Conley, Network
from spsmodels.data import BaseModel
from spsmodels.diagnostics.bootstrap.large_sample import is_large
from spsmodels.estimators import Options, Regime, fit_problem
from spsmodels.estimators.arguments import TAKE_LAG_INSTRUMENTS, check_fit, read_options
from spsmodels.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    EstimationError,
    InferenceWarning,
    InputError,
    NotApplicableError,
    SpatialWarning,
    TooLargeError,
)
from spsmodels.impacts import Impacts
from spsmodels.impacts.changes import tangled_variables
from spsmodels.impacts.multipliers import PROBES
from spsmodels.selection.revision import with_held_decay

# What a model that the user did not ask for may raise, without it being the user's fault.
REFIT_ERRORS = InputError, NotApplicableError, EstimationError, TooLargeError, np.linalg.LinAlgError
# An average over a large sample needs few random probes for its traces.
_PROBES_WHEN_LARGE = 16
_ESTIMATE_DECAY = ("ml", "adjusted")


def _options_for(model: BaseModel, options: Options, method: str) -> Options:
    """Return the user's options if this model admits their error structure, else the default's.

    2SLS replaces ``method`` where only it can keep that structure, or fit a curved lag.
    """
    problem = model._data.problem
    if method == options.method or options.errors.serial:
        for estimator in (method, "2sls"):
            with suppress(InputError, NotApplicableError):
                check_fit(problem, estimator, type(options.errors), options.moments)
                return replace(options, method=estimator, robust_weights=None)
    method = "2sls" if problem.curve else method
    return read_options(model, method, None, w_lags=options.w_lags, logdet=options.logdet)


def _lag_instruments_for(results: FittedModel, model: BaseModel) -> tuple[str, ...] | None:
    """Return the user's ``lag_instruments`` in this model. A term that replaces one stands in."""
    chosen = results.estimate.options.lag_instruments
    problem = model._data.problem
    if chosen is None or not problem.lag:
        return None
    own = [problem.columns[j] for j in problem.exogenous if j not in problem.lagged]
    replaced = not set(chosen) <= set(own)
    old = results.problem.columns
    return tuple(name for name in own if name in chosen or (replaced and name not in old))


def options_like(results: FittedModel, model: BaseModel, method: str | None = None) -> Options:
    """Return the options of ``results`` as they suit ``model``, with any other ``method``."""
    options = _options_for(model, results.estimate.options, method or results.estimate.method)
    takes_them = options.method in TAKE_LAG_INSTRUMENTS
    chosen = _lag_instruments_for(results, model) if takes_them else None
    options = replace(options, lag_instruments=chosen)
    if is_large(model._data.problem):
        options = replace(options, regime=Regime.LARGE_SAMPLE)
    return options


def fit_like(results: FittedModel, model: BaseModel, method: str | None = None) -> FittedModel:
    """Return the fit of ``model`` with the options of ``results``, and any other ``method``.

    Its warnings are kept for its summary, and not raised. A method that does not estimate a decay
    holds it at the estimate of one that does.
    """
    if (method or results.estimate.method) not in _ESTIMATE_DECAY:
        model = at_estimated_decay(results, model)
    estimate = fit_problem(model._data.problem, options_like(results, model, method))
    return FittedModel(model, replace(estimate, use_t=estimate.use_t or results.estimate.chose_t))


def at_estimated_decay(results: FittedModel, model: BaseModel) -> BaseModel:
    """Return the model with any decay held at its estimate, which is found if need be."""
    if model._data.problem.decay and model is not results.model:
        own = results.estimate.method
        model = fit_like(results, model, own if own in _ESTIMATE_DECAY else "adjusted").model
    return with_held_decay(model)


def is_spatially_robust(results: FittedModel) -> bool:
    """Return whether the user chose a fit that holds for errors correlated with distance."""
    estimate = results.estimate
    return estimate.method == "prewhitened" or isinstance(estimate.errors, Conley | SCPC | Network)


def estimation_failure(results: FittedModel) -> str:
    """Return why its estimates cannot be used, or "" if they can."""
    categories = {note.category for note in results.estimate.notes}
    if BoundaryWarning in categories:
        return "at a boundary"
    return "did not converge" if ConvergenceWarning in categories else ""


def common_basis(fits: Iterable[FittedModel]) -> Literal["column", "variable"]:
    """Return how to take impacts that stand side by side: by variable, if any fit needs that."""
    stored = (results.model._stored for results in fits)
    return "variable" if any(data and tangled_variables(data) for data in stored) else "column"


def probes_for(problem: Problem) -> int:
    """Return the number of random probes for the traces in a refit's impacts."""
    return _PROBES_WHEN_LARGE if is_large(problem) else PROBES


def impacts_of(fits: list[FittedModel]) -> list[pd.DataFrame | None]:
    """Return each fit's table of impacts on a common basis, or None for a fit that has none."""
    frames: list[pd.DataFrame | None] = []
    for results in fits:
        try:
            with warnings.catch_warnings(action="ignore", category=SpatialWarning):
                probes = probes_for(results.problem)
                frames.append(Impacts(results, common_basis(fits), probes=probes)._estimates())
        except REFIT_ERRORS:
            frames.append(None)
    return frames


def with_usable_errors(results: FittedModel) -> FittedModel:
    """Return results whose error structure a refit can take, and warn if it had to change."""
    estimate = results.estimate
    try:
        estimate.errors.require_rows()
    except NotApplicableError as reason:
        errors = read_options(results.model, estimate.method, None).errors
        warn(InferenceWarning, f"The repairs have {errors.argument()}, not yours. {reason}")
        options = replace(estimate.options, errors=errors)
        return FittedModel(results.model, replace(estimate, options=options))
    return results
