"""The training rows as a fit sees them, and their implementation in memory."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._arrays import Array, Matrix, has_at_most_two_values, row_blocks, to_dense
from .._problem.rows import AnyRows, RowBlocks, ScaledRows
from .sample import subsample
from .table import CanonicalTable
from .targets import EncodedTargets, TargetCoding

_LEAST_REPEATS, _MOST_REPEATS = 2.0, 1e4  # fewer change little, and more change nothing more


class Coordinates(Protocol):
    """A change of the rows' coordinates."""

    @property
    def dimension(self) -> int: ...

    def embed(self, table: CanonicalTable, like: ScaledRows | None = None) -> ScaledRows: ...


class CheckedDataset(ABC):
    """Checked rows. `X` and `encoded` are all of them, or a sample that stands for them."""

    def __init__(self, X: Matrix, encoded: EncodedTargets, coding: TargetCoding) -> None:
        self.X, self.encoded, self.coding = X, encoded, coding

    @cached_property
    def table(self) -> CanonicalTable:
        return self.encoded.table(self.X)

    @cached_property
    def n_distinct(self) -> float:
        """Of the rows that `embed` returns, how many repeat no other."""
        return len(self.table)

    @cached_property
    def total_weight(self) -> float:
        with np.errstate(over="ignore"):
            return float(self.encoded.weights.sum())

    @cached_property
    def repeats(self) -> float:
        """How many rows a distinct one counts for, as evidence on a regression's slopes.

        Equal measurements are copies, and say nothing new. Rows of dummies are equal by chance.
        """
        ratio = min(self.total_weight / self.n_distinct, _MOST_REPEATS)
        if ratio < _LEAST_REPEATS or not self.table.targets.size:
            return 1.0
        for block in row_blocks(0, *self.X.shape[::-1]):
            if not has_at_most_two_values(to_dense(self.X[:, block])[self.table.index]).all():
                return 1.0
        return ratio

    @abstractmethod
    def embed(self, coordinates: Coordinates, like: Any = None) -> AnyRows:
        """The rows that have weight. `like` is an earlier result with the same features."""

    @abstractmethod
    def subsample(self, size: int) -> CanonicalTable:
        """What `sample.subsample` takes of all rows, wherever they are."""

    @abstractmethod
    def within(self, cutoff: float, coordinates: Coordinates, rows: AnyRows) -> Array:
        """For each row that was given, whether it lies in the ball. `rows` come from `embed`."""

    def trimmed_means(self, of_table: Array, trim: float) -> Array:
        """Those of all rows' features, given those of `table`."""
        return of_table

    def fingerprint(self, summarise: Callable[..., str]) -> str:
        return summarise(self.X, self.encoded.targets, self.encoded.labels, self.encoded.weights)


class MemoryDataset(CheckedDataset):
    @classmethod
    def of_table(cls, table: CanonicalTable, coding: TargetCoding) -> MemoryDataset:
        encoded = coding.encoded(table.targets, table.labels, table.weights)
        return cls(table.features(), encoded, coding)

    def embed(self, coordinates: Coordinates, like: Any = None) -> ScaledRows:
        return coordinates.embed(self.table, like)

    def subsample(self, size: int) -> CanonicalTable:
        return subsample(self.table, size)

    def within(self, cutoff: float, coordinates: Coordinates, rows: AnyRows) -> Array:
        position = self.table.position
        mask = (RowBlocks.of(rows).in_memory().squared_radii <= cutoff**2)[position]
        if (weightless := np.flatnonzero(position < 0)).size:
            mask[weightless] = locate(coordinates, self.X, self.encoded, weightless)[0] <= cutoff
        return mask


def locate(metric: Any, X: Matrix, encoded: EncodedTargets, index: Array) -> Array:
    """(3, rows at `index`): their distances from a `Metric`'s centre; those of their features
    alone; and their scores, if it has a judge. All are infinite for a class without a centre."""
    found, known = np.full((3, len(index)), np.inf), encoded.labels[index] >= 0
    if known.any():
        table = CanonicalTable.unmerged(
            X, encoded.targets, encoded.labels, len(encoded.signs), index[known]
        )
        rows, scores = metric.embed_and_judge(table)
        found[0, known] = np.sqrt(rows.squared_radii)[table.position]
        found[1, known] = np.sqrt(rows.feature_radii)[table.position]
        found[2, known] = np.inf if scores is None else scores[table.position]
    return found
