"""The rows that tell how large errors are: the kept ones, and flagged ones that may well be real.

A fit loses little by flagging a real tail. A measure of its errors would lose the largest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array, Matrix
from .._data.sample import subsample
from .._data.scaling import clip
from .._data.table import CanonicalTable
from .._fit.context import FitContext
from .._geometry.ball import cutoff_within
from .._problem.rows import RowBlocks, ScaledRows

# So many rows place a 90% interval's coverage to half a point. A wide table needs some a column.
_SAMPLE_ROWS, _ROWS_PER_COLUMN = 4000, 10
_TAIL_REACH = 1.5  # in cutoffs; up to here a flagged row may belong to the noise's own tail
_MANY = 0.15  # of the rows; a larger group of rows that look ordinary is taken to be real
_ORDINARY = 2.0  # times the kept targets' mean distance from their mean


class CalibrationSample(NamedTuple):
    """Some of the training rows, on which a fitted model's errors are measured."""

    table: CanonicalTable
    rows: ScaledRows  # the same in the metric
    cutoff: float  # beyond which the fit has dropped them

    @classmethod
    def of(cls, context: FitContext, epsilon: float) -> CalibrationSample:
        table, rows, cutoff = context.prepared.table, context.rows, context.cutoff
        if context.settings.epsilon != "auto":
            cutoff = cutoff_within(RowBlocks.of(rows), cutoff, epsilon)
        sample = subsample(table, max(_SAMPLE_ROWS, _ROWS_PER_COLUMN * table.X.shape[1]))
        if sample is not table or not isinstance(rows, ScaledRows):
            rows = context.builder.metric.embed(sample)
        return cls(sample, rows, cutoff)


def weights_with_tail(rows: ScaledRows, cutoff: float) -> Array:
    """(n,): the rows' weights, or 0 for an outlier."""
    tail = rows.squared_radii <= (_TAIL_REACH * cutoff) ** 2
    if rows.n_groups == 1:  # only a residual has a tail, and far features would add to it
        tail &= rows.feature_radii <= cutoff**2
    return rows.weights * tail


def second_population(rows: ScaledRows, cutoff: float, targets: Array) -> Array:
    """(n,): the flagged rows in which no cell is odd on its own, if they are many, or else none.

    A fit may follow an identity that holds in most rows, and flag all others. New rows will break
    that identity as often.
    """
    kept = rows.squared_radii <= cutoff**2
    within = (targets[kept].min(axis=0) <= targets) & (targets <= targets[kept].max(axis=0))
    ordinary = ~kept & (rows.feature_radii <= cutoff**2) & within.all(axis=1)
    if rows.weights @ ordinary <= _MANY:
        return np.zeros_like(kept)
    usual, own = (rows.weights * some / (rows.weights @ some) for some in (kept, ordinary))
    distances = np.abs(targets - usual @ targets)
    return ordinary & (own @ distances < _ORDINARY * usual @ distances).all()


def row_count(weights: Array, n_distinct: int) -> float:
    """Weights count rows, unless they add up to fewer than there are."""
    with np.errstate(over="ignore"):
        return float(np.clip(weights.sum(), n_distinct, 1 / np.finfo(float).eps))


def divided_in_place(features: Matrix, units: Array) -> Matrix:
    cells = features.data if sparse.issparse(features) else features
    with np.errstate(over="ignore"):
        cells /= units[features.indices] if sparse.issparse(features) else units
    clip(cells)
    return features
