"""How far out a column's own shape lets a value lie.

A fixed number of standard deviations would cut off the tail of a skewed column. A search for a gap
would miss values in a wrong unit, which can be as continuous as a tail. So each side of the median
gets a fence from its own quantiles: the faster they grow, the farther out it stands.

Let m be the median of one side's distances and q their 0.9 quantile. Under a normal law q = 2.44 m.
The outer fence stands at 3.5 q (q / 2.44 m)², which is 5.8 standard deviations for a normal column,
15 means for an exponential one, and 47 medians for a standard lognormal one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._robust.codes import FEWEST_LEVELS
from ..._robust.quantiles import quantile

TAIL_QUANTILE, NORMAL_RATIO = 0.9, 2.44
_INNER, _OUTER = 2.5, 3.5  # in units of q; chosen with benchmarks/cells.py
_HEAVIEST = 1e3  # a cap on q / 2.44 m, which keeps the fence finite
_SMALL_SAMPLE = 3.0  # over the root of a side's count, about three standard errors of log q
_FOR_LEVELS = 20.0  # in units of q; a column of levels keeps all but a code such as 99 among 1 to 5
_START = 6.0  # median distances; the first quantiles are those of the cells within it
_MOST_WILD = 0.2  # more far cells than this share are a second population
MOST_ROUNDS = 10


class Fences(NamedTuple):
    """Two pairs of a lower and an upper limit."""

    inner: Array  # beyond these a value is far for a normal column
    outer: Array  # beyond these it is far for this one


def find_fences(values: Array, weights: Array) -> Fences:
    """`values` are finite, and `weights` positive."""
    median = quantile(values, weights, 0.5)
    # Ties say nothing about the spread, so a rare level is as near as a common one.
    distances, varying = np.abs(values - median), values != median
    reaches = np.full((2, 2), np.inf)
    if varying.any():
        inside = distances <= _first_reach(distances, weights, varying)
        reaches = _settled_reaches(values[varying] - median, weights[varying], inside[varying])
    return Fences(*(median + reaches.T * [-1, 1]))


def heaviness(middle: float, tail: float) -> float:
    """How much faster than a normal column's these quantiles grow: q / 2.44 m, and at least 1."""
    return min(max(tail / middle / NORMAL_RATIO, 1.0), _HEAVIEST)


def _first_reach(distances: Array, weights: Array, varying: Array) -> float:
    # In a mostly tied column one wild value can be most of the rest.
    levels = np.unique(distances[varying])
    unit = min(quantile(distances[varying], weights[varying], 0.5), levels[(len(levels) - 1) // 2])
    far = distances > _START * unit
    if weights[far].sum() > _MOST_WILD * weights.sum():
        return quantile(distances[far], weights[far], 0.5)
    return _START * unit


def _settled_reaches(offsets: Array, weights: Array, inside: Array) -> Array:
    """(sides, fences): measured on the cells within the outer fences, until those stay the same."""
    distances = np.abs(offsets)
    for _ in range(MOST_ROUNDS):
        has_shape = len(np.unique(offsets[inside])) >= FEWEST_LEVELS
        sides = (inside & (offsets < 0), inside & (offsets > 0))
        chosen = (side if side.sum() >= FEWEST_LEVELS else inside for side in sides)
        reaches = np.array([_reaches(distances[i], weights[i], has_shape) for i in chosen])
        before, inside = inside, (-reaches[0, 1] <= offsets) & (offsets <= reaches[1, 1])
        if np.array_equal(before, inside):
            break
    return reaches


def _reaches(distances: Array, weights: Array, has_shape: bool) -> tuple[float, float]:
    """The inner and the outer fence, as distances from the median. See the module's formula."""
    middle, tail = (quantile(distances, weights, share) for share in (0.5, TAIL_QUANTILE))
    unit = tail * (1 + _SMALL_SAMPLE / len(distances) ** 0.5)
    outer = _OUTER * unit * heaviness(middle, tail) ** 2
    if has_shape:
        return _INNER * unit, outer
    return (max(outer, _FOR_LEVELS * tail),) * 2
