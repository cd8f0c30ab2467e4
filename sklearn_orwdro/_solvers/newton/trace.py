"""The trace class's closed forms, in which a row enters only through aᵀu and r = ‖u‖².

Let a move cost κδ², and let g = aᵀu - λ₁r. Completing the square gives

    ξ = βu + γa,   γ = 1 / 2(λ₁ + κ),   β = 2κγ,   f = βg + γ‖a‖²/2 + c - α,

less λ₂η/2 in order 1. Unlike the expanded form, this cancels neither for far rows nor as λ₁ → 0.
The move is ξ - u = γv, where v = a - 2λ₁u has the squared length N² = ‖a‖² - 4λ₁g. In order 1 the
best η is the move's length, (N - λ₂)₊ / 2λ₁.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array, triangle_places
from ..._problem.blocks import add_up
from ..._problem.problem import Problem
from ..._problem.rows import ScaledRows
from . import constants
from .dual import ALPHA, LAMBDA1, LAMBDA2, Dual, Linearisation, Pairs, Point

# A derivative is five numbers: the factors of uᵀda, aᵀda, dc - dα, dλ₁ and dλ₂.
ON_ROW, ON_PIECE, ON_CONSTANT, ON_LAMBDA1, ON_LAMBDA2 = range(5)


class TraceDual(Dual):
    def __init__(self, problem: Problem[Any]) -> None:
        super().__init__(problem, n_axes=1)
        # A group's gradients are combinations of a few shared vectors, and of each row's features.
        # docs/solver.rst has this under "Forming the matrix". There are M vectors for aᵀda.
        slopes, ones = problem.pieces.slopes, np.ones((len(self.offsets), 1))
        products = np.dstack([slopes[..., i:] * slopes[..., [i]] for i in range(self.k)])
        if products.shape[2] > self.n_pieces:  # then one vector a piece makes fewer
            products = np.tile(np.eye(self.n_pieces), (self.n_groups, 1, 1))
        self.on_scores_and_moment = np.hstack([self.piece_slopes, ones])
        self.score_pairs = triangle_places(self.k)
        self.unmixing = np.linalg.pinv(products)  # (G, M, J), from pieces to those vectors
        products = products.reshape(len(ones), -1)
        parts = [self.spread_slopes, products, np.hstack([self.piece_slopes, -ones]), ones, ones]
        self.factors = np.hstack(parts).T.copy()  # (k + M + k + 3, GJ), of features and vectors
        # Which of a derivative's five numbers multiplies each factor.
        self.kinds = np.repeat(np.arange(5), [part.shape[1] for part in parts])
        self.vectors = np.zeros((self.n_groups, self.k + 3, self.size))  # for dc, dα, dλ₁ and dλ₂
        for score in range(self.k):
            self.vectors[:, score, score * self.d : (score + 1) * self.d] = self.score_map.anchors
        self.vectors[:, : self.k, self.intercepts] = np.eye(self.k)
        self.vectors[:, self.k + np.arange(3), [ALPHA, LAMBDA1, LAMBDA2]] = 1

    def point(self, x: Array, friction: float = 0.0) -> TracePoint:
        return TracePoint(self, x, friction)


class TracePoint(Point):
    dual: TraceDual

    def __init__(self, dual: TraceDual, x: Array, friction: float) -> None:
        super().__init__(dual, x, friction)
        self.eigenvalues, self.lambda1 = x[dual.moment], float(x[LAMBDA1])

    @cached_property
    def piece_gradients(self) -> Array:
        """(GJ, size): the gradients of ‖a‖²/2."""
        return self.dual.on_slopes(self.dual.spread_slopes, self.a[:, : self.dual.d])

    def best_eta(self, n_squared: Array) -> Array:
        if not (self.dual.first_order and self.lambda1 + self.friction):
            return np.full(n_squared.shape, self.dual.at_rest)
        eta = np.sqrt(np.abs(n_squared))
        eta -= self.lambda2
        eta *= 0.5 / (self.lambda1 + self.friction)
        return np.maximum(eta, self.dual.at_rest, out=eta)

    def supremum(self, g: Array, a_squared: Array, eta: Any) -> Array:
        """f - c + α."""
        if not self.dual.moves:
            return g
        kappa = self.kappa(eta)
        value = kappa * g
        value += a_squared / 4
        kappa += self.lambda1
        value /= kappa
        if self.dual.first_order:
            value -= self.lambda2 / 2 * eta
        return value

    def excess_losses(
        self, rows: ScaledRows, group: int | None, projected: Array | None = None
    ) -> tuple[Array, Array]:
        dual, a_squared = self.dual, self.dual.of_rows(self.a_squared, rows, group)
        scores = self.project(rows) if projected is None else projected
        factors = np.concatenate([scores, rows.squared_radii[None] * -self.lambda1])
        excess = dual.on_pieces(dual.on_scores_and_moment, factors, rows, group)  # g, as at rest
        n_squared = excess * (-4 * self.lambda1)
        n_squared += a_squared
        most = constants.DENSE_MOVES * excess.size  # that are worth picking out
        if not self.dual.first_order:
            excess = self.supremum(excess, a_squared, None)
        elif np.count_nonzero(moving := n_squared > self.lambda2**2) > most:
            excess = self.supremum(excess, a_squared, self.best_eta(n_squared))
        else:
            moved, flat = np.flatnonzero(moving), excess.reshape(-1)
            eta = self.best_eta(n_squared.take(moved))
            piece = moved if group is None else moved // len(rows)
            flat[moved] = self.supremum(flat.take(moved), a_squared.take(piece), eta)
        excess += dual.of_rows(self.constants, rows, group)
        return excess, n_squared

    def linearise(
        self, pairs: Pairs, eta: Array | None = None, projected: Array | None = None
    ) -> TraceLinearisation:
        scores = self.project(pairs.rows) if projected is None else projected
        return TraceLinearisation(pairs, self, eta, scores)


class TraceLinearisation(Linearisation):
    """It forms no vector of length d for any pair, so sparse rows stay sparse."""

    dual: TraceDual

    def __init__(self, pairs: Pairs, point: TracePoint, eta: Array | None, scores: Array) -> None:
        super().__init__(pairs, point)
        self.point, lambda1, rows = point, point.lambda1, pairs.rows
        a_u = np.einsum("kp,kp->p", pairs.slopes, scores.take(pairs.row, axis=1))
        a_squared, radii = pairs.of_piece(point.a_squared), rows.squared_radii.take(pairs.row)
        g = a_u - lambda1 * radii
        n_squared = np.abs(a_squared - 4 * lambda1 * g)
        self.eta = point.best_eta(n_squared) if eta is None else eta
        self.g, self.a_squared = g, a_squared
        beta, self.gamma = 1.0, 0.0
        if self.dual.moves:
            kappa = point.kappa(self.eta)
            stiffness = lambda1 + kappa
            beta, self.gamma = kappa / stiffness, 0.5 / stiffness

        self.zeta = self.gamma / self.eta if self.dual.first_order else 2 * self.gamma  # e = ζv
        self.e_squared = self.zeta * self.zeta * n_squared
        self.xi_u, self.xi_a = beta * radii + self.gamma * a_u, beta * a_u + self.gamma * a_squared
        self.gradients = gradients = np.empty((5, len(pairs)))
        gradients[ON_ROW], gradients[ON_PIECE], gradients[ON_CONSTANT] = beta, self.gamma, 1.0
        np.negative(beta * self.xi_u + self.gamma * self.xi_a, out=gradients[ON_LAMBDA1])
        np.negative(self.transport(), out=gradients[ON_LAMBDA2])

    @cached_property
    def excess(self) -> Array:
        supremum = self.point.supremum(self.g, self.a_squared, self.eta)
        return supremum + self.point.constants.take(self.pairs.piece)

    @cached_property
    def _along_e(self) -> Array:
        """The derivative Vᵀe = eᵀda - 2ξᵀe dλ₁ - ‖e‖² dλ₂."""
        along, lambda1 = np.zeros(self.gradients.shape), self.point.lambda1
        along[ON_ROW], along[ON_PIECE] = -2 * lambda1 * self.zeta, self.zeta
        along[ON_LAMBDA1] = -2 * self.zeta * (self.xi_a - 2 * lambda1 * self.xi_u)
        along[ON_LAMBDA2] = -self.e_squared
        return along

    def eta_derivatives(self) -> tuple[Array, Array]:
        factor, point = self.lambda2 * self.gamma, self.point
        couplings = factor * self._along_e
        couplings[ON_LAMBDA2] += self.overrun
        return couplings, 2 * (point.lambda1 + point.friction) * factor * self.eta * self.e_squared

    def total(self, derivatives: Array) -> Array:
        dual, pairs = self.dual, self.pairs
        by_piece = pairs.sum_by_piece(derivatives)
        total = by_piece[ON_PIECE].dot(self.point.piece_gradients)
        total += by_piece[ON_CONSTANT].dot(dual.constant_gradients)
        on_rows = pairs.sum_by_row(pairs.spread_slopes * derivatives[ON_ROW])
        total[dual.slopes] += pairs.rows.feature_sums(on_rows).ravel()
        total[LAMBDA1 : LAMBDA2 + 1] = by_piece[ON_LAMBDA1:].sum(axis=1)
        return total

    def differentials(self, step: Array) -> Array:
        dual, pairs, changes = self.dual, self.pairs, np.empty(self.gradients.shape)
        scores = pairs.rows.project(step[dual.slopes].reshape(dual.k, -1))
        changes[ON_ROW] = np.einsum("kp,kp->p", pairs.spread_slopes, scores.take(pairs.row, axis=1))
        changes[ON_PIECE] = self.point.piece_gradients.dot(step).take(pairs.piece)
        changes[ON_CONSTANT] = dual.constant_gradients.dot(step).take(pairs.piece)
        changes[ON_LAMBDA1], changes[ON_LAMBDA2] = step[LAMBDA1], step[LAMBDA2]
        return changes

    def columns(self, derivatives: Array, own: Array | slice) -> Array:
        """A factor of the row's features for each score; then those of the group's vectors."""
        columns = derivatives.take(self.dual.kinds, axis=0)
        columns *= self.dual.factors.take(self.pairs.piece[own], axis=1)
        return columns

    def add_gram(self, total: Array, columns: list[Array], group: int | None, part: Pairs) -> None:
        """B, and all that is formed from it, has a first axis for the part's groups."""
        dual, k, d, rows = self.dual, self.dual.k, self.dual.d, part.rows
        groups = slice(None) if group is None else slice(group, group + 1)
        on_pieces = self.point.piece_gradients.reshape(dual.n_groups, -1, dual.size)[groups]
        # B, (M + k + 3, size). All terms with it are Bᵀ mixed and its transpose.
        vectors = np.concatenate([dual.unmixing[groups] @ on_pieces, dual.vectors[groups]], axis=1)
        if group is None:
            inner = part.grams_by_group(np.array(columns)[:, k:])
        else:
            inner = add_up(each[k:] @ each[k:].T for each in columns)
        mixed = inner @ vectors / 2
        if dual.fits_model:  # the features add the rest
            stacked, weights = np.array(columns), []  # those of uuᵀ, for each two scores
            sums = rows.group_feature_sums if group is None else rows.feature_sums
            for score in range(k):
                products = np.einsum("scp,sp->cp", stacked[:, score:], stacked[:, score])
                products = part.sum_by_row(products)
                weights.append(products[: k - score].copy())
                mixed[..., score * d : (score + 1) * d] += sums(products[k - score :])
            grams = rows.feature_grams(np.concatenate(weights))[dual.score_pairs]
            total[dual.slopes, dual.slopes] += grams.swapaxes(1, 2).reshape(k * d, k * d)
            del grams
        vectors, mixed = vectors.reshape(-1, dual.size), mixed.reshape(-1, dual.size)
        total += np.concatenate([vectors, mixed]).T @ np.concatenate([mixed, vectors])

    def add_curvature(self, total: Array, mass: Array) -> None:
        # VᵀV = ‖da‖² - 4 dλ₁ (ξᵀda - ‖ξ‖² dλ₁) - 2 dλ₂ (eᵀda - 2ξᵀe dλ₁ - ‖e‖² dλ₂ / 2).
        dual, weights = self.dual, mass * self.gamma
        with_lambda1, with_lambda2 = self.gradients * (-2 * weights), self._along_e * -weights
        with_lambda1[ON_CONSTANT], with_lambda1[ON_LAMBDA2] = 0.0, 0.0
        with_lambda2[ON_LAMBDA2] /= 2
        for place, derivatives in ((LAMBDA1, with_lambda1), (LAMBDA2, with_lambda2)):
            line = self.total(derivatives)
            total[place] += line
            total[:, place] += line
        ridge = dual.spread_slopes.T * self.pairs.sum_by_piece(weights) @ dual.spread_slopes
        places = np.arange(dual.slopes.stop).reshape(dual.k, -1)
        total[places[:, None], places] += ridge[:, :, None]

    def destinations(self, pair: Array, points: Array) -> Array:
        beta, gamma = self.gradients[: ON_PIECE + 1, pair, None]
        return beta * points + gamma * self.point.a[self.pairs.piece[pair]]
