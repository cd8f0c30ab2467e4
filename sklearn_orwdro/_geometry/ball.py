"""The ball about the centre outside which a row is flagged."""

from __future__ import annotations

import numpy as np

from .._problem.ambiguity_parameters import LARGEST_EPSILON
from .._problem.least_sigma import Radii, nearest_mass, radii_of
from .._problem.rows import RowBlocks
from .._robust.quantiles import quantile

ROUNDING = 1 + 1e-6  # a row at the cutoff must stay inside when its distance is computed anew


def flagged_rows(rows: RowBlocks, cutoff: float) -> tuple[float, int]:
    """The weight and the number of the rows beyond the cutoff."""
    if (key := ("flagged", cutoff)) not in rows.known:
        rows.known[key] = radii_of(rows).total(_beyond, cutoff)
    return rows.known[key]


def _beyond(block: Radii, cutoff: float) -> tuple[float, int]:
    beyond = block.squared_radii > cutoff**2
    return float(block.weights[beyond].sum()), int(np.count_nonzero(beyond))


def holding_most_rows(rows: RowBlocks, cutoff: float) -> float:
    """The cutoff, widened until it holds most of the weight and most of the distinct rows."""
    mass, count = flagged_rows(rows, cutoff)
    if mass > LARGEST_EPSILON:
        cutoff = max(cutoff, ROUNDING * nearest_mass(rows, LARGEST_EPSILON).boundary ** 0.5)
    if count > LARGEST_EPSILON * len(rows):
        # The median of all rows is no farther out than that of every block.
        cutoff = max(cutoff, ROUNDING * max(radii_of(rows).gather(_median_by_count)) ** 0.5)
    return cutoff


def _median_by_count(block: Radii) -> float:
    return quantile(block.squared_radii, np.ones(len(block.weights)), 1 - LARGEST_EPSILON)


def cutoff_within(rows: RowBlocks, cutoff: float, epsilon: float) -> float:
    """The cutoff, widened until it flags no more than the user's share of outliers."""
    return max(cutoff, ROUNDING * float(nearest_mass(rows, epsilon).boundary) ** 0.5)
