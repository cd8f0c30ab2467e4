"""The ambiguity set as dense arrays, and the unit of length in which a backend sees it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Array
from ..._problem.ambiguity_parameters import Ambiguity
from ..._problem.rows import FARTHEST
from ..._problem.solution import Atoms
from ..._robust.quantiles import lowest_mass, quantile

# The unit moves in steps this large, so that a path of parameters keeps one compiled program.
UNIT_STEP = 32.0
ROUNDING = 1e-14  # relative, of a sum of a few dozen products


@dataclass(frozen=True)
class Region:
    """The distributions that `ambiguity` allows around the points, on {u: normals u ≤ limits}."""

    points: Array  # (n, D), centred
    weights: Array  # (n,)
    ambiguity: Ambiguity
    normals: Array  # (m, D), of unit length; m = 0 for the whole space
    limits: Array  # (m,)

    @classmethod
    def on_whole_space(cls, points: Array, weights: Array, ambiguity: Ambiguity) -> Region:
        return cls(points, weights, ambiguity, np.empty((0, points.shape[1])), np.empty(0))

    def with_sigma(self, sigma: float) -> Region:
        return replace(self, ambiguity=replace(self.ambiguity, sigma=sigma))

    @cached_property
    def radii(self) -> Array:
        return np.linalg.norm(self.points, axis=1)

    @cached_property
    def nearest(self) -> Array:
        """The weights of the 1 - epsilon share of the mass that lies nearest the centre."""
        return lowest_mass(self.radii, self.weights, 1 - self.ambiguity.epsilon)

    @property
    def capacities(self) -> Array:
        """The most mass that each row can give."""
        return self.weights / (1 - self.ambiguity.epsilon)

    @property
    def largest_radius(self) -> float:
        """The largest root mean square radius that the moment bound admits."""
        directions = self.points.shape[1] if self.ambiguity.moment == "covariance" else 1
        return float(self.ambiguity.sigma * np.sqrt(directions))

    def outside(self, points: Array) -> Array:
        """Mark the points that miss the support by more than rounding."""
        rounding = ROUNDING * (np.abs(points) @ np.abs(self.normals.T))
        return np.asarray((points @ self.normals.T > self.limits + rounding).any(axis=1))

    def sigma_of(self, atoms: Atoms) -> float:
        """The smallest sigma that the atoms meet."""
        scaled = atoms.points * np.sqrt(atoms.weights)[:, None]
        return float(np.linalg.norm(scaled, "fro" if self.ambiguity.moment == "trace" else 2))

    def unit(self) -> float:
        """Roughly the mean radius of the distributions in the set."""
        radii, bound = self.radii, self.largest_radius
        off_centre = radii > 0
        # A row at radius r can carry a mass of at most bound² / r².
        pull = np.minimum(self.weights * radii, bound * (bound / np.where(off_centre, radii, 1.0)))
        reach = min(bound, self.nearest @ radii + self.ambiguity.rho + pull.sum()) or 1.0
        base = quantile(radii, self.weights, 0.5) or 1.0
        return float(base * UNIT_STEP ** np.trunc(np.log(reach / base) / np.log(UNIT_STEP)))

    def in_units(self, unit: float) -> Region:
        ambiguity = replace(
            self.ambiguity, rho=self.ambiguity.rho / unit, sigma=self.ambiguity.sigma / unit
        )
        return replace(
            self, points=self.points / unit, ambiguity=ambiguity, limits=self.limits / unit
        )

    def about(self, center: Array, scale: Array) -> Region:
        """The same points and support, in the coordinates (z - center) / scale."""
        with np.errstate(over="ignore"):
            points = np.clip((self.points - center) / scale, -2 * FARTHEST, 2 * FARTHEST)
        normals = self.normals * scale
        lengths = np.hypot.reduce(normals, axis=1, initial=0.0)
        limits = (self.limits - self.normals @ center) / lengths
        return replace(self, points=points, normals=normals / lengths[:, None], limits=limits)

    def within(self, horizon: float) -> Array:
        """Mark the rows that can shift the mean by 1 / horizon, or that the set cannot spare."""
        bound = max(1.0, self.largest_radius)
        return (self.radii / bound <= horizon * bound) | (self.nearest > 0)
