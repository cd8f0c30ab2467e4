"""The rows that a metric is fitted to: no row too heavy, and few enough to sort and search."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._arrays import Array, to_dense
from .table import CanonicalTable

ROWS_PER_GROUP = 200  # enough to place a small class's centre to a tenth of its spread
_ROWS_PER_LEVEL = 7  # enough for a median that a few bad rows do not decide
_WORTH_SAMPLING = 2.5  # times the sample's size; a smaller table is used whole
_STEP_OFFSET = 2**0.5 - 1  # irrational, which keeps even steps off the boundaries between rows
_PROBES = 15  # rows; a value that nearly all rows share is the median of any few of them
_BLOCK_CELLS = 2**20
# Sums round otherwise on Dask, and one bit can decide between 999 rows and 1,000. So past this many
# rows, weights keep only so many bits. The defaults were chosen on shorter tables, without that.
_LONG_TABLE, _WEIGHT_BITS = 10_000, 30

# A row counts as at most this many average rows, and a coefficient needs as many rows behind it.
_MOST_ROWS_IN_ONE = 4


def with_capped_weights(table: CanonicalTable) -> CanonicalTable:
    """The table with no weight so large that a few rows could pass for most of it.

    However heavy a row is, it fixes no slope and tells nothing about the noise.
    """
    n, weights = len(table), table.weights
    needed = _MOST_ROWS_IN_ONE * (table.X.shape[1] + 1)
    share = min(max(1 / needed, 1 / n), _MOST_ROWS_IN_ONE / n)
    if weights.max() <= share or weights.max() == weights.min():
        return table
    # With the k heaviest rows capped at c, c = share (k c + rest). Take the least k that fits.
    falling = np.sort(weights)[::-1]
    rest, room = np.cumsum(falling[::-1])[::-1], 1 / share - np.arange(n)
    k = int(np.argmax((falling * room <= rest) | (room <= 1)))
    capped = np.minimum(weights, max(rest[k] / max(room[k], 1.0), falling[k]))
    return replace(table, weights=capped / capped.sum())


def even_marks(mass: float, count: int) -> Array:
    return (np.arange(count) + _STEP_OFFSET) * (mass / count)


def even_steps(weights: Array, count: int) -> Array:
    """The rows at `count` even steps of the mass."""
    mass = np.cumsum(weights)
    return mass.searchsorted(even_marks(mass[-1], count))


def is_worth_sampling(n_rows: float, size: int) -> bool:
    return n_rows > _WORTH_SAMPLING * size


def rounded(weights: Any, n_rows: int) -> Any:
    """Weights from a table of `n_rows`, without the digits that depend on the order of its sums."""
    if n_rows <= _LONG_TABLE:
        return weights
    mantissas, exponents = np.frexp(weights)
    return np.ldexp(np.round(np.ldexp(mantissas, _WEIGHT_BITS)), exponents - _WEIGHT_BITS)


def n_steps(size: int, share: float, n_rows: int) -> int:
    """How many rows to draw of a group that has this share of a table's mass."""
    return max(ROWS_PER_GROUP, int(size * rounded(share, n_rows)))


def subsample(table: CanonicalTable, size: int) -> CanonicalTable:
    """About `size` rows at even steps of the mass, plus rows of small classes and rare levels."""
    if not is_worth_sampling(len(table), size):
        return table
    weights = np.zeros(len(table))
    for start, stop in pairwise(table.group_bounds):
        own = table.weights[start:stop]
        count = n_steps(size, own.sum(), len(table))
        if len(own) <= count:
            weights[start:stop] = own
            continue
        hits = np.bincount(even_steps(own, count), minlength=len(own))
        weights[start:stop] = hits * (own.sum() / count)
    rare = rows_of_rare_levels(table, *rare_levels(table, np.flatnonzero(weights)))
    weights[rare] = np.maximum(weights[rare], table.weights[rare])
    index = np.flatnonzero(weights)
    return table.take(index, rounded(weights[index], len(table)))


def rare_levels(table: CanonicalTable, chosen: Array) -> tuple[Array, Array]:
    """Each column's usual value, and how many rows with another value the chosen ones lack."""
    usual = np.median(to_dense(table.features(chosen[:: len(chosen) // _PROBES + 1])), axis=0)
    missing = np.full(len(usual), _ROWS_PER_LEVEL)
    for part in np.array_split(chosen, len(chosen) * len(usual) // _BLOCK_CELLS + 1):
        missing -= (to_dense(table.features(part)) != usual).sum(axis=0)
    return usual, missing


def rows_of_rare_levels(table: CanonicalTable, usual: Array, missing: Array) -> Array:
    """For each column that hardly varies in a sample, some rows in which it does."""
    stride = len(table) * table.X.shape[1] // _BLOCK_CELLS + 1
    found, missing = [np.zeros(0, dtype=int)], missing.copy()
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
