"""The rows that tell how large errors are: the kept ones, and flagged ones that may well be real.

A fit loses little by flagging a real tail. A measure of its errors would lose the largest.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._problem.rows import Rows
from .._uncertainty.far_groups import MOST_HIDDEN

# A flagged row may belong to the noise's tail up to this many cutoffs out. A real tail thins out,
# so the nearest such rows count only up to the weight that lies in the rim just inside the cutoff.
_TAIL_REACH, _RIM = 2.0, 0.75
_ORDINARY = 2.0  # times the kept targets' mean distance from their mean


def with_tail(rows: Rows, cutoff: float) -> Array:
    """Weights: 0 for garbage, and otherwise the rows' own or a part of them."""
    radii = rows.squared_radii
    weights = rows.weights * (radii <= cutoff**2)
    tail = np.flatnonzero((radii > cutoff**2) & (radii <= (_TAIL_REACH * cutoff) ** 2))
    if rows.n_groups == 1:  # only a residual has a tail, and far features would add to it
        tail = tail[rows.feature_radii[tail] <= cutoff**2]
    tail = tail[np.argsort(radii[tail], kind="stable")]
    room = weights[radii > (_RIM * cutoff) ** 2].sum()
    weights[tail] = np.diff(np.minimum(np.cumsum(rows.weights[tail]), room), prepend=0.0)
    return weights


def second_population(rows: Rows, cutoff: float, targets: Array) -> Array:
    """The flagged rows in which no cell is odd on its own, if they are many. Otherwise none.

    A fit may follow an identity that holds in most rows, and flag all others. New rows will break
    that identity as often.
    """
    kept = rows.squared_radii <= cutoff**2
    within = (targets[kept].min(axis=0) <= targets) & (targets <= targets[kept].max(axis=0))
    ordinary = ~kept & (rows.feature_radii <= cutoff**2) & within.all(axis=1)
    if rows.weights @ ordinary <= MOST_HIDDEN:
        return np.zeros_like(kept)
    usual, own = (rows.weights * some / (rows.weights @ some) for some in (kept, ordinary))
    distances = np.abs(targets - usual @ targets)
    return ordinary & (own @ distances < _ORDINARY * usual @ distances).all()


def row_count(weights: Array, n_distinct: int) -> float:
    """Weights count rows, unless they add up to fewer than there are."""
    with np.errstate(over="ignore"):
        return float(np.clip(weights.sum(), n_distinct, 1 / np.finfo(float).eps))
