"""Training rows that stay in chunks elsewhere. They are not merged or put in a canonical order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._problem.least_sigma import Radii, radii_of
from ..._problem.rows import AnyRows, RowBlocks
from ..._robust.quantiles import Sorted
from ..._validation.tables import check_some_weight
from ..dataset import CheckedDataset, Coordinates, locate
from ..sample import rare_levels
from ..table import CanonicalTable
from ..targets import TargetCoding
from .blocks import DaskBlocks
from .draws import (
    ChunkTargets,
    chunk_table,
    count_distinct,
    draw_sample,
    find_rare_levels,
    joined,
    plan_draws,
    tally,
)
from .order_statistics import ChunkedTable, subsample_of_chunks
from .row_order import in_order, row_order

# The sample must hold the largest that is drawn from it in turn: that for a Euclidean centre. A
# wide table gets fewer rows, down to what a pilot needs.
_SAMPLE_ROWS, _SAMPLE_CELLS, _ROWS_PER_COLUMN = 50_000, 2**22, 10
_NUMBERS_BESIDE_A_ROW = 3  # its weight, its squared radius and that of its features


class ChunkedDataset(CheckedDataset):
    def __init__(
        self,
        bounds: Array,
        features: DaskBlocks[Array],
        targets: DaskBlocks[ChunkTargets],
        coding: TargetCoding,
        n_features: int,
    ) -> None:
        """Chunk i is rows bounds[i]:bounds[i + 1] of the input.

        One pass checks every cell and draws the sample. Rare levels take another.
        """
        session, n_groups = features.session, int(coding.is_group.sum())
        masses, counts = np.moveaxis(np.array(targets.gather(tally, n_groups)), 1, 0)
        check_some_weight(masses)
        if not np.isfinite(mass := masses.sum()):
            raise ValueError("The sum of sample_weight overflows. Scale the weights down.")
        size = max(min(_SAMPLE_ROWS, _SAMPLE_CELLS // n_features), _ROWS_PER_COLUMN * n_features)
        # The targets and the rows' order are kept from one and the same pass.
        self.bounds, self.targets = bounds, targets.keep(ChunkTargets._make)
        order = features.keep(row_order)
        self.features = features.stream(in_order, order)
        draws = session.constants(plan_draws(masses, counts, size))
        parts = self.features.gather(draw_sample, self.targets, draws)
        X, sample = joined(parts)
        drawn = CanonicalTable.distinct(X, sample.targets, sample.labels, n_groups, sample.weights)
        usual, missing = rare_levels(drawn, np.arange(len(drawn)))
        if missing.max() > 0:
            parts += self.features.gather(find_rare_levels, self.targets, n_groups, usual, missing)
            X, sample = joined(parts)
        n_targets = sample.targets.shape[1]
        super().__init__(X, coding.encoded(*sample), replace(coding, n_outputs=n_targets))

        self.n_rows = int(counts.sum())  # that have weight
        width = n_features + n_targets + _NUMBERS_BESIDE_A_ROW
        session.make_room(self.n_rows * width * np.dtype(float).itemsize)
        held = np.flatnonzero(counts.any(axis=1)).tolist()
        features, targets = self.features.select(held), self.targets.select(held)
        self.chunked = ChunkedTable(
            features.stream(chunk_table, targets, n_groups, mass),
            counts.sum(axis=1)[held],
            masses.sum(axis=0) / mass,
            count_distinct(drawn, counts.sum(axis=0)),
        )
        self.n_distinct, self.total_weight = float(self.chunked.n_distinct.sum()), float(mass)

    def embed(self, coordinates: Coordinates, like: Any = None) -> RowBlocks:
        tables, d = self.chunked.tables, self.X.shape[1]
        lent = like.blocks if like and tables.session.keeps_rows else None
        dimension, n_groups = coordinates.dimension, len(self.encoded.signs)
        return RowBlocks(tables.map(coordinates.embed, lent), self.n_rows, d, dimension, n_groups)

    def subsample(self, size: int) -> CanonicalTable:
        return subsample_of_chunks(self.chunked, self.table, size)

    def within(self, cutoff: float, coordinates: Coordinates, rows: AnyRows) -> Array:
        """It takes a pass only if some rows have no weight, and so no radius yet."""
        if self.n_rows == self.bounds[-1]:
            parts = self.targets.gather(_within_by_radius, radii_of(RowBlocks.of(rows)), cutoff)
        else:
            parts = self.features.gather(_within, self.targets, self.coding, coordinates, cutoff)
        mask = np.empty(self.bounds[-1], dtype=bool)
        for (start, stop), bits in zip(pairwise(self.bounds), parts, strict=True):
            mask[start:stop] = np.unpackbits(bits, count=stop - start)
        return mask

    def trimmed_means(self, of_table: Array, trim: float) -> Array:
        """This takes one pass.

        With cuts a and b at the quantiles, (1 - 2 trim) times the trimmed mean is
        E clip(x, a, b) - trim (a + b). Its derivatives in a and b vanish there, so the sample's
        cuts leave an error of the second order only.
        """
        tables = self.chunked.tables
        if trim == 0:
            return of_table + tables.total(_clipped_sum, of_table, -np.inf, np.inf)
        ranked = Sorted(self.table.features().T - of_table[:, None], self.table.weights)
        low, high = ranked.quantile(trim), ranked.quantile(1 - trim)
        clipped = tables.total(_clipped_sum, of_table, low, high)
        return of_table + (clipped - trim * (low + high)) / (1 - 2 * trim)

    def fingerprint(self, summarise: Callable[..., str]) -> str:
        return "".join(self.features.gather(_summarise, self.targets, summarise))


def _within_by_radius(chunk: ChunkTargets, radii: Radii, cutoff: float) -> Array:
    mask = np.empty(len(chunk.weights), dtype=bool)
    mask[chunk.order()] = radii.squared_radii <= cutoff**2
    return np.packbits(mask)


def _within(
    X: Array, chunk: ChunkTargets, coding: TargetCoding, coordinates: Coordinates, cutoff: float
) -> Array:
    distance = locate(coordinates, X, coding.encoded(*chunk), np.arange(len(X)))[0]
    return np.packbits(distance <= cutoff)


def _summarise(X: Array, targets: ChunkTargets, summarise: Callable[..., str]) -> str:
    return summarise(X, *targets)


def _clipped_sum(table: CanonicalTable, origin: Array, low: Array, high: Array) -> Array:
    with np.errstate(over="ignore"):
        return table.weights @ np.clip(table.features() - origin, low, high)
