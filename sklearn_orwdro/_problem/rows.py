"""The weighted sample, centred and in the metric's units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._arrays import Array, Matrix, row_blocks, take_rows, to_dense, weighted_gram
from .blocks import Blocks, LocalBlocks

# Coordinates are clipped here, so that a fourth power of a radius stays finite. A row this far out
# can carry no mass that double precision would notice, unless sigma is as large.
FARTHEST = 1e50
_CELLS_WORTH_A_ROUND_TRIP = 2**22  # a pass over fewer takes less time than a message to a cluster


@dataclass(frozen=True)
class ScaledRows:
    """Points u_i = (features_i - offsets[group of i], targets_i), sorted by group.

    A group is a class label, which transport never changes. A regression has one group.
    Offsets let sparse features stay sparse; they are None for dense features.
    """

    features: Matrix  # (n, d)
    targets: Array  # (n, t); t = 0 for a classifier
    weights: Array  # (n,), positive; they sum to 1 over all blocks of a sample
    group_bounds: Array  # (groups + 1,); group g is rows group_bounds[g]:group_bounds[g + 1]
    offsets: Array | None = None  # (groups, d)
    given_radii: Array | None = None  # the squared radii, where they are not to be computed

    def __len__(self) -> int:
        return len(self.weights)

    def __getstate__(self) -> dict[str, Any]:
        """What is known holds views of the rows, which a pickle would turn into copies."""
        return {name: value for name, value in vars(self).items() if name != "known"}

    @property
    def n_features(self) -> int:
        return int(self.features.shape[1])

    @property
    def dimension(self) -> int:
        return self.n_features + self.targets.shape[1]

    @property
    def n_groups(self) -> int:
        return len(self.group_bounds) - 1

    @property
    def origin(self) -> Array:
        """Where the first group's centre lies among the features as they are stored."""
        return np.zeros(self.n_features) if self.offsets is None else self.offsets[0]

    def groups(self) -> Iterator[tuple[int, slice]]:
        """Yield each group that has rows, with its slice."""
        for group, (start, stop) in enumerate(
            zip(self.group_bounds[:-1], self.group_bounds[1:], strict=True)
        ):
            if stop > start:
                yield group, slice(int(start), int(stop))

    def group_of(self, index: Array) -> Array:
        return np.searchsorted(self.group_bounds, index, side="right") - 1

    def points(self, index: Array | slice = slice(None)) -> Array:
        """The chosen rows as a dense (m, d + t) array."""
        features = to_dense(self.features[index])
        if self.offsets is not None:
            features = features - self.offsets[self.group_of(np.arange(len(self))[index])]
        return np.hstack([features, self.targets[index]])

    @cached_property
    def labels(self) -> Array:
        """The group of each row."""
        return np.repeat(np.arange(self.n_groups), self.group_bounds[1:] - self.group_bounds[:-1])

    @cached_property
    def squared_radii(self) -> Array:
        if self.given_radii is not None:
            return self.given_radii
        return self.feature_radii + np.einsum("ij,ij->i", self.targets, self.targets)

    @cached_property
    def known(self) -> dict[Any, Any]:
        """See `RowBlocks.known`."""
        return {}

    @cached_property
    def feature_radii(self) -> Array:
        """The features' part of the squared radii."""
        if sparse.issparse(self.features):
            radii = self.features.power(2) @ np.ones(self.n_features)
        else:
            radii = np.einsum("ij,ij->i", self.features, self.features)
        if self.offsets is not None:
            for group, rows in self.groups():
                offset = self.offsets[group]
                radii[rows] += offset @ offset - 2 * (self.features[rows] @ offset)
        return np.maximum(radii, 0.0, out=radii)

    def project(self, slopes: Array) -> Array:
        """(k, n): the products of (k, d) slopes with the rows' features."""
        products = (self.features @ slopes.T).T
        if self.offsets is not None:
            products -= (slopes @ self.offsets.T).take(self.labels, axis=1)
        return products

    def feature_sums(self, weights: Array) -> Array:
        """(k, d): the sums of the features under (k, n) weights."""
        sums = weights @ self.features
        return sums if self.offsets is None else sums - self.by_group(weights) @ self.offsets

    def by_group(self, values: Array) -> Array:
        """From (..., n) to the sums (..., groups)."""
        sums, firsts = np.zeros((*values.shape[:-1], self.n_groups)), self.group_bounds[:-1]
        present = firsts < self.group_bounds[1:]
        sums[..., present] = np.add.reduceat(values, firsts[present], axis=-1)
        return sums

    def group_feature_sums(self, weights: Array) -> Array:
        """(groups, k, d): `feature_sums` in each group."""
        (k, n), groups = weights.shape, self.n_groups
        starts = np.append(np.arange(0, k * n, n)[:, None] + self.group_bounds[:-1], k * n)
        spread = sparse.csr_array((weights.ravel(), np.arange(k * n) % n, starts), (k * groups, n))
        sums = to_dense(spread @ self.features).reshape(k, groups, -1)
        if self.offsets is not None:
            sums -= self.by_group(weights)[..., None] * self.offsets
        return sums.swapaxes(0, 1)

    def column_squares(self, weights: Array) -> Array:
        """Each feature's weighted sum of squares about the centre."""
        if not sparse.issparse(self.features):
            return np.einsum("i,ij,ij->j", weights, self.features, self.features)
        squares = weights @ self.features.power(2)
        for group, span in self.groups():
            offset, own = self.offsets[group], weights[span]  # type: ignore[index]
            squares += offset * (own.sum() * offset - 2 * (own @ self.features[span]))
        return squares

    def feature_gram(self, weights: Array) -> Array:
        """(d, d): the weighted sum of the features' outer products."""
        gram = weighted_gram(self.features, weights)
        if self.offsets is not None:
            halves = self.by_group(weights)[:, None] / 2 * self.offsets
            sums = self.group_feature_sums(weights[None])[:, 0] + halves
            gram -= np.vstack([self.offsets, sums]).T @ np.vstack([sums, self.offsets])
        return gram

    def feature_grams(self, weights: Array) -> Array:
        """(m, d, d): `feature_gram` under each of (m, n) weights."""
        d = self.n_features
        if len(weights) <= d or sparse.issparse(self.features):
            return np.array([self.feature_gram(each) for each in weights])
        # Then the rows' outer products are fewer numbers than the weighted copies of the rows.
        grams = np.zeros((len(weights), d * d))
        for rows in row_blocks(0, len(self), d * d):
            own = self.features[rows]
            grams += weights[:, rows] @ np.einsum("ni,nj->nij", own, own).reshape(len(own), -1)
        return grams.reshape(-1, d, d)

    def take(self, index: Array, weights: Array) -> ScaledRows:
        """The rows at the increasing `index`, with new weights that are scaled to sum to 1."""
        return self.select(index, weights / weights.sum())

    def select(self, index: Array | slice, weights: Array | None = None) -> ScaledRows:
        """The rows at the increasing `index`, with their own weights unless others are given."""
        if isinstance(index, slice):
            bounds = (
                np.minimum(np.maximum(self.group_bounds, index.start), index.stop) - index.start
            )
        else:
            bounds = np.searchsorted(index, self.group_bounds)
        weights = self.weights[index] if weights is None else weights
        features, targets = take_rows(self.features, index), take_rows(self.targets, index)
        return ScaledRows(
            features, targets, weights, bounds, self.offsets, self.squared_radii[index]
        )

    def chunks(self, size: int, mixed: bool = False) -> list[tuple[int | None, slice, ScaledRows]]:
        """Runs of at most `size` rows: each with its group, and its place here.

        If `mixed`, a run may hold several groups, and None stands for them.
        """
        spans = [
            (group, span)
            for group, rows in ([(None, slice(0, len(self)))] if mixed else self.groups())
            for span in row_blocks(rows.start, rows.stop, 1, size)
        ]
        if len(spans) == 1:
            return [(*spans[0], self)]
        if (key := ("chunks", size, mixed)) not in self.known:  # slicing a sparse matrix copies it
            self.known[key] = [(*each, self.select(each[1])) for each in spans]
        return self.known[key]

    @classmethod
    def stack(cls, blocks: Sequence[ScaledRows]) -> tuple[ScaledRows, Array]:
        """The blocks' rows as one, sorted by group; and where each stood in their sequence."""
        if len(blocks) == 1:
            return blocks[0], np.arange(len(blocks[0]))
        order = np.argsort(np.concatenate([block.labels for block in blocks]), kind="stable")
        features = [block.features for block in blocks]
        joined = (
            sparse.vstack(features, "csr") if sparse.issparse(features[0]) else np.vstack(features)
        )
        targets, weights, radii = (
            np.concatenate([getattr(block, name) for block in blocks])[order]
            for name in ("targets", "weights", "squared_radii")
        )
        bounds = np.sum([block.group_bounds for block in blocks], axis=0)
        return cls(joined[order], targets, weights, bounds, blocks[0].offsets, radii), order


@dataclass(frozen=True)
class RowBlocks:
    """A sample as blocks of `ScaledRows`, with what is known of it without a pass.

    Every block has all the groups, though some may be empty, and the same offsets.
    """

    blocks: Blocks[ScaledRows]
    n_rows: int
    n_features: int
    dimension: int
    n_groups: int
    known: dict[Any, Any] = field(default_factory=dict)  # results of passes that a fit repeats

    def __len__(self) -> int:
        return self.n_rows

    def in_memory(self) -> ScaledRows:
        """For a sample that is known to be small."""
        return ScaledRows.stack(self.blocks.gather(_itself))[0]

    def nearby(self) -> RowBlocks:
        """The same rows, brought into memory if they are elsewhere and few."""
        few = self.n_rows * self.dimension <= _CELLS_WORTH_A_ROUND_TRIP
        is_local = isinstance(self.blocks, LocalBlocks)
        return RowBlocks.of(self.in_memory()) if few and not is_local else self

    @classmethod
    def of(cls, rows: ScaledRows | RowBlocks) -> RowBlocks:
        """Rows in memory are a single block."""
        if isinstance(rows, RowBlocks):
            return rows
        shape = len(rows), rows.n_features, rows.dimension, rows.n_groups
        return cls(LocalBlocks([rows]), *shape, rows.known)


AnyRows: TypeAlias = ScaledRows | RowBlocks  # `RowBlocks.of` takes either to blocks


def _itself(rows: ScaledRows) -> ScaledRows:
    return rows
