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


def _is_from(library: str, peer: Any) -> bool:
    """Return whether the object's class, or one that it inherits, belongs to this library."""
    return any(cls.__module__.partition(".")[0] == library for cls in type(peer).__mro__)


def is_peer(peer: Any) -> bool:
    """Return whether this is the fit of one equation by linearmodels or pyfixest."""
    if _is_from("pyfixest", peer):
        return hasattr(peer, "_depvar")
    return _is_from("linearmodels", peer) and hasattr(getattr(peer, "model", None), "dependent")


def fits_within(peer: Any) -> list[Any] | None:
    """Return the fits that pyfixest made from one formula with sw() or several y, or else None."""
    several = _is_from("pyfixest", peer) and hasattr(peer, "all_fitted_models")
    return list(peer.all_fitted_models.values()) if several else None


def peer_column(peer: Any) -> Column:
    """Return the column of a fit for which `is_peer` holds."""
    return _pyfixest_column(peer) if _is_from("pyfixest", peer) else _linearmodels_column(peer)


def _pyfixest_column(peer: Any) -> Column:
    """Return the column of a fit by feols, fepois or feglm."""
    parts = peer.coef(), peer.se(), peer.pvalue(), peer.confint()
    statistics = {
        "Observations": peer._N,
        "R-squared": getattr(peer, "_r2", np.nan),
        "Within R-squared": getattr(peer, "_r2_within", np.nan),
        "Pseudo R-squared": getattr(peer, "_pseudo_r2", np.nan),
        "Log-likelihood": getattr(peer, "_loglik", np.nan),
    }
    # With several kinds of cluster, it keeps only the smallest count, so their names are shown.
    clusters = getattr(peer, "_clustervar", None) or []
    effects = (peer._fixef or "").replace("^", ":").split("+")
    facts = {
        "Outcome": str(peer._depvar),
        "Estimator": "2SLS" if peer._is_iv else _ESTIMATORS.get(peer._method, peer._method),
        "Standard errors": str(peer._vcov_type_detail),
        "Clusters": str(peer._G[0]) if len(clusters) == 1 else ", ".join(clusters),
        "Effects": ", ".join(map(str.strip, effects)),
        "Weighted by": peer._weights_name or "",
    }
    estimates = estimates_frame(parts[0].index, *parts)
    return Column(estimates, [], statistics, facts, linear=peer._method == "feols")


def _linearmodels_column(peer: Any) -> Column:
    """Return the column of a panel, IV or absorbing fit."""
    is_panel = hasattr(peer, "rsquared_within")
    statistics, facts = _panel_foot(peer) if is_panel else _iv_foot(peer)
    weights = np.asarray(peer.model.weights.values2d if is_panel else peer.model.weights.ndarray)
    facts["Weighted by"] = "weights" if np.ptp(weights) else ""
    parts = peer.params, peer.std_errors, peer.pvalues, peer.conf_int()
    estimates = estimates_frame(peer.params.index, *parts)
    return Column(estimates, [], {"Observations": peer.nobs} | statistics, facts)


def _panel_foot(peer: Any) -> tuple[dict[str, float], dict[str, str]]:
    """Return the measures of fit and the facts of one of linearmodels' panel estimators."""
    effects = [
        _EFFECTS.get(name, name.removeprefix("Other Effect (").removesuffix(")"))
        for name in getattr(peer, "included_effects", ())
    ]
    statistics = {"R-squared": peer.rsquared, "Log-likelihood": peer.loglik}
    if effects:
        # Its rsquared is net of all the effects, as our within R-squared and fixest's are. Its own
        # rsquared_within is net of the units' effects alone, whichever the model has.
        statistics |= {"R-squared": peer.rsquared_inclusive, "Within R-squared": peer.rsquared}
    facts = {
        "Outcome": str(peer.model.dependent.vars[0]),
        "Estimator": _PANEL_ESTIMATORS.get(peer.name, peer.name),
        "Standard errors": peer._cov_type.lower(),
        "Effects": _PANEL_EFFECTS.get(peer.name, ", ".join(effects)),
    }
    return statistics, facts


def _iv_foot(peer: Any) -> tuple[dict[str, float], dict[str, str]]:
    """Return the measures of fit and the facts of an IV estimator, or of AbsorbingLS."""
    statistics = {"R-squared": peer.rsquared}
    absorbed = getattr(getattr(peer.model, "_absorb", None), "columns", [])
    if len(absorbed):
        statistics["Within R-squared"] = peer.absorbed_rsquared
    facts = {
        "Outcome": str(peer.model.dependent.cols[0]),
        "Estimator": _ESTIMATORS.get(peer.method, peer.method),
        "Standard errors": str(peer.cov_type),
        "Effects": ", ".join(map(str, absorbed)),
    }
    return statistics, facts
