"""Name or mend the standard errors that collapse because a regressor lies within one group of rows.

An estimate's error is a'e, for a column a of influences. The residuals are orthogonal to a. So if a
lies within one cluster, one period or the reach of a kernel, its scores cancel there, and a
sandwich finds no variance. The share that it keeps is known from the regressors alone. Where that
is small, the regressor is named. The rest can be filled in from what the other rows say about the
errors, which is the default only for Driscoll-Kraay errors: users check the others against software
that has the plain formula.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spsmodels._messages import Note, listing
from spsmodels._typing import Array
from spsmodels.core import Problem, Projection, panel_of
from spsmodels.core.group_effects import is_nested
from spsmodels.core.least_squares import orthonormal, residualise, two_stage_map
from spsmodels.covariance import SCPC, Clustered, ErrorStructure, White
from spsmodels.covariance.by_unit import UnitClustered
from spsmodels.estimators.fit_warnings import variance_notes
from spsmodels.estimators.iv.instruments import build_instruments
from spsmodels.estimators.result import Estimate
from spsmodels.estimators.working_errors import WorkingErrors, on_grid
from spsmodels.exceptions import InferenceWarning

# A regressor is examined if the fit of its own coefficient takes this share of its variance.
_SUSPECT = 0.1
# Shares of what the sandwich keeps for an evenly spread regressor. It keeps about the second for
# one that lies in a group and a half, and the third for two groups and a half.
_NOTHING, _LITTLE, _DOUBTFUL = 0.1, 0.35, 0.6
# Under independent errors, a variance collapses if rows with a leverage of 1 carry this share.
_ON_EXACT_ROWS = 0.01
# A residual below this share of the largest outcome may be only rounding.
_NO_RESIDUAL = 1e-9
# A regressor that varies as if in fewer units than this is doubtful under clusters by unit.
_FEW_VARYING = 2.5
_PARTLY = (
    "the residuals partly cancel. So its standard error is too small, however large the sample "
    "is. Do not rely on its interval."
)


class Influences(NamedTuple):
    """The estimates at ``places`` have the errors ``columns``'e, given the other estimates."""

    places: list[int]
    columns: Array


class Collapse(NamedTuple):
    """The estimates at ``places`` have the influences ``columns``, and keep these shares.

    Those at ``doubtful`` lose less of their variance, and are never filled in.
    """

    places: list[int]
    columns: Array
    kept: Array
    doubtful: list[int]


def influences(problem: Problem, estimate: Estimate, projection: Projection) -> Influences:
    """Return the influences of all the coefficients in 2SLS, and else of the exogenous ones."""
    options = estimate.options
    if options.method != "2sls" or problem.has_error or not problem.instrumented:
        return Influences(problem.exogenous, projection.solution)
    basis = build_instruments(problem, options.w_lags, chosen=options.lag_instruments).basis
    solution = two_stage_map(basis, problem.regressors)
    return Influences(list(range(problem.k_mean)), basis @ solution.T)


def _unit_length(columns: Array) -> Array:
    """Return the columns, each of length 1 unless it is all zero."""
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)


def _own_losses(problem: Problem, errors: ErrorStructure, columns: Array) -> Array:
    """Return the share of each column's variance that fitting it alone takes from the sandwich."""
    return np.diag(errors.uncorrected().variance(problem, _unit_length(columns) ** 2))


def _has_suspects(problem: Problem, errors: ErrorStructure) -> bool:
    """Return whether any exogenous regressor or instrument rests on few groups."""
    instruments = problem.within(np.reshape([*problem.instruments.values()], (-1, problem.n)).T)
    columns = np.hstack([Projection(problem).solution, instruments])
    if not columns.size:
        return False
    structures = [White(), errors] if _has_groups(errors) else [White()]
    return any(_own_losses(problem, by, columns).max() > _SUSPECT for by in structures)


def _may_collapse(problem: Problem, estimate: Estimate) -> bool:
    """Return False for most fits, at little cost."""
    errors = estimate.errors
    if not (errors.robust and np.isfinite(estimate.cov).all()):
        return False
    if estimate.method == "2sls" and not (_has_groups(errors) or problem.has_error):
        # Only a row that is fitted exactly can collapse a variance here, and it has no residual.
        sizes = np.abs(problem.residuals(estimate.params))
        if sizes.min() > _NO_RESIDUAL * np.abs(problem.y).max():
            return False
    return _has_suspects(problem, errors)


def _kept_shares(problem: Problem, errors: ErrorStructure, columns: Array) -> Array:
    """Return the share of each estimate's variance that the sandwich keeps, for iid errors."""
    kept = np.ones(columns.shape[1])
    if len(suspects := np.flatnonzero(_own_losses(problem, errors, columns) > _SUSPECT)):
        chosen = _unit_length(columns[:, suspects])
        for fitted in orthonormal(columns)[0].T:
            lost = errors.uncorrected().variance(problem, chosen * fitted[:, None])
            kept[suspects] -= lost.diagonal()
    return kept.clip(0, 1)


def _usual_share(problem: Problem, errors: ErrorStructure) -> float:
    """Return the share that an evenly spread regressor keeps. It is low if groups are few."""
    share = 1 - _own_losses(problem, errors, np.ones((problem.n, 1))).item()
    # With two periods, every regressor lies within the reach of the kernel.
    return max(share, 0.5) if errors.common_shocks else share


def _groups_periods(problem: Problem, errors: ErrorStructure) -> bool:
    """Return whether the structure puts all of a period's rows in one group."""
    groups = errors.groups or () if isinstance(errors, Clustered) and problem.panel else ()
    return errors.common_shocks or any(is_nested(panel_of(problem).period, g) for g in groups)


def _larger(first: Array, second: Array) -> Array:
    """Return the covariance that is the larger of the two in each of their common directions."""
    scale = np.sqrt(np.maximum(np.diag(first + second), 1e-300))
    values, vectors = np.linalg.eigh((first + second) / np.outer(scale, scale))
    full = values > 1e-12 * values[-1]
    root = scale[:, None] * vectors[:, full] * np.sqrt(values[full])
    inverse = (vectors[:, full] / np.sqrt(values[full])).T / scale
    shares, directions = np.linalg.eigh(inverse @ first @ inverse.T)
    root = root @ directions
    return (root * np.maximum(shares, 1 - shares)) @ root.T


def _in_other_periods(working: WorkingErrors, columns: Array) -> Array:
    """Return the variance of ``columns``'e, from the residuals moved by each number of periods.

    As in a placebo test over time, that allows for any correlation between units.
    """
    panel = panel_of(working.problem)
    table = on_grid(panel, columns).reshape(-1, columns.shape[1])
    resid = on_grid(panel, working.resid)
    sums = np.array([np.roll(resid, t, axis=0).ravel() @ table for t in range(1, panel.periods)])
    return sums.T @ sums / len(sums)


def _from_other_rows(working: WorkingErrors, columns: Array) -> Array:
    """Return the variance of ``columns``'e, without the sums of residuals that the fit cancels."""
    problem = working.problem
    # A few rows say little about their own variance, so it is never put below the average.
    own = _larger(columns.T @ working.times(columns), columns.T @ working.times(columns, True))
    if not (problem.panel and working.errors.spatial):
        return _larger(own, own + working.between_units(columns))
    by_unit = UnitClustered(counts=(problem.panel.units,))
    if (_own_losses(problem, by_unit, columns) < _SUSPECT).all():
        own = by_unit.variance(problem, columns * working.resid[:, None])
    variance = _larger(own, own + working.between_units(columns))
    return _larger(variance, _in_other_periods(working, columns))


def _shares_on_exact_rows(working: WorkingErrors, columns: Array) -> Array:
    """Return the share of each estimate's variance that comes from rows with a leverage of 1."""
    return (_unit_length(columns)[working.fitted_exactly] ** 2).sum(axis=0)


def _like_dummies(problem: Problem, places: list[int]) -> Array:
    """Return which of these regressors have one value in half of the rows or more."""
    values = np.round(problem.regressors[:, places] / problem.constant[:, None], 12)
    middle = np.quantile(values, [0.25, 0.5, 0.75], axis=0, method="nearest")
    return (values[:, None] == middle).mean(axis=0).max(axis=0) >= 0.5


def _reference_level(problem: Problem, dummies: Array, constant: int) -> Array:
    """Return the constant's influence in a regression on it and these columns alone."""
    rest = residualise(orthonormal(problem.regressors[:, dummies])[0], problem.exog[:, constant])
    return rest / max(rest @ rest, 1e-300)


def _limits(problem: Problem, errors: ErrorStructure, places: list[int]) -> Array:
    """Return for each regressor how little of the usual share the sandwich may keep.

    One that is merely skewed keeps the usual formula, as in other software, unless that fails
    outright. A few places often have all the large values, while a few periods seldom do.
    """
    if_skewed = _LITTLE if _groups_periods(problem, errors) else _NOTHING
    return np.where(_like_dummies(problem, places), _DOUBTFUL, if_skewed)


def _lacking(working: WorkingErrors, columns: Array, kept: Array) -> Array:
    """Return the variance of ``columns``'e that a sandwich lacks, if it keeps these shares.

    The shares are of independent errors' variance. What correlation adds is lost in full.
    """
    variance = _from_other_rows(working, columns)
    independent = working.row_variances.mean() * (columns**2).sum(axis=0)
    lost = np.sqrt(1 - kept * np.minimum(independent / variance.diagonal(), 1))
    return variance * np.outer(lost, lost)


def _exact_rows(working: WorkingErrors, found: Influences) -> Collapse:
    """Return the estimates that rest on rows which are fitted exactly."""
    shares = _shares_on_exact_rows(working, found.columns)
    collapsed = shares > _ON_EXACT_ROWS
    places = np.array(found.places)[collapsed].tolist()
    return Collapse(places, found.columns[:, collapsed], 1 - shares[collapsed], [])


def _in_few_units(problem: Problem, errors: ErrorStructure) -> list[int]:
    """Return the regressors that vary in too few units to be clustered by them."""
    # With few units the structure's own warning covers every regressor.
    if not isinstance(errors, UnitClustered) or errors.notes(problem, "ml"):
        return []
    columns = problem.within(problem.exog[:, problem.varying])
    if problem.islands:  # Their intercepts take up the islands' lags of 0.
        intercepts = problem.within(problem.exog[:, problem.island_columns])
        columns = residualise(orthonormal(intercepts)[0], columns)
    shares = panel_of(problem).sums(columns**2)
    effective = shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0)
    return np.array(problem.varying)[effective < _FEW_VARYING].tolist()


def _within_groups(working: WorkingErrors, found: Influences) -> Collapse:
    """Return the estimates whose scores cancel within one or two groups."""
    problem = working.problem
    errors = working.errors
    places, columns = found
    on_exact_rows = _shares_on_exact_rows(working, columns)
    kept = np.minimum(_kept_shares(problem, errors, columns), 1 - on_exact_rows)
    usual = _usual_share(problem, errors)
    collapsed = kept < usual * _limits(problem, errors, places)
    doubtful = np.isin(places, _in_few_units(problem, errors))
    for j in (places.index(j) for j in problem.constants if j in places):
        # Where dummies collapse, so does the part of the constant that is their reference level.
        if collapsed[j] or not collapsed.any():
            continue
        reference = _reference_level(problem, np.array(places)[collapsed], places[j])[:, None]
        kept[j] = max(1 - _own_losses(problem, errors, reference).item(), 0)
        collapsed[j] = kept[j] < usual * _DOUBTFUL
        columns = np.where(np.arange(len(places)) == j, reference, columns)
    chosen, others = (
        np.array(places)[mask].tolist() for mask in (collapsed, doubtful & ~collapsed)
    )
    return Collapse(chosen, columns[:, collapsed], kept[collapsed], others)


def _has_groups(errors: ErrorStructure) -> bool:
    """Return whether a variance can collapse within a group of rows, and not just at one row.

    SCPC's conditional critical values allow for such groups already.
    """
    return (errors.serial or errors.spatial) and not (
        isinstance(errors, SCPC) and errors.conditional
    )


def _where(problem: Problem, errors: ErrorStructure) -> str:
    """Return the rows to which a collapsed regressor's variation is confined, in words."""
    if not _has_groups(errors):
        return "rows that are fitted exactly"
    if _groups_periods(problem, errors):
        return "a few periods" if errors.common_shocks else "one or two periods or clusters"
    if isinstance(errors, Clustered):
        return "one or two clusters" if errors.spatial else "one or two units"
    return "rows that the kernel links"


def _fixed_effects(problem: Problem) -> set[int]:
    """Return the columns of fixed effects written as dummies, as by C(town), and the constant.

    They are a factor's levels, outside any interaction. In a panel they mark whole units or
    periods, as the levels of an event's time do not.
    """
    factors = [name.rpartition("[")[0] if name[-1:] == "]" else "" for name in problem.columns]
    counts = Counter(factors)
    levels = [j for j, name in enumerate(factors) if name and ":" not in name and counts[name] > 1]
    if panel := problem.panel:
        marked = {j: problem.exog[:, j] != 0 for j in levels}
        sides = panel.unit, panel.period
        levels = [j for j in levels if any(is_nested(side, marked[j]) for side in sides)]
    return {*levels, *problem.constants} if levels else set()


def _consequence(problem: Problem, errors: ErrorStructure) -> str:
    """Return what becomes of a collapsed variance, as the end of a sentence."""
    if not errors.fills_in:
        return (
            "the residuals cancel. So its standard error is too small, however large the sample "
            "is. For one that draws on the other rows, pass cov_kwds={'fill_in': True}."
        )
    source = "the other rows, on the assumption that their errors are alike"
    if problem.panel and _groups_periods(problem, errors):
        source = (
            "the units' residuals and the other periods. That may miss a shock which only "
            "those rows share"
        )
    return (
        f"the residuals cancel and {errors.argument()} would give too small a standard error. So "
        f"the variance that it misses is taken from {source}."
    )


def _with_notes(problem: Problem, estimate: Estimate, collapse: Collapse) -> Estimate:
    """Return the estimate with notes that name the regressors. Islands' intercepts need none.

    Fixed effects and dummies for one row are routine, and nobody reads their errors. So they get a
    line in the summary, and other regressors a warning.
    """
    errors = estimate.errors
    routine = _fixed_effects(problem) if _has_groups(errors) else set(collapse.places)
    where = _where(problem, errors)
    endings = (_consequence(problem, errors), _PARTLY)

    def sentences(are_routine: bool) -> Iterator[str]:
        """Yield what there is to say of the routine regressors, or of the others."""
        for places, ending in zip((collapse.places, collapse.doubtful), endings, strict=True):
            chosen = (j for j in places if (j in routine) == are_routine)
            if names := listing(
                problem.names[j] for j in chosen if j not in problem.island_columns
            ):
                yield f"The variation in {names} comes from {where}, where {ending}"

    notes = (Note(InferenceWarning, text) for text in sentences(False))
    cautions = (*estimate.cautions, *sentences(True))
    return replace(estimate, notes=(*estimate.notes, *notes), cautions=cautions)


def _filled_in(working: WorkingErrors, estimate: Estimate, collapse: Collapse) -> Estimate:
    """Return the estimate with the variance that its sandwich lacks."""
    problem = working.problem
    if _has_groups(working.errors):
        lacking = _lacking(working, collapse.columns, collapse.kept)
    else:
        part = collapse.columns[working.fitted_exactly]
        lacking = (part.T * working.row_variances[working.fitted_exactly]) @ part
    cov = estimate.cov.copy()
    cov[np.ix_(collapse.places, collapse.places)] += lacking
    # Two groupings can take a collapsed variance below 0, of which the estimator has warned.
    own = slice(problem.k_params)
    params = estimate.params[own]
    before, after = (variance_notes(problem, params, v[own, own]) for v in (estimate.cov, cov))
    notes = tuple(note for note in estimate.notes if note in after or note not in before)
    return replace(estimate, cov=cov, notes=notes)


def mend_collapse(problem: Problem, estimate: Estimate) -> Estimate:
    """Return the estimate with any collapsed variances named, and filled in if that is asked."""
    errors = estimate.errors
    if not _may_collapse(problem, estimate):
        return estimate
    working = WorkingErrors.of(problem, estimate)
    found = influences(problem, estimate, working.projection)
    collapse = (_within_groups if _has_groups(errors) else _exact_rows)(working, found)
    if collapse.places and errors.fills_in:
        estimate = _filled_in(working, estimate, collapse)
    return _with_notes(problem, estimate, collapse)
