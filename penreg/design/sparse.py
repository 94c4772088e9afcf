"""Sparse design matrices. SciPy's sparse module is imported only if one turns up."""

from collections.abc import Sequence
from typing import Any

import numpy as np

# A factor with this many levels makes the design sparse.
MANY_LEVELS = 250


def is_sparse(matrix: object) -> bool:
    """Return whether `matrix` is one of SciPy's sparse arrays or matrices."""
    return type(matrix).__module__.startswith("scipy.sparse")


def own_copy(matrix: Any) -> Any:
    """Return a sparse or dense matrix as compressed columns of floats, with no repeated cell."""
    from scipy import sparse

    matrix = matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix
    if matrix.dtype.kind not in "fiub":
        raise ValueError(f"The predictors must be real numbers, not {matrix.dtype}.")
    copy = sparse.csc_array(matrix, dtype=np.float64, copy=True)
    copy.sum_duplicates()
    return copy


def dense(matrix: Any) -> Any:
    """Return a sparse or dense matrix as a dense one."""
    return matrix.toarray() if is_sparse(matrix) else matrix


def dense_column(matrix: Any, j: int) -> Any:
    """Return one column of a sparse or dense matrix as a vector."""
    return matrix[:, [j]].toarray()[:, 0] if is_sparse(matrix) else matrix[:, j]


def indicators(count: int, full: bool) -> Any:
    """Return the treatment contrast of `count` levels; if `full`, with the first level too."""
    from scipy import sparse

    return sparse.eye_array(count, count - (not full), k=-(not full), format="csr")


def with_row(matrix: Any, row: Any) -> Any:
    """Return a sparse matrix with a dense row below it."""
    from scipy import sparse

    return sparse.csr_array(sparse.vstack([matrix, sparse.csr_array(row[None])]))


def row_products(left: Any, right: Any) -> Any:
    """Return every product of a column of each, with those of `left` changing fastest."""
    from scipy import sparse

    left, right = sparse.coo_array(left), sparse.csr_array(right)
    counts = np.diff(right.indptr)[left.row]
    mine = np.arange(left.nnz).repeat(counts)
    theirs = np.arange(len(mine)) + (right.indptr[left.row] - np.cumsum(counts) + counts)[mine]
    columns = right.indices[theirs].astype(np.intp) * left.shape[1] + left.col[mine]
    shape = left.shape[0], left.shape[1] * right.shape[1]
    return sparse.csr_array(
        (left.data[mine] * right.data[theirs], (left.row[mine], columns)), shape
    )


def assemble(pieces: Sequence[Any], places: Sequence[Any], undefined: Any) -> Any:
    """Put the pieces' columns in their places, with NaN in the `undefined` rows."""
    from scipy import sparse

    matrix = sparse.hstack([sparse.csc_array(piece) for piece in pieces], format="csc")
    rows = np.flatnonzero(undefined)
    gaps = sparse.csc_array((np.full(len(rows), np.nan), (rows, 0 * rows)), matrix.shape)
    return own_copy(matrix[:, np.argsort(np.concatenate(places))] + gaps)
