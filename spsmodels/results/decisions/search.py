"""Fit the repairs, test each again, and rank them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...data.model_data import Rival
from ...data.revising import revised
from ...diagnostics import SpecTestTable
from ...diagnostics.bootstrap import Settings
from ...diagnostics.gains import REAL_GAIN, Gains
from ...diagnostics.table import MAIN_KINDS, run_each, tabulate
from ..outcomes import OutcomeResults
from .proposals import Proposal, nonlinear_lag, proposals
from .refits import REFUSALS, fit_like, flaw_of

# What passing the tests adds to a gain: a right repair fails them only once in twenty times.
PASSING = 4.0
# A model that has hardly changed passes only by the luck of the draws.
LEAST_TO_PASS = 2.0
# The leading fault must be ahead by odds of two to one, or the verdict is "unclear". If its repair
# fails, all the models are wrong and their gains are rough, so it must lead by more.
MARGIN, SHARE = 0.7, 0.1
MOST_STEPS = 4


@dataclass(frozen=True, eq=False)
class Repair:
    """``steps`` lead from the user's model to ``results``, and ``gain`` is the sum of theirs.

    ``objection`` is empty if it passes, and None until it has been tested.
    """

    steps: tuple[Proposal, ...]
    results: OutcomeResults
    gain: float
    objection: str | None = None

    @property
    def changes(self) -> list[Proposal]:
        """The steps that no later one has replaced."""
        steps = self.steps
        return [s for j, s in enumerate(steps, 1) if not any(t.replaces(s) for t in steps[j:])]

    @property
    def name(self) -> str:
        return " + ".join(step.name for step in self.changes)

    @property
    def fault(self) -> str:
        return self.steps[0].fault

    @property
    def passes(self) -> bool:
        return self.objection == ""

    @property
    def merit(self) -> float:
        return self.gain + PASSING * self.passes


class Findings(NamedTuple):
    """``repairs`` are ranked. ``suspects`` are the leading fault and any that are as likely.

    ``by_link`` says that the lead is a nonlinear lag, which no repair has.
    """

    suspects: list[str]
    by_link: bool
    repairs: list[Repair]
    refused: dict[str, str]

    @property
    def useful(self) -> bool:
        """Whether the first repair is worth a user's while."""
        first = self.repairs[0] if self.repairs else None
        if first is None or flaw_of(first.results):
            return False
        return first.passes or (first.gain >= REAL_GAIN and not self.by_link)


class Search:
    """``method`` fits the repairs. The tests of all models share one seed."""

    def __init__(
        self, results: OutcomeResults, rivals: Mapping[str, Rival], settings: Settings, alpha: float
    ) -> None:
        self._results, self._rivals, self._alpha = results, rivals, alpha
        self._settings, self._refused = settings, dict[str, str]()
        self._kinds = [*MAIN_KINDS, *(["j"] if rivals else [])]
        self.table = self._tests(results, self._kinds)

    def _tests(self, results: OutcomeResults, kinds: list[str]) -> SpecTestTable:
        data, settings = results.model._data, self._settings
        w = {name: rival.w for name, rival in self._rivals.items()}
        if data.unweighted.w != (own := self._results.model._data.unweighted.w):
            w["the first W"] = own[0]
        options = {"j": {"w": {name: data.working(operator) for name, operator in w.items()}}}
        outcomes = run_each(results._fit, kinds, options, **settings.keywords)
        return tabulate(outcomes, settings.seed, self._alpha)

    def _tested(self, repair: Repair) -> Repair:
        """The tests that rejected the model go first, since one rejection settles it."""
        if flaw := flaw_of(repair.results):
            return replace(repair, objection=flaw)
        kinds = list(self.table["pvalue"].sort_values(kind="stable").index)
        if repair.results._fit.problem.has_error:
            kinds.remove("davies")
        pvalues = {}
        for kind in kinds:
            try:
                pvalues[kind] = self._tests(repair.results, [kind])["pvalue"].iloc[0]
            except REFUSALS:
                return replace(repair, objection=f"{kind} failed")
            if pvalues[kind] * len(kinds) <= self._alpha:
                break
        ran = {kind: p for kind, p in pvalues.items() if not np.isnan(p)}
        if not ran:
            return replace(repair, objection="no test applies")
        worst = min(ran, key=ran.__getitem__)
        rejected = ran[worst] * (len(kinds) - len(pvalues) + len(ran)) <= self._alpha * (1 + 1e-9)
        if rejected:
            return replace(repair, objection=f"{worst} rejects")
        return replace(repair, objection="" if repair.gain >= LEAST_TO_PASS else "gains too little")

    def _candidates(self, start: Repair, gains: Gains, method: str) -> list[Repair]:
        """Each with one more step than ``start``, and with that step's gain alone."""
        model, found = start.results.model, []
        for step in proposals(model._data, gains, start.results._fit.dummies, self._rivals):
            try:
                results = fit_like(self._results, revised(model, step.revision), method)
                problem, estimate = results.model._data.problem, results._estimate
                gain = gains.of_model(problem, estimate, step.tries, step.jacobian)
            except REFUSALS as reason:
                if not start.steps:
                    self._refused[step.name] = str(reason)
                continue
            # The last part keeps the order of repairs that are held to one bound.
            gain = min(max(gain, step.least), step.most) + 1e-9 * gain
            found.append(Repair((*start.steps, step), results, gain))
        return found

    def _continued(self, repair: Repair, method: str) -> list[Repair]:
        """Add the best further step, again and again, until the model passes."""
        found = []
        while not repair.passes and len(repair.steps) < MOST_STEPS and not flaw_of(repair.results):
            try:
                gains = Gains(repair.results._fit, repair.results._estimate)
            except REFUSALS:
                break
            sound = [r for r in self._candidates(repair, gains, method) if not flaw_of(r.results)]
            best = max(sound, key=lambda r: r.gain, default=None)
            if best is None or best.gain < REAL_GAIN:
                break
            repair = self._tested(replace(best, gain=repair.gain + best.gain))
            found.append(repair)
        return found

    def run(self, method: str) -> Findings:
        results = self._results
        gains = Gains(results._fit, results._estimate)
        singles = list(map(self._tested, self._candidates(Repair((), results, 0.0), gains, method)))
        real = [repair for repair in singles if repair.passes or repair.gain >= REAL_GAIN]
        suspects, by_link = _suspects(real, nonlinear_lag(gains))
        longer = []
        if (sound := [r for r in real if not flaw_of(r.results)]) and not by_link:
            longer = self._continued(max(sound, key=lambda r: r.merit), method)
        # A path can end where a single step did, as when WX replaces WX for one regressor.
        distinct = {repair.name: repair for repair in (*longer, *singles)}.values()
        ranked = sorted(distinct, key=lambda r: (r.passes, r.gain), reverse=True)
        return Findings(suspects, by_link, ranked, self._refused)


def _suspects(repairs: list[Repair], link: float) -> tuple[list[str], bool]:
    """The leading fault with any that are as likely, and whether a nonlinear lag leads."""
    merits = {repair.fault: repair.merit for repair in sorted(repairs, key=lambda r: r.merit)}
    leader = max(repairs, key=lambda r: r.merit, default=None)
    margin = MARGIN if leader is None or leader.passes else max(2 * MARGIN, SHARE * leader.gain)
    # A nonlinear lag has no repair that could pass, so it gets half of what passing is worth.
    by_link = link >= REAL_GAIN and link + PASSING / 2 > max(merits.values(), default=0.0)
    if by_link:
        merits["lag"], margin = link + PASSING / 2, MARGIN
    order = sorted(merits, key=merits.__getitem__, reverse=True)
    return [fault for fault in order if merits[fault] > merits[order[0]] - margin], by_link
