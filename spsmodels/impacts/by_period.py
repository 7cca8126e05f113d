"""Find a model's term of periods, and the impacts of each period's coefficients."""

from typing import Any

import numpy as np

from spsmodels._fitted import FittedModel
from spsmodels._messages import listing
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.group_effects import is_nested
from spsmodels.covariance.distributions import TDistributions
from spsmodels.data import ModelData
from spsmodels.data.events import EventTerm, event_term
from spsmodels.data.formula.categorical import categorical_terms
from spsmodels.data.formula.design import REGRESSORS
from spsmodels.data.specification import named_columns
from spsmodels.exceptions import InputError, NotApplicableError
from spsmodels.impacts.changes import Change
from spsmodels.impacts.results import Impacts


def find_event_term(data: ModelData, name: Any) -> EventTerm:
    """Return the term of periods that ``name`` names, or else the model's only one."""
    terms = categorical_terms(data.design, REGRESSORS)
    events = [event for term in terms if (event := event_term(term, data.design, data.problem))]
    if not events:
        raise NotApplicableError(
            "The model has no term with one coefficient for each period. Add one such as "
            "i(year, treated, ref=1979) or i(event_time, ref=-1), where treated is 0 or 1."
        )
    if name is None:
        chosen = _likely_terms(events, data.problem)
    else:
        columns = set(named_columns(data.design, name, "term"))
        chosen = [event for event in events if columns.intersection(event.columns.values())]
    if len(chosen) != 1:
        raise InputError(
            f"Name the event study with term=, as one of: {listing((e.name for e in events), 10)}."
        )
    return chosen[0]


def _likely_terms(events: list[EventTerm], problem: Problem) -> list[EventTerm]:
    """Return the terms without controls such as C(year) and C(region), if any others are left."""
    interacted = {event.factor for event in events if event.name != event.factor.name}

    def is_control(event: EventTerm) -> bool:
        """Return whether the term is a main effect, period dummies or a factor without order."""
        factor = event.factor
        by_period = problem.panel is not None and is_nested(problem.panel.period, factor.codes)
        is_main_effect = event.name == factor.name and (by_period or factor in interacted)
        return is_main_effect or factor.time_ranks is None

    return [event for event in events if not is_control(event)] or events


class PeriodImpacts(Impacts):
    """The impacts of the columns of a term of periods, in the order of its ``columns``.

    ``distributions`` take the place of the fit's for the intervals.
    """

    def __init__(
        self, fitted: FittedModel, event: EventTerm, distributions: TDistributions | None
    ) -> None:
        self._event = event
        super().__init__(fitted, "column")
        self._distributions = distributions or self._distributions

    @property
    def notes(self) -> list[str]:
        """The notes on how the impacts were computed."""
        return self._notes

    def _changes(self, data: ModelData, by: str) -> dict[str, Change]:
        """Return a unit change in each column, in the periods in which it applies."""
        event = self._event
        codes = np.where(event.treatment[data.design.kept] != 0, event.factor.codes, -1)
        return {
            data.problem.columns[j]: Change([j], _amounts(data.unweighted, codes == level))
            for level, j in event.columns.items()
        }


def _amounts(problem: Problem, treated: Array) -> Array:
    """Return each row's weight in the impact of a dummy for the ``treated`` rows, with mean 1.

    Where W differs between periods, a coefficient works only through the W of the periods that have
    treated rows. Each of these counts as often as it has such rows. A curved lag's slopes differ
    between periods in the same way.
    """
    panel = problem.panel
    periods_alike = problem.has_equal_periods and not problem.bend_names
    # In differences, the first period has a coefficient but no rows of its own.
    if panel is None or periods_alike or not treated.any():
        return np.ones((1, 1))
    active = np.bincount(panel.period, treated)
    shares = active / active.sum() / np.bincount(panel.period)
    return problem.n * shares[panel.period, None]
