"""Find the columns of X that are one regressor at several lags."""

import re

import patsy

from spsmodels.data.formula import parsing
from spsmodels.data.formula.design import Design
from spsmodels.data.lags.notation import dated_variables, without_lags
from spsmodels.data.lags.outcome import outcome_lags


def _undated_columns(design: Design, term: patsy.Term, names: list[str]) -> list[str]:
    """Return the names of a term's columns without their L() and F()."""
    assert design.history is not None
    undated = {f.name(): without_lags(f.name(), design.history.operators) for f in term.factors}
    pattern = "|".join(map(re.escape, sorted(undated, key=len, reverse=True)))
    return [re.sub(pattern, lambda match: undated[match[0]], name) for name in names]


def lag_groups(design: Design) -> dict[str, dict[int, int]]:
    """Return the columns of X that are one regressor at several lags: by its name, and by lag."""
    if design.history is None or not design.history.operators:
        return {}
    columns_of_x = [design.info.column_names[j] for j in design.kept_columns]
    groups: dict[str, dict[int, int]] = {}
    of_outcome = outcome_lags(design)
    for term, columns in design.term_columns.items():
        factors = parsing.factors([term])
        lags = {lag for f in factors for _, lag in dated_variables(f, design.frame, levels=True)}
        if len(lags) == 1 and term not in of_outcome:
            names = _undated_columns(design, term, [columns_of_x[j] for j in columns])
            for name, j in zip(names, columns, strict=True):
                groups.setdefault(name, {})[min(lags)] = j
    return {name: by_lag for name, by_lag in groups.items() if len(by_lag) > 1}
