"""The rows that tell how large errors are: the kept ones, and flagged ones that may well be real.

A fit loses little by flagging a real tail. A measure of its errors would lose the largest.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._problem.rows import Rows

_TAIL_REACH = 1.5  # in cutoffs; up to here a flagged row may belong to the noise's own tail
_MANY = 0.15  # of the rows; a larger group of rows that look ordinary is taken to be real
_ORDINARY = 2.0  # times the kept targets' mean distance from their mean


def with_tail(rows: Rows, cutoff: float) -> Array:
    """(n,): the rows' weights, or 0 for an outlier."""
    tail = rows.squared_radii <= (_TAIL_REACH * cutoff) ** 2
    if rows.n_groups == 1:  # only a residual has a tail, and far features would add to it
        tail &= rows.feature_radii <= cutoff**2
    return rows.weights * tail


def second_population(rows: Rows, cutoff: float, targets: Array) -> Array:
    """The flagged rows in which no cell is odd on its own, if they are many. Otherwise none.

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
