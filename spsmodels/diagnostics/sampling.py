"""Draw whole batches of outcomes from a fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._messages import check_choice
from .._typing import Array
from ..estimators import Problem
from ..estimators.least_squares import residualise
from ..exceptions import NotApplicableError
from .bootstrap import multipliers
from .fit import Fit

# Solves inside a bootstrap need far fewer digits than its sampling noise leaves.
DRAW_TOL = 1e-5
ERROR_LAWS = ("normal", "wild", "resample")


class Batch(NamedTuple):
    """Outcomes (n x B), and their columns of ``Problem.instrumented`` (g x n x B)."""

    y: Array
    instrumented: Array


def observed(problem: Problem) -> Batch:
    return Batch(problem.y[:, None], problem.regressors[:, problem.instrumented].T[:, :, None])


class Sampler:
    """y* = S^-1 (X beta + F e*).

    Endogenous regressors are redrawn around their first stage with the same multipliers as the
    innovations, which keeps the correlation between the two.
    """

    def __init__(self, fit: Fit, tol: float = DRAW_TOL, cautious: bool = False) -> None:
        """A crowded fit's residuals are scaled up as in HC2, and ``cautious`` others as in HC3."""
        problem = self.problem = fit.problem
        self.lag = problem.lag_filter(fit.params, tol=tol, many=True)
        self.error = problem.error_filter(fit.params, tol=tol, many=True)
        self.innovations = fit.innovations * np.sqrt(problem.n / problem.df_resid)
        if cautious or fit.crowded:
            restored = fit.projection.per_free(np.ones(problem.n))
            self.innovations = fit.innovations * (np.sqrt(restored) if fit.crowded else restored)
        self._beta = fit.params[: problem.k]
        self.mean = problem.mean(fit.params)
        self._noise = {}
        for j in (j for j in problem.endogenous if j not in problem.lagged):
            self._noise[j] = residualise(fit.instruments.basis, problem.within(problem.exog[:, j]))

    def wild(self, signs: Array) -> Batch:
        problem = self.problem
        shocks = self.error.colour(self.innovations[:, None] * signs)
        changes = {j: noise[:, None] * (signs - 1) for j, noise in self._noise.items()}
        for j, (source, r) in problem.lagged.items():
            if source in changes:
                changes[j] = problem.w[r] @ changes[source]
        for j, change in changes.items():
            shocks = shocks + self._beta[j] * change
        y = self.mean[:, None] + self.lag.solve(shocks)
        columns = [problem.exog[:, [j]] + changes[j] for j in problem.endogenous]
        columns += [w @ y for w in problem.lags]
        return Batch(y, np.array(columns).reshape(len(columns), *y.shape))

    def outcomes(
        self, errors: str, rng: np.random.Generator, count: int, scale: float | None = None
    ) -> Array:
        """Outcomes with all regressors held as observed, and innovations of the law ``errors``."""
        e, shape = self.innovations, (self.problem.n, count)
        if errors == "normal":
            shocks = np.sqrt(scale or np.mean(e**2)) * rng.standard_normal(shape)
        elif errors == "resample":
            shocks = rng.choice(e - e.mean(), shape)
        else:
            shocks = e[:, None] * multipliers("rademacher", rng, *shape)
        return self.mean[:, None] + self.lag.solve(self.error.colour(shocks))


def draw_data(fit: Fit, errors: str) -> Callable[[np.random.Generator], Problem]:
    """A function that draws one whole data set from the fit."""
    check_choice("errors", errors, ERROR_LAWS)
    problem, sampler = fit.problem, Sampler(fit, 1e-12)
    if problem.endogenous and errors != "wild":
        raise NotApplicableError(
            "Only errors='wild' keeps the correlation between the errors and endogenous regressors."
        )

    def draw(rng: np.random.Generator) -> Problem:
        if not problem.endogenous:
            return replace(problem, y=sampler.outcomes(errors, rng, 1)[:, 0])
        y, columns = sampler.wild(multipliers("rademacher", rng, problem.n, 1))
        exog = problem.exog.copy()
        exog[:, list(problem.endogenous)] = columns[: len(problem.endogenous), :, 0].T
        return replace(problem, y=y[:, 0], exog=exog)

    return draw
