"""The columns of fits from linearmodels and pyfixest, read without importing either."""

from typing import Any

import numpy as np

from spsmodels.reporting.columns import Column, estimates_frame

_PANEL_ESTIMATORS = {
    "PanelOLS": "OLS",
    "PooledOLS": "OLS",
    "RandomEffects": "GLS",
    "FirstDifferenceOLS": "OLS",
    "BetweenOLS": "Between",
}
_PANEL_EFFECTS = {"RandomEffects": "random", "FirstDifferenceOLS": "differenced"}
_ESTIMATORS = {"IV-2SLS": "2SLS", "IV-GMM": "GMM", "Absorbing LS": "OLS", "feols": "OLS"}
_ESTIMATORS |= {"fepois": "Poisson", "IV-LIML": "LIML"}
_EFFECTS = {"Entity": "unit", "Time": "period"}


def _is_from(library: str, fit: Any) -> bool:
    """Return whether the object's class, or one that it inherits, belongs to this library."""
    return any(cls.__module__.partition(".")[0] == library for cls in type(fit).__mro__)


def is_peer(fit: Any) -> bool:
    """Return whether this is the fit of one equation by linearmodels or pyfixest."""
    if _is_from("pyfixest", fit):
        return hasattr(fit, "_depvar")
    return _is_from("linearmodels", fit) and hasattr(getattr(fit, "model", None), "dependent")


def fits_within(fit: Any) -> list[Any] | None:
    """Return the fits that pyfixest made from one formula with sw() or several y, or else None."""
    several = _is_from("pyfixest", fit) and hasattr(fit, "all_fitted_models")
    return list(fit.all_fitted_models.values()) if several else None


def peer_column(fit: Any) -> Column:
    """Return the column of a fit for which `is_peer` holds."""
    return _pyfixest_column(fit) if _is_from("pyfixest", fit) else _linearmodels_column(fit)


def _pyfixest_column(fit: Any) -> Column:
    """Return the column of a fit by feols, fepois or feglm."""
    parts = fit.coef(), fit.se(), fit.pvalue(), fit.confint()
    statistics = {
        "Observations": fit._N,
        "R-squared": getattr(fit, "_r2", np.nan),
        "Within R-squared": getattr(fit, "_r2_within", np.nan),
        "Pseudo R-squared": getattr(fit, "_pseudo_r2", np.nan),
        "Log-likelihood": getattr(fit, "_loglik", np.nan),
    }
    # With several kinds of cluster, it keeps only the smallest count, so their names are shown.
    clusters = getattr(fit, "_clustervar", None) or []
    effects = (fit._fixef or "").replace("^", ":").split("+")
    facts = {
        "Outcome": str(fit._depvar),
        "Estimator": "2SLS" if fit._is_iv else _ESTIMATORS.get(fit._method, fit._method),
        "Standard errors": str(fit._vcov_type_detail),
        "Clusters": str(fit._G[0]) if len(clusters) == 1 else ", ".join(clusters),
        "Effects": ", ".join(map(str.strip, effects)),
        "Weighted by": fit._weights_name or "",
    }
    estimates = estimates_frame(parts[0].index, *parts)
    return Column(estimates, [], statistics, facts, linear=fit._method == "feols")


def _linearmodels_column(fit: Any) -> Column:
    """Return the column of a panel, IV or absorbing fit."""
    is_panel = hasattr(fit, "rsquared_within")
    statistics, facts = _panel_foot(fit) if is_panel else _iv_foot(fit)
    weights = np.asarray(fit.model.weights.values2d if is_panel else fit.model.weights.ndarray)
    facts["Weighted by"] = "weights" if np.ptp(weights) else ""
    parts = fit.params, fit.std_errors, fit.pvalues, fit.conf_int()
    estimates = estimates_frame(fit.params.index, *parts)
    return Column(estimates, [], {"Observations": fit.nobs} | statistics, facts)


def _panel_foot(fit: Any) -> tuple[dict[str, float], dict[str, str]]:
    """Return the measures of fit and the facts of one of linearmodels' panel estimators."""
    effects = [
        _EFFECTS.get(name, name.removeprefix("Other Effect (").removesuffix(")"))
        for name in getattr(fit, "included_effects", ())
    ]
    statistics = {"R-squared": fit.rsquared, "Log-likelihood": fit.loglik}
    if effects:
        # Its rsquared is net of all the effects, as our within R-squared and fixest's are. Its own
        # rsquared_within is net of the units' effects alone, whichever the model has.
        statistics |= {"R-squared": fit.rsquared_inclusive, "Within R-squared": fit.rsquared}
    facts = {
        "Outcome": str(fit.model.dependent.vars[0]),
        "Estimator": _PANEL_ESTIMATORS.get(fit.name, fit.name),
        "Standard errors": fit._cov_type.lower(),
        "Effects": _PANEL_EFFECTS.get(fit.name, ", ".join(effects)),
    }
    return statistics, facts


def _iv_foot(fit: Any) -> tuple[dict[str, float], dict[str, str]]:
    """Return the measures of fit and the facts of an IV estimator, or of AbsorbingLS."""
    statistics = {"R-squared": fit.rsquared}
    absorbed = getattr(getattr(fit.model, "_absorb", None), "columns", [])
    if len(absorbed):
        statistics["Within R-squared"] = fit.absorbed_rsquared
    facts = {
        "Outcome": str(fit.model.dependent.cols[0]),
        "Estimator": _ESTIMATORS.get(fit.method, fit.method),
        "Standard errors": str(fit.cov_type),
        "Effects": ", ".join(map(str, absorbed)),
    }
    return statistics, facts
