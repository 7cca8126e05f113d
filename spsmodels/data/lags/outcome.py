"""Find the terms that hold the outcome of another period, and warn where that biases the fit."""

from collections.abc import Iterable
from typing import Any

import patsy

from spsmodels._messages import Note, listing
from spsmodels.core import Problem, panel_of
from spsmodels.core.group_effects import is_nested
from spsmodels.data.formula import parsing
from spsmodels.data.formula.design import INSTRUMENTS, OUTCOME, REGRESSORS, Design
from spsmodels.data.lags.notation import dated_variables
from spsmodels.exceptions import BiasWarning, NotApplicableError


def _latest(design: Design, term: patsy.Term) -> dict[str, int]:
    """Return the shortest lag at which the term reads each variable."""
    factors = parsing.factors([term])
    dated = (pair for f in factors for pair in dated_variables(f, design.frame, levels=True))
    return dict(sorted(dated, reverse=True))


def outcome_lags(design: Design, part: int = REGRESSORS) -> list[patsy.Term]:
    """Return the terms that read all of the outcome's variables, each in another period."""
    if design.history is None:
        return []
    outcome = _latest(design, design.termlists[OUTCOME][0])

    def is_lag(term: patsy.Term) -> bool:
        """Return whether the term is one."""
        lags = _latest(design, term)
        return bool(outcome) and all(lags.get(name, lag) != lag for name, lag in outcome.items())

    return list(filter(is_lag, design.termlists[part]))


def term_names(terms: Iterable[patsy.Term]) -> str:
    """Return the terms' names, for a message."""
    return listing(term.name() for term in terms)


def _has_unit_effects(problem: Problem, design: Design, ids: Any) -> bool:
    """Return whether the model has unit effects: as a panel's, absorbed, or as dummies."""
    panel = panel_of(problem)
    absorbed = problem.effects.codes if problem.effects else []
    dummies = (design.variables_in(term) == {ids} for term in design.termlists[REGRESSORS])
    return panel.any_unit_effects or any(is_nested(c, panel.unit) for c in absorbed) or any(dummies)


def outcome_lag_notes(problem: Problem, design: Design, ids: Any) -> list[Note]:
    """Return a warning if unit effects meet a lag of the outcome, as a regressor or instrument."""
    columns = design.term_columns
    exogenous = set(problem.exogenous)
    terms = [term for term in outcome_lags(design) if exogenous & set(columns.get(term, ()))]
    if design.is_differenced and terms:
        text = (
            f"{term_names(terms)} is the outcome of another period, which may be correlated with "
            "the differenced error. Name it in endogenous=, with a longer lag such as L(y, 2) in "
            "instruments= (Anderson and Hsiao 1982)."
        )
        return [Note(BiasWarning, text)]
    terms += outcome_lags(design, INSTRUMENTS)
    if not (terms and _has_unit_effects(problem, design, ids)):
        return []
    text = (
        f"{term_names(terms)} is the outcome of another period, which unit effects make biased "
        "(Nickell 1981). For the last period's alone, drop it and pass dynamic='time', which "
        "corrects for that. Otherwise use effects='difference', with longer lags as instruments."
    )
    return [Note(BiasWarning, text)]


def refuse_outcome_lags(names: str, what: str) -> None:
    """Raise if there are `term_names` of `outcome_lags`, which ``what`` would take as fixed."""
    if names:
        raise NotApplicableError(
            f"{what} would hold {names} fixed, though it moves with the outcome. Drop "
            "it from the formula, and let dynamic= add the last period's outcome."
        )
