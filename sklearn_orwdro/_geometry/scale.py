"""Robust locations and scales of columns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._arrays import Array, Matrix, row_blocks, to_dense
from .quantiles import Sorted

MAD_TO_DEVIATION = 1.4826  # for a normal variable
COMMON = 0.2  # a value with this share of the mass is a tie, such as a zero or a missing-value code
_LARGEST = np.finfo(float).max / 8
_LOST = 1e15  # scales; a group's centre this far out is a missing-value code
_GAP = 7.0  # a deviation this many times the root mean square of the smaller ones ends a tail
_LONGEST_TAIL = 1e4  # in median deviations
_TAIL_SHARE = 0.7  # under 1, so that the tail decides a scale only if it is long


@dataclass(frozen=True)
class Columns:
    locations: Array  # (groups, d), trimmed means
    scales: Array  # (d,), pooled within the groups
    tied: Array  # (d,), whether most values, or all but one other value, are the same


def _variables(values: Matrix) -> Iterator[Array]:
    """A few columns at a time, as the rows of a dense array."""
    for columns in row_blocks(0, values.shape[1], values.shape[0], cells=2**19):
        # The clip keeps differences finite.
        yield np.clip(to_dense(values[:, columns]).T, -_LARGEST, _LARGEST, order="C", dtype=float)


def trimmed_means(values: Matrix, weights: Array, trim: float) -> Array:
    return np.concatenate([Sorted(part, weights).trimmed_mean(trim) for part in _variables(values)])


def describe(values: Matrix, weights: Array, group_bounds: Array, trim: float) -> Columns:
    """Every group must have rows."""
    parts = [_describe(part, weights, group_bounds, trim) for part in _variables(values)]
    return Columns(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def _describe(values: Array, weights: Array, bounds: Array, trim: float) -> tuple[Array, ...]:
    locations, medians, deviations = [], [], np.empty_like(values)
    for start, stop in pairwise(bounds):
        own = values[:, start:stop]
        ranked = Sorted(own, weights[start:stop])
        median, (mode, share) = ranked.quantile(0.5), ranked.mode()
        locations.append(ranked.trimmed_mean(trim))
        medians.append(median)
        distances = np.abs(own - median[:, None])
        # Ties say nothing about the spread. Neither do differences of a rounding error.
        tied = distances <= 4 * np.spacing(np.abs(median))[:, None]
        common = (share >= COMMON)[:, None] & (own == mode[:, None]) & (stop - start > 10)
        tied |= common & ~(tied | common).all(axis=1, keepdims=True)
        deviations[:, start:stop] = np.where(tied, np.inf, distances)
    ranked = Sorted(deviations, weights)
    scales, untied = _spread(ranked)
    # A column that is constant within each group still needs a unit that follows its own.
    fallback = np.ptp(medians, axis=0)
    fallback = np.where(fallback > 0, fallback, np.abs(medians[0]))
    scales = np.where(untied > 0, scales, np.where(fallback > 0, fallback, 1.0))
    scales = np.maximum(scales, 1e-300)
    # A median holds until half of a group is bad. Past that, the whole table's has to serve.
    centers = np.clip(locations, medians - 2 * scales, medians + 2 * scales)
    if (np.ptp(centers, axis=0) / _LOST > scales).any():
        overall = Sorted(values, weights).quantile(0.5)
        centers = np.where(np.abs(centers - overall) / _LOST > scales, overall, centers)
    return centers, scales, untied <= 0.5 + 1e-9


def _spread(deviations: Sorted) -> tuple[Array, Array]:
    """The root mean square of the finite deviations, with far ones held in; and their share.

    For a two-valued column this is its range.
    """
    values, weights = deviations.values, deviations.weights
    untied = (weights * np.isfinite(values)).sum(axis=1)
    # In a column that is mostly tied, a missing-value code can be most of the rest.
    lowest = np.minimum(deviations.at_mass(0.1 * untied), _LARGEST / 1e3)
    usual = (weights * (values <= 300 * lowest[:, None])).sum(axis=1)
    mostly_tied = untied < 0.5 * deviations.total
    unit = deviations.at_mass(0.5 * np.where(mostly_tied, usual, untied))
    unit = np.where(untied > 0, unit, 1.0)
    with np.errstate(over="ignore"):
        ratios = values / unit[:, None]
    near = weights * (ratios < 20 * MAD_TO_DEVIATION)
    squares = np.minimum(ratios, 3 * MAD_TO_DEVIATION) ** 2
    mean_square = (near * squares).sum(axis=1) / np.maximum(near.sum(axis=1), 1e-300)
    # A skewed column, such as incomes, must not make outliers of its whole upper tail.
    tail = _TAIL_SHARE**2 * _unbroken_mean_square(ratios, weights)
    return unit * np.sqrt(np.maximum(mean_square, tail)), untied / deviations.total


def _unbroken_mean_square(ratios: Array, weights: Array) -> Array:
    """The mean square of the sorted ratios up to the first wide gap above the median, 1."""
    squares = np.minimum(ratios, _LONGEST_TAIL) ** 2
    means = np.cumsum(weights * squares, axis=1) / np.cumsum(weights, axis=1)
    ends = np.ones(ratios.shape, dtype=bool)
    ends[:, :-1] = squares[:, 1:] > np.maximum(_GAP**2 * means[:, :-1], 1.0)
    ends[:, :-1] |= ratios[:, 1:] >= _LONGEST_TAIL
    return means[np.arange(len(means)), ends.argmax(axis=1)]
