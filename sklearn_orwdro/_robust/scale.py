"""Robust locations and scales of columns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._arrays import Array, Matrix, row_blocks, to_dense
from .quantiles import MAD_TO_DEVIATION, Sorted

_COMMON = (
    0.2  # a value with this share of the mass is a tie, such as a zero or a missing-value code
)
_FEWEST_ROWS_FOR_A_TIE = 11  # among fewer, two equal values would make one
_ROUNDING_STEPS = 4  # values within so many floating-point steps of the median tie with it
_LARGEST = np.finfo(float).max / 8  # differences of such values stay finite
_SMALLEST_SCALE = 1e-300  # its reciprocal is finite
_BLOCK_CELLS = 2**19
_CENTER_RANGE = 2  # in scales; a trimmed mean farther from the median has been dragged
_LOST = 1e15  # in scales; a group's centre this far out is a missing-value code

# The spread of a column's bulk, in normal standard deviations by the median.
_HELD_IN, _IGNORED = 3, 20  # a deviation counts up to the first, and not at all past the second
# In a mostly tied column, the deviations past a jump by this ratio are taken for codes, if this
# share of them, and this many, come before it.
_CODE_RATIO, _LEAST_USUAL_SHARE, _FEWEST_USUAL_ROWS = 300, 0.1, 3

_GAP = 7.0  # a deviation this many times the root mean square of the smaller ones ends a tail
_LONGEST_TAIL = 1e100  # in median deviations; its square is finite
_TAIL_SHARE = 0.7  # under 1, so that the tail decides a scale only if it is long
_PILE_SHARES = 0.1, 0.3, 0.5  # of the mass; see _pile_up


@dataclass(frozen=True)
class Columns:
    locations: Array  # (groups, d), trimmed means
    scales: Array  # (d,), pooled within the groups
    tied: Array  # (d,), whether most values, or all but one other value, are the same


def _variables(values: Matrix) -> Iterator[Array]:
    """A few columns at a time, as the rows of a dense array."""
    for columns in row_blocks(0, values.shape[1], values.shape[0], cells=_BLOCK_CELLS):
        yield np.clip(to_dense(values[:, columns]).T, -_LARGEST, _LARGEST, order="C", dtype=float)


def trimmed_means(values: Matrix, weights: Array, trim: float) -> Array:
    return np.concatenate([Sorted(part, weights).trimmed_mean(trim) for part in _variables(values)])


def describe(values: Matrix, weights: Array, group_bounds: Array, trim: float) -> Columns:
    """Every group must have rows."""
    parts = [_describe(part, weights, group_bounds, trim) for part in _variables(values)]
    return Columns(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def _describe(values: Array, weights: Array, bounds: Array, trim: float) -> tuple[Array, ...]:
    locations, medians, deviations = [], [], np.empty_like(values)
    gaps = np.full(len(values), _GAP)
    for start, stop in pairwise(bounds):
        own = values[:, start:stop]
        ranked = Sorted(own, weights[start:stop])
        median, (mode, share) = ranked.quantile(0.5), ranked.mode()
        locations.append(ranked.trimmed_mean(trim))
        medians.append(median)
        gaps = np.maximum(gaps, _pile_up(ranked))
        distances = np.abs(own - median[:, None])
        # Ties say nothing about the spread. Neither do differences of a rounding error.
        tied = distances <= _ROUNDING_STEPS * np.spacing(np.abs(median))[:, None]
        has_tie = (share >= _COMMON) & (stop - start >= _FEWEST_ROWS_FOR_A_TIE)
        common = has_tie[:, None] & (own == mode[:, None])
        tied |= common & ~(tied | common).all(axis=1, keepdims=True)
        deviations[:, start:stop] = np.where(tied, np.inf, distances)
    ranked = Sorted(deviations, weights)
    scales, untied = _spread(ranked, gaps)
    # A column that is constant within each group still needs a unit that follows its own.
    fallback = np.ptp(medians, axis=0)
    fallback = np.where(fallback > 0, fallback, np.abs(medians[0]))
    scales = np.where(untied > 0, scales, np.where(fallback > 0, fallback, 1.0))
    scales = np.maximum(scales, _SMALLEST_SCALE)
    # A median holds until half of a group is bad. Past that, the whole table's has to serve.
    centers = np.clip(locations, medians - _CENTER_RANGE * scales, medians + _CENTER_RANGE * scales)
    if (np.ptp(centers, axis=0) / _LOST > scales).any():
        overall = Sorted(values, weights).quantile(0.5)
        centers = np.where(np.abs(centers - overall) / _LOST > scales, overall, centers)
    return centers, scales, (untied < 0.5) | np.isclose(untied, 0.5)


def _spread(deviations: Sorted, gaps: Array) -> tuple[Array, Array]:
    """The root mean square of the finite deviations, with far ones held in; and their share.

    For a two-valued column this is its range.
    """
    values, weights = deviations.values, deviations.weights
    untied = (weights * np.isfinite(values)).sum(axis=1)
    unit = _median_deviation(deviations, untied, gaps)
    unit = np.where(untied > 0, unit, 1.0)
    with np.errstate(over="ignore"):
        ratios = values / unit[:, None]
    near = weights * (ratios < _IGNORED * MAD_TO_DEVIATION)
    squares = np.minimum(ratios, _HELD_IN * MAD_TO_DEVIATION) ** 2
    mean_square = (near * squares).sum(axis=1) / np.maximum(near.sum(axis=1), _SMALLEST_SCALE)
    # A skewed column, such as incomes, must not make outliers of its whole upper tail.
    tail = _TAIL_SHARE**2 * _unbroken_mean_square(ratios, deviations, gaps)
    return unit * np.sqrt(np.maximum(mean_square, tail)), untied / deviations.total


def _median_deviation(deviations: Sorted, untied: Array, gaps: Array) -> Array:
    """In a column that is mostly tied, a missing-value code can be most of the rest."""
    values, mass = deviations.values, deviations.mass
    ends = np.ones(values.shape, dtype=bool)
    ends[:, :-1] = values[:, 1:] / np.maximum(gaps, _CODE_RATIO)[:, None] > values[:, :-1]
    ends &= (mass >= _LEAST_USUAL_SHARE * untied[:, None]) & (untied < deviations.total / 2)[
        :, None
    ]
    ends[:, : _FEWEST_USUAL_ROWS - 1] = False
    usual = np.where(ends & np.isfinite(values), mass, untied[:, None]).min(axis=1)
    # Of two values the larger is the safer unit: the smaller may be all but zero.
    few = np.isfinite(values).sum(axis=1) < _FEWEST_USUAL_ROWS
    return deviations.at_mass(np.where(few, usual, usual / 2))


def _unbroken_mean_square(ratios: Array, deviations: Sorted, gaps: Array) -> Array:
    """The mean square of the sorted ratios up to the first wide gap above the median, 1."""
    squares = np.minimum(ratios, _LONGEST_TAIL) ** 2
    means = np.cumsum(deviations.weights * squares, axis=1) / deviations.mass
    ends = np.ones(ratios.shape, dtype=bool)
    ends[:, :-1] = squares[:, 1:] > np.maximum(gaps[:, None] ** 2 * means[:, :-1], 1.0)
    ends[:, :-1] |= ratios[:, 1:] >= _LONGEST_TAIL
    return means[np.arange(len(means)), ends.argmax(axis=1)]


def _pile_up(ranked: Sorted) -> Array:
    """How many times apart neighbouring values can lie without a gap between them.

    A spline or a kernel piles its values up against one end of its range, over many decades. Its
    few large values then lie decades apart too. A normal column gives under 2, and a tight clump of
    bad rows at one end makes only one of the two steps long.
    """
    factors = []
    for end, sign in ((ranked.values[:, 0], 1), (ranked.values[:, -1], -1)):
        at_end = (ranked.weights * (ranked.values == end[:, None])).sum(axis=1)
        masses = (at_end + share * (ranked.total - at_end) for share in _PILE_SHARES)
        low, middle, high = (
            np.abs(ranked.at_mass(mass if sign > 0 else ranked.total - mass) - end)
            for mass in masses
        )
        with np.errstate(all="ignore"):
            steps = np.where(low > 0, np.minimum(middle / low, high / middle), 1.0)
        factors.append(np.minimum(steps, _LONGEST_TAIL**0.25) ** 2)
    return np.maximum(*factors)
