"""Which values of a column differ by rounding alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._arrays import Array, Matrix, row_blocks, to_dense

_FLOAT_STEPS = 4  # what a few operations lose, in steps between neighbouring floats
_SINGLE_PRECISION = 1e-6  # the same for float32, over the size of what was rounded
_SINGLE_RANGE = 2500  # it holds a wave of amplitude 1,000, and leaves a spread of 0.01 alone
_NO_COUNT = 0.5  # a wider range may be one of large whole numbers, which float32 holds exactly
_LARGEST = np.finfo(float).max / 8  # differences of such values stay finite
_BLOCK_CELLS = 2**19


def variables(values: Matrix) -> Iterator[Array]:
    """A few columns at a time, as the rows of a dense array."""
    for columns in row_blocks(0, values.shape[1], values.shape[0], cells=_BLOCK_CELLS):
        yield np.clip(to_dense(values[:, columns]).T, -_LARGEST, _LARGEST, order="C", dtype=float)


def resolution(values: Array, medians: Array) -> Array:
    """For each row of `values` (v, n), the difference under which two values tie.

    A rounding error is relative to the column's range, so the zeros of a sine are not quite zero.
    But real values beside a huge code look just the same. Only the unit tells the two apart: a
    range counts up to the median's size, or 1, and one value far beyond that has no say. In
    float32, whose errors outgrow the unit sooner, a moderate range counts in full.
    """
    with np.errstate(over="ignore"):
        is_single = (values.astype(np.float32) == values).all(axis=1)
    distances, sizes = np.abs(values - medians[:, None]), np.abs(medians)
    usual = np.maximum(sizes, 1.0)
    farthest = values[np.arange(len(values)), distances.argmax(axis=1)]
    is_alone = (values == farthest[:, None]) & (distances > _FLOAT_STEPS * usual[:, None])
    ranges = np.where(is_alone, 0.0, distances).max(axis=1)
    counted = np.where(is_single & (ranges < _SINGLE_RANGE), ranges, np.minimum(ranges, usual))
    # A constant that was computed in float32 takes a few neighbouring values of that type.
    is_constant = is_single & (ranges < np.minimum(_SINGLE_PRECISION * sizes, _NO_COUNT))
    of_median = np.maximum(_FLOAT_STEPS * np.spacing(sizes), 2 * ranges * is_constant)
    return np.maximum(_SINGLE_PRECISION * counted, of_median)


def without_rounding(values: Array) -> Array:
    """`values` (v, n) with each run of ties replaced by its lowest member. NaN stays."""
    order = np.argsort(values)
    ranked = np.take_along_axis(values, order, axis=1)
    counts = np.count_nonzero(~np.isnan(ranked), axis=1)
    medians = np.nan_to_num(ranked[np.arange(len(ranked)), counts // 2 % ranked.shape[1]])
    usual = resolution(np.where(np.isnan(ranked), medians[:, None], ranked), medians)
    steps = np.maximum(usual[:, None], _SINGLE_PRECISION * np.abs(ranked - medians[:, None]))
    starts = ~(np.diff(ranked, prepend=np.nan) <= steps)
    # Many close values would tie one by one, all across the column. So a long run is cut up.
    pieces = np.floor((ranked - _firsts(ranked, starts)) / (2 * steps))
    starts[:, 1:] |= pieces[:, 1:] != pieces[:, :-1]
    merged = np.empty_like(values)
    np.put_along_axis(merged, order, _firsts(ranked, starts), axis=1)
    return merged


def _firsts(ranked: Array, starts: Array) -> Array:
    """For each value, the one that starts its run."""
    places = np.maximum.accumulate(starts * np.arange(ranked.shape[1]), axis=1)
    return np.take_along_axis(ranked, places, axis=1)
