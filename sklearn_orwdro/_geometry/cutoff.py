"""How far from the centre a row may lie before it counts as an outlier."""

from __future__ import annotations

from .._arrays import Array, dot
from .quantiles import quantile

# What one rare dummy or an ordinary normal tail may add to a squared distance in scaled units.
ALLOWANCE = 6.0
WILD = 3.5  # rows past this many typical radii get no say in the scales or the pilot


def squared_cutoff(
    squared_radii: Array, weights: Array, factor: float, allowance: float = ALLOWANCE
) -> float:
    """The square of `factor` times the root mean square radius of the rows within it."""
    stride = len(weights) // 20_000 + 1
    squared_radii, weights = squared_radii[::stride], weights[::stride]
    typical, factor = quantile(squared_radii, weights, 0.5), factor * doubt(len(weights))
    if not allowance and squared_radii.max() > 0:
        typical = quantile(squared_radii, weights * (squared_radii > 0), 0.5)
    for _ in range(3):
        near = weights * (squared_radii <= factor**2 * typical + allowance)
        typical = max(typical, dot(near, squared_radii) / near.sum())
    return float(factor**2 * typical + allowance)


def doubt(n_rows: int) -> float:
    """A factor on the cutoff. Among a handful of rows, two can lie close together by chance."""
    return 1 + (5 / n_rows) ** 8
