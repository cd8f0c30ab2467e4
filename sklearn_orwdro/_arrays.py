"""Array aliases, and the row blocks that keep temporaries small."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

Array: TypeAlias = np.ndarray[Any, Any]
Matrix: TypeAlias = Any  # an Array or a scipy.sparse.csr_array

BLOCK_CELLS = 2**18


def row_blocks(start: int, stop: int, width: int, cells: int = BLOCK_CELLS) -> Iterator[slice]:
    """Cut a range of rows into slices of about `cells` cells at `width` cells a row."""
    size = max(1, cells // max(1, width))
    for first in range(start, stop, size):
        yield slice(first, min(first + size, stop))


def to_dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def dot(left: Array, right: Array) -> float:
    """The sum of the products. For long arrays BLAS would wake its threads, at a loss."""
    if left.size <= 10_000:
        return float(np.vdot(left, right))
    return float(np.einsum("i,i", left.ravel(), right.ravel()))


def weighted_gram(features: Matrix, weights: Array) -> Array:
    """Xᵀ diag(weights) X, as a dense array."""
    if sparse.issparse(features):
        return to_dense(features.T @ features.multiply(weights[:, None]).tocsr())
    d = features.shape[1]
    if features.size <= 2**16:
        return (features.T * weights) @ features
    gram = np.zeros((d, d))
    for rows in row_blocks(0, len(features), d, cells=max(2**16, 1024 * d)):
        gram += (features[rows].T * weights[rows]) @ features[rows]
    return gram
