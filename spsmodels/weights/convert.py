"""Read libpysal, networkx, scipy, numpy and pandas weights without touching the user's object."""

import os
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from spsmodels._messages import listing
from spsmodels._typing import Sparse
from spsmodels.exceptions import InputError
from spsmodels.weights.dense import check_size
from spsmodels.weights.edge_columns import as_edge_list, edge_list_advice
from spsmodels.weights.formats import Matrix, as_sparse, held
from spsmodels.weights.ids import is_default, to_index
from spsmodels.weights.links import is_network, read_edge_list, read_network, table_of_neighbours
from spsmodels.weights.multiple import is_dict_of_neighbours
from spsmodels.weights.rounding import was_rounded
from spsmodels.weights.tables import read_table
from spsmodels.weights.transform import freeze, standardise_rows


@dataclass(frozen=True)
class Weights:
    """A private float64 copy of W. A bare matrix has the ids 0 to n - 1.

    ``reordered`` says how libpysal came to choose the order of the ids, if it did. ``listed``
    is set if W came as a list of links, which does not name its islands.
    """

    matrix: Matrix
    ids: pd.Index
    name: str
    reordered: str | None = None
    listed: bool = False


def to_weights(w: Any, name: str = "w", *, diagonal: bool = False) -> Weights:
    """Return a checked copy of ``w``. ``diagonal`` admits self-weights, as HAC kernels have."""
    if isinstance(w, Weights):
        return w
    links = table_of_neighbours(w, name) if is_dict_of_neighbours(w) else as_edge_list(w)
    matrix, ids = _read(w, name) if links is None else read_edge_list(links, name, diagonal)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{name} has shape {matrix.shape}. It must be square: one row and one column per unit. "
            + (edge_list_advice(name) if matrix.shape[-1] in (2, 3) else "")
        )
    matrix = _private_copy(matrix, name)
    ids = pd.RangeIndex(matrix.shape[0]) if ids is None else ids
    if not ids.is_unique:
        raise InputError(
            f"{name} has duplicate ids: {listing(ids[ids.duplicated()])}. "
            "Rebuild it from unique ids."
        )
    with np.errstate(invalid="ignore"):
        rows = np.flatnonzero(~np.isfinite(matrix @ np.ones(len(ids))))
    if rows.size:
        raise InputError(
            f"{name} has NaN or infinite weights in the rows {listing(ids[rows])}. Inverse "
            "distances between coincident points, standardised islands and empty cells do this: "
            "set them to 0."
        )
    if not matrix.nnz:
        raise InputError(
            f"{name} is all zero: no unit has a neighbour. Rebuild it, with a wider distance "
            "band or with nearest neighbours."
        )
    if not diagonal and (rows := np.flatnonzero(matrix.diagonal())).size:
        raise InputError(
            f"{name} has a non-zero diagonal, at the ids {listing(ids[rows])}. A unit cannot be "
            "its own neighbour. Kernel weights include it: remove it with "
            "libpysal.weights.fill_diagonal(w, 0), Graph.assign_self_weight(0) or setdiag(0). "
            "In a networkx graph, remove the selfloop_edges."
        )
    if not diagonal and was_rounded(matrix):
        matrix = standardise_rows(matrix)
    if links is not None:
        reordered = None if is_default(ids) else "a list of links gives its units no order"
        return Weights(matrix, ids, name, reordered, listed=True)
    return Weights(matrix, ids, name, _how_reordered(w, matrix, ids))


def _private_copy(matrix: Any, name: str) -> Matrix:
    """Return a read-only float64 copy, sparse or dense as suits the matrix."""
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {matrix.dtype}. Convert it to float.")
    if not (n := matrix.shape[0]):
        return sparse.csr_array((0, 0))
    if sparse.issparse(matrix):
        check_size(n, matrix.nnz / n**2, name)
        return held(freeze(sparse.csr_array(matrix.astype(np.float64))))
    check_size(n, float(np.mean(matrix[:: n // 199 + 1] != 0)), name)
    return freeze(held(matrix))


def _how_reordered(w: Any, matrix: Matrix, ids: pd.Index) -> str | None:
    """Return how libpysal chose the order of the ids, or None if it did not."""
    if is_default(ids):
        return None
    if not getattr(w, "id_order_set", True) and list(w.neighbors) != list(w.id_order):
        return "libpysal sorted them"
    if hasattr(w, "unique_ids") and not ids.is_monotonic_increasing:
        count, groups = csgraph.connected_components(as_sparse(matrix), directed=False)
        sizes = np.bincount(groups)
        complete = matrix.nnz == sizes @ (sizes - 1)
        if count > 1 and complete and np.count_nonzero(np.diff(groups)) == count - 1:
            return "libpysal arranged them block by block"
    return None


def _read(w: Any, name: str) -> tuple[Any, pd.Index | None]:
    """Return a sparse matrix or an array, which may still be the user's own, and any ids."""
    # Duck typing spares users of scipy matrices the slow import of libpysal.
    if sparse.issparse(w):
        return w, None
    if hasattr(w, "decay") and hasattr(w, "cutoff"):
        raise InputError(
            f"{name} is a Decay, which serves only as the w or w_error of a model with coords=. "
            "Pass a ready-made W here, such as a fit's fitted_weights."
        )
    if isinstance(w, pd.DataFrame):
        return read_table(w, name)
    if is_network(w):
        return read_network(w, name)
    if hasattr(w, "adjacency") and hasattr(w, "unique_ids"):
        return _from_graph(w, name)
    if hasattr(w, "neighbors") and hasattr(w, "id_order"):
        return _from_neighbours(w, name)
    if hasattr(w, "sparse") and hasattr(w, "id_order"):
        return w.sparse, None if w.id_order is None else to_index(w.id_order)
    if isinstance(w, str | os.PathLike):
        raise InputError(
            f"{name} is a path. Read the file first: libpysal.io.open({str(w)!r}).read()."
        )
    if isinstance(w, np.ndarray | list | tuple) and np.ndim(w) == 2:
        # A masked weight is no link, whatever value lies under the mask.
        return np.asarray(np.ma.filled(w, 0)), None
    if isinstance(w, pd.Series):
        raise InputError(
            f"{name} is a Series. If it holds each unit's neighbours, pass {name}.to_dict(). "
            + edge_list_advice(name)
        )
    if type(w).__module__.startswith("polars"):
        raise InputError(f"{name} is a polars table, which has no ids. Pass {name}.to_pandas().")
    if isinstance(w, dict):
        raise InputError(
            f"{name} is a dict, but not one from each unit to its neighbours. A W for each period "
            "needs a panel: pass time=. Several W in w= take names that are text."
        )
    raise InputError(
        f"{name} must be a libpysal W, WSP or Graph, a networkx graph, a DataFrame of links, a "
        f"scipy sparse matrix or a square array, not {type(w).__name__}."
    )


def _from_graph(graph: Any, name: str) -> tuple[Sparse, pd.Index]:
    """Return the matrix and the ids of a libpysal Graph."""
    # Graph.sparse can disagree with unique_ids; the adjacency table cannot.
    table = graph.adjacency
    ids = pd.Index(graph.unique_ids)
    rows, cols = (
        ids.get_indexer(level)[codes]
        for level, codes in zip(table.index.levels, table.index.codes, strict=True)
    )
    if (cols < 0).any():
        raise _unknown_neighbours_error(name)
    values = table.to_numpy(dtype=np.float64, copy=True)
    return sparse.csr_array((values, (rows, cols)), shape=(len(ids),) * 2), ids


def _from_neighbours(w: Any, name: str) -> tuple[Sparse, pd.Index]:
    """Return the matrix and the ids of a libpysal W, from its lists of neighbours."""
    # W.sparse is a cache that can be stale, and filling it would change the user's object.
    order = w.id_order
    ids = to_index(order)
    neighbours = list(map(w.neighbors.__getitem__, order))
    indptr = np.append(0, np.cumsum(np.fromiter(map(len, neighbours), np.int64, len(order))))
    flat: Any = chain.from_iterable(neighbours)
    weights = list(map(w.weights.__getitem__, order))
    values = np.fromiter(chain.from_iterable(weights), np.float64, sum(map(len, weights)))
    if isinstance(ids, pd.RangeIndex):
        cols = np.fromiter(flat, np.int64, indptr[-1])
    else:
        cols = ids.get_indexer(pd.Index(list(flat), tupleize_cols=False))
    if len(values) != len(cols) or ((cols < 0) | (cols >= len(ids))).any():
        raise _unknown_neighbours_error(name)
    return sparse.csr_array((values, cols, indptr), shape=(len(ids),) * 2), ids


def _unknown_neighbours_error(name: str) -> InputError:
    """Return the error for neighbours that have no row or no weight."""
    return InputError(
        f"{name} lists neighbours that are not among its ids, or that have no weight. A list of "
        "links does this when a unit is only ever named as a neighbour. Pass the DataFrame of "
        "links itself, or rebuild it from the geometry."
    )
