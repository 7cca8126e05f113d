"""Subset, normalise and describe a weights matrix. Each step returns a new one."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._typing import Array, Sparse
from ..exceptions import InputError
from .rounding import was_rounded

NORMALIZATIONS = (None, "row", "spectral", "minmax")


def freeze(matrix: Sparse) -> Sparse:
    """Make a matrix that we own canonical and read-only."""
    matrix = sparse.csr_array(matrix)
    if not matrix.data.flags.writeable:
        matrix = matrix.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if matrix.nnz < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    for part in (matrix.data, matrix.indices, matrix.indptr):
        part.flags.writeable = False
    return matrix


def count_islands(matrix: Sparse) -> int:
    return int((np.diff(matrix.indptr) == 0).sum())


def _is_row_standardised(matrix: Sparse) -> bool:
    sums = matrix.sum(axis=1)[np.diff(matrix.indptr) > 0]
    return bool(np.allclose(sums, 1, rtol=0, atol=1e-5)) or was_rounded(matrix)


def describe_scaling(matrix: Sparse) -> str:
    """How W is scaled, read off its entries: libpysal's flag can be wrong."""
    if _is_row_standardised(matrix):
        return "row-standardised"
    return "binary" if (matrix.data == 1).all() else "unstandardised"


def standardise_rows(matrix: Sparse) -> Sparse:
    sums = np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
    if (sums <= 1e-12 * np.abs(matrix.data)).any():
        raise InputError(
            "W cannot be row-standardised: negative weights make some rows sum to zero or less. "
            "Use normalize='spectral' or 'minmax'."
        )
    result = matrix.copy()
    result.data = matrix.data / sums
    return freeze(result)


def normalized(matrix: Sparse, how: str | None, radius: Callable[[Sparse], float]) -> Sparse:
    """Apply ``normalize=``. ``radius`` gives a matrix's spectral radius."""
    if how is None:
        return matrix
    if how == "row":
        return standardise_rows(matrix)
    if how == "spectral":
        return freeze(matrix / radius(matrix))
    size = abs(matrix)
    return freeze(matrix / min(size.sum(axis=0).max(), size.sum(axis=1).max()))


def take(matrix: Sparse, rows: Array, *, restandardise: bool = True) -> Sparse:
    """W for these rows, in their order, and row-standardised again if it was before."""
    if len(rows) == matrix.shape[0] and (rows[1:] > rows[:-1]).all():
        return matrix
    part = freeze(matrix[rows][:, rows])
    if not part.nnz:
        raise InputError("No two of the remaining rows are neighbours in W. Keep more rows.")
    if restandardise and len(rows) < matrix.shape[0] and _is_row_standardised(matrix):
        return standardise_rows(part)
    return part


def take_any(matrix: Sparse, rows: Array) -> Sparse:
    """As `take`, but these rows may have no link between them."""
    try:
        return take(matrix, rows)
    except InputError:
        if matrix[rows][:, rows].nnz:
            raise
        return freeze(sparse.csr_array((len(rows), len(rows))))


def take_known(matrix: Sparse, positions: Array) -> Sparse:
    """As `take_any`, but a unit that W lacks, at position -1, gets no links."""
    known = np.flatnonzero(positions >= 0)
    part = take_any(matrix, positions[known])
    if len(known) == len(positions):
        return part
    links, shape = part.tocoo(), (len(positions),) * 2
    return freeze(sparse.csr_array((links.data, (known[links.row], known[links.col])), shape))
