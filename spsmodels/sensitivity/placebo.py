"""A placebo test: refit with noise fields in a regressor's place, and rank its t among theirs."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from spsmodels._display.text import p_equals
from spsmodels._fitted import FittedModel
from spsmodels._messages import listing
from spsmodels._typing import Array
from spsmodels.core import GroupEffects, Problem
from spsmodels.data import ModelData
from spsmodels.diagnostics.bootstrap import Settings
from spsmodels.diagnostics.bootstrap.engine import bootstrap_pvalue
from spsmodels.estimators import Options, fit_problem
from spsmodels.exceptions import EstimationError, InputError, NotApplicableError
from spsmodels.selection.refits import REFIT_ERRORS
from spsmodels.sensitivity.noise import Lookalikes

# Each draw is a whole refit, so there are fewer than in a bootstrap.
_DEFAULT_REPS = 199


class Placebo(NamedTuple):
    """The t ``statistic`` of a regressor, and the ``draws`` of those of noise with this ``field``.

    A draw is NaN if its refit failed.
    """

    regressor: str
    statistic: float
    pvalue: float
    draws: Array
    field: str
    seed: int

    def describe(self) -> str:
        """Return its note under the table."""
        failed = int(np.isnan(self.draws).sum())
        larger = int((np.abs(self.draws) >= abs(self.statistic)).sum())
        return (
            f"Placebo for {self.regressor}: {p_equals(self.pvalue)}. Its |t| as fitted is "
            f"{abs(self.statistic):.2f}, and {larger} of {len(self.draws) - failed} noise fields "
            f"like it ({self.field}) reach that. "
            + f"{failed} more could not be fitted, and count against it. " * bool(failed)
            + f"Seed: rng={self.seed}."
        )


def placebo_column(data: ModelData, name: Any) -> int:
    """Return the column of X that ``name`` is, or that this variable alone feeds."""
    problem = data.unweighted.static()
    own = [j for j in problem.varying if j not in problem.lagged]
    terms = data.design.term_columns.items()
    reads = {j: data.design.variables_in(term) for term, columns in terms for j in columns}
    if not isinstance(name, str):
        raise InputError(f"placebo must be the name of one regressor, not {name!r}.")
    named = [j for j in own if problem.columns[j] == name] or [j for j in own if name in reads[j]]
    if not named:
        raise InputError(
            f"placebo= names {name!r}, which is not a regressor. Use one of: "
            f"{listing((problem.columns[j] for j in own), 30)}."
        )
    column = named[0]
    if len(related := [j for j in own if j in named or reads[j] & reads[column]]) > 1:
        raise NotApplicableError(
            f"The columns {listing(problem.columns[j] for j in related)} come from one variable, "
            "so noise cannot replace one of them alone. For a placebo, fit a model in which "
            f"{name!r} gives a single column."
        )
    if column in problem.endogenous:
        raise NotApplicableError(
            f"{name!r} is endogenous, and its instruments would not predict noise. Fit the reduced "
            "form, with an instrument in its place, and name that instrument in placebo=."
        )
    return column


@dataclass(frozen=True, eq=False)
class _Refit:
    """The task that gives one placebo's t. It holds arrays alone, so it can be pickled."""

    problem: Problem
    options: Options
    column: int
    lookalikes: Lookalikes
    seed: int

    def statistic(self, problem: Problem) -> float:
        """Return the t of the column's coefficient, plus its lags' times their mean row sums.

        That sum is 0 when the total impact is, and unlike the impact it exists at any rho.
        """
        weights = np.zeros(problem.k)
        weights[self.column] = 1
        for j, (source, r) in problem.lagged.items():
            if source == self.column:
                weights[j] = np.mean(problem.all_w[r].plain @ np.ones(problem.n))
        estimate = fit_problem(problem, self.options).leading(problem.k)
        variance = weights @ estimate.cov @ weights
        return float(weights @ estimate.params / np.sqrt(variance)) if variance > 0 else np.nan

    def __call__(self, draw: int) -> float:
        problem = self.problem
        values = problem.constant * self.lookalikes.draw(np.random.default_rng([self.seed, draw]))
        exog = problem.exog.copy()
        exog[:, self.column] = values
        for j, (source, r) in problem.lagged.items():
            if source == self.column:
                exog[:, j] = problem.without_entrants().all_w[r] @ values
        try:
            return self.statistic(replace(problem, exog=exog))
        except REFIT_ERRORS:
            return np.nan


def placebo_reps(settings: Settings, alpha: float) -> int:
    """Return the number of placebos, or raise if so few could never reject at this level."""
    least = int(np.ceil(1 / alpha - 1 - 1e-9))
    if settings.reps is not None and settings.reps < least:
        raise InputError(
            f"With reps={settings.reps} the placebo cannot reject at alpha={alpha:g}. Use at "
            f"least {least}."
        )
    return settings.reps or max(_DEFAULT_REPS, least)


def placebo_test(results: FittedModel, column: int, reps: int, settings: Settings) -> Placebo:
    """Return the rank of a column's |t| among those of noise fields, under the user's own fit."""
    problem = results.problem
    effects = problem.effects and GroupEffects(problem.effects.codes, slopes=problem.effects.slopes)
    lookalikes = Lookalikes(replace(results.data.unweighted, effects=effects), column)
    refit = _Refit(problem, results.estimate.options, column, lookalikes, settings.seed)
    name = problem.columns[column]
    if np.isnan(statistic := refit.statistic(problem)):
        raise EstimationError(f"{name!r} has no standard error, so no t to rank: see summary().")
    draws = np.array(list(settings.map(refit, range(reps), "placebo")))
    pvalue = bootstrap_pvalue(abs(statistic), np.where(np.isnan(draws), np.inf, np.abs(draws)))
    field = lookalikes.process.description
    return Placebo(name, statistic, float(pvalue), draws, field, settings.seed)
