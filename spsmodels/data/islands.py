"""Rows without neighbours: their intercepts, their removal, and the warnings about them.

In a row-standardised W every lag is an average, except that an island's is 0. An island that W
came with has no lag, so one intercept for all such rows frees rho from the zero of y. An island
that arose when W was cut to the rows present has a lag that is merely unknown, and differs from row
to row. So each of those needs an intercept to itself.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spsmodels._messages import Note, listing
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.least_squares import independent_columns, orthonormal, qr_triangle, residualise
from spsmodels.data import specification
from spsmodels.data.alignment.cross_section import RowMatch
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.exceptions import InputError, IslandWarning
from spsmodels.linalg import Operator
from spsmodels.linalg.conjugate_gradients import conjugate_gradients
from spsmodels.weights import describe_scaling

# A dummy for the islands must move rho by this many standard errors, or take this share of the
# variation in Wy.
_SHIFT, _SHARE = 0.25, 0.1
# Islands get a dummy each up to this many, and up to this many entries in all.
_MOST_DUMMIES = 30
_MOST_ENTRIES = 10_000_000

ISLANDS = (None, "zero", "intercept", "drop")
GOT_INTERCEPTS = (
    "A lag of 0 would distort the spillovers, so they get their own intercept. To choose, pass "
    "islands='intercept', 'drop' or 'zero'."
)

Match = RowMatch | PanelMatch


class Intercept(NamedTuple):
    """A column for some islands. ``shared_in`` is the W all of whose islands it serves, if any."""

    name: str
    values: Array
    shared_in: int | None = None


def rows_to_drop(operators: Sequence[Operator]) -> Array:
    """Return the rows that are islands in any W, or become so once the others have gone."""
    dropped = np.any([w.neighbours == 0 for w in operators], axis=0)
    links = [abs(w.matrix) for w in operators] if dropped.any() else []
    # In a directed W an island may be the only neighbour of another row.
    while links:
        isolated = np.any([matrix @ ~dropped == 0 for matrix in links], axis=0)
        if not (isolated & ~dropped).any():
            break
        dropped |= isolated
    if dropped.all():
        raise InputError(
            "islands='drop' leaves no rows, since each loses its last neighbour when the islands "
            "go. Use islands='intercept'."
        )
    return dropped


def _is_row_standardised(w: Operator) -> bool:
    """Return whether each row of W that has neighbours sums to 1, in every period."""
    return all(describe_scaling(piece.entries) == "row-standardised" for piece, _ in w.plain.pieces)


def _islands_to_treat(problem: Problem, matching: Match) -> tuple[Array, dict[int, Array]]:
    """Return the rows that need an intercept each, and by W the islands that can share one."""
    own = np.zeros(problem.n, dtype=bool)
    shared: dict[int, Array] = {}
    if matching.islands == "zero":
        return own, shared
    spells = problem.spells if problem.panel and "eta" in problem.panel.dynamic else None
    if spells and (matching.islands is not None or _is_row_standardised(spells.w)):
        own |= spells.were_islands
    problem = problem.without_entrants()
    lagging = {r for _, r in problem.lagged.values()} | set(range(len(problem.lags)))
    for r, (w, (cut, _)) in enumerate(zip(problem.all_w, matching.cut_islands, strict=False)):
        if matching.islands is not None:
            own |= cut
            shared[r] = (w.neighbours == 0) & ~cut
        elif cut.any() and r in lagging and _is_row_standardised(w):
            own |= cut
    return own, {r: rows for r, rows in shared.items() if rows.any()}


def _intercepts_for(problem: Problem, matching: Match, rows: Array) -> list[Intercept]:
    """Return a dummy for each of these rows or, if they are many, a few columns that do as well."""
    places = np.flatnonzero(rows)
    if len(places) > min(_MOST_DUMMIES, _MOST_ENTRIES / problem.n):
        return [Intercept("Intercept[new islands]", 1.0 * rows), *_expected_lags(problem, rows)]
    if panel := problem.panel:  # The rows' order must not decide which one the effects absorb.
        places = places[np.lexsort((panel.period[places], panel.unit[places]))]
    names = matching.row_names(places)
    every = np.arange(problem.n)
    pairs = zip(names, places, strict=True)
    return [Intercept(f"Intercept[{name}]", 1.0 * (every == place)) for name, place in pairs]


def _expected_lags(problem: Problem, rows: Array) -> list[Intercept]:
    """Return for each spatial lag what the other regressors and the effects predict at these rows.

    With that filled in, the lag has no residual at the islands, just as with a dummy for each. So
    in least squares the lags get the coefficients that those dummies would give them.
    """
    of_eta = [j for j in problem.time_lags if problem.columns[j] == "eta"]
    lags = [*problem.lagged, *of_eta, *range(problem.k, problem.k_mean)]
    controls = np.column_stack([np.delete(problem.regressors, lags, axis=1), problem.constant])
    basis = orthonormal(problem.within_or_zero(controls))[0]

    def residuals(block: Array) -> Array:
        """Return the block's residuals on the controls and the effects, at the islands alone."""
        return rows[:, None] * residualise(basis, problem.within(block))

    def with_ridge(block: Array) -> Array:
        """Return them with a ridge, for units that are islands throughout and so have no level."""
        return residuals(block) + 1e-9 * block

    gaps = -residuals(problem.regressors[:, lags])
    filled = conjugate_gradients(with_ridge, np.asarray, gaps, 1e-10) / problem.constant[:, None]
    names = [*problem.columns, *(f"{name}y" for name in problem.w_names), *problem.bend_names]
    pairs = zip(lags, filled.T, strict=True)
    return [Intercept(f"Expected[new islands, {names[j]}]", values) for j, values in pairs]


def _shared_intercepts(problem: Problem, matching: Match, r: int, rows: Array) -> list[Intercept]:
    """Return one dummy for the islands that a W came with, and with period effects one a period."""
    name = "islands" if len(problem.all_w) == 1 else f"islands of {problem.all_w_names[r]}"
    intercepts = [Intercept(f"Intercept[{name}]", 1.0 * rows, r)]
    panel = problem.panel
    if panel and panel.period_effects and isinstance(matching, PanelMatch):
        for t, label in enumerate(matching.fitted_periods):
            values = 1.0 * rows * (panel.period == t)
            intercepts.append(Intercept(f"Intercept[{name}, {label}]", values))
    return intercepts


def _identified(problem: Problem, intercepts: list[Intercept]) -> list[Intercept]:
    """Return the intercepts that X, the effects and the earlier ones do not span."""
    columns = [problem.constant * intercept.values for intercept in intercepts]
    triangle = qr_triangle(problem.within_or_zero(np.column_stack([problem.exog, *columns])))
    return [intercepts[j - problem.k] for j in independent_columns(triangle)[0] if j >= problem.k]


def _with_columns(problem: Problem, intercepts: list[Intercept]) -> Problem:
    """Return the problem with these columns after the formula's, and before any lags."""
    k = problem.k
    first = k - len(problem.lagged) - len(problem.time_lags)
    columns = [problem.constant * intercept.values for intercept in intercepts]
    appended = replace(
        problem,
        exog=np.column_stack([problem.exog, *columns]),
        columns=(*problem.columns, *(intercept.name for intercept in intercepts)),
        islands={intercept.name: intercept.shared_in for intercept in intercepts},
    )
    return appended.select_columns([*range(first), *range(k, appended.k), *range(first, k)])


def with_intercepts(
    problem: Problem,
    unweighted: Problem,
    matching: Match,
    outcome: str,
    index: pd.Index,
    unused: int = 0,
) -> tuple[Problem, Problem, list[Note]]:
    """Return both problems with the intercepts that ``islands=`` asks for, and the warnings.

    The first ``unused`` W play no part in the model, so their islands need no warning.
    """
    own, shared = _islands_to_treat(problem, matching)
    intercepts = _intercepts_for(problem, matching, own) if own.any() else []
    for r, rows in shared.items():
        intercepts += _shared_intercepts(problem, matching, r, rows)
    if intercepts and (intercepts := _identified(problem, intercepts)):
        weighted = unweighted is not problem
        problem = specification.checked(_with_columns(problem, intercepts), outcome)[0]
        unweighted = _with_columns(unweighted, intercepts) if weighted else problem
    notes = cut_notes(matching, own, unused)
    return problem, unweighted, notes + _zero_lag_notes(problem, index, own)


def rows_with_lags(problem: Problem) -> Array:
    """Return which rows' spatial lags count: all, or if islands have intercepts, the others'."""
    if problem.islands and (rows := np.all([w.neighbours > 0 for w in problem.w], axis=0)).any():
        return rows
    return np.ones(problem.n, dtype=bool)


def filled_at_islands(problem: Problem, lags: Array) -> Array:
    """Return unweighted spatial lags, with their mean in place of those that do not count.

    An island's 0 often lies far from all the other lags. Its intercept makes that harmless in a
    linear term, but not in a power or a kernel.
    """
    if (rows := rows_with_lags(problem)).all():
        return lags
    filled = lags.copy()
    filled[~rows] = lags[rows].mean(axis=0)
    return filled


def cut_notes(matching: Match, treated: Array | None = None, unused: int = 0) -> list[Note]:
    """Return a warning for each W in which cutting made islands, unless the user chose their cure.

    ``treated`` marks the rows that have their own intercept. The first ``unused`` W are skipped.
    """
    notes = []
    for rows, text in matching.cut_islands[unused:]:
        if not rows.any():
            continue
        if treated is None or not treated[rows].all():
            notes.append(Note(IslandWarning, f"{text} Their spatial lags are 0."))
        elif matching.islands is None:
            notes.append(Note(IslandWarning, f"{text} {GOT_INTERCEPTS}"))
    return notes


def describe_islands(problem: Problem, matching: Match) -> str | None:
    """Return the summary's line on what was done about islands, or None if nothing was."""
    own, shared = _islands_to_treat(problem, matching)
    treated = int(np.any([own, *shared.values()], axis=0).sum())
    counts = {"dropped": len(matching.dropped_islands), "given their own intercept": treated}
    parts = [f"{count:,} {action}" for action, count in counts.items() if count]
    return f"rows without neighbours: {', '.join(parts)}" if parts else None


def _zero_lag_notes(problem: Problem, index: pd.Index, treated: Array) -> list[Note]:
    """Return a warning for each row-standardised W whose islands still matter to rho."""
    notes = []
    for r, (w, name) in enumerate(zip(problem.lags, problem.w_names, strict=False)):
        islands = (w.neighbours == 0) & ~treated
        if not (islands.any() and _is_row_standardised(w)):
            continue
        lag = problem.regressors[:, problem.k + r]
        if _dummy_matters(problem, np.column_stack([islands * problem.constant, lag, problem.y])):
            text = (
                f"{name} is row-standardised and has {islands.sum()} islands, in the rows "
                f"{listing(index[islands], 10)}. Their lag is 0, not an average, so rho changes if "
                "a constant is added to y. Add a dummy for the islands with islands='intercept', "
                "or leave them out with islands='drop'."
            )
            notes.append(Note(IslandWarning, text))
    return notes


def _dummy_matters(problem: Problem, columns: Array) -> bool:
    """Return whether the dummy changes rho in least squares. ``columns`` are it, Wy and y."""
    if problem.df_resid < 3:
        return False
    # The corner of R holds the three columns, less their fit on X, in an orthonormal basis.
    triangle = qr_triangle(problem.within_or_zero(np.hstack([problem.exog, columns])))
    dummy, lag, y = triangle[-3:, -3:].T
    if abs(dummy[0]) < 1e-8 * columns[:, 0].max():  # The regressors span it already.
        return False
    rho, rho_with_dummy = lag @ y / (lag @ lag), y[1] / (lag[1] or np.inf)
    se = np.linalg.norm(y - rho * lag) / np.sqrt(problem.n * (lag @ lag))
    return bool(abs(rho_with_dummy - rho) > _SHIFT * se or lag[0] ** 2 > _SHARE * (lag @ lag))
