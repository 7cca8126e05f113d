"""The stored form of a model's data: built-in types and numpy arrays, which outlive classes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Sparse
from ..estimators import Problem
from ..linalg import operator_for
from ..weights import Rows, freeze
from .absorbing import working_problem
from .design import REGRESSORS, Design, Formulas
from .matching import RowMatch
from .model_data import ModelData
from .stored_columns import (
    State,
    column_state,
    frame_state,
    objects_state,
    restore_frame,
    restore_index,
    restore_objects,
)
from .stored_names import StoredNames, pack_names


def data_state(data: ModelData) -> State:
    problem, matching, design = data.unweighted, data.matching, data.design
    assert matching.first is not None

    def works(namespace: Mapping[str, Any]) -> bool:
        other = replace(design, namespace=namespace)
        exog = other.matrix(REGRESSORS, design.frame)[design.kept]
        return np.allclose(exog, problem.exog[:, : exog.shape[1]], rtol=1e-12, atol=0)

    text, effects = " ".join(map(str, design.formulas)), data.problem.effects
    names = pack_names(design.namespace, text, len(design.frame), works)
    plain = ("y", "exog", "columns", "lag", "ar", "ma", "lagged", "endogenous", "instruments")
    options = ("keep", "normalize", "ids", "rule", "divisors")
    return frame_state(design.frame) | {
        "problem": {name: getattr(problem, name) for name in plain},
        "weights": [_matrix_state(w.matrix) for w in (*problem.w, problem.m)],
        "terms": [(list(columns), dict(factors)) for columns, factors in data.terms],
        "recipe": (*design.formulas[:2], names),
        "absorb": design.formulas[2:],
        "factors": {name: objects_state(levels) for name, levels in data.factors.items()},
        "codes": effects.codes if effects else [],
        "root": data.problem.root,
        "design": {"kept": design.kept, "arrays": design.arrays},
        "rows": (column_state(matching.rows.labels), matching.rows.align, matching.rows.source),
        "layout": {name: getattr(matching, name) for name in options},
        "first": (column_state(matching.first[0]), matching.first[1]),
        "whole": [_matrix_state(matrix) for matrix in matching.whole],
    }


def restore_data(state: State) -> ModelData:
    *w, m = (operator_for(_restore_matrix(matrix)) for matrix in state["weights"])
    problem = Problem(w=tuple(w), m=m, **state["problem"])
    model, instruments, names = state["recipe"]
    # Format 1 stored only the fitted rows, and had neither effects nor weights.
    rest = state.get("design", {"kept": np.ones(problem.n, dtype=bool)})
    formulas = Formulas(model, instruments, *state.get("absorb", ()))
    design = Design(
        formulas, StoredNames(names, " ".join(map(str, formulas))), restore_frame(state), **rest
    )
    matching = RowMatch(
        Rows(restore_index(state["rows"][0]), *state["rows"][1:]),
        first=(restore_index(state["first"][0]), state["first"][1]),
        whole=[_restore_matrix(matrix) for matrix in state["whole"]],
        **state["layout"],
    )
    return ModelData(
        problem=working_problem(problem, state.get("codes", []), state.get("root")),
        design=design,
        matching=matching,
        terms=state["terms"],
        unweighted=problem,
        factors={name: restore_objects(v) for name, v in state.get("factors", {}).items()},
    )


def _matrix_state(matrix: Sparse) -> tuple[Any, ...]:
    return matrix.data, matrix.indices, matrix.indptr


def _restore_matrix(parts: tuple[Any, ...]) -> Sparse:
    return freeze(sparse.csr_array(parts, shape=(len(parts[2]) - 1,) * 2, copy=True))
