"""Turn the arguments of a model class into its data, checking each on the way."""

from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd
import patsy

from .._messages import Note
from ..estimators import Problem
from ..exceptions import InputError
from ..weights import Rows
from . import formula, panels, sources, specification, variables
from .absorbing import fitted_factors, identification_notes, read_weights, working_problem
from .design import INSTRUMENTS, REGRESSORS, require_finite
from .islands import island_notes
from .labels import Labels
from .matching import RowMatch, rows_of
from .model_data import ModelData, add_weights
from .panel_match import PanelMatch
from .panel_rows import PanelRows, read_rows
from .periods import split_weights


class SpatialTerms(NamedTuple):
    """The terms that a class switches on. ``durbin`` can also name the regressors to lag."""

    lag: bool
    ar: bool
    ma: bool
    durbin: bool | str


def read_model(
    endog: Any,
    exog: Any,
    w: Any,
    terms: SpatialTerms,
    *,
    w_error: Any,
    endogenous: str | None,
    instruments: Any,
    absorb: Any,
    weights: Any,
    drop: bool,
    subset: Any,
    ids: Any,
    align: str,
    normalize: str | None,
    panel: panels.PanelOptions | None,
) -> tuple[Labels, ModelData]:
    by_formula = isinstance(endog, sources.FormulaCall)
    fixed = panel is not None and panel.fixed
    if by_formula:
        design, table, keep = sources.from_formula(
            endog, endogenous, instruments, absorb, weights, subset, fixed
        )
    else:
        design, table, keep = sources.from_arrays(
            endog, exog, instruments, absorb, weights, subset, fixed
        )
    labelled = by_formula or any(isinstance(v, pd.Series | pd.DataFrame) for v in (endog, exog))
    rows: Rows | PanelRows
    if panel is None:
        rows = rows_of(table, ids, align, labelled)
    else:
        panels.refuse_shifts(design)
        rows = read_rows(table, keep, ids, panel.time, align)
        panels.require_periods(len(rows.periods.labels) - bool(panel.dynamic), panel)
        if panel.dynamic:  # The first period gives only its y.
            design = replace(design, kept=rows.periods.codes > 0)
    try:
        design, (y, x, z) = design.first_reading(drop)
    except patsy.PatsyError as error:
        raise formula.explain(error, list(table.columns)) from error
    columns = design.column_names(REGRESSORS)
    require_finite(dict(zip(columns, x.T, strict=True)), design.index)  # Products can overflow.
    keep[keep] = design.kept

    matching: RowMatch | PanelMatch
    given = split_weights(w, rows.periods.labels if isinstance(rows, PanelRows) else None)
    if isinstance(rows, PanelRows):
        matching = PanelMatch.of(rows, design.kept, keep, given.items[0], align, normalize)
    else:
        matching = RowMatch(rows, keep, normalize, ids if isinstance(ids, str) else None)
    operators = add_weights(matching, given, w_error, table if by_formula else None)
    lags = operators if w_error is None else operators[:-1]
    if len(lags) > 1 and not (terms.lag or terms.durbin):
        raise InputError("Several W need a spatial lag or WX terms to apply to. Pass one.")
    outside = dict(zip(design.column_names(INSTRUMENTS), z.T, strict=True))
    problem = Problem(
        y=y[:, 0],
        exog=x,
        columns=tuple(columns),
        w=tuple(lags),
        m=operators[0 if w_error is None else -1],
        w_labels=given.names,
        lag=terms.lag,
        ar=terms.ar,
        ma=terms.ma,
        instruments={name: values for name, values in outside.items() if name != "Intercept"},
    )
    problem = specification.with_endogenous(problem, design, endogenous)
    problem = specification.with_durbin(problem, design, terms.durbin)
    doubts: list[Note] = []
    if panel is not None and isinstance(matching, PanelMatch):
        problem, doubts = panels.as_panel(problem, design, matching, panel)
    if not problem.k_params:
        raise InputError("The model has no parameters. Add a regressor.")
    factors, absorbing = fitted_factors(design)
    root = None if weights is None else read_weights(design, design.frame, design.kept)
    plain, problem = problem, working_problem(problem, [f.codes for f in factors.values()], root)
    identifying = identification_notes(problem)
    problem, notes = specification.checked(problem, design.outcome_name)
    if root is None:
        plain = problem
    elif problem.k < plain.k:
        plain = plain.keeping(list(map(plain.columns.index, problem.columns)))
    notes = [
        *matching.notes,
        *doubts,
        *absorbing,
        *notes,
        *identifying,
        *island_notes(problem, design.index),
    ]
    data = ModelData(
        problem=problem,
        design=design,
        matching=matching,
        terms=variables.term_table(design),
        unweighted=plain,
        factors={name: levels.labels for name, levels in factors.items()},
        table=table.copy(deep=False),
    )
    return data.describe(labelled, tuple(notes)), data
