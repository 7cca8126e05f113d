"""Read absorbed factors and observation weights, and warn of what the factors cannot identify."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from spsmodels._messages import Note, listing
from spsmodels._typing import Array
from spsmodels.core import GroupEffects, Problem
from spsmodels.core.group_effects import is_nested
from spsmodels.core.problem import one_period
from spsmodels.data.formula.design import ABSORBED, WEIGHTS, Design
from spsmodels.data.formula.levels import Levels
from spsmodels.exceptions import CollinearityWarning, DataWarning, IdentificationWarning, InputError

Factors = dict[str, Levels]


def read_factors(design: Design, frame: pd.DataFrame) -> Factors:
    """Return each absorbed term on these rows. An interaction has a level for each combination."""
    return {term.name(): _read_term(design, term, frame) for term in design.termlists[ABSORBED]}


def _read_term(design: Design, term: patsy.Term, frame: pd.DataFrame) -> Levels:
    """Return one absorbed term as a factor, in which numbers serve as labels."""
    parts = []
    for name in (factor.name() for factor in term.factors):
        value = design.labels(name, frame)
        if not isinstance(value, Levels):
            if value.shape[1] != 1 or (len(term.factors) > 1 and (value % 1 > 0).any()):
                raise InputError(
                    f"absorb= takes factors, and {name} is not one. Slopes that vary by group go "
                    "in the formula, as in x:C(zone)."
                )
            value = Levels.of(value[:, 0], name)
            numbers = [int(v) if float(v).is_integer() else float(v) for v in value.labels]
            value = value._replace(labels=numbers)
        parts.append(value)
    if len(parts) == 1:
        return parts[0]
    codes = np.column_stack([part.codes for part in parts])
    known = (codes >= 0).all(axis=1)
    cells, combined = np.unique(codes[known], axis=0, return_inverse=True)
    codes = np.full(len(codes), -1)
    codes[known] = combined.ravel()
    labels = [tuple(p.labels[i] for p, i in zip(parts, row, strict=True)) for row in cells.tolist()]
    return Levels(codes, labels)


def fitted_factors(design: Design) -> tuple[Factors, list[Note]]:
    """Return the absorbed terms on the fitted rows, and warnings about them.

    A term is left out if a finer one is nested in it.
    """
    factors = {
        name: levels._replace(origin="values").on_rows(design.kept)
        for name, levels in read_factors(design, design.frame).items()
    }
    notes = []
    for name in reversed(list(factors)):
        codes = factors[name].codes
        finer = (n for n, f in factors.items() if n != name and is_nested(f.codes, codes))
        if (inner := next(finer, None)) is not None:
            text = f"{inner!r} is nested in {name!r}, so absorbing {name!r} adds nothing."
            notes.append(Note(CollinearityWarning, text))
            del factors[name]
    for name, levels in factors.items():
        notes += singleton_notes(name, levels.codes, levels.labels)
    return factors, notes


def singleton_notes(name: str, codes: Array, labels: list[Any] | pd.Index) -> list[Note]:
    """Return a warning if any level of this factor has a single row."""
    if not len(singletons := np.flatnonzero(np.bincount(codes) == 1)):
        return []
    text = (
        f"{name!r} has {len(singletons)} singletons, levels with a single row: "
        f"{listing(labels[i] for i in singletons)}. Their effects fit those rows exactly, so they "
        "count only as their neighbours' neighbours."
    )
    return [Note(DataWarning, text)]


def read_weights(design: Design, frame: pd.DataFrame, rows: Array) -> Array:
    """Return the square roots of the observation weights, for these rows of the frame."""
    value = design.value(design.termlists[WEIGHTS][0].name(), frame)
    if isinstance(value, Levels) or value.shape[1] != 1:
        raise InputError("weights must be one column of numbers. For spatial weights, use w.")
    weights = value[rows, 0]
    if (bad := ~(np.isfinite(weights) & (weights > 0))).any():
        raise InputError(
            f"weights must be positive and finite, but are not in the rows "
            f"{listing(frame.index[rows][bad])}. They are inverse variances: to leave a row out, "
            "use subset=."
        )
    return np.sqrt(weights)


def working_problem(problem: Problem, codes: list[Array], sqrt_weights: Array | None) -> Problem:
    """Return the problem that estimators and tests see: weighted, and with its effects.

    ``codes`` are those of the absorbed factors, which follow a panel's own.
    """
    if sqrt_weights is not None:
        problem = problem.weighted(sqrt_weights)
    if problem.panel is not None:
        codes = [*problem.panel.factors, *codes]
        if problem.panel.effects == "random":
            problem = replace(problem, random=GroupEffects([problem.panel.unit], sqrt_weights))
    return replace(problem, effects=GroupEffects(codes, sqrt_weights)) if len(codes) else problem


def identification_notes(problem: Problem) -> list[Note]:
    """Return a warning for each W that links complete absorbed groups (Lee 2007).

    With Q the projection that removes the effects, a lag is then the unit's own value times a
    number: QWQ = diag(c) Q. Two random probes detect that. If c is constant, the parameter is not
    identified at all, and this raises.
    """
    if not problem.effects or problem.df_resid <= 0:
        return []
    terms = list(zip(problem.spatial_terms, problem.names[problem.k :], strict=True))
    if problem.has_equal_periods:  # Unit effects then leave W as it is.
        problem = one_period(problem)
        terms = [((w.first_piece, sign), name) for (w, sign), name in terms]
    if not problem.effects:
        return []
    probes = problem.within(np.random.default_rng(0).normal(size=(problem.n, 2)))
    notes = []
    for w in dict.fromkeys(w for w, _ in problem.spatial_terms):
        what = " and ".join(name for (operator, _), name in terms if operator is w)
        lags = problem.within(w @ probes)
        tolerance = 1e-8 * w.norm * np.linalg.norm(probes)
        # If QWQ is diagonal, both probes are multiplied by the same number in each row.
        if np.linalg.norm(lags[:, 0] * probes[:, 1] - lags[:, 1] * probes[:, 0]) > tolerance:
            continue
        cause = "Everyone in an absorbed group is linked to everyone else in it"
        slope = np.vdot(lags, probes) / np.vdot(probes, probes)
        if np.linalg.norm(lags - slope * probes) <= tolerance:
            raise InputError(
                f"{cause}, with equal weights, so the effects leave {what} not identified. "
                "Absorb a coarser factor, drop a panel's period effects, or use a W whose groups "
                "overlap."
            )
        text = (
            f"{cause}, so {what} is identified only by the differences in group size (Lee 2007), "
            "and weakly at best. ML then relies on all errors having one variance."
        )
        notes.append(Note(IdentificationWarning, text))
    return notes
