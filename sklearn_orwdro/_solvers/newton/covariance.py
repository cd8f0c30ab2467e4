"""The gains for the covariance class, worked out in the eigenbasis of Λ.

If moving costs κδ², then ξ = γ ⊙ (a + 2κu) with γ = 1 / 2(eigenvalues + κ).
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..._problem.rows import Rows
from .dual import LEVEL, TRANSPORT, Dual, Point
from .linearisation import Linearisation, Pairs


class CovariancePairs(Pairs):
    def __init__(self, dual: Dual, rows: Rows, pieces: Array) -> None:
        super().__init__(dual, rows, pieces)
        self.points = rows.points().T

    def linearise(self, point: Point, eta: Array | None = None) -> CovarianceLinearisation:
        if eta is None:
            distances = self._distances(point) if self.dual.first_order else 0 * self.pieces
            eta = np.maximum(distances, self.resting)
        return CovarianceLinearisation(self, point, eta)

    def rotated(self, point: Point) -> tuple[Array, Array, Array, Array]:
        """Λ's eigenvalues (D, 1, 1) and eigenvectors, and u (D, 1, n) and a (D, L, n) in those."""
        values, axes = np.linalg.eigh(self.dual.unpack(point.x[self.dual.moment]))
        a = (point.a @ axes).T.take(self.pieces, axis=1)
        # Rounding may hide the sign of a tiny eigenvalue.
        values = np.maximum(values, 1e-16 * values[-1])
        return values[:, None, None], axes, (axes.T @ self.points)[:, None], a

    def _distances(self, point: Point) -> Array:
        """The least δ ≥ 0 with ‖(a - 2Λu) / (2Λδ + λ₂)‖ ≤ 1, by Newton steps on the reciprocal.

        The reciprocal is concave and increasing, so steps from below never overshoot.
        """
        values, _, u, a = self.rotated(point)
        rates, transport = 2 * values[:, 0], point.x[TRANSPORT]
        squares = ((a - 2 * values * u) ** 2).reshape(len(a), -1)
        roots = np.zeros(squares.shape[1])
        pending = np.flatnonzero(squares.sum(axis=0) > transport**2)
        while len(pending):
            inverse = 1 / (roots[pending] * rates + transport)
            terms = squares[:, pending] * inverse * inverse
            total = terms.sum(axis=0)
            excess = np.maximum(np.sqrt(total) - 1, 0)
            roots[pending] += excess * total / (terms * inverse * rates).sum(axis=0)
            pending = pending[excess > 1e-12]
        return roots.reshape(self.pieces.shape)


class CovarianceLinearisation(Linearisation):
    """Columns are plain vectors in the unknowns."""

    def __init__(self, pairs: CovariancePairs, point: Point, eta: Array) -> None:
        self.pairs, dual, transport = pairs, pairs.dual, point.x[TRANSPORT]
        values, self.axes, u, a = pairs.rotated(point)
        self.gamma, self.xi = np.zeros_like(a), np.broadcast_to(u, a.shape)
        if dual.moves:
            quadratic = transport / (2 * eta) if dual.first_order else transport
            self.gamma += 0.5 / (values + quadratic)
            self.xi = self.gamma * (a + 2 * quadratic * u)
        self.e = self.gamma * (a - 2 * values * u) * (1 / eta if dual.first_order else 2)
        self.strain = (self.e**2).sum(axis=0)
        cost = (self.strain + 1) * eta / 2 if dual.first_order else self.strain / 4
        self.gains = (self.xi * (a - values * self.xi)).sum(axis=0) - transport * cost
        self.gains += point.constants.take(pairs.pieces)
        self.cost, self.eta, self.pulled = cost, eta, transport * self.gamma * self.e
        self.stiffness = 2 * eta * (values * self.pulled * self.e).sum(axis=0)

    def _gradients(self) -> Array:
        pairs, dual = self.pairs, self.pairs.dual
        slopes = dual.piece_slopes.T.take(pairs.pieces, axis=1)
        anchors = dual.problem.score_map.anchors[pairs.groups].T
        columns = self._columns(self.xi, self.xi / 2, -self.cost)
        columns[dual.slopes] += (slopes[:, None] * anchors[:, None]).reshape(-1, *self.cost.shape)
        columns[dual.intercepts], columns[LEVEL] = slopes, -1
        return columns

    def _couplings(self) -> Array:
        on_transport = self.cost - self.eta - (self.pulled * self.e).sum(axis=0)
        return self._columns(self.pulled, self.pulled, on_transport)

    def _columns(self, on_a: Array, on_moment: Array, on_transport: Array) -> Array:
        """The derivative of aᵀon_a - 2 on_momentᵀΛξ + on_transport λ₂."""
        dual, shape = self.pairs.dual, on_transport.shape
        columns = np.zeros((dual.size, *shape))
        features = np.tensordot(self.axes[: dual.d], on_a, 1)
        columns[dual.slopes] = (self.pairs.spread_slopes[:, None] * features).reshape(-1, *shape)
        on_moment = on_moment * -np.sqrt(2)
        for axis, first in enumerate(dual.pair_places.diagonal() + dual.moment.start):
            row = columns[first : first + dual.n_axes - axis]
            np.multiply(on_moment[axis:], self.xi[axis], out=row)
            row += on_moment[axis] * self.xi[axis:]
            row[0] /= np.sqrt(2)
        columns[TRANSPORT] = on_transport
        return columns

    def reduce(self, step: Array) -> Array:
        return np.broadcast_to(step[:, None], self.gradients.shape[::2])

    def lift(self, columns: Array) -> Array:
        return columns.sum(axis=1)

    def gram(self, columns: Array) -> Array:
        flat = columns.reshape(len(columns), -1)
        return flat @ flat.T

    def add_curvature(self, total: Array, mass: Array) -> None:
        # Row m of J touches only the slopes, row m of Λ and λ₂, so each m adds a small block.
        dual, k, axes = self.pairs.dual, self.pairs.dual.k, self.axes[: self.pairs.dual.d]
        ridges = np.empty((k, k, dual.n_axes))
        for axis, places in enumerate(dual.pair_places):
            on_moment = self.xi * (-2 / dual.pair_scales[places, None, None])
            local = np.concatenate([self.pairs.spread_slopes, on_moment, -self.e[axis, None]])
            gram = self.gram(local * np.sqrt(mass * self.gamma[axis]))
            places = np.append(places + dual.moment.start, TRANSPORT)
            total[places[:, None], places] += gram[k:, k:]
            cross = (gram[:k, None, k:] * axes[:, axis, None]).reshape(-1, len(places))
            total[dual.slopes, places] += cross
            total[places, dual.slopes] += cross.T
            ridges[..., axis] = gram[:k, :k]
        blocks = (ridges[:, :, None] * axes) @ axes.T
        total[dual.slopes, dual.slopes] += blocks.swapaxes(1, 2).reshape(dual.slopes.stop, -1)

    def destinations(self, slot: Array, row: Array, points: Array) -> Array:
        return (self.axes @ self.xi[:, slot, row]).T

    def to_fixed_axes(self, step: Array) -> Array:
        dual, step = self.pairs.dual, step.copy()
        step[dual.moment] = dual.pack(self.axes @ dual.unpack(step[dual.moment]) @ self.axes.T)
        return step
