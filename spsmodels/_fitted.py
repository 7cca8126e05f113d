"""A model with its estimates: what impacts, prediction, selection and saving all work on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from spsmodels._caching import cached_property
from spsmodels._messages import warn
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.data import BaseModel, Labels, ModelData
from spsmodels.diagnostics import Fit
from spsmodels.diagnostics.fit import DecayFit
from spsmodels.estimators import Estimate, fit_problem
from spsmodels.estimators.arguments import read_options
from spsmodels.estimators.options import MAX_ITERATIONS
from spsmodels.exceptions import NotApplicableError, WeakInstrumentWarning


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model and its `Estimate`. `SpatialResults` is the public face of one."""

    model: BaseModel
    estimate: Estimate

    def __post_init__(self) -> None:
        # From here on, W is the one at the estimated decay.
        data, value = self.model._stored, self.estimate.params[-1]
        if data is not None and data.problem.decay and data.problem.decay.value != value:
            model = self.model._from_data(self.labels, data.at_decay(value))
            object.__setattr__(self, "model", model)

    @property
    def data(self) -> ModelData:
        """The model's data. Asking for them raises once they have been removed."""
        return self.model._data

    @property
    def problem(self) -> Problem:
        """The arrays that were fitted."""
        return self.data.problem

    @property
    def labels(self) -> Labels:
        """The model's names and descriptions, which outlive its data."""
        return self.model._labels

    @property
    def df(self) -> float:
        """The degrees of freedom of the intervals. Infinity gives the normal distribution."""
        if not self.estimate.use_t:
            return np.inf
        return self.estimate.df_inference or self.model.df_resid

    @property
    def without_phi(self) -> Estimate:
        """The estimate of the problem's own parameters, without random effects' phi or a decay."""
        return self.estimate.leading(self.problem.k_params)

    @property
    def for_delta_method(self) -> Estimate:
        """The estimate of what impacts and predictions vary with: any decay's log, but not phi."""
        return self.estimate.with_log_last() if self.problem.decay else self.without_phi

    @cached_property
    def fit(self) -> Fit:
        """The arrays and their estimates, with any random effects at their best predictors."""
        options = self.estimate.options
        problem = self.problem.with_fixed_decay().with_predicted_effects(self.estimate.params)
        params = self.without_phi.params
        return Fit(
            problem,
            params,
            options.method,
            self.data.variables,
            options.w_lags,
            lag_instruments=options.lag_instruments,
            decay=DecayFit(self.problem, params) if self.problem.decay else None,
        )

    @cached_property
    def tested(self) -> Fit:
        """What the specification tests take. They know no filter, so 2SLS stands in for one.

        A decay is that of the adjusted scores, as in the draws.
        """
        if self.problem.decay and self.problem.spatial_terms and self.fit.method != "adjusted":
            return self.fit.with_estimated_decay(self.problem)
        return self.fit.refit(method="2sls") if self.fit.method == "prewhitened" else self.fit

    @property
    def resid(self) -> Array:
        """The residuals u, on the scale of the user's y."""
        return self.fit.problem.residuals(self.fit.params) / self.problem.constant

    @cached_property
    def prsquared(self) -> float:
        """The squared correlation of y with y - u."""
        y = self.data.unweighted.y
        fitted = y - self.resid
        return float(np.corrcoef(y, fitted)[0, 1] ** 2) if fitted.std() > 1e-9 * y.std() else 0.0

    @cached_property
    def rsquared_within(self) -> float | None:
        """The share of y's variation within the fixed effects that X and the observed Wy explain.

        It is None without such effects, and for an old file that has neither it nor its data.
        """
        if self.model._stored is None or not self.problem.effects:
            return None
        problem = self.problem
        y = problem.within(problem.y)
        resid = y - problem.within(problem.regressors @ self.estimate.params[: problem.k_mean])
        return float(1 - resid @ resid / (y @ y))

    def with_rsquared(self, pseudo: float, within: float | None) -> Self:
        """Return itself, with the R-squared values that were computed while it had its data."""
        vars(self)["prsquared"] = pseudo
        if within is not None:
            vars(self)["rsquared_within"] = within
        return self

    def without_data(self) -> "FittedModel":
        """Return a copy that holds nothing about the rows, and still gives the summary."""
        stripped = FittedModel(self.model._without_data(), self.estimate.without_data())
        return stripped.with_rsquared(self.prsquared, self.rsquared_within)

    def require_stable(self, problem: Problem | None = None) -> None:
        """Raise if the estimates have no equilibrium on the model's map, or on this other one."""
        problem = problem or self.problem
        params = self.estimate.params
        if problem.bend_names:
            if reason := problem.lag_function(params).why_not_unique(problem.w[0].plain):
                raise NotApplicableError(reason)
        elif not problem.is_stable(params):
            raise NotApplicableError(
                "rho is outside the stable interval of W, so the model has no equilibrium. Refit "
                "with method='adjusted' or 'ml'; for a new W, scale it like the one in the fit."
            )

    def with_covariance(self, cov_type: Any, cov_kwds: Mapping[str, Any]) -> Estimate:
        """Return the same parameters with another covariance, and raise any new warnings."""
        old = self.estimate
        errors = read_options(
            self.model, old.method, cov_type, cov_kwds=cov_kwds, moments=old.options.moments
        ).errors
        options = replace(
            old.options,
            errors=errors,
            maxiter=MAX_ITERATIONS,
            robust_weights=old.options.weighting.robust,
            # ML may have been started at another mode than its own search finds.
            start=old.params if old.method == "ml" else None,
        )
        new = fit_problem(self.problem, options)
        if (np.abs(new.params - old.params) > 0.05 * np.sqrt(np.abs(np.diag(old.cov)))).any():
            raise NotApplicableError(
                "A refit does not return to these estimates, so they have no other covariance "
                "here. Pass cov_type= to fit()."
            )
        # The old fit's warnings have been raised already, and stay in the summary.
        added = tuple(note for note in new.notes if note not in old.notes)
        for note in added:
            warn(*note)
        # The instruments' strength was that under the old covariance.
        kept = (n for n in old.notes if n.category is not WeakInstrumentWarning or n in new.notes)
        return replace(new, params=old.params, notes=(*kept, *added))
