"""Which values of a column differ by rounding alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._arrays import Array, Matrix, row_blocks, to_dense

_FLOAT_STEPS = 4  # what a few operations lose, in steps between neighbouring floats
_SINGLE_PRECISION = 1e-6  # the same for float32, over the size of what was rounded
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
    range counts up to the median's size, or 1, and one value far beyond that has no say.
    """
    distances, usual = np.abs(values - medians[:, None]), np.maximum(np.abs(medians), 1.0)
    farthest = values[np.arange(len(values)), distances.argmax(axis=1)]
    is_alone = (values == farthest[:, None]) & (distances > _FLOAT_STEPS * usual[:, None])
    sizes = np.minimum(np.where(is_alone, 0.0, distances).max(axis=1), usual)
    return np.maximum(_SINGLE_PRECISION * sizes, _FLOAT_STEPS * np.spacing(np.abs(medians)))


def without_rounding(values: Array) -> Array:
    """`values` (v, n) with each run of ties replaced by its lowest member. NaN stays."""
    order = np.argsort(values)
    ranked = np.take_along_axis(values, order, axis=1)
    counts = np.count_nonzero(~np.isnan(ranked), axis=1)
    medians = np.nan_to_num(ranked[np.arange(len(ranked)), counts // 2 % ranked.shape[1]])
    usual = resolution(np.where(np.isnan(ranked), medians[:, None], ranked), medians)
    steps = np.maximum(usual[:, None], _SINGLE_PRECISION * np.abs(ranked - medians[:, None]))
    starts = ~(np.diff(ranked, prepend=np.nan) <= steps)
    firsts = np.maximum.accumulate(starts * np.arange(values.shape[1]), axis=1)
    merged = np.empty_like(values)
    np.put_along_axis(merged, order, np.take_along_axis(ranked, firsts, axis=1), axis=1)
    return merged
