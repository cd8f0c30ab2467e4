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
from ..._robust.quantiles import NO_MASS, lowest_mass, quantile
from .region import Region

DUAL_NORM = {1: np.inf, 2: 2, np.inf: 1}
TINY = 1e-14  # a multiplier that costs nothing and can still be divided by

# Searches for a better bound. They affect only how tight it is. In the program's units the
# multipliers are of order one.
LARGEST_SHIFT = 1e4  # that is added to M's eigenvalues
VANISHING = 1e-4  # a multiplier under this may be the backend's rounding of 0
LARGEST_MU_RISE = 1.001  # enough to cover a converged backend's residuals in ‖ζ‖ ≤ μ
MU_RANGE = 1e-9, 2  # over the steepest slope, which the best μ cannot exceed
GRID_POINTS = 13  # about one in each decade and a half
LOG_TOLERANCE = 1e-8  # the square root of rounding, as the bound is flat at its least


@dataclass(frozen=True)
class Multipliers:
    moment: Array  # (D, D): M, times the identity in the trace class
    mu: float  # μ
    moment_duals: Array | None = None  # (n, J, D): g
    support_duals: Array | None = None  # (n, J, m): γ


def certify(region: Region, slopes: Array, constants: Array, multipliers: Multipliers) -> float:
    """Bound the worst expected maximum of the planes, given as (n, J, D) and (n, J)."""
    if multipliers.support_duals is not None:
        support_duals = np.maximum(multipliers.support_duals, 0.0)
        slopes, constants = (
            slopes - support_duals @ region.normals,
            constants + support_duals @ region.limits,
        )
    # Overflow gives an infinite bound, which is true and loses to the others.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        dual = _Dual(region, slopes, constants, multipliers)
        best = dual.without_moment()
        if np.isfinite(region.ambiguity.sigma):
            for mu in dual.mu_candidates():
                best = min(
                    best, _minimize_on_log_scale(partial(dual.with_moment, mu), TINY, LARGEST_SHIFT)
                )
            # Where both multipliers vanish, only raising both keeps the far rows out.
            if min(dual.mu, dual.eigenvalues.min()) < VANISHING:
                best = min(
                    best,
                    _minimize_on_log_scale(
                        lambda x: dual.with_moment(dual.mu + x, x), TINY, LARGEST_SHIFT
                    ),
                )
    return best


def gains_from_moving(
    region: Region, slopes: Array, constants: Array, multipliers: Multipliers
) -> Array:
    """What a move adds to each row's s, for p = 1 in the trace class. It ranks rows, of shape (n,).

    With Λ = M / σ², the slope at the row is l = a - 2 Λ u. Shrinking it to a ζ with ‖ζ‖_* ≤ μ, as
    `certify` does, adds ‖l - ζ‖² / 4 Λ to the value in place. That is exact for Euclidean moves.
    """
    ambiguity = region.ambiguity
    curvature = max(multipliers.moment[0, 0] / ambiguity.sigma**2, TINY)
    in_place = constants + np.einsum("ijk,ik->ij", slopes, region.points)
    in_place -= curvature * region.radii[:, None] ** 2
    local_slopes = slopes - 2 * curvature * region.points[:, None]
    steepness = np.linalg.norm(local_slopes, DUAL_NORM[ambiguity.norm], axis=2)
    cut = np.maximum(steepness - multipliers.mu, 0.0) / np.maximum(steepness, TINY)
    moved = in_place + cut**2 * np.sum(local_slopes**2, axis=2) / (4 * curvature)
    # A row outside the support gives nothing until it may move.
    before = np.where(region.outside(region.points), -np.inf, in_place.max(axis=1))
    alpha = quantile(before, region.weights * np.isfinite(before), max(ambiguity.epsilon, NO_MASS))
    return moved.max(axis=1) - np.maximum(before, alpha)


def _minimize_on_log_scale(bound: Callable[[float], float], low: float, high: float) -> float:
    """The least value found on a logarithmic grid and then between the best point's neighbours."""
    grid = np.linspace(np.log(low), np.log(high), GRID_POINTS)
    values = [bound(np.exp(x)) for x in grid]
    best = int(np.argmin(values))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(
        lambda x: bound(np.exp(x)), bounds=around, options={"xatol": LOG_TOLERANCE}
    )
    return float(np.fmin(found.fun, values[best]))


class _Dual:
    def __init__(
        self, region: Region, slopes: Array, constants: Array, multipliers: Multipliers
    ) -> None:
        self.region, self.ambiguity = region, region.ambiguity
        self.slopes, self.constants = slopes, constants
        self.unmoved = constants + self._at_rows(slopes)
        self.mu = max(multipliers.mu, TINY)
        eigenvalues, self.axes = np.linalg.eigh(multipliers.moment)
        self.eigenvalues = np.maximum(eigenvalues, 0.0)
        self.rotated = self._rotate(region.points, self.axes)
        self.zeta = slopes
        if multipliers.moment_duals is not None:
            self.zeta = slopes - multipliers.moment_duals / self.ambiguity.sigma
        self.lengths = self._lengths(self.zeta)

    def mu_candidates(self) -> set[float]:
        """For p = 1, either μ rises to meet the ζ or they shrink to meet it."""
        if self.ambiguity.p > 1 or self.ambiguity.rho == 0:
            return {self.mu}
        return {self.mu, max(TINY, min(self.lengths.max(), LARGEST_MU_RISE * self.mu))}

    def without_moment(self) -> float:
        """The bound at M = 0, where ζ = a."""
        lengths = self._lengths(self.slopes)
        steepest = float(lengths.max())
        if self.ambiguity.p == 1 or self.ambiguity.rho * steepest == 0:
            return self._total(self.unmoved, steepest)
        return _minimize_on_log_scale(
            lambda mu: self._total(self.unmoved + self._transport(lengths, mu), mu),
            MU_RANGE[0] * steepest,
            MU_RANGE[1] * steepest,
        )

    def with_moment(self, mu: float, shift: float) -> float:
        """The bound at M + shift I."""
        rho, sigma, p = self.ambiguity.rho, self.ambiguity.sigma, self.ambiguity.p
        eigenvalues = self.eigenvalues + shift
        trace = eigenvalues.max() if self.ambiguity.moment == "trace" else eigenvalues.sum()
        if self.ambiguity.moment == "trace":
            eigenvalues = np.full_like(eigenvalues, trace)
        if rho == 0:
            squares = (self.rotated / sigma) ** 2 @ eigenvalues
            return trace + self._total(self.unmoved - squares[:, None], 0.0)

        # A second guess at ζ, for far rows and poor points: the slope a - 2 Λ u at the row
        # itself, cut to what it would cost to move all the way to the centre.
        moment_gradient = self._rotate(self.rotated / sigma * eigenvalues, self.axes.T) * (
            2 / sigma
        )
        local_slopes = self.slopes - moment_gradient[:, None]
        local_lengths = self._lengths(local_slopes)
        if p == 1:
            guesses = [
                (zeta, lengths, mu / np.maximum(lengths, mu))
                for zeta, lengths in [(self.zeta, self.lengths), (local_slopes, local_lengths)]
            ]
        else:
            distance = np.abs(self._at_rows(local_slopes)) / local_lengths
            marginal = mu * (1 + np.nan_to_num(distance) / rho) ** (p - 1)
            guesses = [
                (self.zeta, self.lengths, np.ones_like(self.lengths)),
                (local_slopes, local_lengths, 1 / (1 + local_lengths / marginal)),
            ]
        suprema = np.full(self.constants.shape, np.inf)
        for zeta, lengths, share in guesses:
            zeta = zeta * share[:, :, None]
            moment_duals = self._rotate(sigma * (self.slopes - zeta), self.axes)
            supremum = self.constants + self._at_rows(zeta) + moment_duals**2 @ (0.25 / eigenvalues)
            suprema = np.fmin(suprema, supremum + self._transport(share * lengths, mu))
        return trace + self._total(suprema, mu)

    def _rotate(self, vectors: Array, axes: Array) -> Array:
        """In the trace class M is the same along any axes, so the product is saved."""
        return vectors if self.ambiguity.moment == "trace" else vectors @ axes

    def _at_rows(self, zeta: Array) -> Array:
        return np.einsum("ijk,ik->ij", zeta, self.region.points)

    def _lengths(self, zeta: Array) -> Array:
        return np.linalg.norm(zeta, DUAL_NORM[self.ambiguity.norm], axis=2)

    def _transport(self, lengths: Array, mu: float) -> Array | float:
        p = self.ambiguity.p
        if p == 1:
            return 0.0
        return self.ambiguity.rho * (1 - 1 / p) * mu * (lengths / mu) ** (p / (p - 1))

    def _total(self, suprema: Array, mu: float) -> float:
        """Add the transport budget to the mean of the highest rows, which is exact in α."""
        highest = suprema.max(axis=1)
        if not np.isfinite(highest).all():
            return np.inf
        kept = lowest_mass(-highest, self.region.weights, 1 - self.ambiguity.epsilon)
        return float(kept @ highest + self.ambiguity.rho * mu / self.ambiguity.p)
