"""How far from the centre a row may lie, where nothing but its distance is known."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, dot
from .._problem.ambiguity import LARGEST_EPSILON
from .._problem.feasibility import Radii, nearest_mass, radii_of
from .._problem.rows import RowBlocks
from .._robust.quantiles import quantile

# What one rare dummy or an ordinary normal tail may add to a squared distance in scaled units.
ALLOWANCE = 6.0
WILD = 3.5  # rows past this many typical radii get no say in the scales or in a search's start
ROUNDING = 1 + 1e-6  # a row at the cutoff must stay inside when its distance is computed anew
_ROUNDS = 3  # of widening the typical radius to that of the rows within the cutoff
# Among a handful of rows, two can lie close together by chance. The correction doubles the cutoff
# at this many rows, and with this power it is gone by twice as many.
_HANDFUL, _HANDFUL_POWER = 5, 8


def squared_cutoff(
    squared_radii: Array, weights: Array, factor: float, allowance: float = ALLOWANCE
) -> float:
    """The square of `factor` times the root mean square radius of the rows within it."""
    factor *= 1 + (_HANDFUL / len(weights)) ** _HANDFUL_POWER
    varying = not allowance and squared_radii.max() > 0
    typical = quantile(squared_radii, weights * (squared_radii > 0) if varying else weights, 0.5)
    for _ in range(_ROUNDS):
        near = weights * (squared_radii <= factor**2 * typical + allowance)
        typical = max(typical, dot(near, squared_radii) / near.sum())
    return float(factor**2 * typical + allowance)


def flagged(rows: RowBlocks, cutoff: float) -> tuple[float, int]:
    """The weight and the number of the rows beyond the cutoff."""
    if (key := ("flagged", cutoff)) not in rows.known:
        rows.known[key] = radii_of(rows).total(_beyond, cutoff)
    return rows.known[key]


def _beyond(block: Radii, cutoff: float) -> tuple[float, int]:
    beyond = block.squared_radii > cutoff**2
    return float(block.weights[beyond].sum()), int(np.count_nonzero(beyond))


def holding_most_rows(rows: RowBlocks, cutoff: float) -> float:
    """The cutoff, widened until it holds most of the weight and most of the distinct rows."""
    mass, count = flagged(rows, cutoff)
    if mass > LARGEST_EPSILON:
        cutoff = max(cutoff, ROUNDING * nearest_mass(rows, LARGEST_EPSILON).boundary ** 0.5)
    if count > LARGEST_EPSILON * len(rows):
        # The median of all rows is no farther out than that of every block.
        cutoff = max(cutoff, ROUNDING * max(radii_of(rows).gather(_median_by_count)) ** 0.5)
    return cutoff


def _median_by_count(block: Radii) -> float:
    return quantile(block.squared_radii, np.ones(len(block.weights)), 1 - LARGEST_EPSILON)
