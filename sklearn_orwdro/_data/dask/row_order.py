"""Gives each pass a chunk's rows in the order that the first pass saw.

A shuffle hands its rows over in the order in which they arrive, which differs from run to run. A
fit keeps values for each row between its passes, its targets among them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from .pairing import PERSIST

_ROUNDING = 1e-6  # of a key; a float32 sum over a group changes with the order of its rows


class RowOrder(NamedTuple):
    mixture: Array  # of the columns; any irregular one tells the rows apart
    keys: Array  # its value in each row


def row_order(X: Array) -> RowOrder:
    sizes = np.abs(X).max(axis=0).astype(float)
    mixture = np.sin(np.arange(1, X.shape[1] + 1) ** 2) / np.maximum(sizes, np.finfo(float).tiny)
    return RowOrder(mixture, X @ mixture)


def in_order(X: Array, first: RowOrder) -> Array:
    keys = X @ first.mixture
    if np.array_equal(keys, first.keys):
        return X
    if len(keys) == len(first.keys):
        source = np.empty(len(keys), dtype=int)
        source[np.argsort(first.keys)] = np.argsort(keys)
        if np.allclose(keys[source], first.keys, rtol=0, atol=_ROUNDING):
            return X[source]
    raise ValueError(f"X gave other rows when it was read again. {PERSIST}")
