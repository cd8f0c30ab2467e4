"""The constraints Λ ⪰ 0 and λ₂ ≥ 0 in a Newton step.

Each has a dual Z, the unused part of its budget, and the step linearises ΛZ = tI and λ₂z = t. The
duals are held as a vector that is laid out like the unknowns. All vectors here are in the
eigenbasis of Λ.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from .covariance import CovariancePoint
from .dual import LAMBDA2, Point


class Cones:
    """For scalar multipliers."""

    def __init__(self, point: Point, duals: Array) -> None:
        self.x, self.duals, self.scalars = point.x, duals, point.dual.positive

    def unexplained(self, gradient: Array) -> tuple[Array, float]:
        """The part of the gradient that no duals could match, and the cost of the rest."""
        rest = gradient - self.duals
        cost = float(np.abs(rest[self.scalars]) @ self.x[self.scalars])
        rest[self.scalars] = np.minimum(gradient[self.scalars], 0.0)
        return rest, cost

    def positive_part(self, gradient: Array) -> Array:
        """The duals that are nearest to the gradient."""
        duals = np.zeros(len(gradient))
        duals[self.scalars] = np.maximum(gradient[self.scalars], 0.0)
        return duals

    def add_hessian(self, total: Array) -> None:
        total[self.scalars, self.scalars] += self.duals[self.scalars] / self.x[self.scalars]

    def central_duals(self, target: float, step: Array, dual_step: Array) -> Array:
        """The duals at which the products meet the target, less the steps' second-order term."""
        duals = np.zeros(len(step))
        duals[self.scalars] = (target - (step * dual_step)[self.scalars]) / self.x[self.scalars]
        return duals

    def dual_step(self, central: Array, step: Array) -> Array:
        change = central - self.duals
        change[self.scalars] -= (self.duals * step)[self.scalars] / self.x[self.scalars]
        return change

    def rate(self, step: Array) -> float:
        """The fastest relative rate at which a step runs towards the boundary."""
        return -(step[self.scalars] / self.x[self.scalars]).min(initial=0.0)

    def dual_rate(self, step: Array) -> float:
        return -(step[self.scalars] / self.duals[self.scalars]).min(initial=0.0)


class MatrixCones(Cones):
    """Adds Λ, with the direction dZ = tΛ⁻¹ - Z - Λ⁻¹ dΛ Z, made symmetric."""

    def __init__(self, point: CovariancePoint, duals: Array) -> None:
        self.dual, self.eigenvalues = point.dual, point.eigenvalues
        self.x, self.duals, self.z = point.rotate(point.x), duals, point.dual.matrix(duals)
        self.scalars = np.array([LAMBDA2] * self.dual.moves, dtype=int)

    def _over_moment(self, matrix: Array) -> Array:
        """The symmetric part of Λ⁻¹ matrix, packed."""
        matrix = matrix / self.eigenvalues[:, None]
        return self.dual.pack(matrix + matrix.T) / 2

    def positive_part(self, gradient: Array) -> Array:
        duals = super().positive_part(gradient)
        values, axes = np.linalg.eigh(self.dual.matrix(gradient))
        duals[self.dual.moment] = self.dual.pack(axes * np.maximum(values, 0.0) @ axes.T)
        return duals

    def add_hessian(self, total: Array) -> None:
        super().add_hessian(total)
        for value, places in zip(self.eigenvalues, self.dual.places, strict=True):
            packing, places = self.dual.packing[places], places + self.dual.moment.start
            total[places[:, None], places] += self.z / (value * np.outer(packing, packing))

    def central_duals(self, target: float, step: Array, dual_step: Array) -> Array:
        duals, dual = super().central_duals(target, step, dual_step), self.dual
        aim = target / dual.n_axes * np.eye(dual.n_axes)
        aim -= dual.matrix(step) @ dual.matrix(dual_step)
        duals[dual.moment] = self._over_moment(aim)
        return duals

    def dual_step(self, central: Array, step: Array) -> Array:
        change = super().dual_step(central, step)
        change[self.dual.moment] -= self._over_moment(self.dual.matrix(step) @ self.z)
        return change

    def rate(self, step: Array) -> float:
        return max(super().rate(step), _rate(self.eigenvalues, self.dual.matrix(step)))

    def dual_rate(self, step: Array) -> float:
        values, axes = np.linalg.eigh(self.z)
        return max(super().dual_rate(step), _rate(values, axes.T @ self.dual.matrix(step) @ axes))


def _rate(eigenvalues: Array, change: Array) -> float:
    roots = np.sqrt(np.maximum(eigenvalues, np.finfo(float).eps * eigenvalues[-1]))
    return -float(np.linalg.eigvalsh(change / np.outer(roots, roots))[0])


def cones_at(point: Point, duals: Array) -> Cones:
    return MatrixCones(point, duals) if isinstance(point, CovariancePoint) else Cones(point, duals)
