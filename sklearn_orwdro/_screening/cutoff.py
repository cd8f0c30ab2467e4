"""How far from the centre a row may lie, where nothing but its distance is known."""

from __future__ import annotations

from .._arrays import Array, dot
from .._robust.quantiles import quantile

# What one rare dummy or an ordinary normal tail may add to a squared distance in scaled units.
ALLOWANCE = 6.0
FAR = 3.5  # rows past this many typical radii get no say in the scales or in a search's start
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
