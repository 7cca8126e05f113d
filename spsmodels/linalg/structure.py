"""What the graph of W allows: a local ordering, a symmetric form, a forecast of fill-in."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spsmodels._caching import cached_property
from spsmodels._typing import Array, Sparse
from spsmodels.weights import DenseMatrix, Matrix
from spsmodels.weights.dense import row_blocks
from spsmodels.weights.formats import spanning_forest

# A wider range of scales would cost digits on the way back from the symmetric form.
_MAX_LOG_SCALE = 9.0


@dataclass(frozen=True)
class Structure:
    """W with neighbours numbered close together, and made symmetric where a scaling can.

    ``matrix`` is diag(scale) W[order][:, order] diag(1 / scale), so it has W's eigenvalues.
    ``width`` bounds the largest dense block that a factorisation has to form.
    """

    matrix: Matrix
    order: Array
    scale: Array | None
    width: int

    @property
    def symmetric(self) -> bool:
        """Whether ``matrix`` is symmetric."""
        return self.scale is not None

    @property
    def symmetric_unscaled(self) -> bool:
        """Whether W itself is symmetric, without any scaling."""
        return self.scale is not None and bool(np.ptp(self.scale) == 0)

    @cached_property
    def _rank(self) -> Array:
        """The position of each unit in ``order``."""
        return inverse_permutation(self.order)

    def enter(self, block: Array, transpose: bool) -> Array:
        """Return the columns in the coordinates of ``matrix``, ready for a function of W or W'."""
        block = np.take(block, self.order, axis=0)
        if self.scale is not None:
            block *= (1 / self.scale if transpose else self.scale).astype(block.dtype)[:, None]
        return block

    def leave(self, block: Array, transpose: bool) -> Array:
        """Return the columns in W's own coordinates, which undoes `enter`."""
        if self.scale is not None:
            scale = self.scale if transpose else 1 / self.scale
            block = block * scale.astype(block.dtype)[:, None]
        return np.take(block, self._rank, axis=0)


def inverse_permutation(order: Array) -> Array:
    """Return the permutation that undoes ``order``."""
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order), dtype=order.dtype)
    return rank


def analyse(matrix: Matrix) -> Structure:
    """Return the `Structure` of W, in reverse Cuthill-McKee order if it is sparse."""
    if isinstance(matrix, DenseMatrix):
        return _analyse_dense(matrix)
    n = matrix.shape[0]
    order = csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)
    local, local_t = _reorder(matrix, order)
    same_counts = np.array_equal(local.indptr, local_t.indptr)
    mutual = same_counts and np.array_equal(local.indices, local_t.indices)
    if not mutual:
        order = csgraph.reverse_cuthill_mckee(abs(matrix), symmetric_mode=False)
        local, local_t = _reorder(matrix, order)
    rows = np.repeat(np.arange(n, dtype=np.int32), np.diff(local.indptr))
    # Trees have wide levels but no fill, so the number of cycles is a second bound.
    links = local.nnz // 2 if mutual else local.nnz
    width = int(np.abs(rows - local.indices).max(initial=0))
    if links < 2 * n:
        parts = csgraph.connected_components(local, directed=False, return_labels=False)
        width = min(width, 2 * (links - n + parts) + 1)
    scale = _symmetriser(local, local_t, rows) if mutual else None
    if scale is not None:
        local_t.data *= local.data
        np.copysign(np.sqrt(local_t.data, out=local_t.data), local.data, out=local.data)
    return Structure(local, order, scale, width)


def _analyse_dense(matrix: DenseMatrix) -> Structure:
    """Return the `Structure` of a dense W, without a copy of it."""
    # No order is local here. This is the one that a sparse W gets if it links all pairs.
    n = matrix.shape[0]
    order = np.arange(n)[::-1]
    local = matrix.submatrix(order)
    if (scale := _dense_symmetriser(matrix)) is None:
        return Structure(local, order, None, n - 1)
    return Structure(local.scaled(scale[order], 1 / scale[order]), order, scale[order], n - 1)


def _dense_symmetriser(matrix: DenseMatrix) -> Array | None:
    """Return the s with s_i^2 w_ij = s_j^2 w_ji for a dense W, or None if there is none."""
    n = matrix.shape[0]
    visited, parents = spanning_forest(matrix)
    children = visited[parents[visited] != visited]
    down, up = matrix.at(parents[children], children), matrix.at(children, parents[children])
    if (np.sign(down) != np.sign(up)).any():
        return None
    logs = np.zeros(n)
    for unit, step in zip(children, np.log(down / up), strict=True):
        logs[unit] = logs[parents[unit]] + step
    if np.ptp(logs) >= 2 * _MAX_LOG_SCALE:
        return None
    scale = np.ones(n) if _all_ones(np.exp(logs)) else np.exp(logs / 2)
    scaled = matrix.scaled(scale, 1 / scale)
    same = (np.allclose(scaled[part], scaled.T[part], rtol=1e-11, atol=0) for part in row_blocks(n))
    return scale if all(same) else None


def _reorder(matrix: Sparse, order: Array) -> tuple[Sparse, Sparse]:
    """Return W[order][:, order] and its transpose, both with sorted indices."""
    rank = inverse_permutation(order)
    moved = matrix[order]
    moved = sparse.csr_array((moved.data, rank[moved.indices], moved.indptr), shape=matrix.shape)
    moved_t = moved.T.tocsr()  # Transposing sorts the indices in linear time.
    return moved_t.T.tocsr(), moved_t


def local_places(matrix: Sparse, order: Array) -> Sparse:
    """Return W[order][:, order], with each entry's place in W's data instead of its value."""
    places = np.arange(matrix.nnz, dtype=matrix.indices.dtype)
    numbered = sparse.csr_array((places, matrix.indices, matrix.indptr), matrix.shape)
    return _reorder(numbered, order)[0]


def _all_ones(values: Array) -> bool:
    """Return whether all the values are 1, to within rounding."""
    return bool(values.max(initial=1) - values.min(initial=1) < 1e-11)


def _symmetriser(matrix: Sparse, matrix_t: Sparse, rows: Array) -> Array | None:
    """Return the s with s_i^2 w_ij = s_j^2 w_ji, or None if there is none."""
    ratio = matrix.data / matrix_t.data
    if _all_ones(ratio):
        return np.ones(matrix.shape[0])
    if ratio.min() <= 0:
        return None

    def symmetrises(squares: Array) -> bool:
        """Return whether these s_i^2 satisfy the equation on every link."""
        scaled_ratio = np.repeat(squares, np.diff(matrix.indptr))
        scaled_ratio *= ratio
        scaled_ratio /= squares[matrix.indices]
        return _all_ones(scaled_ratio)

    degrees = np.maximum(np.diff(matrix.indptr), 1.0)
    if symmetrises(degrees):
        return np.sqrt(degrees)
    logs = _sum_along_tree(matrix, np.log(ratio), rows)
    if np.ptp(logs) < 2 * _MAX_LOG_SCALE and symmetrises(np.exp(logs)):
        return np.exp(logs / 2)
    return None


def _sum_along_tree(matrix: Sparse, steps: Array, rows: Array) -> Array:
    """Return each unit's sum of ``steps``, along a path from the root of its component."""
    n = matrix.shape[0]
    roots = np.unique(csgraph.connected_components(matrix, directed=False)[1], return_index=True)[1]
    parent = csgraph.dijkstra(
        abs(matrix), indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )[1]
    total = np.zeros(n)
    on_tree = parent[matrix.indices] == rows
    total[matrix.indices[on_tree]] = steps[on_tree]
    parent = np.where(parent < 0, np.arange(n), parent)
    while (parent != parent[parent]).any():  # Pointer doubling.
        total, parent = total + total[parent], parent[parent]
    return total
