"""Keeps results on disk, under a digest of all that they depend on."""

from __future__ import annotations

import hashlib
import zlib
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._arrays import Matrix, row_blocks
from .._version import __version__

T = TypeVar("T")


def _contents(arrays: tuple[Matrix, ...]) -> Iterator[Any]:
    """The same for C and Fortran order, and with no copy of a large array."""
    for array in arrays:
        is_sparse = sparse.issparse(array)
        yield repr((array.shape, array.dtype, is_sparse)).encode()
        for part in (array.data, array.indices, array.indptr) if is_sparse else [array]:
            for rows in row_blocks(0, len(part), part.size // max(1, len(part))):
                yield np.ascontiguousarray(part[rows])


def digest(*arrays: Matrix) -> str:
    state = hashlib.sha256()
    for chunk in _contents(arrays):
        state.update(chunk)
    return state.hexdigest()


def checksum(*arrays: Matrix) -> str:
    """Three times as fast as `digest`, and wrong once in four billion."""
    return str(reduce(lambda value, chunk: zlib.crc32(chunk, value), _contents(arrays), 0))


class _NotKept(Exception):
    """Carries a result past joblib, which stores nothing when a call raises."""


def remember(
    memory: Any, key: Any, compute: Callable[[], T], keep: Callable[[T], bool] = lambda _: True
) -> T:
    """`compute()`, or what it returned before under this key. `memory` is a joblib.Memory.

    A result is stored only if `keep` accepts it.
    """
    if memory is None:
        return compute()

    def compute_to_keep() -> T:
        result = compute()
        if not keep(result):
            raise _NotKept(result)
        return result

    try:
        # joblib watches only the cached function's own code, so the version stands for the rest.
        return memory.cache(_call, ignore=["compute"])(__version__, key, compute_to_keep)
    except _NotKept as not_kept:
        return not_kept.args[0]


def _call(version: str, key: Any, compute: Callable[[], T]) -> T:
    return compute()
