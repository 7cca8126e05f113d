"""The array-level view of a fit, and the refits that tests ask for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..estimators import Problem, estimate
from ..estimators.instruments import WEAK_F, Instruments, build_instruments, first_stages
from ..estimators.problem import FirstStage
from ..estimators.projection import qr
from ..estimators.two_stage import identified
from ..exceptions import NotApplicableError


class Variable(NamedTuple):
    """A variable of the formula. ``kind`` is continuous, ordered or unordered."""

    name: str
    values: Array
    kind: str


@dataclass(frozen=True, eq=False)
class Fit:
    """A problem and its estimates. ``method`` is ols, ml, 2sls or gmm."""

    problem: Problem
    params: Array
    method: str
    variables: Callable[[], list[Variable]]
    w_lags: int = 2

    @property
    def label(self) -> str:
        p = self.problem
        terms = ["Wy"] * p.lag + ["WX"] * bool(p.lagged)
        terms += ["AR" * p.ar + "MA" * p.ma + " errors"] * p.has_error
        model = f"the model with {' and '.join(terms)}" if terms else "the non-spatial model"
        plain = not (p.spatial_terms or p.endogenous)
        return f"{model}, by {'OLS' if plain else self.method.upper()}"

    @cached_property
    def innovations(self) -> Array:
        return self.problem.error_filter(self.params).whiten(self.problem.residuals(self.params))

    @cached_property
    def instruments(self) -> Instruments:
        return build_instruments(self.problem, self.w_lags)

    @cached_property
    def _stages(self) -> list[FirstStage]:
        return first_stages(self.problem, self.instruments)

    @property
    def identified(self) -> bool:
        """Whether 2SLS exists."""
        enough_rows = self.instruments.basis.shape[1] < self.problem.n
        return enough_rows and identified(self.problem, self._stages)

    @property
    def first_stage_f(self) -> float:
        """The weakest first stage; infinite if nothing is instrumented."""
        return min((stage.f for stage in self._stages), default=np.inf) if self.identified else 0.0

    def refit(self, problem: Problem | None = None, method: str | None = None) -> "Fit":
        """The same view of another problem, or by another method. GMM stands in where ML cannot."""
        problem, method = problem or self.problem, method or self.method
        if not (problem.spatial_terms or problem.endogenous):
            q, r = qr(problem.exog)
            return replace(self, problem=problem, params=np.linalg.solve(r, problem.y @ q))
        if method in ("ols", "ml"):
            method = "ml" if len(problem.lags) <= 1 else "gmm"
        params = estimate(
            problem, method, "nonrobust" if method == "ml" else "robust", self.w_lags
        ).params
        return replace(self, problem=problem, params=params, method=method)

    def without(self, *, lag: bool = False, error: bool = False, durbin: bool = False) -> "Fit":
        """Refit with these terms left out."""
        p = self.problem
        if not (lag and p.lag or error and p.has_error or durbin and p.lagged):
            return self
        changed = replace(p, lag=p.lag and not lag, ar=p.ar and not error, ma=p.ma and not error)
        if durbin:
            count = p.k - len(p.lagged)
            endogenous = tuple(j for j in p.endogenous if j < count)
            changed = replace(
                changed,
                exog=p.exog[:, :count],
                columns=p.columns[:count],
                lagged={},
                endogenous=endogenous,
            )
        return self.refit(changed, None if changed.spatial_terms or not p.endogenous else "2sls")

    def respecified(self, add_lag: bool = False, w_lags: int | None = None) -> "Fit":
        """With a lag added or other instruments. Use it only through ``by_2sls`` or ``robust``."""
        problem = replace(self.problem, lag=True) if add_lag > self.problem.lag else self.problem
        if problem is self.problem and (w_lags in (None, self.w_lags) or not problem.lag):
            return self
        return Fit(problem, np.empty(0), "unfitted", self.variables, w_lags or self.w_lags)

    @cached_property
    def by_2sls(self) -> "Fit":
        if not self.identified:
            raise NotApplicableError(
                "This test needs a 2SLS fit, and the lags of X give too few instruments for one "
                "here. Use kind='davies' or 'moran', which need none."
            )
        return self if self.method == "2sls" else self.refit(method="2sls")

    @cached_property
    def robust(self) -> "Fit":
        """The null model to draw from: consistent under heteroskedasticity, and stable.

        That is 2SLS while its instruments are strong, and otherwise GMM.
        """
        if self.first_stage_f >= WEAK_F and self.problem.lag_filter(self.by_2sls.params).stable:
            return self.by_2sls.inside()
        return (self if self.method == "gmm" else self.refit(method="gmm")).inside()

    def inside(self) -> "Fit":
        """Pull spatial parameters back from the edge, where simulated outcomes explode."""
        p, params = self.problem, self.params.copy()
        for j, (operator, sign) in enumerate(p.spatial_terms, p.k):
            share = sign * params[j] / operator.end_near(sign * params[j])
            params[j] /= max(share / (0.995 if j < p.k_mean else 0.95), 1)
        while not p.lag_filter(params).stable:
            params[p.k : p.k_mean] *= 0.9
        moved = (self.params - params)[p.k : p.k_mean]
        if moved.any():
            q, r = qr(p.exog)
            params[: p.k] += np.linalg.solve(r, (p.regressors[:, p.k :] @ moved) @ q)
        return self if (params == self.params).all() else replace(self, params=params)

    def require_exogenous(self, kind: str, reason: str) -> None:
        if self.problem.endogenous:
            raise NotApplicableError(
                f"{kind} does not cover endogenous regressors, because {reason}. "
                "kind='moran' and kind='reset' do."
            )
