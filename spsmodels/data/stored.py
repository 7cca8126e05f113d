"""The stored form of a model's data: built-in types and numpy arrays, which outlive classes."""

import importlib
import pickle
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import warn
from .._typing import Sparse
from ..estimators import Problem
from ..exceptions import DataWarning, InputError
from ..linalg import operator_for
from ..weights import Rows, freeze
from .design import Design, Recipe
from .matching import RowMatch
from .model_data import ModelData

State = dict[str, Any]


def data_state(data: ModelData) -> State:
    problem, matching, recipe = data.problem, data.matching, data.design.recipe
    assert matching.first is not None
    plain = ("y", "exog", "columns", "lag", "ar", "ma", "lagged", "endogenous", "instruments")
    return {
        "problem": {name: getattr(problem, name) for name in plain},
        "weights": [_matrix_state(w.matrix) for w in (*problem.w, problem.m)],
        "index": _labels_state(data.index),
        "terms": [(list(columns), dict(factors)) for columns, factors in data.terms],
        "recipe": (recipe.model, recipe.instruments, _Namespace.state_of(recipe.namespace)),
        "frame": {name: _labels_state(pd.Index(v)) for name, v in data.design.frame.items()},
        "rows": (_labels_state(matching.rows.labels), matching.rows.align, matching.rows.source),
        "layout": {
            n: getattr(matching, n) for n in ("keep", "normalize", "ids", "rule", "divisors")
        },
        "first": (_labels_state(matching.first[0]), matching.first[1]),
        "whole": [_matrix_state(matrix) for matrix in matching.whole],
    }


def restore_data(state: State) -> ModelData:
    *w, m = (operator_for(_restore_matrix(matrix)) for matrix in state["weights"])
    problem = Problem(w=tuple(w), m=m, **state["problem"])
    model, instruments, namespace = state["recipe"]
    columns = {name: _restore_labels(values).array for name, values in state["frame"].items()}
    frame = pd.DataFrame(columns, pd.RangeIndex(problem.n))
    matching = RowMatch(
        Rows(_restore_labels(state["rows"][0]), *state["rows"][1:]),
        first=(_restore_labels(state["first"][0]), state["first"][1]),
        whole=[_restore_matrix(matrix) for matrix in state["whole"]],
        **state["layout"],
    )
    design = Design(Recipe(model, instruments, _Namespace(namespace)), frame)
    return ModelData(problem, _restore_labels(state["index"]), design, matching, state["terms"])


def _matrix_state(matrix: Sparse) -> tuple[Any, ...]:
    return matrix.data, matrix.indices, matrix.indptr


def _restore_matrix(parts: tuple[Any, ...]) -> Sparse:
    return freeze(sparse.csr_array(parts, shape=(len(parts[2]) - 1,) * 2, copy=True))


def _labels_state(index: pd.Index) -> State:
    """An index or a column, without the pandas objects whose pickles change between versions."""
    if isinstance(index, pd.MultiIndex):
        return {"levels": [_labels_state(index.get_level_values(i)) for i in range(index.nlevels)]}
    state: State = {"name": index.name}
    if isinstance(index, pd.CategoricalIndex):
        levels = _labels_state(index.categories)
        return state | {
            "codes": np.array(index.codes),
            "categories": levels,
            "ordered": index.ordered,
        }
    if isinstance(index, pd.IntervalIndex):
        return state | {
            "ends": [_labels_state(index.left), _labels_state(index.right)],
            "closed": index.closed,
        }
    if isinstance(index, pd.PeriodIndex) or getattr(index, "tz", None) is not None:
        return state | {
            "values": np.array(index.astype(str), dtype=object),
            "dtype": str(index.dtype),
        }
    return state | {"values": index.to_numpy(), "dtype": None}


def _restore_labels(state: State) -> pd.Index:
    if "levels" in state:
        return pd.MultiIndex.from_arrays([_restore_labels(level) for level in state["levels"]])
    if "codes" in state:
        categories = _restore_labels(state["categories"])
        values = pd.Categorical.from_codes(state["codes"], categories, state["ordered"])
    elif "ends" in state:
        values = pd.IntervalIndex.from_arrays(*map(_restore_labels, state["ends"]), state["closed"])
    else:
        values = pd.array(state["values"], state["dtype"]) if state["dtype"] else state["values"]
    return pd.Index(values, name=state["name"], tupleize_cols=False)


class _Namespace(Mapping[str, Any]):
    """What a formula reads from its caller, unpacked only when the formula runs again.

    So a function that no longer loads costs the user predictions on new data, and nothing else.
    """

    def __init__(self, packed: dict[str, tuple[str, Any]]) -> None:
        self._packed = packed

    @classmethod
    def state_of(cls, namespace: Mapping[str, Any]) -> dict[str, tuple[str, Any]]:
        if isinstance(namespace, cls):
            return namespace._packed
        packed: dict[str, tuple[str, Any]] = {}
        for name, value in namespace.items():
            if isinstance(value, ModuleType):
                packed[name] = "module", value.__name__
                continue
            try:
                packed[name] = "pickle", cloudpickle.dumps(value)
            except (pickle.PicklingError, TypeError) as error:
                packed[name] = "pickle", b""
                warn(
                    DataWarning,
                    f"The formula's {name!r} cannot be stored ({error}), so the loaded results "
                    "will not predict on new data.",
                )
        return packed

    def __getitem__(self, name: str) -> Any:
        kind, content = self._packed[name]
        try:
            return importlib.import_module(content) if kind == "module" else pickle.loads(content)
        except Exception as error:
            raise InputError(
                f"The formula uses {name!r}, which cannot be restored here ({error}). Load the "
                "results where it can be imported, with the Python version that saved them."
            ) from error

    def __iter__(self) -> Iterator[str]:
        return iter(self._packed)

    def __len__(self) -> int:
        return len(self._packed)
