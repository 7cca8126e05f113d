"""statsmodels' OLS results as results of ours, so that repairs can start from them."""

from typing import Any

import numpy as np

from ..data.ols import as_arguments, ols_model
from ..data.sources import Environment
from ..exceptions import AlignmentError, InputError
from ..results import SpatialResultsWrapper
from .classes import SLX


def refit_ols(
    results: Any, w: Any, environment: Environment, **options: Any
) -> SpatialResultsWrapper:
    """By its formula where that gives the same numbers again, and else by its columns."""
    ols, reason = ols_model(results, w), "its columns have changed"
    for endog, exog, keep in as_arguments(ols, environment):
        try:
            model = SLX(endog, exog, w, durbin=False, missing="drop", **options)
        except AlignmentError:
            raise
        except InputError as error:
            reason = str(error)
            continue
        found = model.fit(**_covariance(results))
        same = found.nobs == keep.sum() and np.allclose(
            model._data.unweighted.y, ols.endog, 1e-12, 0
        )
        if same and np.allclose(found.resid, results.resid, 0, 1e-6 * np.std(results.resid)):
            return found
    raise InputError(f"These OLS results could not be fitted again: {reason}")


def _covariance(results: Any) -> dict[str, Any]:
    """The nearest of ours. Adjusted scores are the robust fit that every repair admits."""
    if results.cov_type == "cluster":
        groups = results.cov_kwds["groups"]
        return {"method": "2sls", "cov_type": "cluster", "cov_kwds": {"groups": groups}}
    return {"method": "ml" if results.cov_type == "nonrobust" else "adjusted"}
