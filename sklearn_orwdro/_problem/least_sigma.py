"""What can be said about the smallest feasible sigma without a solver.

The least spread that dropping an epsilon share can leave is that of the *nearest mass*: the
1 - epsilon share of the mass that lies nearest the centre.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, dot, row_blocks
from .._robust.quantiles import NO_MASS, quantile
from .ambiguity_parameters import Ambiguity
from .blocks import Blocks
from .rows import RowBlocks, ScaledRows

_RADIX_BITS = 16  # of a quantile that one round over the blocks settles


class Radii(NamedTuple):
    """All that the trace class needs of a block, and so worth keeping beside it."""

    squared_radii: Array
    weights: Array


class NearestMass(NamedTuple):
    """The rows under a squared radius, and a share of those at it, whatever their order."""

    boundary: float
    tied_share: float
    mass: float

    def shares(self, rows: ScaledRows | Radii) -> Array:
        """How much of each row belongs to it, from 0 to 1."""
        radii = rows.squared_radii
        return np.where(radii == self.boundary, self.tied_share, radii < self.boundary)

    def weights(self, rows: ScaledRows | Radii) -> Array:
        """The rows' weights in it, which sum to 1 over all blocks."""
        return self.shares(rows) * rows.weights / self.mass


def radii_of(rows: RowBlocks) -> Blocks[Radii]:
    if "radii" not in rows.known:
        rows.known["radii"] = rows.blocks.keep(_radii)
    return rows.known["radii"]


def _radii(rows: ScaledRows) -> Radii:
    return Radii(rows.squared_radii, rows.weights)


def radius_summary(rows: RowBlocks) -> tuple[float, float]:
    """The mean squared radius, and the largest radius."""
    if "radius summary" not in rows.known:
        sums, largest = np.transpose(radii_of(rows).gather(_sum_and_largest))
        rows.known["radius summary"] = float(sums.sum()), float(np.sqrt(largest.max()))
    return rows.known["radius summary"]


def _sum_and_largest(block: Radii) -> tuple[float, float]:
    return dot(block.weights, block.squared_radii), block.squared_radii.max()


def nearest_mass(rows: ScaledRows | RowBlocks, epsilon: float) -> NearestMass:
    rows, key = RowBlocks.of(rows), ("nearest mass", epsilon)
    if epsilon == 0:
        return NearestMass(np.inf, 0.0, 1.0)
    if key not in rows.known:
        boundary = _radius_quantile(radii_of(rows), 1 - epsilon)
        inside, tied = radii_of(rows).total(_mass_under_and_at, boundary)
        missing = 1 - epsilon - inside
        share = min(missing / tied, 1.0) if missing > NO_MASS else 0.0
        rows.known[key] = NearestMass(boundary, share, inside + share * tied)
    return rows.known[key]


def _mass_under_and_at(block: Radii, boundary: float) -> tuple[float, float]:
    radii, weights = block
    return float((weights * (radii < boundary)).sum()), float(weights[radii == boundary].sum())


def _radius_quantile(radii: Blocks[Radii], share: float) -> float:
    """It lies between the blocks' own quantiles. Histograms narrow that range to one number.

    Floats that are not negative have the order of their bits, so the bins can be ranges of those.
    """
    own = np.array(radii.gather(_block_quantile, share)).view(np.int64)
    low, high = int(own.min()), int(own.max())
    while low < high:
        shift = max(0, (high - low).bit_length() - _RADIX_BITS)
        under, masses = radii.total(_histogram, low, high, shift)
        filled = np.flatnonzero(masses)
        rank = int(np.searchsorted(under + np.cumsum(masses[filled]), share))
        low += int(filled[min(rank, len(filled) - 1)]) << shift
        high = min(high, low + (1 << shift) - 1)
    return float(np.int64(low).view(np.float64))


def _block_quantile(block: Radii, share: float) -> float:
    return quantile(block.squared_radii, block.weights, share)


def _histogram(block: Radii, low: int, high: int, shift: int) -> tuple[float, Array]:
    bits, weights = block.squared_radii.view(np.int64), block.weights
    inside = (low <= bits) & (bits <= high)
    masses = np.bincount((bits[inside] - low) >> shift, weights[inside], 2**_RADIX_BITS)
    return weights[bits < low].sum(), masses


def feasible_sigma(rows: ScaledRows | RowBlocks, epsilon: float, moment: str) -> float:
    """A sigma that the nearest mass meets without moving, and so works for any transport."""
    rows, key = RowBlocks.of(rows), ("feasible sigma", epsilon, moment)
    if key not in rows.known:
        if moment == "trace":
            spread = radii_of(rows).total(_clipped_spread, nearest_mass(rows, epsilon), np.inf)
        else:
            spread = np.linalg.eigvalsh(nearest_moment(rows, epsilon))[-1]
        rows.known[key] = float(np.sqrt(spread))
    return rows.known[key]


def _clipped_spread(block: Radii, nearest: NearestMass, radius: float) -> float:
    return dot(nearest.weights(block), np.minimum(block.squared_radii, radius**2))


def nearest_moment(rows: ScaledRows | RowBlocks, epsilon: float) -> Array:
    """The nearest mass's second moment. This takes one pass."""
    return RowBlocks.of(rows).blocks.total(_second_moment, nearest_mass(rows, epsilon))


def _second_moment(rows: ScaledRows, nearest: NearestMass) -> Array:
    moment, roots = np.zeros((rows.dimension, rows.dimension)), np.sqrt(nearest.weights(rows))
    for span in row_blocks(0, len(rows), rows.dimension):
        points = rows.points(span) * roots[span, None]
        moment += points.T @ points
    return moment


def smallest_trace_sigma(rows: ScaledRows | RowBlocks, ambiguity: Ambiguity) -> float:
    """The exact threshold of the trace class, for Euclidean transport of order 1 or 2."""
    rows = RowBlocks.of(rows)
    if ambiguity.p == 2 or ambiguity.rho == 0:
        # Order 2 shrinks all rows by one factor.
        return max(0.0, feasible_sigma(rows, ambiguity.epsilon, "trace") - ambiguity.rho)
    # Order 1 spends rho on the farthest rows: it clips the radii R at the t with E(R - t)₊ = rho.
    # The left side is convex and piecewise linear, so Newton steps from 0 rise to t and end there.
    radii, nearest, clip = radii_of(rows), nearest_mass(rows, ambiguity.epsilon), 0.0
    while True:
        mass, length = radii.total(_beyond, nearest, clip)
        if mass == 0 or (length - ambiguity.rho) / mass <= clip:
            return float(np.sqrt(radii.total(_clipped_spread, nearest, clip)))
        clip = (length - ambiguity.rho) / mass


def _beyond(block: Radii, nearest: NearestMass, radius: float) -> tuple[float, float]:
    """The nearest mass beyond a radius, and the integral of the radii over it."""
    radii = np.sqrt(block.squared_radii)
    weights = nearest.weights(block) * (radii > radius)
    return float(weights.sum()), dot(weights, radii)
