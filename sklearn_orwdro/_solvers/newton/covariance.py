"""The covariance class's closed forms, in the eigenbasis of Λ, where it is diagonal.

Let a move cost κδ². Then ξ = γ(a + 2κu) and ξ - u = γv, with γ = 1 / 2(Λ + κ) and v = a - 2Λu. In
order 1 the best η is the move's length: 0 if ‖v‖ ≤ λ₂, and else the root of ‖v / (2Λη + λ₂)‖ = 1.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array, row_blocks, triangle_places
from ..._problem.problem import Problem
from ..._problem.rows import ScaledRows
from . import constants
from .dual import LAMBDA2, Dual, Linearisation, Pairs, Point

# A derivative is a vector y and two numbers t and l. It stands for
# yᵀda + t (dc - dα) - (2y - tξ)ᵀ dΛ ξ + l dλ₂.
ON_A, ON_CONSTANT, ON_LAMBDA2 = slice(0, -2), -2, -1


class CovarianceDual(Dual):
    def __init__(self, problem: Problem[Any]) -> None:
        super().__init__(problem, n_axes=problem.rows.dimension)
        self.triangle = np.triu_indices(self.n_axes)
        self.packing = np.where(self.triangle[0] == self.triangle[1], 1.0, np.sqrt(2))
        self.places = triangle_places(self.n_axes)

    def pack(self, matrices: Array) -> Array:
        return matrices[(..., *self.triangle)] * self.packing

    def matrix(self, vector: Array) -> Array:
        """The part of a vector in the unknowns that stands for Λ."""
        return (vector[self.moment] / self.packing)[self.places]

    def point(self, x: Array, friction: float = 0.0) -> CovariancePoint:
        return CovariancePoint(self, x, friction)


class LeastSigmaDual(CovarianceDual):
    """For a loss of zero, with (σ² Tr Λ)²/2 in place of σ² Tr Λ. Its optimum is -(σ_min/σ)⁴/2.

    For Tr Λ = t the other terms are at best -t σ_min², by the minimax theorem. Now minimise over t.
    """

    floor = -0.5  # if σ ≥ σ_min

    @property
    def _on_trace(self) -> Array:
        return self.budgets * np.isin(np.arange(self.size), self.diagonal)

    def cost(self, x: Array) -> tuple[float, Array]:
        trace = float(self._on_trace @ x)
        value = float(self.budgets @ x) - trace + trace**2 / 2
        return value, self.budgets + (trace - 1) * self._on_trace

    def add_cost_hessian(self, total: Array) -> None:
        total += np.outer(self._on_trace, self._on_trace)


class CovariancePoint(Point):
    dual: CovarianceDual

    def __init__(self, dual: CovarianceDual, x: Array, friction: float) -> None:
        super().__init__(dual, x, friction)
        values, self.axes = np.linalg.eigh(dual.matrix(x))
        # Rounding may hide the sign of a tiny eigenvalue.
        self.eigenvalues = np.maximum(values, np.finfo(float).eps * values[-1])
        self.rotated_a = self.axes.T @ self.a.T  # (D, GJ)

    def rotate(self, vector: Array, back: bool = False) -> Array:
        axes, vector = self.axes.T if back else self.axes, vector.copy()
        vector[self.dual.moment] = self.dual.pack(axes.T @ self.dual.matrix(vector) @ axes)
        return vector

    def best_eta(self, v: Array) -> Array:
        """By Newton steps on 1 / ‖v / (2Λη + λ₂)‖. It is concave, so they never overshoot."""
        eta, squares = np.zeros(v.shape[1]), v * v
        rates = 2 * (self.eigenvalues + self.friction)
        pending = np.flatnonzero((squares.sum(axis=0) > self.lambda2**2) & self.dual.first_order)
        while len(pending):
            inverse = 1 / (rates[:, None] * eta[pending] + self.lambda2)
            terms = squares.take(pending, axis=1) * inverse * inverse
            total = terms.sum(axis=0)
            error = np.maximum(np.sqrt(total) - 1, 0)
            eta[pending] += error * total / (rates @ (terms * inverse))
            pending = pending[error > constants.ROOT_TOL]
        return np.maximum(eta, self.dual.at_rest)

    def supremum(self, u: Array, a: Array, eta: Array | None) -> tuple[Array, Array, Array, Array]:
        """f - c + α, ξ, γ and η, from (D, P) rows and pieces."""
        values = self.eigenvalues[:, None]
        eta = self.best_eta(a - 2 * values * u) if eta is None else eta
        if not self.dual.moves:
            return np.einsum("dp,dp->p", u, a - values * u), u, np.zeros_like(values), eta
        kappa = self.kappa(eta)
        gamma = 0.5 / (values + kappa)
        beta_u = 2 * kappa * gamma * u
        # As in the trace class, axis by axis.
        value = (beta_u * (a - values * u) + gamma * a * a / 2).sum(axis=0)
        if self.dual.first_order:
            value -= self.lambda2 / 2 * eta
        return value, beta_u + gamma * a, gamma, eta

    def project(self, rows: ScaledRows) -> Array:
        return self.axes.T @ rows.points().T

    def excess_losses(
        self, rows: ScaledRows, group: Any, projected: Array | None = None
    ) -> tuple[Array, Array]:
        dual, pieces = self.dual, self.dual.pieces_of(group)
        u, a = self.project(rows) if projected is None else projected, self.rotated_a[:, pieces]
        pull = 2 * self.eigenvalues[:, None] * u
        excess = a.T @ u - np.einsum("dn,dn->n", u, pull) / 2  # right for a pair at rest
        n_squared = (
            self.a_squared[pieces, None] - 2 * a.T @ pull + np.einsum("dn,dn->n", pull, pull)
        )
        least = self.lambda2**2 if dual.first_order else -np.inf if dual.moves else np.inf
        piece, row = np.nonzero(n_squared > least)
        for span in row_blocks(0, len(row), dual.n_axes, constants.CHUNK_PAIRS):
            moving = u.take(row[span], axis=1), a.take(piece[span], axis=1)
            excess[piece[span], row[span]] = self.supremum(*moving, None)[0]
        return excess + self.constants[pieces, None], n_squared

    def linearise(
        self, pairs: Pairs, eta: Array | None = None, projected: Array | None = None
    ) -> CovarianceLinearisation:
        points = self.project(pairs.rows) if projected is None else projected
        return CovarianceLinearisation(pairs, self, eta, points)


class CovarianceLinearisation(Linearisation):
    """A pool of rows has a scatter matrix S, which adds -⟨Λ, S⟩ to its excess losses."""

    dual: CovarianceDual

    def __init__(
        self, pairs: Pairs, point: CovariancePoint, eta: Array | None, points: Array
    ) -> None:
        super().__init__(pairs, point)
        self.point, dual = point, self.dual
        u = points.take(pairs.row, axis=1)
        a = point.rotated_a.take(pairs.piece, axis=1)
        self.supremum, xi, self.gamma, self.eta = point.supremum(u, a, eta)
        self.e = self.gamma * (a - 2 * point.eigenvalues[:, None] * u)
        self.e *= 1 / self.eta if dual.first_order else 2
        self.e_squared = np.einsum("dp,dp->p", self.e, self.e)
        self.gradients = np.vstack([xi, np.ones(len(pairs)), -self.transport()])
        self.xi = self.gradients[ON_A]

    @cached_property
    def excess(self) -> Array:
        constants = self.point.constants.take(self.pairs.piece)
        return self.supremum + constants - self._on_scatters(self.point.x)

    def _on_scatters(self, x: Array) -> Any:
        """⟨Λ, S⟩ of each pair."""
        if self.pairs.scatters is None:
            return 0.0
        return (self.pairs.scatters @ self.dual.matrix(x).ravel()).take(self.pairs.row)

    def eta_derivatives(self) -> tuple[Array, Array]:
        y = self.lambda2 * self.gamma * self.e
        on_lambda2 = self.overrun - np.einsum("dp,dp->p", y, self.e)
        curvature = 2 * self.eta * ((self.point.eigenvalues + self.point.friction) @ (y * self.e))
        return np.vstack([y, np.zeros_like(on_lambda2), on_lambda2]), curvature

    def total(self, derivatives: Array) -> Array:
        dual, pairs, axes = self.dual, self.pairs, self.point.axes
        y, t = derivatives[ON_A], derivatives[ON_CONSTANT]
        total = pairs.sum_by_piece(t) @ dual.constant_gradients
        total[dual.slopes] += (pairs.spread_slopes @ y.T @ axes[: dual.d].T).ravel()
        moment = (2 * y - t * self.xi) @ self.xi.T
        if pairs.scatters is not None:
            moment += axes.T @ (pairs.sum_by_row(t) @ pairs.scatters).reshape(axes.shape) @ axes
        total[dual.moment] = dual.pack(moment + moment.T) / -2
        total[LAMBDA2] = derivatives[ON_LAMBDA2].sum()
        return total

    def differentials(self, step: Array) -> Array:
        dual, pairs, point = self.dual, self.pairs, self.point
        turned = dual.matrix(step) @ self.xi
        da = (step[dual.slopes].reshape(dual.k, -1) @ point.axes[: dual.d]).T @ pairs.spread_slopes
        constant = (dual.constant_gradients @ step).take(pairs.piece)
        constant += np.einsum("dp,dp->p", turned, self.xi)
        constant -= self._on_scatters(point.rotate(step, back=True))
        return np.vstack([da - 2 * turned, constant, np.full(len(pairs), step[LAMBDA2])])

    def columns(self, derivatives: Array, own: Array | slice) -> Array:
        """Plain vectors in the unknowns."""
        dual, pairs, axes, xi = self.dual, self.pairs, self.point.axes, self.xi[:, own]
        y, t = derivatives[ON_A], derivatives[ON_CONSTANT]
        columns, model = np.empty((dual.size, len(t))), slice(dual.moment.start)
        columns[model] = dual.constant_gradients.T[model].take(pairs.piece[own], axis=1) * t
        on_features = pairs.spread_slopes[:, None, own] * (axes[: dual.d] @ y)
        columns[dual.slopes] += on_features.reshape(-1, len(t))
        columns[LAMBDA2:] = derivatives[ON_LAMBDA2], -t
        left = (t * xi - 2 * y) / np.sqrt(2)
        for axis, first in enumerate(dual.diagonal):
            line = columns[first : first + dual.n_axes - axis]
            np.multiply(left[axis:], xi[axis], out=line)
            line += left[axis] * xi[axis:]
            line[0] /= np.sqrt(2)
        if pairs.scatters is not None and t.any():
            pooled = np.flatnonzero(np.diff(pairs.scatters.indptr)[pairs.row[own]])
            scatters = pairs.scatters[pairs.row[own][pooled]].toarray().reshape(-1, *axes.shape)
            columns[dual.moment, pooled] -= dual.pack(axes.T @ scatters @ axes).T * t[pooled]
        return columns

    def add_gram(self, total: Array, columns: list[Array], group: Any, part: Pairs) -> None:
        for each in columns:
            total += each @ each.T

    def add_curvature(self, total: Array, mass: Array) -> None:
        # Entry m of V touches only the slopes, row m of Λ and λ₂, so each m adds a small block.
        dual, k, axes = self.dual, self.dual.k, self.point.axes[: self.dual.d]
        ridges = np.empty((k, k, dual.n_axes))
        for axis, places in enumerate(dual.places):
            on_moment = self.xi * (-2 / dual.packing[places, None])
            local = np.concatenate([self.pairs.spread_slopes, on_moment, -self.e[axis, None]])
            local *= np.sqrt(mass * self.gamma[axis])
            gram, places = local @ local.T, np.append(places + dual.moment.start, LAMBDA2)
            total[places[:, None], places] += gram[k:, k:]
            cross = (gram[:k, None, k:] * axes[:, axis, None]).reshape(-1, len(places))
            total[dual.slopes, places] += cross
            total[places, dual.slopes] += cross.T
            ridges[..., axis] = gram[:k, :k]
        blocks = (ridges[:, :, None] * axes) @ axes.T
        total[dual.slopes, dual.slopes] += blocks.swapaxes(1, 2).reshape(dual.slopes.stop, -1)

    def destinations(self, pair: Array, points: Array) -> Array:
        # ξ - u is the same for all members of a pool.
        moves = self.e[:, pair] * (self.eta[pair] if self.dual.first_order else 0.5)
        return points + (self.point.axes @ moves).T
