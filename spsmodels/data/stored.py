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
from .design import REGRESSORS, Design
from .matching import RowMatch
from .model_data import ModelData
from .stored_columns import State, column_state, frame_state, restore_frame, restore_index
from .stored_names import StoredNames, pack_names


def data_state(data: ModelData) -> State:
    problem, matching, design = data.problem, data.matching, data.design
    assert matching.first is not None

    def works(namespace: Mapping[str, Any]) -> bool:
        other = replace(design, namespace=namespace)
        exog = other.matrix(REGRESSORS, design.frame)[design.kept]
        return np.allclose(exog, problem.exog[:, : exog.shape[1]], rtol=1e-12, atol=0)

    text = f"{design.model} {design.instruments}"
    names = pack_names(design.namespace, text, len(design.frame), works)
    plain = ("y", "exog", "columns", "lag", "ar", "ma", "lagged", "endogenous", "instruments")
    options = ("keep", "normalize", "ids", "rule", "divisors")
    return frame_state(design.frame) | {
        "problem": {name: getattr(problem, name) for name in plain},
        "weights": [_matrix_state(w.matrix) for w in (*problem.w, problem.m)],
        "terms": [(list(columns), dict(factors)) for columns, factors in data.terms],
        "recipe": (design.model, design.instruments, names),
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
    # Format 1 stored only the fitted rows.
    rest = state.get("design", {"kept": np.ones(problem.n, dtype=bool)})
    namespace = StoredNames(names, f"{model} {instruments}")
    design = Design(model, instruments, namespace, restore_frame(state), **rest)
    matching = RowMatch(
        Rows(restore_index(state["rows"][0]), *state["rows"][1:]),
        first=(restore_index(state["first"][0]), state["first"][1]),
        whole=[_restore_matrix(matrix) for matrix in state["whole"]],
        **state["layout"],
    )
    return ModelData(problem, design, matching, state["terms"])


def _matrix_state(matrix: Sparse) -> tuple[Any, ...]:
    return matrix.data, matrix.indices, matrix.indptr


def _restore_matrix(parts: tuple[Any, ...]) -> Sparse:
    return freeze(sparse.csr_array(parts, shape=(len(parts[2]) - 1,) * 2, copy=True))
