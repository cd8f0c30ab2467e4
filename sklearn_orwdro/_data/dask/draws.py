"""Draws the sample that stands for a table in chunks.

It is drawn at marks along the whole table, so it does not depend on where the chunks end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..sample import ROWS_PER_GROUP, rows_of_rare_levels
from ..table import CanonicalTable


class ChunkTargets(NamedTuple):
    """All of some rows but their features, as in `EncodedTargets`."""

    targets: Array
    labels: Array
    weights: Array

    def order(self) -> Array:
        """The rows that have weight, by group."""
        index = np.flatnonzero(self.weights)
        return index[np.argsort(self.labels[index], kind="stable")]


class _Draw(NamedTuple):
    """What to take of one group in one chunk.

    The group's rows are laid end to end, each as long as its share of the group's mass plus its
    share of the group's rows. So neither a few heavy rows nor many light ones crowd out the others.
    """

    marks: Array | None  # along the chunk's own stretch; None takes every row
    step: float  # the mean distance between marks
    mass: float  # of the whole group,
    n_rows: float  # and its number of rows


def plan_draws(masses: Array, counts: Array, size: int) -> list[tuple[_Draw, ...]]:
    """From (chunks, groups) tallies. Each step has its mark at random, as rows may be periodic."""
    by_group, random = [], np.random.default_rng(0)
    for own_masses, own_counts in zip(masses.T, counts.T, strict=True):
        mass, count = own_masses.sum(), own_counts.sum()
        n_marks = max(ROWS_PER_GROUP, int(size * mass / masses.sum()))
        step, ends = 2 / n_marks, np.cumsum(own_masses / mass + own_counts / count)
        marks = (np.arange(n_marks) + random.random(n_marks)) * step
        parts = zip(np.split(marks, marks.searchsorted(ends[:-1])), [0, *ends], strict=False)
        by_group.append(
            [_Draw(m - start if count > n_marks else None, step, mass, count) for m, start in parts]
        )
    return list(zip(*by_group, strict=True))


def tally(chunk: ChunkTargets, n_groups: int) -> tuple[Array, Array]:
    """The mass and the number of rows of each group."""
    labels, weights = chunk.labels[chunk.weights > 0], chunk.weights[chunk.weights > 0]
    return np.bincount(labels, weights, n_groups), np.bincount(labels, minlength=n_groups)


def chunk_table(X: Array, chunk: ChunkTargets, n_groups: int, mass: float) -> CanonicalTable:
    index, unknown = chunk.order(), np.zeros(0, dtype=int)
    bounds = np.searchsorted(chunk.labels[index], np.arange(n_groups + 1))
    return CanonicalTable(
        X, index, chunk.targets[index], chunk.weights[index] / mass, bounds, unknown
    )


def draw_sample(X: Array, chunk: ChunkTargets, draws: tuple[_Draw, ...]) -> tuple[Array, ...]:
    table = chunk_table(X, chunk, len(draws), 1.0)
    weights = np.zeros(len(table))
    for draw, start, stop in zip(draws, table.group_bounds, table.group_bounds[1:], strict=False):
        own = table.weights[start:stop]
        if draw.marks is None or not len(own):
            weights[start:stop] = own
            continue
        lengths = own / draw.mass + 1 / draw.n_rows
        hit = np.minimum(np.cumsum(lengths).searchsorted(draw.marks), len(own) - 1)
        weights[start:stop] = np.bincount(hit, minlength=len(own)) * draw.step / lengths * own
    rows = np.flatnonzero(weights)
    return table.features(rows), table.targets[rows], table.labels[rows], weights[rows]


def find_rare_levels(
    X: Array, chunk: ChunkTargets, n_groups: int, usual: Array, missing: Array
) -> tuple[Array, ...]:
    table = chunk_table(X, chunk, n_groups, 1.0)
    rows = rows_of_rare_levels(table, usual, missing)
    return table.features(rows), table.targets[rows], table.labels[rows], table.weights[rows]


def joined(parts: list[tuple[Array, ...]]) -> tuple[Array, ChunkTargets]:
    X, *rest = map(np.concatenate, zip(*parts, strict=True))
    return X, ChunkTargets(*rest)


def count_distinct(drawn: CanonicalTable, n_rows: Array) -> Array:
    """The share of the drawn rows that stand alone is about the chance that one more row is new."""
    repeats, labels = np.bincount(drawn.position), drawn.labels
    n_drawn, n_alone = np.bincount(labels, repeats), np.bincount(labels, repeats == 1)
    return np.diff(drawn.group_bounds) + n_alone / n_drawn * (n_rows - n_drawn)
