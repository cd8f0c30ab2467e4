"""Gives each pass a chunk's rows in the order that the first pass saw.

A shuffle hands its rows over in the order in which they arrive, which differs from run to run. A
fit keeps values for each row between its passes, its targets among them.

A row is known again by a hash of all its cells. Equal rows may swap places, which changes nothing.
But a cell that is a sum also changes in its last digits with the order of its terms. Such a row is
taken for the nearest one of the first pass, provided that no other comes close.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import Array, row_blocks
from ..table import row_hashes
from .pairing import PERSIST

_ROUNDING = 1e-5  # of a cell, or of its column's typical size; enough for a long sum in float32
_CLEARANCE = 10  # every other row must be so many times as far as any row has moved
_SKETCH_WIDTH = 3  # in fewer dimensions, some of a million rows would meet by chance
_PROBES = 1000  # rows, from which a column's typical size is taken


class RowOrder(NamedTuple):
    hashes: Array  # (n,)
    sketches: Array  # (n, _SKETCH_WIDTH)
    sizes: Array  # (d,), the columns' typical sizes


def row_order(X: Array) -> RowOrder:
    probes = np.abs(X[:: 1 + len(X) // _PROBES], dtype=float)
    sizes = np.array([np.median(cells[cells > 0]) if cells.any() else 1.0 for cells in probes.T])
    return RowOrder(_hashes(X), _sketches(X, sizes), sizes)


def in_order(X: Array, first: RowOrder) -> Array:
    hashes = _hashes(X)
    if np.array_equal(hashes, first.hashes):
        return X
    if (changed := ~np.isin(hashes, first.hashes)).any():
        hashes[changed] = _hashes_before_rounding(X[changed], first)
    now, before = np.argsort(hashes), np.argsort(first.hashes)
    if not np.array_equal(hashes[now], first.hashes[before]):
        raise _other_rows()
    source = np.empty_like(now)
    source[before] = now
    return X[source]


def _hashes_before_rounding(X: Array, first: RowOrder) -> Array:
    hashes, distinct = np.unique(first.hashes, return_index=True)
    distances, nearest = KDTree(first.sketches[distinct]).query(_sketches(X, first.sizes), k=2)
    moved = distances[:, 0].max()
    if moved > _ROUNDING or distances[:, 1].min() <= _CLEARANCE * moved:
        raise _other_rows()
    return hashes[nearest[:, 0]]


def _hashes(X: Array) -> Array:
    return np.concatenate(list(row_hashes(X, np.arange(len(X)))))


def _sketches(X: Array, sizes: Array) -> Array:
    """A random projection of the rows. A huge cell counts by its logarithm, and hides no other."""
    axes = np.random.default_rng(0).normal(size=(len(sizes), _SKETCH_WIDTH))
    axes /= np.linalg.norm(axes, axis=0)
    cells = (X[block] for block in row_blocks(0, *X.shape))
    return np.vstack([np.sign(x) * (np.log(sizes + abs(x)) - np.log(sizes)) @ axes for x in cells])


def _other_rows() -> ValueError:
    return ValueError(
        f"X gave other rows when it was read again, or rows too alike to be told apart. {PERSIST}"
    )
