"""The reduced dual's unknowns as one vector, and what follows from them for all rows alike."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array
from ..._problem.problem import Problem

# The vector is (slopes, intercepts, Λ, λ₂, α). MOMENT is the place of λ₁ in the trace class.
MOMENT, TRANSPORT, LEVEL = -3, -2, -1


@dataclass(frozen=True)
class Point:
    """A value of the unknowns, with its pieces a_jᵀu + c_j: piece j of group g is entry gJ + j."""

    x: Array
    slopes: Array  # (k, d)
    a: Array  # (groups J, D)
    a_squared: Array
    constants: Array  # c - α
    friction: float  # an added cost of moving, friction · δ², which smooths order 1


class Dual:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.ambiguity = problem, problem.ambiguity
        ambiguity, score_map = problem.ambiguity, problem.score_map
        self.bounded = bool(np.isfinite(ambiguity.sigma))
        self.moves, self.drops = bool(ambiguity.rho > 0), bool(ambiguity.epsilon > 0)
        self.first_order = self.moves and bool(ambiguity.p == 1)
        self.covariance = self.bounded and ambiguity.moment == "covariance"

        n_groups, self.n_pieces, self.k = problem.pieces.slopes.shape
        self.d = problem.rows.n_features
        self.piece_slopes = problem.pieces.slopes.reshape(-1, self.k)
        self.piece_groups = np.repeat(np.arange(n_groups), self.n_pieces)
        self.spread_slopes = self.piece_slopes * score_map.spreads[self.piece_groups, None]
        self._on_targets = self.piece_slopes @ score_map.target_slopes
        self._offsets = np.tile(problem.pieces.offsets, n_groups)

        # Λ is stored as its upper triangle, with √2 on the entries off the diagonal.
        self.n_axes = problem.rows.dimension if self.covariance else 1
        self.pairs = np.triu_indices(self.n_axes)
        self.identity = (self.pairs[0] == self.pairs[1]).astype(float)
        self.pair_scales = np.sqrt(2 - self.identity)
        self.slopes = slice(0, self.k * self.d)
        self.intercepts = slice(self.slopes.stop, self.slopes.stop + self.k)
        self.moment = slice(self.intercepts.stop, self.intercepts.stop + len(self.identity))
        self.size = self.moment.stop + 2

        free = np.full(self.size, problem.fixed_model is None)
        free[self.intercepts] &= score_map.fit_intercept
        free[self.moment], free[TRANSPORT], free[LEVEL] = self.bounded, self.moves, self.drops
        self.free = np.flatnonzero(free)
        self.budgets = np.zeros(self.size)  # budgets @ x = σ² Tr Λ + λ₂ ρᵖ + α
        self.budgets[self.moment] = self.identity * (ambiguity.sigma**2 if self.bounded else 0)
        self.budgets[TRANSPORT], self.budgets[LEVEL] = ambiguity.rho**ambiguity.p, self.drops

    def model(self, x: Array) -> Array:
        return np.concatenate([x[self.slopes].reshape(self.k, -1), x[self.intercepts, None]], 1)

    def vector(self, model: Array) -> Array:
        """The vector with this model and no multipliers."""
        x = np.zeros(self.size)
        x[self.slopes], x[self.intercepts] = model[:, :-1].ravel(), model[:, -1]
        return x

    def point(self, x: Array, friction: float = 0.0) -> Point:
        score_map, slopes = self.problem.score_map, x[self.slopes].reshape(self.k, -1)
        a = np.concatenate([self.spread_slopes @ slopes, self._on_targets], axis=1)
        levels = score_map.anchors @ slopes.T + (x[self.intercepts] + score_map.constants)
        constants = (self.problem.pieces.slopes @ levels[:, :, None]).ravel()
        constants += self._offsets - x[LEVEL]
        return Point(x, slopes, a, (a * a).sum(axis=1), constants, friction)

    @cached_property
    def pair_places(self) -> Array:
        """For each entry of Λ, its place in the triangle."""
        places = np.empty((self.n_axes, self.n_axes), dtype=int)
        places[self.pairs] = places[self.pairs[::-1]] = np.arange(len(self.identity))
        return places

    def unpack(self, triangle: Array) -> Array:
        return (triangle / self.pair_scales)[self.pair_places]

    def pack(self, matrix: Array) -> Array:
        return matrix[self.pairs] * self.pair_scales
