"""Assemble a model's data from its design and its matched weights."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from spsmodels._messages import Note
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.capabilities import Feature, check_model, features_of
from spsmodels.core.decaying import DecayingWeights
from spsmodels.core.problem import DurbinLag
from spsmodels.data import absorbing, specification
from spsmodels.data.alignment.cross_section import RowMatch
from spsmodels.data.alignment.decay import as_matrix, decay_weights, estimated_decay
from spsmodels.data.alignment.durbin import add_durbin_weights, is_durbin_dict
from spsmodels.data.formula.design import INSTRUMENTS, REGRESSORS, Design
from spsmodels.data.formula.values import require_finite
from spsmodels.data.formula.variables import term_table
from spsmodels.data.islands import with_intercepts
from spsmodels.data.lags.hand_made import hand_made_lag_notes
from spsmodels.data.lags.outcome import outcome_lag_notes
from spsmodels.data.model_data import ModelData
from spsmodels.data.panel.assembly import PanelOptions, as_panel
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.data.redundant import drop_redundant
from spsmodels.exceptions import InputError
from spsmodels.linalg import Operator
from spsmodels.locations import Locations
from spsmodels.weights import WeightsList


class SpatialTerms(NamedTuple):
    """The terms that a class switches on. ``durbin`` can also name the regressors to lag.

    ``curve`` is the model's ``lag_curve``.
    """

    lag: bool
    ar: bool
    ma: bool
    durbin: bool | str | list[str] | Mapping[str, Any]
    curve: str | None = None


class Matched(NamedTuple):
    """The W and the M of a model, on its fitted rows, with any names of the W.

    The last three fields are as in `Problem`. ``matching`` lists W, ``durbin_w`` and any own M.
    """

    matching: RowMatch | PanelMatch
    w: tuple[Operator, ...]
    m: Operator
    names: tuple[str, ...]
    decay: DecayingWeights | None = None
    durbin_w: tuple[Operator, ...] = ()
    durbin: tuple[DurbinLag, ...] = ()


def add_weights(
    matching: RowMatch | PanelMatch,
    weights: WeightsList,
    data: pd.DataFrame | None,
    locations: Locations | None = None,
) -> list[Operator]:
    """Return each W on the fitted rows, and record it. A `Decay` needs ``locations``."""
    named = zip(weights.items, weights.arguments, strict=True)
    return [matching.add(as_matrix(w, name, matching, locations), name, data) for w, name in named]


def match_weights(
    matching: RowMatch | PanelMatch,
    weights: WeightsList,
    w_error: Any,
    data: pd.DataFrame | None,
    locations: Locations | None,
    durbin: Any,
) -> Matched:
    """Return a model's W and M on its fitted rows. ``data`` is searched for columns of ids."""

    def add(w: Any, argument: str) -> Operator:
        """Return one W on the fitted rows, and record it in the match."""
        return matching.add(as_matrix(w, argument, matching, locations), argument, data)

    decay = None
    if spec := estimated_decay(weights, w_error):
        start, value = decay_weights(spec, "w", matching, locations)
        w = [matching.add(start, "w", None)]
        assert locations is not None
        decay = DecayingWeights.on(w[0], locations, spec, value)
    else:
        w = add_weights(matching, weights, data, locations)
    matched = Matched(matching, tuple(w), w[0], () if decay else weights.names, decay)
    if is_durbin_dict(durbin):
        own = list(zip(weights.items, w, strict=True))
        durbin_w, lags = add_durbin_weights(matching, durbin, own, add)
        matched = matched._replace(durbin_w=durbin_w, durbin=lags)
    return matched if w_error is None else matched._replace(m=add(w_error, "w_error"))


def _with_spatial_terms(
    design: Design,
    matrices: Sequence[Array],
    weights: Matched,
    terms: SpatialTerms,
    endogenous: Any,
    locations: Locations | None,
) -> Problem:
    """Return the problem with its lags, WX and instruments, but no effects or weights yet."""
    y, x, z = matrices
    columns = design.column_names(REGRESSORS)
    require_finite(dict(zip(columns, x.T, strict=True)), design.index)  # Products can overflow.
    instruments = dict(zip(design.column_names(INSTRUMENTS), z.T, strict=True))
    problem = Problem(
        y=y[:, 0],
        exog=x,
        columns=tuple(columns),
        w=weights.w,
        durbin_w=weights.durbin_w,
        m=weights.m,
        w_labels=weights.names,
        locations=locations,
        decay=weights.decay,
        lag=terms.lag,
        ar=terms.ar,
        ma=terms.ma,
        instruments={name: v for name, v in instruments.items() if name != "Intercept"},
        rounding=design.rounding_errors(matrices),
    )
    problem = specification.with_endogenous(problem, design, endogenous)
    if weights.durbin:
        problem = specification.with_own_lags(problem, design, weights.durbin)
    else:
        problem = specification.with_durbin(problem, design, terms.durbin)
    if terms.curve:
        check_model(features_of(problem) | {Feature.LAG_CURVE})
        problem = problem.with_curve(terms.curve)
    return problem


def _with_effects(
    problem: Problem, design: Design, matching: RowMatch | PanelMatch
) -> tuple[Problem, dict[str, list[Any]], list[Note]]:
    """Return the problem weighted and with its effects, the absorbed levels, and any warnings."""
    absorbed, notes = absorbing.fitted_terms(design, matching, problem.panel)
    if absorbed:
        check_model(features_of(problem) | {Feature.ABSORB})
    sqrt_weights = None
    if design.formulas.weights:
        sqrt_weights = absorbing.read_weights(design, design.frame, design.kept)
    codes = [term.levels.codes for term in absorbed.values()]
    slopes = [term.slope for term in absorbed.values()]
    problem = absorbing.working_problem(problem, codes, sqrt_weights, slopes)
    levels = {name: term.levels.labels for name, term in absorbed.items()}
    return absorbing.with_slope_rounding(problem), levels, notes


def assemble(
    design: Design,
    matrices: Sequence[Array],
    weights: Matched,
    terms: SpatialTerms,
    endogenous: Any,
    panel: PanelOptions | None,
    locations: Locations | None,
) -> tuple[ModelData, tuple[Note, ...]]:
    """Return a model's data, checked, and its warnings. ``matrices`` are y, X and instruments."""
    design = design.without_columns([])  # A revised model decides afresh what to drop.
    problem = _with_spatial_terms(design, matrices, weights, terms, endogenous, locations)
    notes = list(weights.matching.notes)
    if panel is not None and isinstance(weights.matching, PanelMatch):
        problem, panel_notes = as_panel(problem, design, weights.matching, panel)
        notes += panel_notes
    check_model(features_of(problem))
    if not problem.k_params:
        raise InputError("The model has no parameters. Add a regressor.")
    unweighted = problem
    problem, levels, factor_notes = _with_effects(problem, design, weights.matching)
    group_notes = absorbing.identification_notes(problem)
    problem, design, dropped_notes = drop_redundant(problem, design)
    if not problem.k_params:
        raise InputError("The model has no parameters that its effects leave. Add a regressor.")
    term_names = [term.name() for term, columns in design.term_columns.items() for _ in columns]
    problem, rank_notes = specification.checked(problem, design.outcome_name, term_names)
    notes += dropped_notes
    if isinstance(weights.matching, PanelMatch):
        notes += outcome_lag_notes(problem, design, weights.matching.ids)
    notes += factor_notes + rank_notes + group_notes
    if problem.sqrt_weights is None:
        unweighted = problem
    elif problem.k < unweighted.k:  # Columns were dropped.
        unweighted = unweighted.select_columns(list(map(unweighted.columns.index, problem.columns)))
    unused = 0 if problem.uses_w or (panel and "eta" in panel.dynamic) else len(problem.w)
    problem, unweighted, island_notes = with_intercepts(
        problem, unweighted, weights.matching, design.outcome_name, design.index, unused
    )
    notes += island_notes + hand_made_lag_notes(unweighted, design)
    data = ModelData(problem, design, weights.matching, term_table(design), unweighted, levels)
    return data, tuple(notes)
