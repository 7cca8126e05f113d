"""The stored form of a model's data: built-in types and numpy arrays, which outlive classes."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy import sparse

from spsmodels.core import Problem
from spsmodels.core.decaying import DecayingWeights
from spsmodels.core.lag_curve import LagCurve
from spsmodels.core.problem import DurbinLag
from spsmodels.data import Labels, ModelData
from spsmodels.data.absorbing import working_problem
from spsmodels.data.alignment.base import CutIslands
from spsmodels.data.alignment.cross_section import RowMatch
from spsmodels.data.alignment.rules import Rows
from spsmodels.data.formula.design import REGRESSORS, Design, Formulas
from spsmodels.data.lags.history import History
from spsmodels.data.panel.assembly import fitted_panel
from spsmodels.data.panel.dynamic import restore_spells
from spsmodels.data.panel.matching import Maps, PanelMatch
from spsmodels.linalg import operator_for
from spsmodels.locations import Locations
from spsmodels.locations.decay import Decay
from spsmodels.persistence.columns import (
    State,
    column_state,
    frame_state,
    objects_state,
    restore_frame,
    restore_index,
    restore_objects,
)
from spsmodels.persistence.estimate import FORMAT_VERSION, check_version, decode_notes, encode_notes
from spsmodels.persistence.namespace import StoredNames, pack_names
from spsmodels.weights import Matrix, as_sparse, freeze, held


def _text(formulas: Formulas) -> str:
    """Return all of a model's formulas as one string, to search for the names that they use."""
    return " ".join(map(str, formulas))


def _data_state(data: ModelData) -> State:
    """Return the stored form of a model's table, formulas, arrays and weights."""
    problem, matching, design = data.unweighted, data.matching, data.design

    def reproduces_exog(namespace: Mapping[str, Any]) -> bool:
        """Return whether the formula gives the fit's regressors with these names."""
        other = replace(design, namespace=namespace)
        frame = other.lag_columns.table[other.history.chosen] if other.history else design.frame
        exog = other.fitted_rows_of(REGRESSORS, other.matrix(REGRESSORS, frame))
        return np.allclose(exog, problem.exog[:, : exog.shape[1]], rtol=1e-12, atol=0)

    names = pack_names(design.namespace, _text(design.formulas), len(design.frame), reproduces_exog)
    codes, slopes = data.absorbed_terms
    fields = ("y", "exog", "columns", "lag", "ar", "ma", "lagged", "endogenous", "instruments")
    if isinstance(matching, PanelMatch):
        layout = _panel_state(matching, problem)
    else:
        layout = _cross_section_state(matching, problem)
    state = {
        "problem": {
            name: getattr(problem, name) for name in (*fields, "w_labels", "islands", "rounding")
        },
        "terms": [(list(columns), dict(factors)) for columns, factors in data.terms],
        "recipe": (*design.formulas[:2], names),
        "absorb": design.formulas[2:],
        "factors": {name: objects_state(levels) for name, levels in data.factors.items()},
        "codes": codes,
        "slopes": slopes,
        "islands": (
            matching.islands,
            list(map(tuple, matching.cut_islands)),
            matching.dropped_islands,
        ),
        "root": data.problem.sqrt_weights,
        "decay": problem.decay and (asdict(problem.decay.spec), problem.decay.value),
        "durbin": (len(problem.durbin_w), list(map(tuple, problem.durbin))),
        "curve": problem.curve and asdict(problem.curve),
        "locations": problem.locations and problem.locations.state(),
        "design": {
            "kept": design.kept,
            "arrays": design.arrays,
            "dropped": design.dropped,
            "in_days": design.in_days,
            "lost": design.lost,
            "complete": design.complete,
        },
        "history": design.history and _history_state(design.history),
    }
    return frame_state(design.frame) | layout | state


def _history_state(history: History) -> State:
    """Return the stored form of the rows that a panel's lags and differences read."""
    fields = ("unit", "period", "chosen", "operators", "names")
    return {
        "table": frame_state(history.table),
        "labels": {name: column_state(getattr(history, name)) for name in ("units", "periods")},
        "layout": {name: getattr(history, name) for name in fields},
    }


def _restore_history(state: State) -> History:
    """Return the history that `_history_state` stored."""
    labels = {name: restore_index(stored) for name, stored in state["labels"].items()}
    return History(restore_frame(state["table"]), **labels, **state["layout"])


def _cross_section_state(matching: RowMatch, problem: Problem) -> State:
    """Return the stored form of a cross-section's weights, and of their match to the rows."""
    assert matching.first is not None
    fields = ("keep", "normalize", "ids", "rule", "divisors")
    return {
        "weights": [_matrix_state(w.entries) for w in (*problem.all_w, problem.m)],
        "rows": (column_state(matching.rows.labels), matching.rows.align, matching.rows.source),
        "layout": {name: getattr(matching, name) for name in fields},
        "first": (column_state(matching.first[0]), matching.first[1]),
        "whole": [_matrix_state(matrix) for matrix in matching.whole],
    }


def _restore_cross_section(state: State) -> tuple[RowMatch, Problem]:
    """Return the matching and the unweighted problem of a stored cross-section."""
    *w, m = (operator_for(_restore_matrix(matrix)) for matrix in state["weights"])
    matching = RowMatch(
        Rows(restore_index(state["rows"][0]), *state["rows"][1:]),
        first=(restore_index(state["first"][0]), state["first"][1]),
        whole=[_restore_matrix(matrix) for matrix in state["whole"]],
        **state["layout"],
    )
    return matching, Problem(w=tuple(w), m=m, **state["problem"])


def _panel_state(matching: PanelMatch, problem: Problem) -> State:
    """Return the stored form of a panel's layout, with each W once, over the units."""
    assert problem.panel is not None
    rows = ("unit", "period", "kept", "keep", "ids", "time", "ordered", "positions")
    weights = ("normalize", "rule", "by_position", "divisors")
    return {
        "panel": (problem.panel.effects, problem.panel.dynamic, len(problem.all_w)),
        "spells": problem.spells and (problem.spells.present, problem.spells.y),
        "layout": {name: getattr(matching, name) for name in (*rows, *weights)},
        "labels": {name: column_state(getattr(matching, name)) for name in ("units", "periods")},
        "whole": [(list(map(_matrix_state, parts)), which) for parts, which in matching.whole],
    }


def _restore_panel(state: State) -> tuple[PanelMatch, Problem]:
    """Return the matching and the unweighted problem of a stored panel, stacking each W again."""
    matching = PanelMatch(
        whole=[Maps(list(map(_restore_matrix, parts)), which) for parts, which in state["whole"]],
        **{name: restore_index(labels) for name, labels in state["labels"].items()},
        **state["layout"],
    )
    effects, dynamic, count = state["panel"]
    w = [operator for operator, _ in map(matching.on_fit, matching.whole, matching.divisors)]
    panel = fitted_panel(matching, effects, dynamic)
    m = w[count if len(w) > count else 0]
    problem = Problem(w=tuple(w[:count]), m=m, panel=panel, **state["problem"])
    if state.get("spells"):
        problem = restore_spells(problem, matching, *state["spells"])
    return matching, problem


def restore_data(state: State) -> ModelData:
    """Return the data that `_data_state` stored, in any format."""
    matching, problem = (_restore_panel if "panel" in state else _restore_cross_section)(state)
    if "islands" in state:  # In older files every island's lag is 0.
        matching.islands, cut, matching.dropped_islands = state["islands"]
        matching.cut_islands = [CutIslands(*parts) for parts in cut]
    if "durbin" in state:
        own, lags = state["durbin"]
        count = len(problem.w) - own  # The regressors' own W are stored after the model's.
        durbin = tuple(DurbinLag(*lag) for lag in lags)
        problem = replace(problem, w=problem.w[:count], durbin_w=problem.w[count:], durbin=durbin)
    if state.get("locations"):
        locations = Locations.restore(state["locations"])
        problem = replace(problem, locations=locations)
    if state.get("decay"):
        spec, value = state["decay"]
        decay = DecayingWeights.on(problem.w[0], locations, Decay(**spec), value)
        problem = replace(problem, decay=decay)
    if state.get("curve"):
        problem = replace(problem, curve=LagCurve(**state["curve"]))
    model, instruments, names = state["recipe"]
    # Format 1 stored only the fitted rows, and had neither effects nor weights.
    rest = state.get("design", {"kept": np.ones(problem.n, dtype=bool)})
    rest = {"in_days": False} | rest
    if state.get("history"):
        rest["history"] = _restore_history(state["history"])
    formulas = Formulas(model, instruments, *state.get("absorb", ()))
    return ModelData(
        problem=working_problem(
            problem, state.get("codes", []), state.get("root"), state.get("slopes", ())
        ),
        design=Design(formulas, StoredNames(names, _text(formulas)), restore_frame(state), **rest),
        matching=matching,
        terms=state["terms"],
        unweighted=problem,
        factors={name: restore_objects(v) for name, v in state.get("factors", {}).items()},
    )


def _matrix_state(matrix: Matrix) -> tuple[Any, ...]:
    """Return the three CSR arrays of a square matrix."""
    matrix = as_sparse(matrix)
    return matrix.data, matrix.indices, matrix.indptr


def _restore_matrix(parts: tuple[Any, ...]) -> Matrix:
    """Return the read-only matrix that `_matrix_state` stored."""
    return held(freeze(sparse.csr_array(parts, shape=(len(parts[2]) - 1,) * 2, copy=True)))


def model_state(labels: Labels, data: ModelData | None) -> State:
    """Return what a file holds of a model. ``data`` is None once they have been removed."""
    described = asdict(labels) | {"notes": encode_notes(labels.notes)}
    stored = None if data is None else _data_state(data)
    return {"format": FORMAT_VERSION, "description": described, "sample": stored}


def restore_labels(state: State) -> Labels:
    """Return the labels that a `model_state` holds, if its format is one that we read."""
    check_version(state["format"])
    described = state["description"]
    if described.get("curve"):
        described = described | {"curve": LagCurve(**described["curve"])}
    return Labels(**described | {"notes": decode_notes(described["notes"])})
