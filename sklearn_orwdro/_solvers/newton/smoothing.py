"""Gets near the optimum of a large trace problem by Newton steps on a smoothed dual.

A row's max F over its options, F = (0 for being dropped, its gains), becomes

    max over shares q in the simplex of  qᵀF + (μ/2)(1 - ‖q‖²),   attained at  q = project(F/μ).

With many rows this is smooth for small μ already. Only rows that are split between options, or
that move, have curvature, and a sample of those gives the Hessian. Nothing here needs to converge.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._arrays import Array, dot
from .clock import Clock
from .dual import MOMENT, TRANSPORT, Point
from .line_search import search
from .linear_system import LinearSystem
from .scales import Scales
from .sweep import Sweep, Sweeper
from .trace import TracePairs
from .working_set import best_pieces, initial_singles, initial_width

_MAX_STEPS = 200
_SAMPLE_PER_UNKNOWN = 40


@dataclass(frozen=True)
class Approach:
    """A point, and the smoothing under which it is about optimal."""

    x: Array
    smoothing: float  # μ
    gap: float  # about what the smoothing costs; it also sets the barrier on λ₁ and λ₂
    friction: float


@dataclass(frozen=True)
class Evaluation:
    point: Point
    value: float
    gradient: Array
    split: Array  # whether each row is split between options
    moving: Array  # whether it moves


class SmoothedDual:
    def __init__(self, sweeper: Sweeper, scales: Scales, approach: Approach) -> None:
        self.sweeper, self.scales, self.approach = sweeper, scales, approach
        self.dual = dual = sweeper.dual
        self.positive = np.array([MOMENT] * dual.bounded + [TRANSPORT] * dual.moves, dtype=int)
        self.far = sweeper.rows.squared_radii > 10 * scales.squared_radius
        self.barrier = 0.3 * approach.gap

    def _widths(self, squared_radii: Array) -> Array:
        """μ for each row. A far row keeps a small share at most, so it needs a softer ramp."""
        if not self.dual.drops:
            return np.full(len(squared_radii), self.approach.smoothing)
        remoteness = np.maximum(squared_radii * (0.05 / self.scales.squared_radius), 1.0)
        return self.approach.smoothing * remoteness

    def _shares(self, sweep: Sweep, widths: Array) -> tuple[Array, Array]:
        """The shares of the pieces and last, if that is an option, of being dropped; and the gains.

        A far row's gains are lowered so that its ramp starts where the others' do.
        """
        gains = sweep.gains - (widths - self.approach.smoothing)
        options = np.zeros((len(gains) + self.dual.drops, gains.shape[1]))
        np.divide(gains, widths, out=options[: len(gains)])
        return _project(options), gains

    def evaluate(self, x: Array) -> Evaluation:
        dual, rows = self.dual, self.sweeper.rows
        point, gradient = dual.point(x, self.approach.friction), dual.budgets.copy()
        # log(1 + knee/λ) is a barrier that, unlike -log λ, does not push λ up for ever.
        values, knees = x[self.positive], 10 * self.scales.start[self.positive]
        value = dual.budgets @ x + self.barrier * np.log1p(knees / values).sum()
        gradient[self.positive] -= self.barrier * knees / (values * (values + knees))
        split, moving = np.empty(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
        for sweep in self.sweeper.sweep(point):
            span, widths = sweep.block.span, self._widths(sweep.block.squared_radii)
            shares, gains = self._shares(sweep, widths)
            weights = rows.weights[span] / (1 - dual.ambiguity.epsilon)
            mass, mixed = (
                shares[: dual.n_pieces] * weights,
                1 - np.einsum("jn,jn->n", shares, shares),
            )
            value += dot(mass, gains) + dot(mixed, widths * weights) / 2
            self.sweeper.add_gradient(gradient, point, sweep, mass)
            split[span] = mixed > 0
            if sweep.gamma is not None:
                moving[span] = np.einsum("jn,jn->n", mass, sweep.gamma) > 0
        return Evaluation(point, float(value), gradient, split, moving)

    def hessian(self, at: Evaluation) -> tuple[Array, float]:
        """The Hessian from a sample of the rows that have any, and their mean squared move."""
        dual, rows, point = self.dual, self.sweeper.rows, at.point
        size = _SAMPLE_PER_UNKNOWN * dual.size * (5 if sparse.issparse(rows.features) else 1)
        # Far rows are few and heavy, so they are sampled apart.
        far, near = (at.split | at.moving) & self.far, ~self.far
        classes = at.split & near, at.moving & ~at.split & near, far
        index, weights = _thin(rows.weights, classes, size)
        hessian, spread = np.zeros((dual.size, dual.size)), 0.0
        if len(index):
            sample = rows.take(index, weights)
            weights = weights / (1 - dual.ambiguity.epsilon)
            sweeps = list(Sweeper(dual, sample).sweep(point))
            widths = self._widths(sample.squared_radii)
            shares = np.hstack([self._shares(s, widths[s.block.span])[0] for s in sweeps])
            slots = best_pieces(shares[: dual.n_pieces], initial_width(dual))
            mass = np.take_along_axis(shares, slots, axis=0) * weights
            pieces = slots + dual.n_pieces * sample.group_of(np.arange(len(sample)))
            pairs = TracePairs(dual, sample, pieces)
            local = pairs.linearise(point)
            ease = weights / widths
            dropped = ease * (shares[-1] > 0) * dual.drops
            coupled = local.yielding(mass, pairs.resting) if dual.first_order else None
            hessian = local.scatter(local.gradients, ease * (mass > 0), dropped, coupled)[0]
            if dual.moves:
                local.add_curvature(hessian, mass)
            spread = dot(mass, local.eta**2) * dual.first_order
        values = point.x[self.positive]
        # Where the gradient pushes λ down, this keeps the step short of zero.
        push = np.maximum(at.gradient[self.positive], 0) + self.barrier / values
        hessian[self.positive, self.positive] += push / values
        return hessian, spread


def approach_optimum(
    sweeper: Sweeper, scales: Scales, approach: Approach, clock: Clock, limit: int = _MAX_STEPS
) -> Approach:
    """Sharpen the smoothing until the split rows would fit in a working set."""
    dual, weights = sweeper.dual, sweeper.rows.weights
    band, was_split, radius = initial_singles(dual), len(weights) + 1, 10 * scales.loss
    objective = SmoothedDual(sweeper, scales, approach)
    at = objective.evaluate(approach.x)
    for _ in range(limit):
        hessian, spread = objective.hessian(at)
        # The damping keeps a step within about `radius` where the Hessian is singular.
        damping = min(1.0, scales.residual(at.gradient[dual.free])) / radius + 1e-12 / scales.loss
        step = LinearSystem(hessian, damping * scales.yardstick, dual.free).descend(at.gradient)
        fall = -(step[objective.positive] / at.point.x[objective.positive]).min(initial=0.0)
        decrement = -float(step @ at.gradient)
        reach = float(np.sqrt(step[dual.free] @ scales.yardstick @ step[dual.free]))
        settled = decrement <= 0.7 * approach.gap and damping * reach**2 <= 0.3 * decrement
        magnitude = scales.magnitude(at.value)
        short = settled and fall < 0.2 and np.count_nonzero(at.split) <= 2 * band
        if short and _sharp_enough(at, approach, band, was_split, magnitude):
            # A short last step is not worth a pass over the rows to check it.
            clock.tick(at.point.x + step, approach.gap / magnitude)
            return replace(approach, x=at.point.x + step)
        at, length = search(objective.evaluate, at, step, 1 / max(1.0, fall / 0.9))
        radius = max(radius * (4 if length == 1 else max(length, 0.2)), 4 * length * reach)
        approach = replace(approach, x=at.point.x)
        clock.tick(approach.x, approach.gap / magnitude)
        if clock.stopped:
            break
        if not (settled or decrement <= 0.01 * approach.gap or length == 0):
            continue
        if _sharp_enough(at, approach, band, was_split, magnitude):
            break
        n_split = int(np.count_nonzero(at.split))
        factor, was_split = min(0.5, max(0.2, band / (n_split + 1))), n_split
        gap = factor**2 * approach.smoothing * weights[at.split].sum() / 6
        gap = min(max(gap, 0.03 * approach.gap), 0.2 * approach.gap)
        friction = min(approach.friction, 0.2 * gap / (max(spread, dual.ambiguity.rho**2) or 1.0))
        x = approach.x.copy()
        if dual.first_order:
            # λ₂ takes over what the lost friction charged for a typical move.
            x[TRANSPORT] += 2 * (approach.friction - friction) * spread / dual.ambiguity.rho
        approach = Approach(x, factor * approach.smoothing, gap, friction)
        objective = SmoothedDual(sweeper, scales, approach)
        at = objective.evaluate(approach.x)
    return approach


def _sharp_enough(
    at: Evaluation, approach: Approach, band: int, was_split: int, magnitude: float
) -> bool:
    n_split = np.count_nonzero(at.split)
    # Rows that tie exactly, as in an exact fit, stay split however sharp the smoothing.
    tied = n_split > 0.7 * was_split and was_split <= len(at.split)
    few = n_split <= 2 * band or tied or approach.smoothing < 1e-4 * magnitude
    return bool(few and approach.gap <= (1e-3 if tied else 5e-3) * magnitude)


def _thin(weights: Array, classes: tuple[Array, ...], size: int) -> tuple[Array, Array]:
    """Up to `size` evenly spaced rows of each class, weighted to stand for all of it."""
    chosen, scaled = [], []
    for members in map(np.flatnonzero, classes):
        chosen.append(members[:: len(members) // size + 1])
        scaled.append(weights[chosen[-1]] * (len(members) / max(1, len(chosen[-1]))))
    index = np.concatenate(chosen)
    order = np.argsort(index, kind="stable")
    return index[order], np.concatenate(scaled)[order]


def _project(values: Array) -> Array:
    """Project each column on the probability simplex, in place."""
    values -= values.max(axis=0)
    # An entry 1 below the top gets nothing. Clipping keeps far rows out of the sums.
    np.maximum(values, -1.0, out=values)
    if len(values) <= 3:
        total = values.sum(axis=0) - 1
        shift = total / len(values)
        if len(values) == 3:
            np.maximum(shift, (total - values.min(axis=0)) / 2, out=shift)
    else:
        # Michelot's method: the shift rises to its value as entries fall below it.
        shift = np.full(values.shape[1], -1.0)
        for _ in range(len(values)):
            above = values > shift
            previous, shift = shift, (np.einsum("jn,jn->n", values, above) - 1) / above.sum(axis=0)
            if (shift <= previous).all():
                break
    values -= shift
    return np.maximum(values, 0.0, out=values)
