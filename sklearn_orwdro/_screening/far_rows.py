"""Nominates rows by the distance of their features from the centre.

Being far is no fault. A far row is only left out of the rows that a fit starts from.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, dot
from .._problem.rows import ScaledRows
from .._robust.codes import WIDE_GAP
from .._robust.quantiles import quantile

# What one rare dummy or an ordinary normal tail may add to a squared distance in scaled units.
ALLOWANCE = 6.0
FAR = 3.5  # rows past this many typical radii have no weight in the scales or in a search's start
_ROUNDS = 3  # of widening the typical radius to that of the rows within the cutoff
FARTHEST_USABLE = 1e6  # in scales; a row beyond would leave the normal equations too few digits
N_BANDS = 42  # one for each doubling of the squared distance, up to there


def squared_cutoff(
    squared_radii: Array, weights: Array, factor: float, allowance: float = ALLOWANCE
) -> float:
    """The square of `factor` times the root mean square radius of the rows within it."""
    varying = not allowance and squared_radii.max() > 0
    typical = quantile(squared_radii, weights * (squared_radii > 0) if varying else weights, 0.5)
    for _ in range(_ROUNDS):
        near = weights * (squared_radii <= factor**2 * typical + allowance)
        typical = max(typical, dot(near, squared_radii) / near.sum())
    return float(factor**2 * typical + allowance)


def band_of(squared_radii: Array) -> Array:
    """Rows at about the same distance from the centre share a band, numbered from 0."""
    return np.minimum(np.maximum(np.frexp(squared_radii)[1], 0), N_BANDS - 1)


class Bands(NamedTuple):
    """Where each row lies."""

    numbers: Array
    near: Array

    @classmethod
    def of(cls, rows: ScaledRows, coded: Array, factor: float = FAR) -> Bands:
        """A near row's features lie within `factor` times the typical distance from the centre."""
        radii = rows.feature_radii
        cutoff = squared_cutoff(radii[~coded], rows.weights[~coded], factor)
        return cls(band_of(radii), ~coded & (radii <= cutoff))

    def rejected(self, agrees: Array, by_chance: float) -> Array:
        """For each band beyond the near rows, whether the rows in and beside it fail as a group.

        They do if several disagree, and no larger share agrees than outliers would `by_chance`.
        """
        failed, passed = (
            np.convolve(np.bincount(self.numbers[rows], minlength=N_BANDS), np.ones(3), "same")
            for rows in (~agrees, agrees)
        )
        rejected = (failed > 1) & (passed < by_chance * (failed + passed))
        rejected[: self.numbers[self.near].max() + 1] = False
        return rejected


def usable_rows(rows: ScaledRows) -> Array:
    """Those that are near enough to compute with. Every class must have one."""
    usable = rows.feature_radii <= FARTHEST_USABLE**2
    if not all(usable[span].any() for _, span in rows.groups()):
        raise ValueError(
            f"Every row of {'X' if rows.n_groups == 1 else 'one class'} has a cell that lies "
            "vastly far from the rest of its column, as a code for a missing value does. Replace "
            "such cells first (sklearn_orwdro.RobustImputer), or drop those rows."
        )
    return usable


def remote_rows(rows: ScaledRows) -> Array:
    """Those that lie as far out as a code would put them."""
    return rows.feature_radii > WIDE_GAP**2 + quantile(rows.feature_radii, rows.weights, 0.5)
