"""Keeps results on disk, under a digest of all that they depend on."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._arrays import Matrix, row_blocks
from .._version import __version__

T = TypeVar("T")


def digest(*arrays: Matrix) -> str:
    """The same for C and Fortran order, and with no copy of a large array."""
    state = hashlib.sha256()
    for array in arrays:
        state.update(repr((array.shape, array.dtype, sparse.issparse(array))).encode())
        for part in (
            (array.data, array.indices, array.indptr) if sparse.issparse(array) else [array]
        ):
            for rows in row_blocks(0, len(part), part.size // max(1, len(part))):
                state.update(np.ascontiguousarray(part[rows]).tobytes())
    return state.hexdigest()


def remember(memory: Any, key: Any, compute: Callable[[], T]) -> T:
    """`compute()`, or what it returned before under this key. `memory` is a joblib.Memory."""
    if memory is None:
        return compute()
    # joblib watches only the cached function's own code, so the version stands for the rest.
    return memory.cache(_call, ignore=["compute"])(__version__, key, compute)


def _call(version: str, key: Any, compute: Callable[[], T]) -> T:
    return compute()
