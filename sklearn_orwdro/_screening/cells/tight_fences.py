"""Nearer fences, for a table in which most columns hold stray values.

The usual fences spare every real tail, and so pass a value that is wrong by 5 standard deviations.
That is the right choice while wrong values are rare. Where 5% of the cells are, a cell beyond about
3.2 standard deviations is more likely wrong than real. One column cannot tell which case holds, as
its far values may be its shape. But real tables seldom have such values in most of their columns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._robust.codes import FEWEST_LEVELS
from ..._robust.quantiles import quantile
from .fences import MOST_ROUNDS, NORMAL_RATIO, TAIL_QUANTILE, heaviness

_TIGHT = 1.9  # times a side's 0.9 quantile, which is 3.1 standard deviations of a normal column
_STRAY_SHARE = 0.015  # of a column; chosen with benchmarks/cells.py
_CHANCE_STRAYS = 3  # cells more, as a short column with a long tail often has so many
_FEWEST_COLUMNS = 2  # with strays, so that a lone column is never judged by its own tail
_HIDDEN_SHARE = 0.01  # of a column; five times what a normal one has beyond its tight fences


class TightFences(NamedTuple):
    """Two pairs of a lower and an upper limit."""

    limits: Array
    stray: Array  # the same, but moved out to hold a long tail


def find_tight_fences(values: Array, weights: Array) -> TightFences:
    """`values` are finite, and `weights` positive."""
    median = quantile(values, weights, 0.5)
    varying = values != median
    offsets, weights = values[varying] - median, weights[varying]
    reaches = np.full((2, 2), np.inf)
    if varying.any():
        signs = offsets < 0, offsets > 0
        sides = (side if side.sum() >= FEWEST_LEVELS else offsets != 0 for side in signs)
        reaches = np.array([_reaches(np.abs(offsets[side]), weights[side]) for side in sides])
    return TightFences(*(median + reaches.T * [-1, 1]))


def _reaches(distances: Array, weights: Array) -> tuple[float, float]:
    """Measured from the median outwards, so that far values cannot carry the fence past them."""
    reach = _TIGHT * NORMAL_RATIO * quantile(distances, weights, 0.5)
    for _ in range(MOST_ROUNDS):
        inside = distances <= reach
        tail = quantile(distances[inside], weights[inside], TAIL_QUANTILE)
        # The factor adds about one standard error of that quantile.
        before, reach = reach, _TIGHT * tail * (1 + 1 / inside.sum() ** 0.5)
        if reach == before:
            break
    middle = quantile(distances[inside], weights[inside], 0.5)
    return reach, reach * heaviness(middle, tail) ** 2


def columns_to_tighten(rows: Array, weights: Array, fences: TightFences, outer: Array) -> Array:
    """Those with many cells between `fences` and the `outer` ones, if most columns have strays.

    Missing cells are NaN, and the weights sum to 1.
    """
    columns = zip(rows.T, _beyond(rows, fences.stray).T, strict=True)
    least = _STRAY_SHARE + _CHANCE_STRAYS / len(rows)
    count = sum(_scattered(values[far], weights[far]) > least for values, far in columns)
    measured = sum(len(np.unique(values[~np.isnan(values)])) > 2 for values in rows.T)
    hidden = weights @ (_beyond(rows, fences.limits) & ~_beyond(rows, outer))
    return (hidden > _HIDDEN_SHARE) & (count >= _FEWEST_COLUMNS and 2 * count > measured)


def _beyond(rows: Array, limits: Array) -> Array:
    return (rows < limits[0]) | (rows > limits[1])


def _scattered(values: Array, weights: Array) -> float:
    """Their weight without the commonest value, which may be a code or a rare level."""
    masses = np.bincount(np.unique(values, return_inverse=True)[1], weights)
    return masses.sum() - masses.max(initial=0.0)
