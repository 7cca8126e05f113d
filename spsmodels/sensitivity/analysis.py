"""Fit the rival stories, and gather their numbers, the placebo and the verdict in one table."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from spsmodels._display.text import and_list
from spsmodels._fitted import FittedModel
from spsmodels._messages import check_level
from spsmodels.data.model_data import Rival
from spsmodels.diagnostics.bootstrap import Settings
from spsmodels.exceptions import InputError
from spsmodels.selection.refits import common_basis
from spsmodels.selection.spillover import Spillover, Support, judge_spillover, significant_rhos
from spsmodels.sensitivity.estimates import NUMBERS, estimates_of, shown_columns
from spsmodels.sensitivity.placebo import placebo_column, placebo_reps, placebo_test
from spsmodels.sensitivity.stories import (
    AS_FITTED,
    ERROR_PROCESS,
    PREWHITENED,
    STORIES,
    TREND,
    Story,
    fit_stories,
    has_spillover,
)
from spsmodels.sensitivity.table import SensitivityTable
from spsmodels.sensitivity.verdict import verdict

_ESTIMATORS = {"ml": "ML", "2sls": "2SLS", "gmm": "GMM"}


def _estimator(fit: FittedModel | None) -> str:
    """Return the method of a fit and the name of its covariance, as in "ML, nonrobust"."""
    if fit is None:
        return ""
    method = fit.estimate.method
    return f"{_ESTIMATORS.get(method, method)}, {fit.estimate.errors.name}"


def _held_decays(fits: Mapping[str, FittedModel]) -> list[str]:
    """Return a note for each decay that some rows hold at its estimate."""
    rows: dict[float, list[str]] = {}
    for name, fit in fits.items():
        if held := fit.data.held_decay:
            rows.setdefault(held.value, []).append(repr(name))
    notes = [
        f"The decay is held at its estimate, {value:.4g}, in {and_list(names)}."
        for value, names in rows.items()
    ]
    return notes + ["The intervals there take it as given."] * bool(notes)


def _legend(results: FittedModel, fits: Mapping[str, FittedModel], hides: bool) -> list[str]:
    """Return the notes that say what the rows are."""
    problem = results.problem
    notes = []
    if not has_spillover(problem):
        notes.append("The model has neither Wy nor WX, so the other rows add them.")
    if ERROR_PROCESS in fits and not problem.has_error:
        notes.append("The error process is AR.")
    if PREWHITENED in fits and problem.has_error:
        notes.append("Prewhitened rows have a filter in the place of the model's error process.")
    if PREWHITENED in fits and problem.random:
        notes.append("Prewhitened rows have fixed unit effects in the place of random ones.")
    if TREND in fits:
        terms = fits[TREND].problem.k - problem.k
        source = "the coordinates" if problem.locations else "the links in W"
        drift = " that changes over time" if problem.panel else ""
        notes.append(f"The trend is a smooth surface{drift}, in {terms} terms drawn from {source}.")
    if problem.lag and fits.keys() - set(STORIES):
        notes.append("Compare impacts across W, since rho depends on the scale of each.")
    notes += _held_decays(fits)
    if problem.time_lags:
        notes.append("The impacts are those of the short run.")
    if hides:
        notes.append("The dummies count as fixed effects, with no lags or impacts.")
    return notes


def _long_table(
    stories: list[Story], frames: Mapping[str, pd.DataFrame], cautions: Mapping[str, str]
) -> pd.DataFrame:
    """Return a row for each quantity under each story, with NaN where it has no such number."""
    names = dict.fromkeys(name for frame in frames.values() for name in frame.index)
    quantities = sorted(names, key=lambda name: not name.startswith("rho"))
    parts = {
        story.name: frames.get(story.name, pd.DataFrame(columns=NUMBERS, dtype=float))
        .reindex(quantities)
        .assign(estimator=_estimator(story.fit), note=cautions.get(story.name, story.reason))
        for story in stories
    }
    order = pd.MultiIndex.from_product([quantities, list(parts)], names=["quantity", "story"])
    return pd.concat(parts).swaplevel().reindex(order)


def _judge(results: FittedModel, prewhitened: FittedModel | None, alpha: float) -> Spillover | None:
    """Return what `diagnose` would say of this fit's rho, without trying a failed refit again."""
    if prewhitened is None:
        return Spillover(Support.UNCHECKED, "") if significant_rhos(results, alpha) else None
    return judge_spillover(results, alpha, prewhitened)


def sensitivity(
    results: FittedModel,
    rivals: Mapping[str, Rival],
    placebo: Any,
    settings: Settings,
    alpha: float,
    wrap: Callable[[FittedModel], Any],
) -> SensitivityTable:
    """Return the table of rho and the impacts under each story.

    ``wrap`` turns each fit into the results that a user gets.
    """
    check_level(alpha)
    results.fit.require_straight_lag("sensitivity()", "it on the model without the curve")
    if taken := [name for name in rivals if name in STORIES]:
        raise InputError(f"The table has a row {taken[0]!r} already. Give that rival another name.")
    results.estimate.errors.require_rows()
    names = shown_columns(results)
    basis = common_basis([results])
    test = None
    if placebo is not None:
        column = placebo_column(results.data, placebo)
        test = placebo_test(results, column, placebo_reps(settings, alpha), settings)

    order = [*STORIES, *rivals]
    arriving = fit_stories(results, rivals, settings.n_jobs)
    stories = list(settings.shown(arriving, "sensitivity", len(order)))
    stories.sort(key=lambda story: order.index(story.name))
    fits = {story.name: story.fit for story in stories if story.fit}
    frames, cautions = {}, {}
    for name, fit in fits.items():
        frames[name], cautions[name] = estimates_of(fit, names, basis, alpha)

    reference = PREWHITENED
    if results.estimate.method == "prewhitened" and has_spillover(results.problem):
        reference = AS_FITTED
    judged = _judge(results, fits.get(reference), alpha)
    has_wx = bool(results.problem.lagged)
    table = SensitivityTable(_long_table(stories, frames, cautions))
    table.verdict = verdict(frames, frames.get(reference), judged, has_wx, alpha)
    table.spillover = judged.verdict if judged else None
    table.placebo = test
    table.fits = {name: wrap(fit) for name, fit in fits.items()}
    hides = len(names) < len(results.data.design.kept_columns)
    table.attrs = {"alpha": alpha, "legend": " ".join(_legend(results, fits, hides))}
    return table
