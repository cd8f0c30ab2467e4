"""A problem's natural sizes, and the one state from which any stage starts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Array, dot
from ..._problem.least_sigma import feasible_sigma, nearest_mass, radius_summary
from ..._problem.problem import Problem
from ..._problem.rows import RowBlocks, ScaledRows
from . import constants
from .dual import ALPHA, LAMBDA2, Dual, Point


@dataclass(frozen=True)
class Start:
    """A point, and the smoothing under which it is about optimal."""

    x: Array
    gap: float  # about how far its objective lies above the optimum
    width: float = 0.0  # μ: pieces within this of a row's best share its mass
    ramp: float = 0.0  # ν: a row whose excess loss is within this of 0 is partly kept
    friction: float = 0.0  # see Point
    risk: float = np.inf  # about what its objective is, where that is known
    firm: bool = False  # whether to hold the multipliers back; see interior_point._widening

    def kept_shares(
        self, excess: Array, rows: ScaledRows, squared_radius: float
    ) -> tuple[Array, Array]:
        """θ, which rises from 0 at an excess loss of -ν to 1; and the length of that rise.

        The moment bound lets a far row keep only a sliver, so its ramp is longer.
        """
        near = constants.FAR * squared_radius
        lengths = np.maximum(rows.squared_radii, near) * (2 * self.ramp / near)
        return ((excess + self.ramp) / lengths).clip(0.0, 1.0), lengths


@dataclass(frozen=True)
class Scales:
    """They make the method independent of the problem's units."""

    guess: Array  # at the unknowns, from these sizes alone
    is_near: bool  # whether its model is the problem's `start`
    guess_cost: float  # what its multipliers cost, or `loss` if that is more
    cold_gap: float  # a gap at which the central path lies beyond the optimal multipliers
    loss: float  # a typical loss of the guess
    exact: bool  # whether the guess fits the near rows exactly
    least_risk: float  # a risk under this is as good as zero
    squared_radius: float  # of a typical row that the adversary may keep
    boundary: float  # the squared radius of the farthest that it must keep
    design: Array  # the second moment of what one score's free coefficients multiply
    scaling_matrix: Array  # G: a step s changes a typical loss by √(sᵀGs); 0 for fixed unknowns
    inverse_scaling: Array

    def dual_norm(self, gradient: Array) -> float:
        """A size of a gradient that is free of units."""
        return float(np.sqrt(abs(gradient.dot(self.inverse_scaling.dot(gradient)))))

    def magnitude(self, risk: float) -> float:
        """What a relative tolerance refers to. An exact fit has no risk to be relative to."""
        return max(abs(risk), self.least_risk)

    @classmethod
    def of(cls, problem: Problem[Any], dual: Dual, rows: RowBlocks) -> Scales:
        """This takes one pass."""
        ambiguity, fixed = dual.ambiguity, problem.fixed_model
        rho, moment_budget = ambiguity.rho, dual.n_axes * ambiguity.sigma**2
        nearest_radius = feasible_sigma(rows, ambiguity.epsilon, "trace")
        # The adversary keeps the nearest mass at least, and no more than σ or the sample holds.
        kept_square = max(nearest_radius**2, min(moment_budget, radius_summary(rows)[0]))
        squared_radius = kept_square + rho**2 or 1.0
        moment = max(moment_budget, squared_radius) if dual.bounded else squared_radius

        model = np.zeros(problem.model_shape) if fixed is None else fixed
        start = problem.start if fixed is None else None
        is_near = start is not None and start.shape == model.shape  # that of a subspace differs
        guess = dual.feasible(dual.vector(start if start is not None and is_near else model))
        point = dual.point(guess)
        misfit, design = rows.blocks.total(_typical_sums, point, squared_radius)
        steepest = float(np.sqrt(point.a_squared.max()))
        rounding = constants.ROUNDED_RISK * steepest * nearest_radius
        loss = max(misfit + rho * steepest + dual.term_value(guess), rounding) or 1.0
        noiseless = constants.NOISELESS_RISK * problem.in_noise_units
        # Each multiplier is the risk's derivative in its budget, for a risk of ‖a‖σ or ‖a‖ρ.
        if dual.bounded:
            guess[dual.diagonal] = max(loss, steepest * np.sqrt(moment) / 2) / moment
        cold_gap = _cold_gap(dual, rows, loss, float(dual.budgets @ guess))
        if dual.moves:
            slope = max(steepest, loss / np.sqrt(squared_radius))
            guess[LAMBDA2] = slope if dual.first_order else slope / (2 * rho)

        design = _invertible(dual, design, squared_radius)
        diagonal = np.ones(dual.size)
        diagonal[dual.moment] = (moment / dual.n_axes) ** 2
        diagonal[LAMBDA2] = dual.budgets[LAMBDA2] ** 2 or 1.0
        return cls(
            guess=guess,
            is_near=is_near,
            guess_cost=max(loss, float(dual.budgets @ guess)),
            cold_gap=cold_gap,
            loss=loss,
            exact=not dual.term and misfit < constants.EXACT_FIT * rho * steepest,
            least_risk=max(constants.NEGLIGIBLE_RISK * loss, rounding, noiseless),
            squared_radius=squared_radius,
            boundary=nearest_mass(rows, ambiguity.epsilon).boundary if dual.drops else 0.0,
            design=design,
            scaling_matrix=_block_diagonal(dual, diagonal, design),
            inverse_scaling=_block_diagonal(dual, 1 / diagonal, np.linalg.inv(design)),
        )


def _cold_gap(dual: Dual, rows: RowBlocks, loss: float, moment_cost: float) -> float:
    ambiguity, gap = dual.ambiguity, constants.COLD_GAP * max(loss, moment_cost)
    if not (dual.bounded and dual.moves):
        return gap
    # Slater's bound: σ² Tr Λ is at most the risk over the room that σ leaves. Without transport
    # the problem is polyhedral in the masses, and the bound is far too high.
    resting = feasible_sigma(rows, ambiguity.epsilon, ambiguity.moment)
    return max(gap, loss / max(1 - (resting / (ambiguity.sigma or 1.0)) ** 2, constants.LEAST_ROOM))


def _invertible(dual: Dual, design: Array, squared_radius: float) -> Array:
    """Transport adds to every column's spread. A column of zeros needs some scale too."""
    spreads = design.diagonal() + dual.ambiguity.rho**2 * (np.arange(len(design)) < dual.d)
    spreads = np.where(spreads > 0, spreads * (1 + constants.DESIGN_RIDGE), squared_radius)
    np.fill_diagonal(design, spreads)
    return design if dual.score_map.fit_intercept else design[: dual.d, : dual.d]


def _typical_sums(rows: ScaledRows, point: Point, squared_radius: float) -> tuple[float, Array]:
    """The mean loss, and the second moment of (spread · features + anchor, 1)."""
    dual, misfit = point.dual, 0.0
    design = np.zeros((dual.d + 1, dual.d + 1) if dual.fits_model else (0, 0))
    for group, _, chunk in dual.chunks(rows):
        # The moment bound lets a far row keep only this much of its mass.
        weights = chunk.weights * (squared_radius / np.maximum(chunk.squared_radii, squared_radius))
        losses = dual.on_pieces(dual.piece_slopes, point.scores(chunk), chunk, group)
        losses += dual.of_rows(point.constants, chunk, group)
        misfit += dot(np.abs(losses.max(axis=0)), weights)
        if dual.fits_model:
            spreads = dual.score_map.spreads.take(chunk.labels)
            anchors = np.column_stack([dual.score_map.anchors, np.ones(dual.n_groups)])
            sums = chunk.by_group(weights)[:, None] / 2 * anchors
            sums[:, :-1] += chunk.group_feature_sums((spreads * weights)[None])[:, 0]
            cross = sums.T @ anchors
            design += cross + cross.T
            design[:-1, :-1] += chunk.feature_gram(spreads**2 * weights)
    return misfit, design


def _block_diagonal(dual: Dual, diagonal: Array, design: Array) -> Array:
    """A diagonal matrix on the free unknowns, with `design` on each score's coefficients."""
    matrix = np.zeros((dual.size, dual.size))
    matrix[dual.free, dual.free] = diagonal[dual.free]
    for score in range(dual.k):
        places = np.append(score * dual.d + np.arange(dual.d), dual.intercepts.start + score)
        places = places[: len(design)]
        matrix[places[:, None], places] = design
    return matrix


@dataclass(frozen=True)
class WarmStart:
    """What a solve leaves for a similar problem. It holds no rows."""

    optimum: Array
    risk: float
    budgets: Array
    kept: float  # 1 - ε
    fingerprint: tuple[float, bytes]
    smoothed: Start | None  # the last smoothed optimum, which serves from farther away

    def start(self, dual: Dual, rows: RowBlocks, scales: Scales) -> Start:
        """The old optimum, with a gap that is of second order in the change of its costs."""
        change = dot(abs(dual.budgets - self.budgets), abs(self.optimum)) / scales.loss
        change += abs(dual.kept - self.kept)
        same_unknowns = np.array_equal(dual.budgets > 0, self.budgets > 0)
        if not same_unknowns or fingerprint(dual, rows) != self.fingerprint:
            change = np.inf
        gap = np.clip(constants.WARM_CURVATURE * change**2, *constants.WARM_GAP)
        width = self.smoothed.width if self.smoothed else 0.0  # it tells which rows tie
        return Start(adapted(dual, scales, self.optimum), gap * scales.loss, width, risk=self.risk)


def fingerprint(dual: Dual, rows: RowBlocks) -> tuple[float, bytes]:
    """Tells other rows, or another loss or term, from the same ones."""
    parts = dual.piece_slopes, dual.offsets, *(dual.term.box if dual.term else ())
    return radius_summary(rows)[0], b"".join(part.tobytes() for part in parts)


def exact_start(dual: Dual, scales: Scales) -> Start:
    """The guess is optimal in the model and in λ₂, and a tiny Λ keeps the far rows out."""
    x, width = scales.guess.copy(), constants.EXACT_WIDTH * scales.loss
    x[dual.moment] *= constants.EXACT_MOMENT
    x[ALPHA] = -width * dual.drops
    return Start(x, constants.EXACT_GAP * scales.loss, width)


def adapted(dual: Dual, scales: Scales, x: Array) -> Array:
    """The unknowns of an earlier problem, with those that it lacked taken from the guess."""
    new = scales.guess.copy()
    new[dual.free] = x[dual.free]
    for places in (dual.moment, [LAMBDA2]):
        if not new[places].any():
            new[places] = scales.guess[places]
    return dual.feasible(new)


def loosened(dual: Dual, x: Array, gap: float) -> Array:
    """`x` with Λ and λ₂ raised by what costs a part of `gap`, to take them off the boundary."""
    x = x.copy()
    x[dual.positive] += constants.LOOSENING * gap * dual.cone_shares / dual.budgets[dual.positive]
    return x
