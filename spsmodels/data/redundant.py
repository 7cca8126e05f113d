"""Drop the columns of categorical terms that are all zero, or that the effects absorb."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spsmodels._messages import Note, listing
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.least_squares import independent_columns, qr_triangle
from spsmodels.data.events import event_term
from spsmodels.data.formula.categorical import CategoricalTerm, categorical_terms
from spsmodels.data.formula.design import INSTRUMENTS, REGRESSORS, Design
from spsmodels.data.lags.differences import is_period_dummies, with_trend_absorbed
from spsmodels.data.specification import collinear_with
from spsmodels.exceptions import CollinearityWarning

_CHOOSE = "as in C(year, Treatment(1979)):treated or i(event_time, ref=[-1, -5])"


def drop_redundant(problem: Problem, design: Design) -> tuple[Problem, Design, list[Note]]:
    """Return the problem and the design without those columns or their lags, and the warnings.

    The problem comes with all the columns that the formula gives. A lone regressor is never
    dropped: `specification.checked` raises if the effects absorb it.
    """
    margins = _margins(design)
    terms = list(categorical_terms(design, REGRESSORS))
    # In differences, period dummies always have a column to spare, which is worth no warning.
    spare = [j for term in terms if is_period_dummies(term, problem, design) for j in term.cells]
    terms = [term for term in terms if len(term.cells) > 1 or min(term.cells) in (*margins, *spare)]
    alone, jointly = _redundant(problem, design, problem.exog, problem.columns, terms, margins)
    dropped = sorted([*alone, *jointly])
    design = design.without_columns(dropped)
    if not dropped:
        return problem, design, []
    lags = [j for j, (source, _) in problem.lagged.items() if source in dropped]
    reduced = problem.select_columns([j for j in range(problem.k) if j not in [*dropped, *lags]])
    reduced = replace(reduced, instruments=_independent_instruments(problem, design))
    alone = [j for j in alone if j not in spare]
    jointly = {j: others for j, others in jointly.items() if j not in spare}
    notes = _dropped_notes(problem, terms, alone, jointly)
    for term in terms:
        if not jointly.keys().isdisjoint(term.cells):
            notes += _reference_notes(term, design, reduced)
    return reduced, design, notes


def _margins(design: Design) -> list[int]:
    """Return the columns of the main effects of interactions, such as a and b in a*b."""
    slices = design.info.term_slices
    return [
        j
        for term, span in slices.items()
        if term.factors and any(set(term.factors) < set(other.factors) for other in slices)
        for j in range(span.start, span.stop)
    ]


def _redundant(
    problem: Problem,
    design: Design,
    matrix: Array,
    names: Sequence[str],
    terms: list[CategoricalTerm],
    margins: list[int],
) -> tuple[list[int], dict[int, list[int]]]:
    """Return the columns that vanish alone, and those that vanish together with others.

    Each of the latter comes with these others.
    """
    columns = [j for term in terms for j in term.cells]
    if design.is_differenced:
        problem = with_trend_absorbed(problem)
    elif not (problem.effects or design.formulas.fixed):
        return [j for j in columns if not matrix[:, j].any()], {}
    columns = [*(j for j in margins if j not in columns), *columns]
    if not columns:
        return [], {}
    errors = problem.rounding_errors([names[j] for j in columns])
    triangle = qr_triangle(problem.within_or_zero(matrix[:, columns], errors))
    alone = [j for j, column in zip(columns, triangle.T, strict=True) if not column.any()]
    if len(independent_columns(triangle, errors=errors)[0]) + len(alone) == len(columns):
        return alone, {}
    order = [j for term in terms for j in _order_of_keeping(term) if j not in alone]
    triangle = triangle[:, [columns.index(j) for j in order]]
    errors = problem.rounding_errors([names[j] for j in order])
    kept = independent_columns(triangle, errors=errors)[0]
    lost = (i for i in range(len(order)) if i not in kept)
    return alone, {order[i]: [order[p] for p in collinear_with(triangle, kept, i)] for i in lost}


def _order_of_keeping(term: CategoricalTerm) -> list[int]:
    """Return the term's columns with those of reference levels last, so that they are dropped."""

    def claim(column: int) -> tuple[list[int], int]:
        """Return the column's claim to stay: the turns of its levels, and then its place."""
        cell = term.cells[column]
        turns = [f.precedence[cell[f]] if f in cell else 0 for f in term.factors]
        return sorted(turns), column

    return sorted(term.cells, key=claim, reverse=True)


def _independent_instruments(problem: Problem, design: Design) -> dict[str, Array]:
    """Return the instruments without their redundant columns, whose lags would else be used."""
    terms = list(categorical_terms(design, INSTRUMENTS))
    if not terms:
        return problem.instruments
    names = design.column_names(INSTRUMENTS)
    matrix = np.column_stack([problem.instruments.get(name, problem.constant) for name in names])
    alone, jointly = _redundant(problem, design, matrix, names, terms, [])
    dropped = {names[j] for j in (*alone, *jointly)}
    return {name: values for name, values in problem.instruments.items() if name not in dropped}


def _dropped_notes(
    problem: Problem, terms: list[CategoricalTerm], alone: list[int], jointly: dict[int, list[int]]
) -> list[Note]:
    """Return a warning that names the dropped columns, but for a reference that the user chose."""

    def names(columns: list[int]) -> str:
        """Return the names of these columns."""
        return listing((problem.columns[j] for j in sorted(columns)), 20)

    term_of = {j: term for term in terms for j in term.cells}
    sentences = []
    if empty := [j for j in alone if not problem.exog[:, j].any()]:
        is_differenced = problem.panel and problem.panel.effects == "difference"
        cause = "constant over time" if is_differenced else "all zero"
        sentences.append(f"Dropped as {cause}: {names(empty)}.")
    if absorbed := [j for j in alone if j not in empty]:
        sentences.append(f"Dropped as absorbed by the effects: {names(absorbed)}.")
    if unasked := [j for j in jointly if not _is_chosen(term_of[j], j)]:
        affected = dict.fromkeys(term_of[p].name for j in unasked for p in sorted(jointly[j]))
        sentences.append(
            f"Dropped as collinear with other columns and the effects: {names(unasked)}. The "
            f"coefficients of {listing(affected)} are measured against what was dropped."
        )
        if not all(f.is_boolean or f.chosen for j in unasked for f in term_of[j].factors):
            sentences.append(f"You can choose the reference, {_CHOOSE}.")
    return [Note(CollinearityWarning, " ".join(sentences))] if sentences else []


def _is_chosen(term: CategoricalTerm, column: int) -> bool:
    """Return whether the column is that of a level which the formula names as the reference."""
    return any(level in factor.chosen for factor, level in term.cells[column].items())


def _reference_notes(term: CategoricalTerm, design: Design, problem: Problem) -> list[Note]:
    """Return a warning if a term of periods needs more references than the user chose."""
    event = event_term(term, design, problem)
    if event is None or len(event.references) < 2 or event.factor.time_ranks is None:
        return []
    text = (
        f"{term.name} needs {len(event.references)} references, and has "
        f"{listing(event.factor.labels[level] for level in event.references)}. If every unit is "
        "treated at some date, or has a trend of its own, a linear trend in the coefficients is "
        "not identified, so the choice changes the numbers. Choose periods in which you believe "
        "the effect to be zero, as in i(event_time, ref=[-1, -5])."
    )
    return [Note(CollinearityWarning, text)]
