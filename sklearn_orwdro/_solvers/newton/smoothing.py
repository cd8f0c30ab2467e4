"""Gets near the optimum of a large problem, by Newton steps on a smoothed dual.

A row's maximum over its pieces, and then its maximum with 0, become

    F = max over shares π in the simplex of  πᵀf + (μ/2)(1 - ‖π‖²),   at  π = project(f/μ),
    max over 0 ≤ θ ≤ 1 of  θ(F + ν) - θ²L/2,   at  θ = clip((F + ν)/L);   L = 2ν for a near row.

With many rows this is smooth for small μ and ν already. Only rows that are split between options,
or that move, have curvature, and a sample of those gives the Hessian. A barrier and a friction on
moves keep the multipliers off their boundary. All of these shrink by stages. Nothing here needs to
converge, as the result is only a start.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Array, dot
from ..._problem.blocks import add_up
from ..._problem.least_sigma import NearestMass, feasible_sigma, nearest_mass
from ..._problem.rows import RowBlocks, ScaledRows
from ..._robust.quantiles import quantile
from . import constants
from .aggregation import n_singles
from .cones import cones_at
from .dual import ALPHA, LAMBDA2, Dual, Pairs, Point
from .kkt import Cholesky
from .monitor import IterationMonitor
from .penalty_steps import proximal_step
from .start import Scales, Start, adapted


class Approach(NamedTuple):
    smoothed: Start  # the last stage's optimum, from which to go on with more rows or a warm start
    sharp: Start  # the same with hardly any friction, at which to choose the working set
    converged: bool  # or else it ran out of steps


class Shares(NamedTuple):
    pairs: Pairs  # those that have a share
    masses: Array  # (P,), θπw / (1 - ε)
    theta: Array  # (n,)
    lengths: Array  # (n,), L
    undecided: Array  # (2, n): whether a row is split between pieces, and whether it is partly kept
    value: float


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    counts: Array  # of both kinds of undecided rows,
    weights: Array  # and their weights
    point: Point
    sample: ScaledRows  # of the rows that have curvature, weighted to stand for all of them

    def slope(self, step: Array) -> float:
        return float(self.gradient @ self.point.rotate(step))


@dataclass(frozen=True)
class SmoothedDual:
    dual: Dual
    stage: Start
    squared_radius: float
    knees: Array  # the barrier on a multiplier λ is log(1 + knee/λ), which fades above the knee

    def shares(self, excess: Array, rows: ScaledRows) -> Shares:
        width, top = self.stage.width, excess.max(axis=0)
        place = np.flatnonzero(excess >= top - width)
        piece = place // len(top)
        row = place - piece * len(top)
        values = (excess.take(place) - top.take(row)) / width
        # Michelot's projection: shift the candidates to sum to 1, and drop those that fall under 0.
        while True:
            counts = np.bincount(row).astype(float)
            shift = (np.bincount(row, values) - 1) / counts
            pi = values - shift.take(row)
            if pi.min() >= 0:
                break
            left = np.flatnonzero(pi > 0)
            row, piece, values = row.take(left), piece.take(left), values.take(left)
        top += width * (shift + (1 + np.bincount(row, pi * pi)) / 2)
        if self.dual.drops:
            theta, lengths = self.stage.kept_shares(top, rows, self.squared_radius)
            top = theta * (top + self.stage.ramp - theta * lengths / 2)
        else:
            theta = lengths = np.ones(len(rows))
        weights, undecided = rows.weights / self.dual.kept, np.array([counts > 1, theta < 1])
        pairs, masses = Pairs(self.dual, rows, piece, row), pi * (theta * weights).take(row)
        return Shares(pairs, masses, theta, lengths, undecided & (theta > 0), dot(top, weights))

    def evaluate(self, rows: RowBlocks, x: Array) -> Evaluation:
        """This takes one pass."""
        point, (cost, cost_gradient) = self.dual.point(x, self.stage.friction), self.dual.cost(x)
        results = rows.blocks.gather(_evaluate_block, self, point, len(rows))
        value, gradient, counts, weights = add_up(sums for sums, _ in results)
        multipliers, barrier = self._barrier(point)
        value += cost + barrier @ np.log1p(self.knees / multipliers)
        gradient += cost_gradient
        gradient[self.dual.positive] -= (
            barrier / multipliers * (self.knees / (multipliers + self.knees))
        )
        sample = ScaledRows.stack([sample for _, sample in results])[0]
        return Evaluation(value, gradient, counts, weights, point, sample)

    def _barrier(self, point: Point) -> tuple[Array, Array]:
        """Λ's eigenvalues and λ₂, and the weights of their barriers."""
        dual = self.dual
        multipliers = np.array([*point.eigenvalues] * dual.bounded + [point.lambda2] * dual.moves)
        return multipliers, constants.BARRIER * self.stage.gap * dual.cone_shares

    def hessian(self, at: Evaluation) -> Array:
        """From the sample."""
        dual, point, sample = self.dual, at.point, at.sample
        hessian = np.zeros((dual.size, dual.size))
        if len(sample):
            excess = point.all_excess_losses(sample)[0]
            pairs, masses, theta, lengths, undecided, _ = self.shares(excess, sample)
            local, extra = point.linearise(pairs), None
            if dual.first_order:
                # η follows the point, which adds coupling couplingᵀ / h for a pair that moves.
                couplings, h = local.eta_derivatives()
                moving = masses * (local.eta > dual.at_rest)
                extra = couplings * np.sqrt(moving / (h + constants.TINY))
            # The projection gives a row's pieces the weight θ/μ in its scatter, and the ramp adds
            # m mᵀ/L for their mean gradient m. Weights E in all and e for dropping add Ee/(E + e).
            # That needs E > 1/L, so a partly kept row's pieces get 2/L more, which only damps.
            on_ramp = sample.weights / dual.kept * undecided[1] / lengths
            weights = sample.weights / dual.kept * theta / self.stage.width + 2 * on_ramp
            weights += constants.TINY
            dropped = on_ramp / (1 - on_ramp / (weights * np.bincount(pairs.row)))
            hessian = local.scatter(local.gradients, weights.take(pairs.row), dropped, extra)
            hessian += local.curvature(masses)
        # Where the gradient pushes a multiplier down, these duals keep the step short of zero.
        duals = cones_at(point, at.gradient).positive_part(at.gradient)
        multipliers, barrier = self._barrier(point)
        duals[dual.positive] += barrier / multipliers
        cones_at(point, duals).add_hessian(hessian)
        return hessian

    def sharpened(self, x: Array, sample: ScaledRows, gap: float, factors: Array) -> Start:
        """The next stage, with `factors` on μ and ν, and the multipliers that `sample` foretells.

        docs/solver.rst derives their changes.
        """
        dual, stage, friction = self.dual, self.stage, self.stage.friction
        point, x = dual.point(x, friction), x.copy()
        if len(sample):
            excess, n_squared = point.all_excess_losses(sample)
            pairs, masses, theta, lengths, undecided, _ = self.shares(excess, sample)
            # Under a sharp ramp, the rows on this one would keep their mass with α at a quantile.
            on_ramp = sample.weights * undecided[1] / lengths
            if factors[1] < 1 and on_ramp.any():
                kept = dot(theta, on_ramp) / on_ramp.sum()
                x[ALPHA] -= (1 - factors[1]) * quantile(-excess.max(axis=0), on_ramp, kept)
            if dual.first_order:
                norms = np.sqrt(np.abs(n_squared[pairs.piece % dual.n_pieces, pairs.row]))
                friction, x[LAMBDA2] = _less_friction(point, masses, norms, gap)
        return Start(x, gap, factors[0] * stage.width, factors[1] * stage.ramp, friction)


def _less_friction(point: Point, masses: Array, norms: Array, gap: float) -> tuple[float, float]:
    """A friction that costs its share of `gap`, and the λ₂ that holds the transport to ρ under it.

    A pair with the norm N moves by δ = (N - λ₂)₊ / 2(λ₁ + friction).
    """
    rho, lambda1 = point.dual.ambiguity.rho, point.eigenvalues.mean()
    mean_square = max(dot(masses, point.move_lengths(norms) ** 2), rho**2)
    friction = min(constants.FRICTION * gap / mean_square, point.friction)
    # Σ mass (N - λ₂)₊ is the largest of the sums over the pairs of highest N, each linear in λ₂.
    order = np.argsort(-norms)
    spare = (masses * norms)[order].cumsum() - 2 * (lambda1 + friction) * rho
    return friction, (spare / (masses[order].cumsum() + constants.TINY)).max(initial=point.lambda2)


def _evaluate_block(
    rows: ScaledRows, objective: SmoothedDual, point: Point, n_rows: int
) -> tuple[tuple[float, Array, Array, Array], ScaledRows]:
    dual, value, gradient = objective.dual, 0.0, np.zeros(objective.dual.size)
    undecided, moving = np.empty((2, len(rows)), dtype=bool), np.zeros(len(rows), dtype=bool)
    for group, span, chunk in dual.chunks(rows):
        projected = point.project(chunk)
        shares = objective.shares(point.excess_losses(chunk, group, projected)[0], chunk)
        local, undecided[:, span] = point.linearise(shares.pairs, None, projected), shares.undecided
        value += shares.value
        gradient += local.total(local.gradients * shares.masses)
        moves = local.eta > dual.at_rest if dual.first_order else dual.moves
        moving[span][shares.pairs.row.compress(moves & (shares.masses > 0))] = True
    counts = np.array([np.count_nonzero(each) for each in undecided])
    weights = np.array([rows.weights.compress(each).sum() for each in undecided])
    # Far rows are few and heavy, so they are sampled apart.
    far = rows.squared_radii > constants.FAR * objective.squared_radius
    split, unknowns = undecided[0] | undecided[1], len(dual.free)
    strata = [split & ~far, moving & ~split & ~far, (split | moving) & far]
    most = constants.WIDE_SAMPLE + constants.WIDE_SAMPLE_PER_UNKNOWN * unknowns
    least = constants.SAMPLE_PER_ROOT_ROW * n_rows**0.5
    size = max(min(constants.SAMPLE_PER_UNKNOWN * unknowns, most), least) * len(rows) / n_rows
    size *= constants.SPARSE_SAMPLE if sparse.issparse(rows.features) else 1
    sizes = size, constants.MOVING_SAMPLE * size, size
    strides = [int(np.count_nonzero(s) / n) + 1 for s, n in zip(strata, sizes, strict=True)]
    return (value, gradient, counts, weights), _thin(rows, strata, strides)


def _thin(rows: ScaledRows, strata: list[Array], strides: list[int]) -> ScaledRows:
    """Evenly spaced rows of each stratum, which get its whole weight."""
    chosen, weights = [], []
    for members, stride in zip(map(np.flatnonzero, strata), strides, strict=True):
        own = rows.weights.take(members)
        chosen.append(members[::stride])
        weights.append(own[::stride] * (own.sum() / (own[::stride].sum() or 1.0)))
    index = np.concatenate(chosen)
    order = np.argsort(index, kind="stable")
    return rows.select(index[order], np.concatenate(weights)[order])


def approach(
    dual: Dual,
    rows: RowBlocks,
    scales: Scales,
    monitor: IterationMonitor,
    earlier: Start | None,
    is_subsample: bool = False,
) -> Approach:
    """A point near the optimum: from an earlier one, from that of a subsample, or from afar."""
    x, loss = scales.guess.copy(), scales.loss
    rho, gap = dual.ambiguity.rho if dual.first_order else np.inf, constants.FIRST_GAP * loss
    # At a move of ρ, the friction costs no more than the gap, or a share of what λ₂ costs.
    friction = min(gap / rho**2, constants.FIRST_FRICTION * x[LAMBDA2] / rho)
    if earlier:
        warm_friction = min(earlier.friction or friction, earlier.gap / rho**2)
        start = replace(earlier, x=adapted(dual, scales, earlier.x), friction=warm_friction)
        if (warm := _descend(dual, rows, scales, start, monitor, is_subsample)).converged:
            return warm
    sampled = len(rows) / constants.SUBSAMPLE_STRIDE
    worthwhile = sampled * dual.n_pieces >= constants.SUBSAMPLE_PAIRS
    worthwhile &= not scales.is_near or sampled > constants.START_ROWS
    if worthwhile and sampled >= constants.SUBSAMPLE_PER_UNKNOWN * len(dual.free):
        start = approach(*_subsample(dual, rows), scales, monitor, None, True).smoothed
    else:
        x[dual.moment] *= min(constants.FIRST_MOMENT, loss / scales.guess_cost)
        x[dual.moment] *= dual.n_axes**constants.FIRST_AXES_POWER
        width = loss / dual.n_pieces**constants.FIRST_WIDTH_POWER
        x[LAMBDA2] -= 2 * friction * dual.ambiguity.rho  # so that rows move by about ρ
        start = Start(x, gap, width, constants.FIRST_RAMP * loss, friction)
    return _descend(dual, rows, scales, start, monitor, is_subsample)


def _subsample(dual: Dual, rows: RowBlocks) -> tuple[Dual, RowBlocks]:
    """Every few rows, with the same share of far rows and the same room under sigma."""
    ambiguity = dual.ambiguity
    blocks = rows.blocks.keep(_thin_block, nearest_mass(rows, ambiguity.epsilon))
    sample = replace(rows, blocks=blocks, n_rows=blocks.total(len), known={}).nearby()
    if not dual.bounded:
        return dual, sample
    whole, part = (feasible_sigma(r, ambiguity.epsilon, ambiguity.moment) for r in (rows, sample))
    sigma = max(ambiguity.sigma + part - whole, constants.SUBSAMPLE_ROOM * part)
    return dual.with_sigma(sigma), sample


def _thin_block(rows: ScaledRows, nearest: NearestMass) -> ScaledRows:
    near = nearest.shares(rows) > 0
    return _thin(rows, [near, ~near], [constants.SUBSAMPLE_STRIDE] * 2)


def _descend(
    dual: Dual,
    rows: RowBlocks,
    scales: Scales,
    stage: Start,
    monitor: IterationMonitor,
    is_subsample: bool,
) -> Approach:
    """Take Newton steps, and sharpen the smoothing until few rows are undecided."""
    knees, stepper = constants.KNEE * scales.guess[dual.positive], Stepper(rows, scales)
    tied_counts = np.full(2, np.inf)  # if so many rows are undecided, they tie exactly
    at: Evaluation | None = None
    for _ in range(constants.SMOOTHING_STEPS):
        if monitor.stopped:
            return Approach(stage, stage, True)
        objective = SmoothedDual(dual, stage, scales.squared_radius, knees)
        try:
            x, at, settled = stepper.step(objective, at or objective.evaluate(rows, stage.x))
        except FloatingPointError:
            break  # the interior-point method has ways to recover
        stage, magnitude = replace(stage, x=x), scales.magnitude(at.value + dual.term_value(x))
        monitor.step("smoothing", dual.model(x), stage.gap / magnitude)
        if not settled:
            continue

        # Each of these has one entry for μ and one for ν.
        width_gaps = constants.WIDTH_COST * at.weights * (stage.width, stage.ramp)
        can_shrink = at.counts > constants.FEW_UNDECIDED
        untied = can_shrink & (at.counts < tied_counts)
        if is_subsample:  # its optimum is off by about a row's share of the loss for each unknown
            sampling_error = len(dual.free) * max(magnitude, scales.loss) / len(rows)
            last_gap = constants.SUBSAMPLE_GAP * sampling_error
        else:  # a count is proportional to its width, and so to the root of its gap
            wanted = n_singles(dual, len(rows)) * np.array(constants.UNDECIDED_PER_SINGLE)
            last_gaps = width_gaps[untied] * (wanted[untied] / at.counts[untied]) ** 2
            widest = min(constants.GAP_IN_ROWS / len(rows), constants.WIDEST_LAST_GAP)
            last_gap = last_gaps.min(initial=widest * magnitude)
        if width_gaps[untied].max(initial=stage.gap) <= last_gap:
            sharp = objective.sharpened(x, at.sample, constants.SHARP * stage.gap, np.ones(2))
            return Approach(stage, replace(sharp, gap=stage.gap, risk=magnitude), True)
        gap = min(max(constants.STAGE_AIM * last_gap, constants.STAGE_FALL * stage.gap), stage.gap)
        factors = np.sqrt(gap / np.clip(width_gaps * can_shrink, gap, gap / constants.STAGE_FALL))
        stage = objective.sharpened(x, at.sample, gap, factors)
        tied_counts, at = at.counts * (factors + constants.TIED), None
    return Approach(stage, stage, False)


class Stepper:
    """Damped Newton steps. It remembers what the line searches have shown."""

    def __init__(self, rows: RowBlocks, scales: Scales) -> None:
        self.rows, self.scales, self.radius = rows, scales, constants.FIRST_RADIUS * scales.loss
        self.secants = np.zeros_like(scales.scaling_matrix)

    def step(self, objective: SmoothedDual, at: Evaluation) -> tuple[Array, Evaluation, bool]:
        """The next point, the last evaluation, and whether that ends the stage."""
        scales, hessian = self.scales, objective.hessian(at)
        # The damping keeps a step within about `radius` where the Hessian is singular.
        damping = min(1.0, scales.dual_norm(at.gradient)) / self.radius
        hessian += (
            self.secants + (damping + constants.DAMPING / scales.loss) * scales.scaling_matrix
        )
        dual, x = objective.dual, at.point.x
        if dual.term:
            step = proximal_step(dual, x, hessian, at.gradient)
        else:
            step = Cholesky(hessian, dual.free).solve(-at.gradient)
        # The term is convex, so along the step it lies under its chord.
        chord = dual.term_value(x + step) - dual.term_value(x)
        settled = bool(
            -step @ at.gradient - chord
            <= (constants.SETTLED_NEAR if self.scales.is_near else constants.SETTLED)
            * objective.stage.gap
        )
        cones = cones_at(at.point, np.zeros_like(step))
        fall, rise, step = cones.rate(step), cones.rate(-step), at.point.rotate(step, back=True)
        if settled and max(fall, rise) < constants.SHORT_STEP:
            return at.point.x + step, at, True

        longest = 1 / max(1.0, fall / constants.SMOOTH_REACH)
        at, length, beyond = _line_search(objective, self.rows, at, step, longest, chord)
        self.secants *= constants.SECANT_DECAY
        self.secants += _secant(at, beyond) if beyond else 0.0
        shrink, grow = constants.RADIUS_CHANGE
        self.radius *= grow if length == 1 else max(length, shrink)
        return at.point.x, at, settled or length == 0


def _secant(at: Evaluation, beyond: Evaluation) -> Array | float:
    """The curvature that an overshoot has shown. Rows that are not yet undecided hide it."""
    change = at.point.rotate(beyond.point.rotate(beyond.gradient, back=True)) - at.gradient
    bend = change @ at.point.rotate(beyond.point.x - at.point.x)
    return np.outer(change, change) / bend if bend > 0 else 0.0


def _line_search(
    objective: SmoothedDual,
    rows: RowBlocks,
    start: Evaluation,
    step: Array,
    length: float,
    chord: float,
) -> tuple[Evaluation, float, Evaluation | None]:
    """A lower point up to `length` steps away, or `start`; its distance; and the last overshoot."""
    slope, beyond = start.slope(step) + chord, None
    for _ in range(constants.LINE_SEARCH_TRIALS if slope < 0 else 0):
        trial = objective.evaluate(rows, start.point.x + length * step)
        final, mean = trial.slope(step) + chord, (trial.value - start.value) / length + chord
        if final <= 0 or final <= -slope and mean <= constants.ARMIJO * slope:
            return trial, length, beyond
        # Up to the trial, take the slope as one flat stretch and one ramp, in either order. Its
        # mean says how long the ramp is, and so where it crosses zero.
        beyond, mean, crossing = trial, (mean - slope) / (final - slope), -slope / (final - slope)
        fraction = 1 - 2 * mean * (1 - crossing) if mean < 1 / 2 else 2 * (1 - mean) * crossing
        length *= float(np.clip(fraction, *constants.BRACKET))
    return start, 0.0, beyond
