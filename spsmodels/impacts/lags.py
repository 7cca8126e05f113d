"""Impacts of a formula with lags in time: their sums, and what a lagged outcome adds."""

import re

import patsy

from spsmodels.data import ModelData
from spsmodels.data.formula import parsing
from spsmodels.data.formula.design import Design
from spsmodels.data.lags.notation import dated_variables, without_lags
from spsmodels.data.lags.outcome import outcome_lags, term_names
from spsmodels.impacts.changes import Change


def _undated_columns(design: Design, term: patsy.Term, names: list[str]) -> list[str]:
    """Return the names of a term's columns without their L() and F()."""
    assert design.history is not None
    undated = {f.name(): without_lags(f.name(), design.history.operators) for f in term.factors}
    pattern = "|".join(map(re.escape, sorted(undated, key=len, reverse=True)))
    return [re.sub(pattern, lambda match: undated[match[0]], name) for name in names]


def lag_groups(data: ModelData) -> dict[str, dict[int, int]]:
    """Return the columns of X that are one regressor at several lags: by its name, and by lag."""
    design = data.design
    if design.history is None or not design.history.operators:
        return {}
    groups: dict[str, dict[int, int]] = {}
    of_outcome = outcome_lags(design)
    for term, columns in design.term_columns.items():
        factors = parsing.factors([term])
        lags = {lag for f in factors for _, lag in dated_variables(f, design.frame, levels=True)}
        if len(lags) == 1 and term not in of_outcome:
            names = _undated_columns(design, term, [data.problem.columns[j] for j in columns])
            for name, j in zip(names, columns, strict=True):
                groups.setdefault(name, {})[min(lags)] = j
    return {name: by_lag for name, by_lag in groups.items() if len(by_lag) > 1}


def summed_over_lags(data: ModelData, changes: dict[str, Change]) -> dict[str, Change]:
    """Return the columns' changes, with one for all the lags of each regressor in their place."""
    names = data.problem.columns
    summed: dict[str, tuple[str, Change]] = {}
    for name, by_lag in lag_groups(data).items():
        parts = {lag: changes[names[j]] for lag, j in by_lag.items() if names[j] in changes}
        summed |= {names[j]: (name, Change.lasting(parts)) for j in by_lag.values()}
    return dict(summed.get(name, (name, change)) for name, change in changes.items())


def outcome_lag_caution(data: ModelData) -> str | None:
    """Return what the impacts leave out if the formula has lags of the outcome, or else None."""
    if not (terms := outcome_lags(data.design)):
        return None
    return (
        f"These impacts hold {term_names(terms)} fixed, so they leave out what follows through the "
        "outcome's own past. For the long run, use dynamic= in place of such terms."
    )
