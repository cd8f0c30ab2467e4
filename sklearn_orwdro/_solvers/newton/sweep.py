"""Exact gains of all rows for the trace class, a cache-sized block at a time.

A row enters only through aᵀu and r = ‖u‖². Let moving cost lδ + κδ², and let N = ‖a - 2λ₁u‖,
b = min(1, l/N) and s = λ₁ + κ. Then the maximiser is ξ = βu + γa, at distance γN from u, with

    β = (κ + λ₁b) / s,   γ = (1 - b) / 2s,   φ - c = (β + 2λ₁γb)(aᵀu - λ₁r) + (1 - b) γ ‖a‖²/2.

This form of φ cancels neither for far rows nor as λ₁ → 0.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._arrays import Array, Matrix, dot, row_blocks
from ..._problem.rows import Rows
from .dual import LEVEL, MOMENT, TRANSPORT, Dual, Point


@dataclass(frozen=True)
class Block:
    """Consecutive rows of one group."""

    span: slice
    group: int
    pieces: slice  # the group's entries in a Point
    features: Matrix
    targets: Array  # (k, n), the targets' part of the scores
    squared_radii: Array


@dataclass(frozen=True)
class Sweep:
    """One block's answer to one point; each array is (J, n). Nothing moves if `norm` is None."""

    block: Block
    gains: Array
    linear: Array  # aᵀu
    norm: Array | None = None
    beta: Array | None = None
    gamma: Array | None = None


class Sweeper:
    def __init__(self, dual: Dual, rows: Rows) -> None:
        self.dual, self.rows = dual, rows
        # A sparse product has a cost a call that outweighs the cache.
        cells = 2**18 if sparse.issparse(rows.features) else 2**14
        target_slopes, count = dual.problem.score_map.target_slopes, dual.n_pieces
        self.blocks = [
            Block(
                span,
                group,
                slice(group * count, (group + 1) * count),
                rows.features[span],
                np.dot(target_slopes, rows.targets[span].T),
                rows.squared_radii[span],
            )
            for group, members in rows.groups()
            for span in row_blocks(members.start, members.stop, min(count, 16), cells)
        ]

    def _linear(self, point: Point, block: Block) -> Array:
        slopes = point.slopes * self.dual.problem.score_map.spreads[block.group]
        scores = (block.features @ slopes.T).T + block.targets
        if self.rows.offsets is not None:
            scores -= (slopes @ self.rows.offsets[block.group])[:, None]
        return np.dot(self.dual.piece_slopes[block.pieces], scores)

    def losses(self, point: Point, block: Block) -> Array:
        """The rows' losses where they stand, less α."""
        return (self._linear(point, block) + point.constants[block.pieces, None]).max(axis=0)

    def sweep(self, point: Point) -> Iterator[Sweep]:
        return (self._sweep_block(point, block) for block in self.blocks)

    def _sweep_block(self, point: Point, block: Block) -> Sweep:
        moment, transport = float(point.x[MOMENT]), float(point.x[TRANSPORT])
        flat, quadratic = (transport, point.friction) if self.dual.first_order else (0, transport)
        stiffness, constants = moment + quadratic, point.constants[block.pieces, None]
        linear = self._linear(point, block)
        gains = linear - moment * block.squared_radii
        # With no stiffness the caller must ensure λ₂ ≥ ‖a‖, and then no row gains by moving.
        if not (self.dual.moves and stiffness):
            gains += constants
            return Sweep(block, gains, linear)
        a_squared = point.a_squared[block.pieces, None]
        norm = gains * (-4 * moment)
        norm += a_squared
        np.sqrt(np.maximum(norm, 1e-200, out=norm), out=norm)
        held = np.minimum(flat / norm, 1.0)
        pull = 1 - held
        gamma = pull * (0.5 / stiffness)
        held *= moment / stiffness
        beta = held + quadratic / stiffness
        held *= pull
        held += beta
        gains *= held
        pull *= gamma
        pull *= a_squared / 2
        gains += pull
        gains += constants
        return Sweep(block, gains, linear, norm, beta, gamma)

    def add_gradient(self, total: Array, point: Point, sweep: Sweep, mass: Array) -> None:
        """Add Σ mass ∇gain, from ∂φ/∂a = ξ, ∂φ/∂c = 1, ∂φ/∂λ₁ = -‖ξ‖² and ∂φ/∂λ₂ = -‖ξ - u‖ᵖ."""
        dual, block = self.dual, sweep.block
        spread_slopes = dual.spread_slopes[block.pieces].T
        on_row = mass if sweep.beta is None else mass * sweep.beta
        along = np.dot(spread_slopes, on_row)
        slopes = along @ block.features
        if self.rows.offsets is not None:
            slopes -= along.sum(axis=1)[:, None] * self.rows.offsets[block.group]
        if sweep.norm is not None:
            on_piece = mass * sweep.gamma
            slopes += (spread_slopes * on_piece.sum(axis=1)) @ point.a[block.pieces, : dual.d]
            distance = sweep.norm if dual.first_order else sweep.norm**2 * sweep.gamma
            total[TRANSPORT] -= dot(on_piece, distance)
            total[MOMENT] -= (on_piece * sweep.gamma).sum(axis=1) @ point.a_squared[block.pieces]
            total[MOMENT] -= 2 * dot(on_piece * sweep.beta, sweep.linear)
            on_row *= sweep.beta
        total[MOMENT] -= dot(on_row.sum(axis=0), block.squared_radii)
        by_piece = mass.sum(axis=1)
        intercepts = by_piece @ dual.piece_slopes[block.pieces]
        slopes += intercepts[:, None] * dual.problem.score_map.anchors[block.group]
        total[dual.slopes] += slopes.ravel()
        total[dual.intercepts] += intercepts
        total[LEVEL] -= by_piece.sum()

    def best_gains(self, point: Point) -> Array:
        return np.concatenate([sweep.gains.max(axis=0) for sweep in self.sweep(point)])
