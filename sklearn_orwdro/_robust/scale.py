"""Robust locations and scales."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._arrays import Array, Matrix
from .codes import Codes
from .gaps import first_gap
from .quantiles import NO_MASS, Sorted, quantile
from .ties import resolution, variable_blocks

MAD_TO_DEVIATION = 1.4826  # a normal variable's standard deviation, over its median distance
MEAN_TO_DEVIATION = 1.2533  # and over its mean distance

_SMALLEST_SCALE = 1e-300  # its reciprocal is finite
_CENTER_RANGE = 2  # in scales; a trimmed mean farther from the median has been dragged
_LOST = 1e15  # in scales; a group's centre this far out is a missing-value code
_HELD_IN = 3 * MAD_TO_DEVIATION  # median sizes; the bulk counts a larger one as so many
TAIL_SHARE = 0.7  # under 1, so that the tail decides a scale only if it is long
_PILE = 0.2  # of the mass
_GAP = 7.0  # in standard deviations; no real tail has so long a step


def median_scale(errors: Array, weights: Array) -> float:
    """The median size, as a standard deviation. Half of the errors may be wild.

    Reference: Hampel (1974), The influence curve and its role in robust estimation, JASA 69.
    """
    return MAD_TO_DEVIATION * quantile(np.abs(errors), weights, 0.5)


def median_and_scale(values: Array, weights: Array) -> tuple[float, float]:
    median = quantile(values, weights, 0.5)
    return median, median_scale(values - median, weights)


@dataclass(frozen=True)
class Columns:
    locations: Array  # (groups, d), trimmed means
    scales: Array  # (d,), pooled within the groups
    tied: Array  # (d,), whether most values are the same
    rounding: Array  # (d,), the difference under which two values tie


def trimmed_means(values: Matrix, weights: Array, trim: float) -> Array:
    blocks = variable_blocks(values, weights)
    return np.concatenate([Sorted(part, own).trimmed_mean(trim) for part, own, _ in blocks])


def describe(
    values: Matrix,
    weights: Array,
    group_bounds: Array,
    trim: float,
    codes: Codes,
    tail: float = TAIL_SHARE,
    least_rounding: Array | float = 0.0,
) -> Columns:
    """The locations and scales of `values` (n, d), whose rows are sorted by group.

    Every group must have rows. Codes have no weight in a scale.
    """
    limits = np.outer([-np.inf, np.inf, 0.0], np.ones(values.shape[1]))
    limits[:2, codes.columns], limits[2], parts = codes.limits, least_rounding, []
    for part, own, bounds in variable_blocks(values, weights, group_bounds):
        (low, high, least), limits = limits[:, : len(part), None], limits[:, len(part) :]
        is_code = (part < low) | (part > high)
        parts.append(_describe(part, is_code, own, bounds, trim, tail, least[:, 0]))
    return Columns(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def _describe(
    values: Array,
    is_code: Array,
    weights: Array,
    bounds: Array,
    trim: float,
    tail: float,
    least: Array,
) -> tuple[Array, ...]:
    """The fields of `Columns` for v variables. `values` and `is_code` have the shape (v, n)."""
    ranked = [Sorted(values[:, a:b], weights[a:b]) for a, b in pairwise(bounds)]
    medians = np.array([group.quantile(0.5) for group in ranked])
    overall = medians[0] if len(ranked) == 1 else Sorted(values, weights).quantile(0.5)
    distances = np.abs(values - np.repeat(medians.T, np.diff(bounds), axis=1))
    # Ties say nothing about the spread, so a two-valued column gets its range.
    rounding = resolution(values, overall, least)
    tied = distances <= rounding[:, None]
    # Nor does a pile at the end of the range, such as the zeros of a spline.
    for end in (values.min(axis=1), values.max(axis=1)):
        pile = np.abs(values - end[:, None]) <= rounding[:, None]
        is_pile = (pile @ weights >= _PILE * weights.sum()) & (pile.sum(axis=1) > 2)
        tied |= pile & (is_pile & ~(tied | pile).all(axis=1))[:, None]
    scales, untied = _spread(Sorted(np.where(is_code | tied, np.inf, distances), weights), tail)
    # A column that is constant within each group still needs a unit that follows its own.
    fallback = np.ptp(medians, axis=0)
    fallback = np.where(fallback > rounding, fallback, np.abs(overall))
    scales = np.where(untied > 0, scales, np.where(fallback > rounding, fallback, 1.0))
    scales = np.maximum(scales, _SMALLEST_SCALE)
    # A median holds until half of a group is bad. Past that, the whole table's has to serve.
    reach, means = _CENTER_RANGE * scales, [group.trimmed_mean(trim) for group in ranked]
    centers = np.clip(means, medians - reach, medians + reach)
    centers = np.where(np.abs(centers - overall) / _LOST > scales, overall, centers)
    return centers, scales, (untied < 0.5) | np.isclose(untied, 0.5), rounding


def _spread(sizes: Sorted, tail: float) -> tuple[Array, Array]:
    """The root mean square of the finite sizes up to their first gap; and their share.

    The share `tail` of a long tail counts, so that a skewed column does not make outliers of it.
    """
    untied = (sizes.weights * np.isfinite(sizes.values)).sum(axis=1)
    # Of two middle values the larger is the safer unit: the smaller may be all but zero.
    unit = np.where(untied > 0, sizes.at_mass(untied / 2 * (1 + 4 * NO_MASS)), 1.0)
    last, whole = first_gap(sizes, unit, _GAP)
    weights = sizes.weights * (sizes.values <= last[:, None])
    squares = (np.minimum(sizes.values, _HELD_IN * unit[:, None]) / unit[:, None]) ** 2
    bulk = unit * np.sqrt((weights * squares).sum(axis=1) / weights.sum(axis=1))
    return np.maximum(bulk, tail * whole), untied / sizes.total
