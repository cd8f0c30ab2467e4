"""The linearisation for the trace class, which never forms a vector of length d for a pair.

As ξ = βu + γa, every derivative is a multiple of the row's features plus a combination of a few
vectors that its group shares. A column holds k factors of the former and then those of the latter.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._arrays import Array, weighted_gram
from ..._problem.rows import Rows
from .dual import MOMENT, TRANSPORT, Dual, Point
from .linearisation import Linearisation, Pairs

# A derivative is given by these five numbers: that of aᵀ(ON_ROW u + ON_PIECE a) + CONSTANT (c - α)
# with the bracket held fixed, and its entries for λ₁ and λ₂.
ON_ROW, ON_PIECE, CONSTANT, ON_MOMENT, ON_TRANSPORT = range(5)


class TracePairs(Pairs):
    def __init__(self, dual: Dual, rows: Rows, pieces: Array) -> None:
        super().__init__(dual, rows, pieces)
        score_map, k, d = dual.problem.score_map, dual.k, dual.d
        on_targets = (dual.piece_slopes @ score_map.target_slopes).T.take(pieces, axis=1)
        self.from_targets = np.einsum("tln,nt->ln", on_targets, rows.targets)

        # For each shared vector: its factor for each piece, and which of the five scales that.
        spread_slopes, count = dual.spread_slopes.T, len(dual.piece_groups)
        n_groups, ones = len(score_map.spreads), np.ones((1, count))
        self.by_score_pairs = k * k < dual.n_pieces
        products = (spread_slopes[:, None] * spread_slopes).reshape(k * k, -1)
        images = products if self.by_score_pairs else np.tile(np.eye(dual.n_pieces), n_groups)
        parts = [(spread_slopes, ON_ROW), (images, ON_PIECE), (dual.piece_slopes.T, CONSTANT)]
        shifts = [score_map.anchors]
        if rows.offsets is not None:
            parts.append((spread_slopes, ON_ROW))
            shifts.append(-rows.offsets)
        parts += [(ones, ON_MOMENT), (ones, ON_TRANSPORT), (-ones, CONSTANT)]
        self.factors = np.concatenate([part for part, _ in parts]).take(pieces, axis=1)
        self.kinds = np.array([kind for part, kind in parts for _ in part])

        self.n_images = first = len(images)  # the vectors behind ON_PIECE, which follow the model
        self.shared = np.zeros((n_groups, len(self.kinds) - k, dual.size))
        self.shared[:, first : first + k, dual.intercepts] = np.eye(k)
        for shift in shifts:
            spread = np.eye(k)[:, :, None] * shift[:, None, None]
            self.shared[:, first : first + k, dual.slopes] = spread.reshape(n_groups, k, k * d)
            first += k
        self.shared[:, MOMENT:, MOMENT:] = np.eye(3)
        self.spans = list(rows.groups())
        self.features = [rows.features[span] for _, span in self.spans]

    def linearise(self, point: Point, eta: Array | None = None) -> TraceLinearisation:
        return TraceLinearisation(self, point, eta)


class TraceLinearisation(Linearisation):
    def __init__(self, pairs: TracePairs, point: Point, eta: Array | None) -> None:
        self.pairs, self.point = pairs, point
        dual, rows = pairs.dual, pairs.rows
        moment, transport = float(point.x[MOMENT]), float(point.x[TRANSPORT])
        scores = rows.features @ point.slopes.T
        if rows.offsets is not None:
            scores -= (rows.offsets @ point.slopes.T)[pairs.groups]
        linear = np.einsum("kln,nk->ln", pairs.spread_slopes, scores) + pairs.from_targets
        a_squared, radii = point.a_squared.take(pairs.pieces), rows.squared_radii
        # With v = a - 2λ₁u, the move is γv and e = ζv.
        v_squared = np.maximum(a_squared - 4 * moment * (linear - moment * radii), 0.0)
        if eta is None and dual.first_order and moment + point.friction:
            eta = (np.sqrt(v_squared) - transport) / (2 * (moment + point.friction))
            np.maximum(eta, pairs.resting, out=eta)
        self.eta = eta = np.full(linear.shape, pairs.resting) if eta is None else eta

        numbers = np.ones((5, *linear.shape))
        beta, gamma = numbers[ON_ROW], numbers[ON_PIECE]
        if dual.moves:
            quadratic = transport / 2 / eta + point.friction if dual.first_order else transport
            np.divide(0.5, moment + quadratic, out=gamma)
            np.multiply(gamma, 2 * quadratic, out=beta)
        else:
            gamma[:] = 0
        self.beta, self.gamma = beta, gamma
        xi_u, xi_a = beta * radii + gamma * linear, beta * linear + gamma * a_squared
        self.xi_squared = beta * xi_u + gamma * xi_a
        self.zeta = gamma / eta if dual.first_order else 2 * gamma
        self.strain = self.zeta**2 * v_squared
        self.xi_e = self.zeta * (xi_a - 2 * moment * xi_u)
        cost = (self.strain + 1) * eta / 2 if dual.first_order else self.strain / 4
        self.gains = xi_a - moment * self.xi_squared - transport * cost
        self.gains += point.constants.take(pairs.pieces)
        numbers[ON_MOMENT], numbers[ON_TRANSPORT] = -self.xi_squared, -cost
        self.numbers, self.slack_cost, self.pulled = numbers, cost - eta, transport * gamma
        self.stiffness = 2 * (moment + point.friction) * self.pulled * eta * self.strain

    def _gradients(self) -> Array:
        return self._columns(self.numbers)

    def _couplings(self) -> Array:
        numbers = self._along_e(self.pulled)
        numbers[ON_MOMENT] = -2 * self.pulled * self.xi_e
        numbers[ON_TRANSPORT] = self.slack_cost - self.pulled * self.strain
        return self._columns(numbers)

    @cached_property
    def shared(self) -> Array:
        pairs, dual, shared = self.pairs, self.pairs.dual, self.pairs.shared.copy()
        if pairs.by_score_pairs:
            images = np.eye(dual.k)[:, None, :, None] * self.point.slopes[:, None]
        else:
            images = dual.spread_slopes[:, :, None] * self.point.a[:, None, : dual.d]
        shared[:, : pairs.n_images, dual.slopes] = images.reshape(
            -1, pairs.n_images, dual.slopes.stop
        )
        return shared

    def _columns(self, numbers: Array) -> Array:
        columns = numbers.take(self.pairs.kinds, axis=0)
        columns *= self.pairs.factors
        return columns

    def _along_e(self, factor: Array) -> Array:
        """The five numbers for the derivative of aᵀ(factor e) in the model."""
        numbers = np.zeros((5, *factor.shape))
        numbers[ON_PIECE] = factor * self.zeta
        numbers[ON_ROW] = numbers[ON_PIECE] * (-2 * self.point.x[MOMENT])
        return numbers

    def reduce(self, step: Array) -> Array:
        dual, features = self.pairs.dual, self.pairs.rows.features
        reduced = np.empty(self.gradients.shape[::2])
        reduced[: dual.k] = (features @ step[dual.slopes].reshape(dual.k, -1).T).T
        for group, span in self.pairs.spans:
            reduced[dual.k :, span] = (self.shared[group] @ step)[:, None]
        return reduced

    def lift(self, columns: Array) -> Array:
        dual = self.pairs.dual
        total = np.zeros(dual.size)
        total[dual.slopes] = (columns[: dual.k] @ self.pairs.rows.features).ravel()
        for group, span in self.pairs.spans:
            total += columns[dual.k :, span].sum(axis=1) @ self.shared[group]
        return total

    def gram(self, columns: Array) -> Array:
        dual, features = self.pairs.dual, self.pairs.rows.features
        k, d = dual.k, dual.d
        # Half of each symmetric term goes in here, and the transpose supplies the rest.
        half, mixed = np.zeros((dual.size, dual.size)), np.zeros_like(self.shared)
        for group, span in self.pairs.spans:
            flat = columns[k:, :, span].reshape(len(columns) - k, -1)
            mixed[group] = (flat @ flat.T / 2) @ self.shared[group]
        for score in range(k):
            products = np.einsum("cvn,vn->cn", columns[score:], columns[score])
            products[0] /= 2
            own = slice(score * d, (score + 1) * d)
            for (group, span), part in zip(self.pairs.spans, self.pairs.features, strict=True):
                mixed[group, :, own] += products[k - score :, span] @ part
            for other, weights in enumerate(products[: k - score], start=score):
                if weights.any():
                    half[own, other * d : (other + 1) * d] = weighted_gram(features, weights)
        half += self.shared.reshape(-1, dual.size).T @ mixed.reshape(-1, dual.size)
        return half + half.T

    def add_curvature(self, total: Array, mass: Array) -> None:
        dual, slopes, weight = self.pairs.dual, self.pairs.spread_slopes, mass * self.gamma
        with_transport = self._along_e(-weight)
        with_transport[ON_TRANSPORT] = weight * self.strain / 2
        with_moment = np.zeros_like(with_transport)
        with_moment[ON_ROW], with_moment[ON_PIECE] = self.beta, self.gamma
        with_moment[ON_MOMENT], with_moment[ON_TRANSPORT] = -self.xi_squared, -self.xi_e
        with_moment *= -2 * weight
        for place, numbers in ((MOMENT, with_moment), (TRANSPORT, with_transport)):
            line = self.lift(self._columns(numbers).sum(axis=1))
            total[place] += line
            total[:, place] += line
        ridge = (slopes * weight).reshape(dual.k, -1) @ slopes.reshape(dual.k, -1).T
        places = np.arange(dual.slopes.stop).reshape(dual.k, -1)
        total[places[:, None], places] += ridge[:, :, None]

    def destinations(self, slot: Array, row: Array, points: Array) -> Array:
        a = self.point.a[self.pairs.pieces[slot, row], : points.shape[1]]
        return self.beta[slot, row, None] * points + self.gamma[slot, row, None] * a
