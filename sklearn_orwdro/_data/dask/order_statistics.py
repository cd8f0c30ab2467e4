"""From a table in chunks, the very rows that `subsample` would take of it in memory.

A regression refits its pilot to all rows, so any sample serves for that. But a classifier's metric
rests on its sample alone, and another would move the model by more than the rows' sampling error.

`subsample` takes the rows at even marks along the mass, in the order of `CanonicalTable.distinct`.
These are order statistics, so they can be found without sorting, by a quickselect for all marks at
once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..sample import (
    even_marks,
    is_worth_sampling,
    n_steps,
    rare_levels,
    rounded,
    rows_of_rare_levels,
)
from ..table import CanonicalTable, sort_keys
from .blocks import DaskBlocks

_PIVOTS_PER_MARK = 12  # a round keeps about 2 in so many rows, and sends every worker all pivots


class ChunkedTable(NamedTuple):
    tables: DaskBlocks[
        CanonicalTable
    ]  # of the chunks that have weight; the weights sum to 1 over all
    sizes: Array  # of those tables
    shares: Array  # of each group in the weight
    n_distinct: Array  # for each group, an estimate of the rows that merging would leave

    @property
    def n_rows(self) -> int:
        return int(self.sizes.sum())


class _Candidates(NamedTuple):
    """The rows of one chunk that may still lie at a mark."""

    keys: Array
    weights: Array
    rows: Array


def subsample_of_chunks(chunked: ChunkedTable, drawn: CanonicalTable, size: int) -> CanonicalTable:
    """This takes two passes. Small classes and rare levels come from `drawn`, the first sample."""
    shares = chunked.shares
    counts = np.array([n_steps(size, share, chunked.n_rows) for share in shares])
    is_large = chunked.n_distinct > counts
    if not (is_worth_sampling(chunked.n_distinct.sum(), size) and is_large.any()):
        return drawn
    groups, starts = np.flatnonzero(is_large), np.cumsum(shares) - shares
    marks = np.concatenate([starts[g] + even_marks(shares[g], counts[g]) for g in groups])
    features, targets = np.hsplit(_rows_at(chunked, marks), [drawn.X.shape[1]])
    labels = np.repeat(groups, counts[groups])

    def with_drawn(rows: Array) -> CanonicalTable:
        return CanonicalTable.distinct(
            np.vstack([features, drawn.features(rows)]),
            np.vstack([targets, drawn.targets[rows]]),
            np.append(labels, drawn.labels[rows]),
            len(shares),
            np.append((shares / counts)[labels], drawn.weights[rows]),
        )

    sample = with_drawn(small := np.flatnonzero(~is_large[drawn.labels]))
    rare = rows_of_rare_levels(drawn, *rare_levels(sample, np.arange(len(sample))))
    sample = with_drawn(np.union1d(small, rare))
    return sample.take(np.arange(len(sample)), rounded(sample.weights, chunked.n_rows))


def _rows_at(chunked: ChunkedTable, marks: Array) -> Array:
    """For each of the rising marks, the first row by which the mass has reached it."""
    tables, rate = chunked.tables, _PIVOTS_PER_MARK * len(marks) / chunked.n_rows
    candidates, pivots, cells = tables.keep(_all_rows), np.zeros(0, "S1"), np.zeros(0, int)
    quotas = tables.session.constants(np.ceil(rate * chunked.sizes).astype(int).tolist())
    # Cell i has the keys above pivot i - 1, up to pivot i. Only cells that hold a mark are kept,
    # until each holds nothing but its pivot.
    while len(offers := np.concatenate(candidates.gather(_offer, tables.shared(pivots), quotas))):
        pivots = np.union1d(pivots, offers)
        masses = candidates.total(_masses, tables.shared(pivots))
        cells = np.cumsum(masses).searchsorted(marks).clip(max=np.flatnonzero(masses)[-1])
        is_marked = np.bincount(cells, minlength=len(masses)) > 0
        marks = marks - np.cumsum(masses * ~is_marked)[cells]
        candidates = candidates.keep(_in_cells, tables.shared(pivots), is_marked)
        pivots, cells = pivots[is_marked[:-1]], np.cumsum(is_marked)[cells] - 1
    return _fetch(tables, candidates, pivots)[cells]


def _fetch(
    tables: DaskBlocks[CanonicalTable], candidates: DaskBlocks[_Candidates], keys: Array
) -> Array:
    """A row for each key. Many chunks may hold it, and only the first sends it."""
    holders = np.argmax(candidates.gather(_holds, tables.shared(keys)), axis=0)
    wanted = tables.session.constants([keys[holders == i] for i in range(len(tables))])
    points = np.concatenate(tables.gather(_points_of, candidates, wanted))
    return points[np.argsort(np.argsort(holders, kind="stable"))]


def _all_rows(table: CanonicalTable) -> _Candidates:
    return _Candidates(sort_keys(table), table.weights, np.arange(len(table)))


def _offer(chunk: _Candidates, pivots: Array, quota: int) -> Array:
    new = chunk.keys[~np.isin(chunk.keys, pivots)] if len(pivots) else chunk.keys
    return np.random.default_rng(0).choice(new, min(quota, len(new)), replace=False)


def _masses(chunk: _Candidates, pivots: Array) -> Array:
    return np.bincount(pivots.searchsorted(chunk.keys), chunk.weights, len(pivots) + 1)


def _in_cells(chunk: _Candidates, pivots: Array, is_marked: Array) -> _Candidates:
    kept = is_marked[pivots.searchsorted(chunk.keys)]
    return _Candidates(*(field[kept] for field in chunk))


def _holds(chunk: _Candidates, keys: Array) -> Array:
    return np.isin(keys, chunk.keys)


def _points_of(table: CanonicalTable, chunk: _Candidates, keys: Array) -> Array:
    rows = chunk.rows[np.intersect1d(chunk.keys, keys, return_indices=True)[1]]
    return np.hstack([table.features(rows), table.targets[rows]])
