"""The rival stories: the model that each one stands for, and the estimator that suits it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from spsmodels._fitted import FittedModel
from spsmodels.core import Problem
from spsmodels.data import BaseModel
from spsmodels.data.model_data import Rival
from spsmodels.diagnostics.bootstrap.workers import parallel_map
from spsmodels.estimators import Estimate, Options, fit_problem
from spsmodels.exceptions import NotApplicableError
from spsmodels.selection.refits import REFIT_ERRORS, at_estimated_decay, fit_like, options_like
from spsmodels.selection.revision import Revision, lagged_terms, revised, varying_terms
from spsmodels.selection.spillover import prewhitened_fit
from spsmodels.sensitivity.trend import with_trend

AS_FITTED = "as fitted"
ERROR_PROCESS = "error process"
PREWHITENED = "prewhitened"
WITH_WX = "with WX"
WX_ALONE = "WX, no Wy"
TREND = "spatial trend"
STORIES = (AS_FITTED, ERROR_PROCESS, PREWHITENED, WITH_WX, WX_ALONE, TREND)
_NOTHING_TO_LAG = "No regressor has a lag that adds anything."


class Story(NamedTuple):
    """A row of the table: its fit, or else the ``reason`` that it has none."""

    name: str
    fit: FittedModel | None
    reason: str = ""


class _Plan(NamedTuple):
    """A model, and how to fit it."""

    model: BaseModel
    options: Options


def has_spillover(problem: Problem) -> bool:
    """Return whether a regressor can reach other units' outcomes, through Wy or WX."""
    return bool(problem.lag or problem.lagged)


def _error_process(results: FittedModel) -> _Plan:
    """Return the model with AR errors, or for one that has no spillover, with Wy as well.

    ML's intervals fail under unequal variances, which real errors have, so adjusted scores take its
    place where they can. No decay is estimated beside both terms, so any is held.
    """
    problem = results.problem
    if problem.has_error and has_spillover(problem):
        raise NotApplicableError(f"The model has {problem.process} errors already.")
    if problem.time_lags:
        raise NotApplicableError("A dynamic panel cannot have an error process.")
    error = None if problem.has_error else (True, False)
    revision = Revision(lag=not has_spillover(problem), error=error, hold_decay=True)
    model = revised(results.model, revision)
    method = "ml" if problem.random else "adjusted"
    chose_instruments = results.estimate.options.lag_instruments is not None
    if problem.instruments or problem.endogenous or chose_instruments:
        method = "2sls"
    return _Plan(model, options_like(results, model, method))


def _unlagged_terms(base: FittedModel) -> tuple[str, ...]:
    """Return the terms that have no lag in WX, but for dummies that are in effect fixed effects."""
    dummies = set(base.fit.dummies)
    lagged = lagged_terms(base.data)
    terms = varying_terms(base.data).items()
    return tuple(name for name, at in terms if name not in lagged and not set(at) <= dummies)


def _with_wx(base: FittedModel) -> _Plan:
    """Return the model with the lag of every term."""
    if not (terms := _unlagged_terms(base)):
        has_wx = base.problem.lagged
        raise NotApplicableError("The model has WX already." if has_wx else _NOTHING_TO_LAG)
    model = revised(base.model, Revision(durbin=terms))
    if model._data.problem.k == base.problem.k:
        raise NotApplicableError("The lags WX are collinear with the other regressors.")
    return _Plan(model, options_like(base, model))


def _wx_alone(base: FittedModel) -> _Plan:
    """Return the model with WX in the place of Wy. Its impacts stay clear where rho's are not."""
    problem = base.problem
    if not problem.lag:
        raise NotApplicableError("The model has no Wy to leave out.")
    if problem.time_lags:
        raise NotApplicableError("A dynamic panel must keep Wy.")
    if problem.instruments and not problem.endogenous:
        raise NotApplicableError("The model's instruments are for Wy.")
    model = revised(base.model, Revision(durbin=_unlagged_terms(base), drop_lag=True))
    if not model._data.problem.lagged:
        raise NotApplicableError(_NOTHING_TO_LAG)
    return _Plan(model, options_like(base, model))


def _with_trend(base: FittedModel) -> _Plan:
    """Return the model with a surface. That stands in for the errors, so it instruments nothing."""
    model = with_trend(base.model)
    options = options_like(base, model)
    if options.method != "prewhitened" or not base.problem.lag:
        return _Plan(model, options)
    chosen = base.estimate.options.lag_instruments
    # A model made from arrays may now quote its columns' names, but they keep their places.
    own = (j for j in base.problem.exogenous if j not in base.problem.lagged)
    places = (j for j in own if chosen is None or base.problem.columns[j] in chosen)
    names = tuple(model._data.problem.columns[j] for j in places)
    return _Plan(model, replace(options, lag_instruments=names))


def _with_rival(results: FittedModel, base: FittedModel, name: str, rival: Rival) -> _Plan:
    """Return the base with a rival in the place of every W, and any decay held at its estimate."""
    if base.data.uses(rival):
        raise NotApplicableError("It is the model's own W.")
    model = at_estimated_decay(results, revised(base.model, Revision(rival=(name, rival))))
    return _Plan(model, options_like(base, model))


def _estimate(job: tuple[Problem, Options]) -> Estimate | str:
    """Return the estimate, or why there is none. A job holds no formula, so it can be pickled."""
    try:
        return fit_problem(*job)
    except REFIT_ERRORS as error:
        return str(error)


def _fit_all(planners: Mapping[str, Callable[[], _Plan]], n_jobs: int | None) -> Iterator[Story]:
    """Yield each story, beginning with those whose model cannot be built."""
    plans = {}
    for name, planner in planners.items():
        try:
            plans[name] = planner()
        except REFIT_ERRORS as error:
            yield Story(name, None, str(error))
    jobs = [(model._data.problem, options) for model, options in plans.values()]
    for name, estimate in zip(plans, parallel_map(_estimate, jobs, n_jobs), strict=True):
        if isinstance(estimate, str):
            yield Story(name, None, estimate)
        else:
            yield Story(name, FittedModel(plans[name].model, estimate))


def fit_stories(
    results: FittedModel, rivals: Mapping[str, Rival], n_jobs: int | None
) -> Iterator[Story]:
    """Yield one story for each of `STORIES` and each rival W, in no fixed order.

    WX, the trend and the rivals each change the prewhitened fit, since any other estimator would
    take what neighbours share for a spillover in those rows too. Where there is no prewhitened fit,
    they change the user's.
    """
    yield Story(AS_FITTED, results)
    base = results
    try:
        if not has_spillover(results.problem):
            base = fit_like(results, revised(results.model, Revision(lag=True, hold_decay=True)))
        base = prewhitened_fit(base)
    except REFIT_ERRORS as error:
        yield Story(PREWHITENED, None, str(error))
    else:
        is_new = base is not results
        yield (
            Story(PREWHITENED, base)
            if is_new
            else Story(PREWHITENED, None, "It is the fit itself.")
        )
    planners = {
        ERROR_PROCESS: partial(_error_process, results),
        WITH_WX: partial(_with_wx, base),
        WX_ALONE: partial(_wx_alone, base),
        TREND: partial(_with_trend, base),
    }
    planners |= {name: partial(_with_rival, results, base, name, w) for name, w in rivals.items()}
    yield from _fit_all(planners, n_jobs)
