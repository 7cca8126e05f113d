"""Check the user's options for a fit against the model, and put them in plain form."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._messages import check_choice, check_count, check_keywords
from .._typing import Array
from ..estimators import METHODS, Options, Problem
from ..estimators.options import MAX_ITERATIONS
from ..exceptions import InputError, NotApplicableError
from ..linalg import LOGDET_MODES
from .clusters import read_clusters
from .model import DataModel

_SPELLINGS = {"hc0": "robust", "hc1": "HC1", "hc2": "HC2", "hc3": "HC3"}


def _require_exogenous(problem: Problem, estimator: str) -> None:
    if problem.endogenous or problem.instruments:
        raise NotApplicableError(
            f"{estimator} does not cover endogenous= or instruments=. Use fit(method='2sls') or "
            "fit(method='gmm')."
        )


def require_likelihood(problem: Problem) -> Problem:
    if len(problem.lags) > 1:
        others = "" if problem.endogenous or problem.instruments else "'adjusted', "
        raise NotApplicableError(
            "Maximum likelihood does not cover several spatial lags. Use fit() with the method "
            f"{others}'2sls' or 'gmm'."
        )
    _require_exogenous(problem, "Maximum likelihood")
    return problem


def require_all_moments(problem: Problem) -> Problem:
    if problem.effects:
        raise NotApplicableError(
            "Absorbed effects would bias the full set of moments, which are not recentred. Use "
            "fit(method='gmm') with its default moments."
        )
    return problem


def _covariance_type(problem: Problem, method: str, cov_type: Any) -> str:
    if cov_type is None:
        return "nonrobust" if method == "ml" else "robust"
    name = cov_type.lower() if isinstance(cov_type, str) else cov_type
    name = _SPELLINGS.get(name, name)
    general = ("nonrobust", "robust", "HC0", "HC1")
    check_choice("cov_type", name, (*general, "HC2", "HC3", "hac", "cluster"))
    linear = problem.is_least_squares or (method == "2sls" and not problem.has_error)
    if name in ("HC2", "HC3") and not linear:
        raise InputError(
            f"cov_type={name!r} needs each row's leverage, which is defined only for SLX, and for "
            f"method='2sls' without an error process. Use one of {general}."
        )
    if name == "cluster" and not linear:
        what = "An error process" if method == "2sls" else f"method={method!r}"
        raise NotApplicableError(
            f"{what} rests on independent innovations. Errors that are correlated within clusters "
            "would bias its estimates, and no covariance mends that. Cluster with "
            "fit(method='2sls') on SAR or SDM, or with SLX."
        )
    if name == "hac" and method != "2sls":
        raise InputError("cov_type='hac' needs method='2sls'.")
    if name == "hac" and problem.has_error:
        raise NotApplicableError(
            "cov_type='hac' takes the place of an error process. Use it with SAR, SDM or SLX."
        )
    return name


def _start(model: DataModel, start_params: Any) -> Array:
    problem, names = model._data.problem, list(model._labels.names)
    if isinstance(start_params, pd.Series) and set(start_params.index) == set(names):
        start_params = start_params[names]
    start = model._labels.vector(start_params, "start_params")
    if not problem.admits(start):
        raise InputError(
            "start_params has a spatial parameter outside its interval: see stable_intervals()."
        )
    return start


def read_options(
    model: DataModel,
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
) -> Options:
    data = model._data
    method = method.lower() if isinstance(method, str) else method
    check_choice("method", method, METHODS)
    check_choice("logdet", logdet, LOGDET_MODES)
    check_count("w_lags", w_lags)
    if maxiter is not None:
        check_count("maxiter", maxiter, 0)
    cov_type = _covariance_type(data.problem, method, cov_type)
    if method == "ml":
        require_likelihood(data.problem)
    elif method == "adjusted":
        _require_exogenous(data.problem, "The adjusted-score estimator")
    check_choice("moments", moments, ("few", "all"))
    if method == "gmm" and moments == "all":
        require_all_moments(data.problem)

    if not isinstance(cov_kwds, Mapping | None):
        raise InputError(f"cov_kwds must be a dict, not {type(cov_kwds).__name__}.")
    keywords = dict(cov_kwds or {})
    w_hac = keywords.pop("w_hac", w_hac)
    if (cov_type == "hac") != (w_hac is not None):
        raise InputError(
            "cov_type='hac' and w_hac= go together, as in fit(method='2sls', cov_type='hac', "
            "w_hac=libpysal.weights.Kernel(coordinates)). The kernel is over space, so it takes "
            "no maxlags."
        )
    own = ["groups", "use_correction", "df_correction"] if cov_type == "cluster" else []
    check_keywords(f"cov_kwds of {cov_type!r}", keywords, [*own, "scaling_factor"])
    clusters = read_clusters(data, keywords.get("groups")) if own else ()
    by_clusters = clusters and keywords.get("df_correction") is not False
    scaling = keywords.get("scaling_factor")
    if scaling is not None and not (isinstance(scaling, int | float) and 0 < scaling < np.inf):
        raise InputError(f"scaling_factor must be a positive number, not {scaling!r}.")
    return Options(
        method=method,
        cov_type=cov_type,
        w_lags=w_lags,
        logdet=logdet,
        kernel=None if w_hac is None else data.matching.kernel(w_hac),
        start=None if start_params is None else _start(model, start_params),
        maxiter=MAX_ITERATIONS if maxiter is None else maxiter,
        scaling=scaling or 1.0,
        moments=moments,
        clusters=clusters,
        corrected=bool(keywords.get("use_correction", True)),
        df_inference=int(min(codes.max() for codes in clusters)) if by_clusters else None,
    )
