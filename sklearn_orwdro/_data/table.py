"""The training data as distinct weighted rows in a canonical order.

Merging and sorting make a fit independent of row order, and make a weight of 2 the same as a
repeated row. Features are indexed, not copied.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._arrays import Array, Matrix, join_columns, row_blocks, take_rows, to_dense

# Sorting by values, unlike by a hash, gives the same order in any units, but costs a pass a column.
_SORTED_COLUMNS = 3


@dataclass(frozen=True)
class CanonicalTable:
    X: Matrix  # the caller's features, dense or CSR; never written to
    index: Array  # (n,), the row of X behind each row of the table
    targets: Array  # (n, t); t = 0 for a classifier
    weights: Array  # (n,), positive, summing to 1
    group_bounds: Array  # as in ScaledRows
    position: Array  # (len(X),), the table row of each row of X; -1 for weight 0

    def __len__(self) -> int:
        return len(self.index)

    @property
    def labels(self) -> Array:
        return np.repeat(np.arange(len(self.group_bounds) - 1), np.diff(self.group_bounds))

    def features(self, rows: Array | slice = slice(None)) -> Matrix:
        """A float64 copy of the features of some table rows, sparse if X is."""
        return _gather(self.X, self.index[rows])

    def points(self) -> Matrix:
        """The features, and then the targets."""
        return join_columns(self.features(), self.targets) if self.targets.size else self.features()

    def indicators(self) -> Array:
        """(n, groups): 1 for each row's own group."""
        return np.eye(len(self.group_bounds) - 1)[self.labels]

    def take(self, rows: Array, weights: Array) -> CanonicalTable:
        """The table rows at the increasing `rows`, with new weights and no `position`."""
        bounds, unknown = np.searchsorted(rows, self.group_bounds), np.zeros(0, dtype=int)
        weights = weights / weights.sum()
        return CanonicalTable(
            self.X, self.index[rows], self.targets[rows], weights, bounds, unknown
        )

    @classmethod
    def of_features(cls, X: Matrix, weights: Array) -> CanonicalTable:
        """The distinct rows of a table without targets or labels."""
        n = len(weights)
        return cls.distinct(X, np.zeros((n, 0)), np.zeros(n, dtype=int), 1, weights)

    @classmethod
    def distinct(
        cls, X: Matrix, targets: Array, labels: Array, n_groups: int, weights: Array
    ) -> CanonicalTable:
        """Drop rows of weight 0, sort the rest and merge equal ones."""
        order = np.flatnonzero(weights)
        order = order[np.argsort(labels[order], kind="stable")]
        starts_run = np.diff(labels[order], prepend=-1) != 0
        for column in range(targets.shape[1] + min(_SORTED_COLUMNS, X.shape[1]) + 1):
            tied = np.flatnonzero(~(starts_run & np.append(starts_run[1:], True)))
            if not len(tied):
                break
            key = _sort_key(X, targets, order[tied], column)
            run = np.cumsum(starts_run[tied])
            shuffle = np.argsort(key)
            if run[-1] > 1:
                shuffle = shuffle[np.argsort(run[shuffle], kind="stable")]
            order[tied], key = order[tied[shuffle]], key[shuffle]
            starts_run[tied[1:]] |= key[1:] != key[:-1]
        position = np.full(len(weights), -1)
        position[order] = np.cumsum(starts_run) - 1
        index = order[starts_run]
        # A power of two avoids overflow and keeps sums of whole weights exact.
        scaled = np.ldexp(weights[order], -np.frexp(weights.max())[1])
        merged = np.add.reduceat(scaled, np.flatnonzero(starts_run))
        bounds = np.searchsorted(labels[index], np.arange(n_groups + 1))
        return cls(X, index, targets[index], merged / merged.sum(), bounds, position)

    @classmethod
    def unmerged(
        cls, X: Matrix, targets: Array, labels: Array, n_groups: int, chosen: Array
    ) -> CanonicalTable:
        """The chosen rows, sorted by group only. `position` is for those rows."""
        order = np.argsort(labels[chosen], kind="stable")
        index = chosen[order]
        bounds = np.searchsorted(labels[index], np.arange(n_groups + 1))
        weights = np.full(len(index), 1 / len(index))
        return cls(X, index, targets[index], weights, bounds, np.argsort(order))


def _gather(X: Matrix, index: Array) -> Matrix:
    return take_rows(X, index).astype(np.float64, copy=False)


def sort_keys(table: CanonicalTable) -> Array:
    """Bytes for each row, which compare as `CanonicalTable.distinct` orders the rows."""
    values = np.hstack([table.targets, to_dense(table.X[:, :_SORTED_COLUMNS])[table.index]])
    bits = (values + 0.0).view(np.int64)
    words = np.empty((len(table), values.shape[1] + 2), dtype=">u8")
    # Floats have the order of their bits, once the sign is flipped, or every bit if it is set.
    words[:, 0], words[:, 1:-1] = table.labels, bits ^ (bits >> 63 | np.iinfo(np.int64).min)
    words[:, -1] = np.concatenate(list(row_hashes(table.X, table.index)))
    return words.view(f"S{words[0].nbytes}").ravel()


def _sort_key(X: Matrix, targets: Array, index: Array, column: int) -> Array:
    """The targets, then the first few features, then a hash of all features."""
    if column < targets.shape[1]:
        return targets[index, column]
    column -= targets.shape[1]
    if column < min(_SORTED_COLUMNS, X.shape[1]):
        return to_dense(X[:, column : column + 1])[index, 0]
    return np.concatenate(list(row_hashes(X, index)))


def row_hashes(X: Matrix, index: Array) -> Iterator[Array]:
    """64 bits a row. A zero adds nothing, so sparse and dense rows hash alike."""
    salts = np.random.default_rng(0).bit_generator.random_raw(X.shape[1]) | np.uint64(1)
    width = X.nnz // X.shape[0] if sparse.issparse(X) else X.shape[1]
    for block in row_blocks(0, len(index), width):
        rows = _gather(X, index[block])
        if sparse.issparse(rows):
            sums = np.cumsum(np.append(np.uint64(0), _mix(rows.data, salts[rows.indices])))
            yield np.diff(sums[rows.indptr])
        else:
            yield _mix(rows, salts).sum(axis=1)


def _mix(values: Array, salts: Array) -> Array:
    bits = (values + 0.0).view(np.uint64)  # adding 0.0 turns -0.0 into 0.0
    for _ in range(2):
        bits ^= bits >> np.uint64(32)
        bits *= salts
    return bits ^ (bits >> np.uint64(29))
