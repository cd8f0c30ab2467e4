"""Which values of a column differ by rounding alone."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._arrays import Array, Matrix, row_blocks, to_dense
from .._heartbeat import heartbeat

_FLOAT_STEPS = 4  # what a few operations lose, in steps between neighbouring floats
_SINGLE_PRECISION = 1e-6  # the same for float32, over the size of what was rounded
_SINGLE_RANGE = 2500  # it holds a wave of amplitude 1,000, and leaves a spread of 0.01 alone
_NO_COUNT = 0.5  # a wider range may be one of large whole numbers, which float32 holds exactly
_LARGEST = np.finfo(float).max / 8  # differences of such values stay finite
_BLOCK_CELLS = 2**19
_SPARE_ZEROS = 3  # so that the zeros stay the majority by count too, and more than a pair


def as_variables(columns: Matrix) -> Array:
    """(v, n) and dense, from (n, v)."""
    return np.clip(to_dense(columns).T, -_LARGEST, _LARGEST, order="C", dtype=float)


def variable_blocks(
    X: Matrix, weights: Array, group_bounds: Array | None = None
) -> Iterator[tuple[Array, Array, Array]]:
    """A few columns at a time, `as_variables`, with their rows' weights and groups' bounds.

    In a sparse block most rows are all zeros. A few of them stand for all, with their whole weight.
    """
    bounds = np.array([0, len(weights)]) if group_bounds is None else group_bounds
    X = X.tocsc() if sparse.issparse(X) else X
    for columns in row_blocks(0, X.shape[1], X.shape[0], cells=_BLOCK_CELLS):
        heartbeat(f"measuring column {columns.start:,} of {X.shape[1]:,}")
        block = X[:, columns]
        if not sparse.issparse(block):
            yield as_variables(block), weights, bounds
            continue
        is_used, merged = np.bincount(block.indices, minlength=len(weights)) > 0, weights.copy()
        enough = np.count_nonzero(is_used) + _SPARE_ZEROS
        for start, stop in pairwise(bounds):
            zeros = start + np.flatnonzero(~is_used[start:stop])
            if len(zeros) > enough:
                merged[zeros] = weights[zeros].sum() / enough
            is_used[zeros[:enough]] = True
        rows = np.flatnonzero(is_used)
        yield as_variables(block[rows]), merged[rows], rows.searchsorted(bounds)


def resolution(values: Array, medians: Array, earlier: Array | float = 0.0) -> Array:
    """For each row of `values` (v, n), the difference under which two values tie.

    A rounding error is relative to the column's range, so the zeros of a sine are not quite zero.
    But real values beside a huge code look just the same. Only the unit tells the two apart: a
    range counts up to the median's size, or 1, and one value far beyond that is ignored. In
    float32, whose errors outgrow the unit sooner, a moderate range counts in full. There the
    `earlier` (v,) resolution of more rows, with a wider range, still holds.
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
    return np.maximum(np.maximum(_SINGLE_PRECISION * counted, of_median), earlier * is_single)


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
