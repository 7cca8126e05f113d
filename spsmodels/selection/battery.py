"""The specification tests that `diagnose` runs on a model and on each of its repairs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spsmodels._fitted import FittedModel
from spsmodels.core.decaying import DecayingWeights
from spsmodels.data.model_data import Rival
from spsmodels.diagnostics import Fit, SpecTestTable
from spsmodels.diagnostics.bootstrap import Settings
from spsmodels.diagnostics.table import run_each, tabulate
from spsmodels.linalg import Operator
from spsmodels.selection.refits import REFIT_ERRORS


class Battery(NamedTuple):
    """A fit and the rivals to its W. It holds arrays alone, so it can go to another process."""

    fit: Fit
    rivals: Mapping[str, Operator | DecayingWeights]

    def run(self, kinds: Sequence[str], settings: Settings) -> dict[str, Any]:
        """Return the outcome of each of these tests. The J test is against the rivals."""
        return run_each(self.fit, kinds, {"j": {"w": self.rivals}}, **settings.keywords)

    def table(self, kinds: Sequence[str], settings: Settings, alpha: float) -> SpecTestTable:
        """Return the table of these tests."""
        return tabulate(self.run(kinds, settings), settings.seed, alpha)

    def objection(self, kinds: Sequence[str], settings: Settings, alpha: float) -> str:
        """Return which test rejects at Bonferroni's level or fails, or "" if the fit passes.

        The tests run in the order of ``kinds``, and stop at the first rejection.
        """
        # What the tests cache dies with this copy, in the thread that made it.
        battery = self._replace(fit=replace(self.fit))
        kinds = [kind for kind in kinds if kind != "davies" or not self.fit.problem.has_error]
        count = len(kinds)
        pvalues = {}
        for kind in kinds:
            try:
                pvalue = battery.table([kind], settings, alpha)["pvalue"].iloc[0]
            except REFIT_ERRORS:
                return f"{kind} failed"
            if np.isnan(pvalue):  # The test does not apply, so it takes no share of the level.
                count -= 1
                continue
            pvalues[kind] = pvalue
            if pvalue * len(kinds) <= alpha:
                break
        if not pvalues:
            return "no test applies"
        worst = min(pvalues, key=pvalues.__getitem__)
        return f"{worst} rejects" if pvalues[worst] * count <= alpha * (1 + 1e-9) else ""


def battery_for(
    results: FittedModel, original: FittedModel, rivals: Mapping[str, Rival]
) -> Battery:
    """Return the tests of ``results``. If it has another W, the original's is one more rival."""
    problem, first = results.problem, original.data
    weights = {name: rival.candidate(problem) for name, rival in rivals.items()}
    if results.data.unweighted.w != first.unweighted.w:
        weights["the first W"] = first.decay or problem.working(first.unweighted.w[0])
    return Battery(results.tested, weights)
