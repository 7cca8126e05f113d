"""What one fit, spatial or OLS, brings to the table."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS, RegressionResultsWrapper
from statsmodels.robust.robust_linear_model import RLMResultsWrapper

from spsmodels._fitted import FittedModel
from spsmodels.covariance import Clustered
from spsmodels.data.panel.summary import EFFECTS_IN_WORDS
from spsmodels.estimators import Estimate
from spsmodels.exceptions import (
    BiasWarning,
    BoundaryWarning,
    ConvergenceWarning,
    IdentificationWarning,
)
from spsmodels.reporting.terms import Names
from spsmodels.results import SpatialResultsWrapper
from spsmodels.results.summary import estimator_name

Results: TypeAlias = SpatialResultsWrapper | RegressionResultsWrapper

# The warnings that cast doubt on the estimates, which the table repeats in its notes.
_SERIOUS = BiasWarning, BoundaryWarning, ConvergenceWarning, IdentificationWarning
_SHORT_NAMES = {"both": "unit, period", "unit": "unit", "time": "period", "random": "random"}
_SHORT_NAMES |= {"difference": "differenced"}


class WeightsEntry(NamedTuple):
    """One W of a fit. Entries whose ``identity`` is equal are of the same W."""

    name: str | None
    description: str
    identity: object


@dataclass(eq=False)
class Column:
    """One fit's column of the table, before it is formatted.

    ``estimates`` and ``impacts`` have the columns of `Impacts.summary_frame`. ``spatial`` names the
    parameters that are no regressor's, and ``tests`` holds p-values. ``statistics`` and ``facts``
    are the numbers and the words at the foot of the table. ``notes`` say how the fit was made, and
    repeat its serious warnings. ``linear`` is False if slopes are not impacts, as in a Poisson fit.
    ``own_names`` has the fit's name for each row that is spelt as in another fit.
    """

    estimates: pd.DataFrame
    spatial: list[str]
    statistics: dict[str, float]
    facts: dict[str, str]
    weights: list[WeightsEntry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    impacts: pd.DataFrame | None = None
    tests: dict[str, float] = field(default_factory=dict)
    linear: bool = True
    own_names: dict[str, str] = field(default_factory=dict)


def estimates_frame(names: Iterable[Any], *parts: Any) -> pd.DataFrame:
    """Return a row for each parameter, from the estimates, errors, p-values and 95% intervals."""
    columns = ["estimate", "std_err", "pvalue", "ci_lower", "ci_upper"]
    return pd.DataFrame(np.column_stack(parts), list(map(str, names)), columns)


def _estimates(fit: Results, names: Iterable[Any]) -> pd.DataFrame:
    """Return the estimates of results in the style of statsmodels."""
    return estimates_frame(names, fit.params, fit.bse, fit.pvalues, fit.conf_int())


def _statistics(fit: Results, rsquared: float) -> dict[str, float]:
    """Return the sample size and the measures of fit, with NaN where there is no likelihood."""
    likelihood = {"Log-likelihood": getattr(fit, "llf", np.nan), "AIC": getattr(fit, "aic", np.nan)}
    return {"Observations": fit.nobs, "R-squared": rsquared} | likelihood


def ols_column(ols: RegressionResultsWrapper) -> Column:
    """Return the column of a least-squares fit from statsmodels."""
    facts = {
        "Outcome": str(ols.model.endog_names),
        "Estimator": "OLS" if isinstance(ols.model, OLS) else type(ols.model).__name__,
        "Standard errors": ols.cov_type,
    }
    estimates = _estimates(ols, ols.model.exog_names)
    return Column(estimates, [], _statistics(ols, ols.rsquared), facts)


def rlm_column(rlm: RLMResultsWrapper) -> Column:
    """Return the column of statsmodels' robust linear model, which has no measure of fit."""
    facts = {
        "Outcome": str(rlm.model.endog_names),
        "Estimator": f"RLM, {type(rlm.model.M).__name__}",
        "Standard errors": rlm.fit_options["cov"],
    }
    return Column(_estimates(rlm, rlm.model.exog_names), [], {"Observations": rlm.nobs}, facts)


def _weights(results: FittedModel) -> list[WeightsEntry]:
    """Return an entry for each W. Without the data, only its description identifies it."""
    described = results.labels.weights
    identities: list[object] = list(described.values())
    if (data := results.model._stored) is not None:
        operators = *data.unweighted.all_w, data.unweighted.m
        identities = [tuple(piece for piece, _ in w.pieces) for w in operators]
    return [
        WeightsEntry(title[3:-1] if title.startswith("W (") else None, text, identity)
        for (title, text), identity in zip(described.items(), identities, strict=False)
    ]


def _method_notes(estimate: Estimate) -> list[str]:
    """Return what a reader needs to repeat the fit and to read its stars, if the foot lacks it."""
    choices = {"Filter": estimate.error_filter} | estimate.errors.describe()
    choices.pop("Clusters", None)
    sentences = [f"{name}: {text}." for name, text in choices.items() if text]
    if estimate.score_profile:
        sentences.append("The stars follow rho's score test, and not the standard errors.")
    return [" ".join(sentences)] if sentences else []


def spatial_column(fit: SpatialResultsWrapper) -> Column:
    """Return the column of a fit of spsmodels."""
    results: FittedModel = fit._fitted
    labels = results.labels
    estimate = results.estimate
    names = list(labels.names)
    spatial = names[labels.k_exog :]
    if estimate.largest_root is not None:
        spatial = [name for name in ("tau", "eta") if name in names] + spatial
    terms = Names(labels.terms)
    has_wx = any(terms.split(name)[0] for name in labels.terms)
    is_ols = not (has_wx or spatial or labels.endogenous or estimate.error_filter)
    in_words = labels.panel.get("Effects")
    effects = [text for key, text in _SHORT_NAMES.items() if EFFECTS_IN_WORDS[key] == in_words]
    cluster_counts = estimate.errors.counts if isinstance(estimate.errors, Clustered) else ()
    facts = {
        "Outcome": labels.outcome,
        "Estimator": "OLS" if is_ols else estimator_name(results),
        "Standard errors": estimate.errors.name,
        "Clusters": ", ".join(map(str, cluster_counts)),
        "Effects": ", ".join([*effects, *labels.absorbed]),
        "Weighted by": labels.weighted_by or "",
    }
    weights = _weights(results) if has_wx or spatial not in ([], ["phi"]) else []
    warnings = [text for category, text in estimate.notes if issubclass(category, _SERIOUS)]
    statistics = _statistics(fit, results.prsquared)
    if results.rsquared_within is not None:
        statistics["Within R-squared"] = results.rsquared_within
    notes = [*_method_notes(estimate), *warnings]
    return Column(_estimates(fit, names), spatial, statistics, facts, weights, notes)
