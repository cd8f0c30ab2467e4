"""A subsample of a large table, for the statistics that need sorting or searching."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from .._arrays import Array, to_dense
from .table import Table

_ROWS_PER_GROUP = 200
_ROWS_PER_LEVEL = 7


def subsample(table: Table, size: int) -> Table:
    """About `size` rows at even steps of the mass, plus rows of small classes and rare levels."""
    if len(table) <= 1.5 * size:
        return table
    weights = np.zeros(len(table))
    for start, stop in pairwise(table.group_bounds):
        own = table.weights[start:stop]
        count = max(_ROWS_PER_GROUP, int(size * own.sum()))
        if len(own) <= count:
            weights[start:stop] = own
            continue
        mass = np.cumsum(own)
        # The odd offset keeps the steps off the boundaries between rows.
        hits = mass.searchsorted((np.arange(count) + 0.4142135) * (mass[-1] / count))
        weights[start:stop] = np.bincount(hits, minlength=len(own)) * (mass[-1] / count)
    rare = _rows_of_rare_levels(table, np.flatnonzero(weights))
    weights[rare] = np.maximum(weights[rare], table.weights[rare])
    index = np.flatnonzero(weights)
    return table.take(index, weights[index])


def _rows_of_rare_levels(table: Table, chosen: Array) -> Array:
    """For each column that hardly varies in the chosen rows, some rows in which it does."""
    stride = len(table) * table.X.shape[1] // 2**20 + 1
    # A value that nearly all rows share is the median of any few of them.
    usual = np.median(to_dense(table.features(chosen[:: len(chosen) // 15 + 1])), axis=0)
    missing = np.full(len(usual), _ROWS_PER_LEVEL)
    for part in np.array_split(chosen, len(chosen) * len(usual) // 2**20 + 1):
        missing -= (to_dense(table.features(part)) != usual).sum(axis=0)
    found = [np.zeros(0, dtype=int)]
    for first in range(stride):
        columns = np.flatnonzero(missing > 0)
        if not len(columns):
            break
        differs = to_dense(table.features(slice(first, None, stride))[:, columns]) != usual[columns]
        rows = np.flatnonzero(differs.any(axis=1))
        wanted = differs[rows] & (np.cumsum(differs[rows], axis=0) <= missing[columns])
        missing[columns] -= wanted.sum(axis=0)
        found.append(first + stride * rows[wanted.any(axis=1)])
    return np.concatenate(found)
