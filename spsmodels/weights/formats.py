"""Operations that a sparse matrix and a `DenseMatrix` each do in their own way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from spsmodels._typing import Array, Sparse
from spsmodels.weights import dense
from spsmodels.weights.dense import DenseMatrix, row_blocks, rows_of

Matrix: TypeAlias = Any  # Sparse or a DenseMatrix; or a Blockwise or Symmetrised made from them


def held(matrix: Any) -> Matrix:
    """Return a square matrix of any kind in the form that suits its size and share of links."""
    counts = link_counts(matrix)
    if len(counts) > dense.DENSE_FROM and counts.sum() > dense.DENSE_SHARE * len(counts) ** 2:
        return DenseMatrix.copy_of(matrix)
    return matrix if sparse.issparse(matrix) else dense.to_csr(matrix, counts)


def as_sparse(matrix: Matrix) -> Sparse:
    """Return a square matrix of any kind in sparse form."""
    if isinstance(matrix, DenseMatrix):
        return matrix.sparse
    return matrix if sparse.issparse(matrix) else dense.to_csr(matrix, link_counts(matrix))


def link_counts(matrix: Matrix) -> Array:
    """Return the number of links in each row."""
    if sparse.issparse(matrix):
        return np.diff(matrix.indptr)
    return matrix.counts if isinstance(matrix, DenseMatrix) else dense.count_by_row(matrix)


def transposed(matrix: Matrix) -> Matrix:
    """Return the transpose, in a form whose rows are quick to read."""
    return matrix.T.tocsr() if sparse.issparse(matrix) else matrix.T


def diagonal_times(values: Array, matrix: Matrix) -> Matrix:
    """Return diag(values) @ matrix."""
    if isinstance(matrix, DenseMatrix):
        return matrix.scaled(values)
    return sparse.csr_array(matrix * values[:, None])


def times_diagonal(matrix: Matrix, diagonal: Array) -> Matrix:
    """Return the matrix times diag(``diagonal``)."""
    if isinstance(matrix, DenseMatrix):
        return matrix.scaled(1.0, diagonal)
    return sparse.csr_array(matrix * diagonal)


def add_to_diagonal(matrix: Matrix, amount: float) -> Matrix:
    """Return the matrix plus ``amount`` times the identity."""
    if isinstance(matrix, DenseMatrix):
        return replace(matrix, shift=matrix.shift + amount)
    return amount * sparse.eye_array(matrix.shape[0], format="csr") + matrix


@dataclass(frozen=True, eq=False)
class Blockwise:
    """A function of the entries of some matrices. Only a few of its rows exist at a time."""

    function: Callable[..., Array]
    matrices: Sequence[Matrix]

    @property
    def shape(self) -> tuple[int, int]:
        """The shape that the matrices share."""
        return self.matrices[0].shape

    def __getitem__(self, part: slice) -> Array:
        """Return these rows. A matrix that is there twice is read once."""
        distinct = {id(matrix): matrix for matrix in self.matrices}
        rows = {key: rows_of(matrix, part) for key, matrix in distinct.items()}
        return self.function(*(rows[id(matrix)] for matrix in self.matrices))

    def __matmul__(self, block: Array) -> Array:
        return np.concatenate([self[part] @ block for part in row_blocks(self.shape[0])])


@dataclass(frozen=True, eq=False)
class Symmetrised:
    """(A + A') / 2 for a `DenseMatrix` A."""

    matrix: DenseMatrix

    @property
    def shape(self) -> tuple[int, int]:
        """The pair (n, n)."""
        return self.matrix.shape

    @property
    def T(self) -> "Symmetrised":
        """The transpose, which is the matrix itself."""
        return self

    def __getitem__(self, part: slice) -> Array:
        return (self.matrix[part] + self.matrix.T[part]) / 2

    def __matmul__(self, block: Array) -> Array:
        return (self.matrix @ block + self.matrix.T @ block) / 2

    def __truediv__(self, divisor: float) -> "Symmetrised":
        return Symmetrised(self.matrix / divisor)


def entrywise(left: Matrix, right: Matrix) -> Matrix:
    """Return the product of the two matrices, entry by entry."""
    if not (sparse.issparse(left) and sparse.issparse(right)):
        return Blockwise(np.multiply, (left, right))
    if left is right:
        return sparse.csr_array((left.data**2, left.indices, left.indptr), shape=left.shape)
    return left * right


def row_dots(left: Matrix, right: Matrix) -> Array:
    """Return the dot product of each row of ``left`` with the same row of ``right``.

    Each may be a matrix of any kind, or some of its rows.
    """
    return entrywise(left, right) @ np.ones(left.shape[1])


def matrix_sum(matrices: Sequence[Matrix]) -> Matrix:
    """Return the sum of the matrices, which is sparse only if they all are."""
    if len(matrices) == 1 or all(map(sparse.issparse, matrices)):
        return sum(matrices[1:], matrices[0])
    by_rows = Blockwise(lambda *rows: sum(rows[1:], rows[0]), matrices)
    return DenseMatrix.around(dense.to_array(by_rows))


def spanning_forest(matrix: DenseMatrix) -> tuple[Array, Array]:
    """Return the units in the order of a breadth-first search, and each one's parent.

    The search follows links in either direction.
    """
    n = matrix.shape[0]
    parents, unseen = np.arange(n), np.arange(n)
    visited: list[int] = []
    for turn in range(n):
        if not len(unseen):
            break
        if turn == len(visited):  # A new group of units, whose root is its own parent.
            visited.append(int(unseen[0]))
            unseen = unseen[1:]
        unit = np.full(len(unseen), visited[turn])
        linked = (matrix.at(unit, unseen) != 0) | (matrix.at(unseen, unit) != 0)
        parents[unseen[linked]] = visited[turn]
        visited += unseen[linked].tolist()
        unseen = unseen[~linked]
    return np.array(visited), parents
