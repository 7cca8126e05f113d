"""The numbers of one story: rho and the impacts, with the intervals that its own fit gives."""

import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from spsmodels._fitted import FittedModel
from spsmodels.covariance.distributions import Student
from spsmodels.estimators.decay.cautions import CUTS_OFF
from spsmodels.estimators.inference import Contrasts
from spsmodels.exceptions import SpatialWarning, WeakInstrumentWarning
from spsmodels.impacts import Impacts
from spsmodels.selection.refits import REFIT_ERRORS, estimation_failure, probes_for

NUMBERS = ["estimate", "ci_lower", "ci_upper", "pvalue"]
EFFECTS = ("indirect", "total")


def _rhos(fit: FittedModel, alpha: float) -> pd.DataFrame:
    """Return a row of `NUMBERS` for each rho. A single one is "rho", whatever its W is called."""
    problem = fit.problem
    estimate = fit.estimate
    count = len(estimate.params)
    places = slice(problem.k, problem.k_mean)
    if not problem.lag:
        return pd.DataFrame(columns=NUMBERS, dtype=float)
    distributions = estimate.distributions or Student(np.full(count, fit.df))
    contrasts = Contrasts(estimate, distributions, np.eye(count)[places], estimate.bse[places])
    pvalues = contrasts.pvalues(np.zeros(len(problem.lags)))
    values = np.column_stack([estimate.params[places], contrasts.intervals(alpha), pvalues])
    return pd.DataFrame(values, problem.names[places], NUMBERS)


def _impacts(fit: FittedModel, names: dict[int, str], basis: str, alpha: float) -> pd.DataFrame:
    """Return a row of `NUMBERS` for the indirect and the total impact of each of these columns."""
    with warnings.catch_warnings(action="ignore", category=SpatialWarning):
        impacts = Impacts(fit, basis, probes=probes_for(fit.problem))
        frame = impacts.summary_frame(alpha)[NUMBERS]
    rows: dict[str, pd.Series] = {}
    for variable, change in zip(impacts.total.index, impacts._averages.changes, strict=True):
        if names.keys() & set(change.columns):
            name = names[change.columns[0]] if basis == "column" else variable
            rows |= {f"{effect}_{name}": frame.loc[(effect, variable)] for effect in EFFECTS}
    return pd.DataFrame.from_dict(rows, orient="index", columns=NUMBERS)


def shown_columns(results: FittedModel) -> dict[int, str]:
    """Return the formula's columns of X by place, less dummies that are in effect fixed effects."""
    dummies: Collection[int] = set(results.fit.dummies)
    own = results.problem.columns[: len(results.data.design.kept_columns)]
    shown = {j: name for j, name in enumerate(own) if j not in dummies}
    return shown if shown.keys() & set(results.problem.varying) else dict(enumerate(own))


def estimates_of(
    fit: FittedModel, names: dict[int, str], basis: str, alpha: float
) -> tuple[pd.DataFrame, str]:
    """Return the fit's rows of `NUMBERS`, and any cautions that go with them, as sentences."""
    cautions = []
    if cut_off := [note.text for note in fit.estimate.notes if CUTS_OFF in note.text]:
        cautions += cut_off
    elif failure := estimation_failure(fit):
        cautions.append(f"The fit cannot be relied on ({failure}).")
    if any(note.category is WeakInstrumentWarning for note in fit.estimate.notes):
        cautions.append("Its instruments are weak.")
    if np.isnan(fit.estimate.bse).any():
        cautions.append("Its covariance is not valid, so some intervals are missing.")
    frames = [_rhos(fit, alpha)]
    if not fit.problem.lag_filter(fit.estimate.params).stable:
        cautions.append("Its rho is outside the stable interval, so it has no impacts.")
    else:
        try:
            frames.append(_impacts(fit, names, basis, alpha))
        except REFIT_ERRORS as error:
            cautions.append(str(error))
    return pd.concat([frame for frame in frames if len(frame)] or frames), " ".join(cautions)
