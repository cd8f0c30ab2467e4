"""Order statistics by weight mass."""

from __future__ import annotations

import numpy as np

from .._arrays import Array

# Masses that differ by less are equal. A rounding error's worth of a wild value would swamp a mean.
NO_MASS = 1e-12
_MODE_DIGITS = 9  # shares that agree to this many digits tie, whatever the order of their sums


def quantile(values: Array, weights: Array, share: float) -> float:
    """The lowest value with at least this share of the mass at or below it."""
    share *= 1 - NO_MASS
    if weights.min() == weights.max():
        rank = min(int(share * len(values)), len(values) - 1)
        return float(np.partition(values, rank)[rank])
    order = np.argsort(values)
    mass = np.cumsum(weights[order])
    return float(values[order[mass.searchsorted(share * mass[-1])]])


def lowest_mass(values: Array, weights: Array, share: float) -> Array:
    """Of weights that sum to 1, those of the `share` with the lowest values, renormalised.

    Rows that tie at the boundary are thinned alike, so row order does not matter.
    """
    if share >= 1:
        return weights
    boundary = quantile(values, weights, share)
    kept = np.where(values < boundary, weights, 0.0)
    missing = share - kept.sum()
    if missing > NO_MASS:
        tied = np.flatnonzero(values == boundary)
        kept[tied] = weights[tied] * (missing / weights[tied].sum())
    kept /= kept.sum()
    return kept


class Sorted:
    """Several variables at once: each row of `values` (v, n) sorted, with its `weights` (n,)."""

    def __init__(self, values: Array, weights: Array) -> None:
        if weights.min() == weights.max():
            self.values, self.weights = np.sort(values), np.broadcast_to(weights, values.shape)
            self.mass = np.broadcast_to(np.cumsum(weights), values.shape)
        else:
            order = np.argsort(values)
            self.values, self.weights = np.take_along_axis(values, order, axis=1), weights[order]
            self.mass = np.cumsum(self.weights, axis=1)
        self.total = self.mass[:, -1]

    def at_mass(self, mass: Array) -> Array:
        """The lowest value with at least this mass at or below it."""
        index = (self.mass >= np.minimum(mass * (1 - NO_MASS), self.total)[:, None]).argmax(axis=1)
        return self.values[np.arange(len(index)), index]

    def quantile(self, share: float) -> Array:
        return self.at_mass(share * self.total)

    def trimmed_mean(self, trim: float) -> Array:
        """The mean of what is left after cutting the share `trim` of the mass from each end."""
        total = self.total[:, None]
        kept = np.diff(np.clip(self.mass / total, trim, 1 - trim), prepend=trim)
        kept[kept < NO_MASS] = 0
        median = self.quantile(0.5)
        deviations = np.where(kept > 0, self.values, median[:, None]) - median[:, None]
        return median + (kept * deviations).sum(axis=1) / kept.sum(axis=1)

    def mode(self) -> tuple[Array, Array]:
        """The value with the most mass, and its share of the mass."""
        starts = np.ones(self.values.shape, dtype=bool)
        starts[:, 1:] = self.values[:, 1:] != self.values[:, :-1]
        before = np.maximum.accumulate((self.mass - self.weights) * starts, axis=1)
        runs = np.round((self.mass - before) / self.total[:, None], _MODE_DIGITS)
        place = np.arange(len(runs)), runs.argmax(axis=1)
        return self.values[place], runs[place]
