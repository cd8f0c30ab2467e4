"""A true upper bound on the worst-case risk from any multipliers, however poor.

The objective in `program` bounds the risk at every feasible point. Here the backend's point is
made feasible and the objective is evaluated on all rows, also those that the backend never saw.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from ..._arrays import Array
from ..._problem.feasibility import lowest_mass
from .region import Region

DUAL_NORM = {1: np.inf, 2: 2, np.inf: 1}
TINY = 1e-14  # a multiplier that costs nothing and can still be divided by


@dataclass(frozen=True)
class Multipliers:
    moment: Array  # (D, D): M, times the identity in the trace class
    price: float  # μ
    pulls: Array | None = None  # (n, J, D): g
    walls: Array | None = None  # (n, J, m): γ


def certify(region: Region, slopes: Array, constants: Array, multipliers: Multipliers) -> float:
    """Bound the worst expected maximum of the planes, given as (n, J, D) and (n, J)."""
    if multipliers.walls is not None:
        walls = np.maximum(multipliers.walls, 0.0)
        slopes, constants = slopes - walls @ region.normals, constants + walls @ region.limits
    # Overflow gives an infinite bound, which is true and loses to the others.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        dual = _Dual(region, slopes, constants, multipliers)
        best = dual.without_moment()
        if np.isfinite(region.ambiguity.sigma):
            for price in dual.prices():
                best = min(best, _least(partial(dual.with_moment, price), TINY, 1e4))
            # Where both multipliers vanish, only raising both prices the far rows out.
            if min(dual.price, dual.eigenvalues.min()) < 1e-4:
                best = min(best, _least(lambda x: dual.with_moment(dual.price + x, x), TINY, 1e4))
    return best


def _least(bound: Callable[[float], float], low: float, high: float) -> float:
    """The least value found on a logarithmic grid and then between the best point's neighbours."""
    grid = np.linspace(np.log(low), np.log(high), 13)
    values = [bound(np.exp(x)) for x in grid]
    best = int(np.argmin(values))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(lambda x: bound(np.exp(x)), bounds=around, options={"xatol": 1e-8})
    return float(np.fmin(found.fun, values[best]))


class _Dual:
    def __init__(
        self, region: Region, slopes: Array, constants: Array, multipliers: Multipliers
    ) -> None:
        self.region, self.ambiguity = region, region.ambiguity
        self.slopes, self.constants = slopes, constants
        self.unmoved = constants + self._at_rows(slopes)
        self.price = max(multipliers.price, TINY)
        eigenvalues, self.axes = np.linalg.eigh(multipliers.moment)
        self.eigenvalues = np.maximum(eigenvalues, 0.0)
        self.rotated = region.points @ self.axes
        self.tilts = slopes
        if multipliers.pulls is not None:
            self.tilts = slopes - multipliers.pulls / self.ambiguity.sigma
        self.lengths = self._lengths(self.tilts)

    def prices(self) -> set[float]:
        """For p = 1, either μ rises to meet the tilts or they shrink to meet it."""
        if self.ambiguity.p > 1 or self.ambiguity.rho == 0:
            return {self.price}
        return {self.price, max(TINY, min(self.lengths.max(), 1.001 * self.price))}

    def without_moment(self) -> float:
        """The bound at M = 0, where ζ = a."""
        lengths = self._lengths(self.slopes)
        steepest = float(lengths.max())
        if self.ambiguity.p == 1 or self.ambiguity.rho * steepest == 0:
            return self._total(self.unmoved, steepest)
        return _least(
            lambda price: self._total(self.unmoved + self._transport(lengths, price), price),
            1e-9 * steepest,
            2 * steepest,
        )

    def with_moment(self, price: float, shift: float) -> float:
        """The bound at M + shift I."""
        rho, sigma, p = self.ambiguity.rho, self.ambiguity.sigma, self.ambiguity.p
        eigenvalues = self.eigenvalues + shift
        trace = eigenvalues.max() if self.ambiguity.moment == "trace" else eigenvalues.sum()
        if self.ambiguity.moment == "trace":
            eigenvalues = np.full_like(eigenvalues, trace)
        if rho == 0:
            squares = (self.rotated / sigma) ** 2 @ eigenvalues
            return trace + self._total(self.unmoved - squares[:, None], 0.0)

        # A second guess at ζ, for far rows and poor points: the slope a - 2 Λ u that the row
        # feels where it stands, cut to what it would cost to move all the way to the centre.
        restoring = (self.rotated / sigma * eigenvalues) @ self.axes.T * (2 / sigma)
        felt = self.slopes - restoring[:, None]
        felt_lengths = self._lengths(felt)
        if p == 1:
            guesses = [
                (tilts, lengths, price / np.maximum(lengths, price))
                for tilts, lengths in [(self.tilts, self.lengths), (felt, felt_lengths)]
            ]
        else:
            way = np.abs(self._at_rows(felt)) / felt_lengths
            marginal = price * (1 + np.nan_to_num(way) / rho) ** (p - 1)
            guesses = [
                (self.tilts, self.lengths, np.ones_like(self.lengths)),
                (felt, felt_lengths, 1 / (1 + felt_lengths / marginal)),
            ]
        heights = np.full(self.constants.shape, np.inf)
        for tilts, lengths, share in guesses:
            tilts = tilts * share[:, :, None]
            pulls = sigma * (self.slopes - tilts) @ self.axes
            height = self.constants + self._at_rows(tilts) + pulls**2 @ (0.25 / eigenvalues)
            heights = np.fmin(heights, height + self._transport(share * lengths, price))
        return trace + self._total(heights, price)

    def _at_rows(self, tilts: Array) -> Array:
        return np.einsum("ijk,ik->ij", tilts, self.region.points)

    def _lengths(self, tilts: Array) -> Array:
        return np.linalg.norm(tilts, DUAL_NORM[self.ambiguity.norm], axis=2)

    def _transport(self, lengths: Array, price: float) -> Array | float:
        p = self.ambiguity.p
        if p == 1:
            return 0.0
        return self.ambiguity.rho * (1 - 1 / p) * price * (lengths / price) ** (p / (p - 1))

    def _total(self, heights: Array, price: float) -> float:
        """Add the transport budget to the mean of the highest rows, which is exact in α."""
        highest = heights.max(axis=1)
        if not np.isfinite(highest).all():
            return np.inf
        kept = lowest_mass(-highest, self.region.weights, 1 - self.ambiguity.epsilon)
        return float(kept @ highest + self.ambiguity.rho * price / self.ambiguity.p)
