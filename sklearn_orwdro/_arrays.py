"""Array aliases, and the row blocks that keep temporaries small."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, sparse

Array: TypeAlias = np.ndarray[Any, Any]
Matrix: TypeAlias = Any  # an Array or a scipy.sparse.csr_array

BLOCK_CELLS = 2**18
_SMALL_GRAM_CELLS = 2**16  # up to here, blocks and sparse products cost more than they save
_FILLED = 0.1  # the share of non-zeros from which BLAS beats a sparse product
_GRAM_ROWS = 1024  # enough for BLAS to reach its speed
_LARGE_FACTOR = 800  # columns from which a factorisation outlasts the waking of threads


def row_blocks(start: int, stop: int, width: int, cells: int = BLOCK_CELLS) -> Iterator[slice]:
    """Cut a range of rows into slices of about `cells` cells at `width` cells a row."""
    size = max(1, cells // max(1, width))
    for first in range(start, stop, size):
        yield slice(first, min(first + size, stop))


def to_dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def join_columns(left: Matrix, right: Array) -> Matrix:
    """Sparse if `left` is."""
    if sparse.issparse(left):
        return sparse.csr_array(sparse.hstack([left, sparse.csr_array(right)]))
    return np.hstack([left, right])


def scale_columns(matrix: Matrix, factors: Array) -> Matrix:
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix.multiply(factors))
    return matrix * factors


def take_rows(matrix: Matrix, index: Array | slice) -> Matrix:
    """`matrix[index]` for row numbers or a slice. On short dense rows `take` is thrice as fast."""
    # But it first copies all of a matrix that is strided or unaligned.
    in_place = not sparse.issparse(matrix) and matrix.flags.c_contiguous and matrix.flags.aligned
    if in_place and not isinstance(index, slice):
        return matrix.take(index, axis=0)
    return matrix[index]


def dot(left: Array, right: Array) -> float:
    """The sum of the products. For long arrays BLAS would wake its threads, at a loss."""
    if left.size <= 10_000:
        return float(np.vdot(left, right))
    return float(np.einsum("i,i", left.ravel(), right.ravel()))


def run_ends(values: Array) -> Array:
    """Run i of equal values is values[ends[i]:ends[i + 1]]."""
    differs = np.ones(len(values) + 1, dtype=bool)
    np.not_equal(values[1:], values[:-1], out=differs[1:-1])
    return differs.nonzero()[0]


def triangle_places(size: int) -> Array:
    """Where each entry of a symmetric matrix stands in its upper triangle, read by rows."""
    index = np.arange(size)
    first, last = np.minimum(index, index[:, None]), np.maximum(index, index[:, None])
    return first * (2 * size - first - 1) // 2 + last


def weighted_gram(features: Matrix, weights: Array) -> Array:
    """Xᵀ diag(weights) X, as a dense array."""
    n, d = features.shape
    if n * d <= _SMALL_GRAM_CELLS:
        features = to_dense(features)
        return (features.T * weights) @ features
    if sparse.issparse(features):
        # A row costs the square of its non-zeros here, so the well-filled ones go to BLAS.
        filled = np.diff(features.indptr) > _FILLED * d
        thin = features[~filled] if filled.any() else features
        gram = to_dense(thin.T @ thin.multiply(weights[~filled, None]).tocsr())
        features, weights = features[filled], weights[filled]
    else:
        gram = np.zeros((d, d))
    # A matrix times its own transpose takes half the work of another product.
    for sign, add in ((1, np.add), (-1, np.subtract)):
        index = np.flatnonzero(sign * weights > 0)
        for rows in row_blocks(0, len(index), d, cells=max(_GRAM_ROWS * d, _SMALL_GRAM_CELLS)):
            block = to_dense(take_rows(features, index[rows])).astype(float, copy=False)
            block *= np.sqrt(sign * weights[index[rows], None])
            add(gram, block.T @ block, out=gram)
    return gram if not np.isnan(weights).any() else gram + np.nan


def upper_cholesky(matrix: Array) -> Array:
    """U with UᵀU = `matrix`, in Fortran's order. It raises LinAlgError if there is none."""
    if len(matrix) < _LARGE_FACTOR:
        return np.linalg.cholesky(matrix).T
    # SciPy's copies less, but wakes threads of its own, which fight NumPy's for the cores.
    return linalg.cholesky(matrix.T, check_finite=False)


def has_at_most_two_values(cells: Array) -> Array:
    """For each column."""
    return ((cells == cells.min(axis=0)) | (cells == cells.max(axis=0))).all(axis=0)
