"""Check the user's options for a fit against the model, and put them in plain form."""

from collections.abc import Mapping, Set
from typing import Any

import pandas as pd

from spsmodels._display.text import and_list
from spsmodels._messages import check_choice, check_count, listing
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.capabilities import (
    ALL_MOMENTS,
    CURVE_RESTRICTIONS,
    EFFECT_RESTRICTIONS,
    METHOD_RESTRICTIONS,
    METHODS,
    NEEDS_SPATIAL_ERRORS,
    PREWHITENED_RESTRICTIONS,
    Feature,
    Restriction,
    features_of,
)
from spsmodels.covariance import STRUCTURES, ErrorStructure
from spsmodels.covariance.choose import read_structure, structure_named
from spsmodels.data import BaseModel, ModelData
from spsmodels.data.specification import named_columns
from spsmodels.estimators.options import MAX_ITERATIONS, Options
from spsmodels.exceptions import InputError, NotApplicableError
from spsmodels.linalg.logdet import LOGDET_MODES

TAKE_LAG_INSTRUMENTS = ("2sls", "prewhitened")


def broken_restriction(
    features: Set[Feature], estimator: str, structure: type[ErrorStructure]
) -> Restriction | None:
    """Return the first restriction that forbids this combination, or None if it works."""
    rules = (
        *EFFECT_RESTRICTIONS,
        *CURVE_RESTRICTIONS,
        *PREWHITENED_RESTRICTIONS,
        *structure.restrictions,
        *METHOD_RESTRICTIONS,
    )
    rules += () if structure.spatial else (NEEDS_SPATIAL_ERRORS,)
    return next((rule for rule in rules if rule.forbids(features, estimator)), None)


def _alternatives(
    problem: Problem, method: str, estimator: str, asked: type[ErrorStructure]
) -> str:
    """Return changes to the arguments of ``fit``, each of which gives a combination that works."""

    def works(estimator: str, structure: type[ErrorStructure]) -> bool:
        """Return whether this model takes the pair."""
        return broken_restriction(features_of(problem), estimator, structure) is None

    methods = [
        repr(other) + " without moments=" * (other == method)
        for other in METHODS
        if works(other, asked)
    ]
    # A structure that needs more from the user, such as a kernel, would only lead to another error.
    offered = {structure_named(problem, method, cls.name) for cls in STRUCTURES.values()}
    usable = sorted(cls.name for cls in offered if works(estimator, cls) and not cls.row_data)
    names = [repr(name) + " without cov_kwds=" * (name == asked.name) for name in usable]
    fixes = {"method": methods, "cov_type": names}
    if methods or names:
        return "; or ".join(f"{key}={and_list(fix, 'or')}" for key, fix in fixes.items() if fix)
    other = next(m for m in METHODS if works(m, structure_named(problem, m)))
    return f"method={other!r} with its defaults"


def check_fit(
    problem: Problem,
    method: str,
    structure: type[ErrorStructure] | None = None,
    moments: str = "few",
) -> None:
    """Raise if the method or the covariance does not suit the model, naming some that do."""
    structure = structure or structure_named(problem, method)
    estimator = ALL_MOMENTS if (method, moments) == ("gmm", "all") else method
    if rule := broken_restriction(features_of(problem), estimator, structure):
        reason = rule.reason.format(method=method, covariance=structure.argument())
        fixes = _alternatives(problem, method, estimator, structure)
        raise rule.error(f"{reason} For this model, use {fixes}.")


def check_decay(value: float) -> None:
    """Raise unless the decay among the user's parameters is positive."""
    if value <= 0:
        raise InputError(f"The last parameter is the decay, which must be positive, not {value:g}.")


def _start(model: BaseModel, start_params: Any) -> Array:
    """Return ``start_params`` in the order of the parameters, if they are admissible."""
    problem = model._data.problem
    names = list(model._labels.names)
    if isinstance(start_params, pd.Series) and set(start_params.index) == set(names):
        start_params = start_params[names]
    start = model._labels.vector(start_params, "start_params")
    if problem.decay:
        check_decay(start[-1])
        problem = problem.at_decay(start[-1])
    if not problem.is_admissible(start[: problem.k_params]):
        raise InputError(
            "start_params has a spatial parameter outside its interval: see stable_intervals()."
        )
    return start


def _lag_instruments(data: ModelData, method: str, value: Any) -> tuple[str, ...] | None:
    """Return the names of the columns of X that ``lag_instruments`` chooses, or None for all."""
    if value is None:
        return None
    problem = data.problem
    if not problem.lag:
        raise InputError("lag_instruments= instruments Wy, and this model has none. Leave it out.")
    if method not in TAKE_LAG_INSTRUMENTS:
        raise NotApplicableError(
            f"method={method!r} also learns rho from the correlation of neighbours' residuals, so "
            "rho cannot rest on lag_instruments= alone. Use method='2sls' or 'prewhitened'."
        )
    names = list(value) if pd.api.types.is_list_like(value) else [value]
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(
            "lag_instruments must name regressors, as in 'x1 + x2' or ['x1', 'x2'], or be [] for "
            f"none. It is {value!r}."
        )
    asked = value if isinstance(value, str) else names
    columns = named_columns(data.design, asked, "lag_instruments") if names else []
    if endogenous := [problem.columns[j] for j in columns if j in problem.endogenous]:
        raise InputError(
            f"lag_instruments= names {listing(endogenous)}, which is endogenous, and so are its "
            "lags. Leave it out: the lags of instruments= are always used."
        )
    chosen = tuple(problem.columns[j] for j in columns if j in problem.varying)
    if not (chosen or problem.instruments):
        raise InputError(
            "lag_instruments= names no regressor that varies, and the model has no instruments=, "
            "so nothing instruments Wy. Name a regressor, or build the model with instruments=."
        )
    return chosen


def read_options(
    model: BaseModel,
    method: Any,
    cov_type: Any,
    *,
    w_lags: int = 2,
    logdet: str = "auto",
    w_hac: Any = None,
    cov_kwds: Mapping[str, Any] | None = None,
    start_params: Any = None,
    maxiter: int | None = None,
    moments: str = "few",
    lag_instruments: Any = None,
) -> Options:
    """Return the arguments of ``fit`` as `Options`, or raise on any that do not suit the model."""
    data = model._data
    method = method.lower() if isinstance(method, str) else method
    check_choice("method", method, METHODS)
    check_choice("logdet", logdet, LOGDET_MODES)
    check_count("w_lags", w_lags)
    if maxiter is not None:
        check_count("maxiter", maxiter, 0)
    check_choice("moments", moments, ("few", "all"))
    structure = structure_named(data.problem, method, cov_type)
    if structure.restrictions:  # They may rule out a model on which its keywords cannot be read.
        check_fit(data.problem, method, structure, moments)
    errors = read_structure(structure, data, method, w_hac, cov_kwds)
    check_fit(data.problem, method, type(errors), moments)
    start = None if start_params is None else _start(model, start_params)
    maxiter = MAX_ITERATIONS if maxiter is None else maxiter
    chosen = _lag_instruments(data, method, lag_instruments)
    return Options(
        method, errors, w_lags, logdet, moments, maxiter, start=start, lag_instruments=chosen
    )
