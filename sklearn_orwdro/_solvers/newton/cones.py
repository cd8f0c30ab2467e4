"""The constraints Λ ⪰ 0 and λ₂ ≥ 0 in the interior-point method.

Each has a dual Z, the unused part of its budget. The duals are held as a vector laid out like the
unknowns. All vectors here but `x` and `duals` are in the eigenbasis of Λ.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from .dual import TRANSPORT, Dual


class Cones:
    """Linearises ΛZ = t I and λ₂z = t. This class has the scalars."""

    def __init__(self, dual: Dual, x: Array, duals: Array) -> None:
        self.dual, self.x, self.duals = dual, x, duals
        chosen = [dual.moment.start] * (dual.bounded and not dual.covariance)
        self.scalars = np.array(chosen + [TRANSPORT] * dual.moves, dtype=int)
        self.values, self.slacks = x[self.scalars], duals[self.scalars]

    def leftover(self, gradient: Array) -> tuple[Array, float]:
        """The part of the gradient that no duals account for, and the cost of the other part."""
        rest = gradient - self.duals
        cost = float(np.abs(rest[self.scalars]) @ self.values)
        rest[self.scalars] = np.minimum(gradient[self.scalars], 0.0)
        return rest, cost

    def add_hessian(self, total: Array) -> None:
        total[self.scalars, self.scalars] += self.slacks / self.values

    def pull(self, target: float, step: Array, dual_step: Array) -> Array:
        """The duals at which the products meet the target, less the steps' second-order term."""
        pull = np.zeros(len(step))
        pull[self.scalars] = (target - (step * dual_step)[self.scalars]) / self.values
        return pull

    def dual_step(self, pull: Array, step: Array) -> Array:
        change = pull - self.duals
        change[self.scalars] -= self.slacks / self.values * step[self.scalars]
        return change

    def rates(self, step: Array, dual_step: Array) -> tuple[float, float]:
        """The fastest relative rates at which the steps run towards the boundary."""
        return (
            -(step[self.scalars] / self.values).min(initial=0.0),
            -(dual_step[self.scalars] / self.slacks).min(initial=0.0),
        )


class MatrixCones(Cones):
    """Adds Λ, with the direction of Helmberg, Kojima and Monteiro."""

    def __init__(self, dual: Dual, x: Array, duals: Array) -> None:
        self.eigenvalues, axes = np.linalg.eigh(dual.unpack(x[dual.moment]))
        self.slack = axes.T @ dual.unpack(duals[dual.moment]) @ axes
        x, duals = x.copy(), duals.copy()
        x[dual.moment] = dual.pack(np.diag(self.eigenvalues))
        duals[dual.moment] = dual.pack(self.slack)
        super().__init__(dual, x, duals)

    def _over_moment(self, matrix: Array) -> Array:
        """The symmetric part of Λ⁻¹ matrix, packed."""
        matrix = matrix / self.eigenvalues[:, None]
        return self.dual.pack(matrix + matrix.T) / 2

    def _matrix(self, vector: Array) -> Array:
        return self.dual.unpack(vector[self.dual.moment])

    def add_hessian(self, total: Array) -> None:
        super().add_hessian(total)
        for value, places in zip(self.eigenvalues, self.dual.pair_places, strict=True):
            scales = self.dual.pair_scales[places]
            places = places + self.dual.moment.start
            total[places[:, None], places] += self.slack / (value * np.outer(scales, scales))

    def pull(self, target: float, step: Array, dual_step: Array) -> Array:
        pull, n_axes = super().pull(target, step, dual_step), self.dual.n_axes
        aim = target / n_axes * np.eye(n_axes) - self._matrix(step) @ self._matrix(dual_step)
        pull[self.dual.moment] = self._over_moment(aim)
        return pull

    def dual_step(self, pull: Array, step: Array) -> Array:
        change = super().dual_step(pull, step)
        change[self.dual.moment] -= self._over_moment(self._matrix(step) @ self.slack)
        return change

    def rates(self, step: Array, dual_step: Array) -> tuple[float, float]:
        values, axes = np.linalg.eigh(self.slack)
        primal, dual = super().rates(step, dual_step)
        return (
            max(primal, _rate(self.eigenvalues, self._matrix(step))),
            max(dual, _rate(values, axes.T @ self._matrix(dual_step) @ axes)),
        )


def _rate(eigenvalues: Array, change: Array) -> float:
    roots = np.sqrt(np.maximum(eigenvalues, 1e-16 * eigenvalues[-1]))
    return -float(np.linalg.eigvalsh(change / np.outer(roots, roots))[0])


def cones_at(dual: Dual, x: Array, duals: Array) -> Cones:
    return (MatrixCones if dual.covariance else Cones)(dual, x, duals)
