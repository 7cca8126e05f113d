"""statsmodels' OLS results as results of ours, so that repairs can start from them."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from statsmodels.regression.linear_model import RegressionResults

from spsmodels._messages import check_choice, warn
from spsmodels.core import Problem, Variable
from spsmodels.core.decaying import DecayingWeights
from spsmodels.core.least_squares import independent_columns, qr_triangle
from spsmodels.core.problem import locations_of
from spsmodels.data import specification
from spsmodels.data.alignment.cross_section import RowMatch, rows_of
from spsmodels.data.assembly import add_weights
from spsmodels.data.columns import read_variable
from spsmodels.data.coordinates import FittedRows, read_locations
from spsmodels.data.formula import variables
from spsmodels.data.formula.sources import Environment
from spsmodels.data.formula.values import require_finite
from spsmodels.data.frame import select
from spsmodels.data.islands import ISLANDS, rows_to_drop, with_intercepts
from spsmodels.data.ols import as_arguments, ols_model, ols_terms, rows_used
from spsmodels.data.panel.periods import split_weights
from spsmodels.diagnostics import Fit
from spsmodels.diagnostics.fit import least_squares
from spsmodels.exceptions import AlignmentError, InputError, NotApplicableError, SpatialWarning
from spsmodels.linalg import Operator
from spsmodels.locations.decay import Decay, neighbour_distances
from spsmodels.models.classes import SLX
from spsmodels.results import SpatialResultsWrapper
from spsmodels.weights import as_weights_list

NO_DECAY_IN_OLS = (
    "OLS has no spillover from which to estimate a decay. spec_test(ols, 'decay', sps.Decay(), "
    "coords=) tests for one at any decay. Then fit SAR with the Decay, and test that fit."
)


def refit_ols(
    results: Any, w: Any, environment: Environment, islands: str | None = None, **options: Any
) -> SpatialResultsWrapper:
    """Return OLS results fitted again as an SLX without lags.

    The fit is by their formula where that gives the same numbers, and else by their columns.
    """
    ols = ols_model(results, w)
    options |= {"durbin": False, "missing": "drop", "islands": islands}
    reason = "its columns have changed"
    for endog, exog, keep in as_arguments(ols, environment):
        try:
            model = SLX(endog, exog, w, **options)
        except AlignmentError:
            raise
        except InputError as error:
            reason = str(error)
            continue
        refit = model.fit(**_nearest_fit_options(results))
        plain = refit
        if model._labels.islands:  # Treating the islands changes the fit, so it proves nothing.
            untreated: dict[str, Any] = options | {"islands": "zero"}
            with warnings.catch_warnings(action="ignore", category=SpatialWarning):
                plain = SLX(endog, exog, w, **untreated).fit()
        if (
            plain.nobs == keep.sum()
            and np.allclose(plain.model._data.unweighted.y, ols.endog, rtol=1e-12, atol=0)
            and np.allclose(plain.resid, results.resid, rtol=0, atol=1e-6 * np.std(results.resid))
        ):
            return refit
    raise InputError(f"These OLS results could not be fitted again: {reason}")


def _nearest_fit_options(results: RegressionResults) -> dict[str, Any]:
    """Return the arguments of ``fit`` whose covariance is nearest to that of these OLS results."""
    if results.cov_type == "cluster":
        groups = results.cov_kwds["groups"]
        return {"method": "2sls", "cov_type": "cluster", "cov_kwds": {"groups": groups}}
    # Adjusted scores are the one robust method that every repair admits.
    return {"method": "ml" if results.cov_type == "nonrobust" else "adjusted"}


def from_ols(
    results: Any, w: Any, ids: Any, align: str, normalize: str | None, islands: str | None
) -> tuple[Fit, dict[str, Operator]]:
    """Return OLS results as the `Fit` that tests take, and each W, matched to its rows."""
    model = ols_model(results, w)
    frame, keep = rows_used(model)
    rows = rows_of(frame, ids, align, model.data.row_labels is not None)
    check_choice("islands", islands, ISLANDS)
    matching = RowMatch(rows, keep, normalize, islands=islands)
    given = split_weights(w, None, any_keys=True)
    candidates = add_weights(matching, given, frame)
    used = ~rows_to_drop(candidates[:1]) if islands == "drop" else np.ones(keep.sum(), dtype=bool)
    if not used.all():
        keep[keep] = used
        matching = RowMatch(rows, keep, normalize, islands=islands)
        candidates = add_weights(matching, given, frame)
    y = np.array(model.endog, dtype=float)[used]
    exog = np.array(model.exog, dtype=float)[used]
    require_finite({model.endog_names: y}, frame.index[keep])
    # A level that lost all its rows leaves statsmodels a column that adds nothing.
    kept = independent_columns(qr_triangle(exog))[0]
    names = tuple(model.exog_names[j] for j in kept)
    problem = Problem(y, exog[:, kept], names, (candidates[0],), candidates[0])
    problem = specification.checked(problem, model.endog_names)[0]
    index = frame.index[keep]
    problem, _, notes = with_intercepts(problem, problem, matching, model.endog_names, index)
    for note in (*matching.notes, *notes):
        warn(*note)

    def smoothing_variables() -> list[Variable]:
        """Return the variables that the kernel test smooths over."""
        terms = [
            ([kept.index(j) for j in columns if j in kept], factors)
            for columns, factors in ols_terms(model, frame)
        ]
        used = {name for _, factors in terms for read in factors.values() for name in read}
        return variables.smoothing_variables(terms, select(frame, list(used))[keep], problem)

    fit = Fit(problem, least_squares(problem), "ols", smoothing_variables)
    return fit, dict(zip(given.titles, candidates, strict=True))


def located_ols(results: Any, coords: Any, variable: Any) -> tuple[Fit, Variable | None]:
    """Return OLS results as a `Fit` with locations and no neighbours, and any variable to test."""
    model = ols_model(results, w=())
    frame, keep = rows_used(model)
    y = np.array(model.endog, dtype=float)
    exog = np.array(model.exog, dtype=float)
    require_finite({model.endog_names: y}, frame.index[keep])
    kept = independent_columns(qr_triangle(exog))[0]
    names = tuple(model.exog_names[j] for j in kept)
    empty = Operator(sparse.csr_array((len(y), len(y))))
    locations = read_locations(coords, FittedRows(frame, keep))
    problem = Problem(y, exog[:, kept], names, (empty,), empty, locations=locations)
    fit = Fit(problem, least_squares(problem), "ols", list)
    if variable is None:
        return fit, None
    terms = {model.endog_names: y, **dict(zip(model.exog_names, exog.T, strict=True))}
    return fit, read_variable(variable, terms, frame, keep, frame.index[keep])


def require_given_weights(w: Any) -> None:
    """Raise if a test that takes a given W gets a `Decay` for OLS results."""
    if w is not None and any(isinstance(item, Decay) for item in as_weights_list(w).items):
        raise NotApplicableError(NO_DECAY_IN_OLS)


def decaying_ols(
    results: RegressionResults, decay: Any, coords: Any
) -> tuple[Fit, DecayingWeights]:
    """Return OLS results as a `Fit`, and the weights of a `Decay` on its rows, at some value."""
    if coords is None or not isinstance(decay, Decay) or decay.decay is not None:
        raise InputError(
            "kind='decay' on OLS results needs a Decay to search and the rows' places, as in "
            "w=sps.Decay(), coords=['X', 'Y']."
        )
    fit = located_ols(results, coords, None)[0]
    locations = locations_of(fit.problem, "Decay")
    links = neighbour_distances(decay, locations)
    links.data = np.ones(links.nnz)
    return fit, DecayingWeights.on(Operator(links), locations, decay, 1.0)
