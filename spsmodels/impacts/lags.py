"""Impacts of a formula with lags in time: their sums, and what a lagged outcome adds."""

from spsmodels.data import ModelData
from spsmodels.data.lags.groups import lag_groups
from spsmodels.data.lags.outcome import outcome_lags, term_names
from spsmodels.impacts.changes import Change


def summed_over_lags(data: ModelData, changes: dict[str, Change]) -> dict[str, Change]:
    """Return the columns' changes, with one for all the lags of each regressor in their place."""
    names = data.problem.columns
    summed: dict[str, tuple[str, Change]] = {}
    for name, by_lag in lag_groups(data.design).items():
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
