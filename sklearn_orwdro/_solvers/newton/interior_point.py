"""A primal-dual interior-point method, with Mehrotra's predictor and corrector.

It runs until it converges or gets stuck. What to do then is the business of `loop`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, dot
from ..._problem.solution import Status
from . import constants
from .cones import cones_at
from .dual import ALPHA, Pairs, Point
from .kkt import Iterate, KKTSystem, Layout, Step
from .monitor import IterationMonitor
from .start import Scales, Start


@dataclass(frozen=True)
class Run:
    status: Status
    closest: KKTSystem  # the iterate of least error; its value estimates the optimum on these pairs
    error: float
    last_gap: float
    x: Array  # the iterate of least objective on these pairs,
    point: Point  # with its cushion,
    objective: float  # and the objective there


def solve(
    pairs: Pairs, scales: Scales, start: Start, tol: float, monitor: IterationMonitor, patience: int
) -> Run:
    """Step until the error is within its share of `tol`, or `patience` steps are blocked."""
    dual, layout, goal = pairs.dual, Layout(pairs), constants.INTERIOR_TOL * tol
    iterate, shares = _central_iterate(layout, scales, start)
    now = closest = KKTSystem(layout, scales, iterate)
    trail, least_error, status = [start.x], np.inf, Status.STALLED
    blocked, idle, lowest = 0.0, 0, np.full(4, np.inf)

    def bound(x: Array) -> tuple[Array, Point, float]:
        point = dual.safe_point(x, constants.CUSHION * tol * scales.magnitude(now.value))
        best = pairs.max_by_row(point.linearise(pairs).excess)
        return x, point, point.outside_rows() + point.row_total(best, pairs.rows)

    while blocked < patience and idle < constants.IDLE_STEPS and not monitor.stopped:
        try:
            with np.errstate(all="raise", under="ignore"):
                now, length = _step(now, shares, goal, start.firm)
        except (FloatingPointError, np.linalg.LinAlgError):
            status = Status.NUMERICAL
            break
        x, error = now.iterate.x, now.error()
        trail.append(x)
        monitor.step("interior point", dual.model(x), error)
        if error <= goal:
            # A pair too light to show in the conditions still counts in the objective.
            reached = bound(x)
            error = max(error, (reached[2] - now.value) / scales.magnitude(now.value))
            if error <= goal:
                return Run(Status.OPTIMAL, now, error, now.gap, *reached)
        if error < least_error:
            closest, least_error = now, error
        measures = np.array([now.gap, now.infeasibility, error, now.residual])
        fell = measures < constants.IDLE_FALL * lowest
        lowest, idle = np.where(fell, measures, lowest), 0 if fell.any() else idle + 1
        is_blocked = length < constants.BLOCKED_LENGTH
        blocked = blocked + 1 if is_blocked else blocked * constants.BLOCKED_MEMORY

    noise = constants.ROUNDING_ERROR * np.abs(dual.budgets * now.iterate.x).sum()
    if noise > goal * scales.magnitude(now.value):
        status = Status.NUMERICAL
    best = min(map(bound, trail), key=lambda each: each[2])
    return Run(status, closest, least_error, max(now.gap, now.infeasibility), *best)


def _central_iterate(layout: Layout, scales: Scales, start: Start) -> tuple[Iterate, Array]:
    """The iterate at `start.x` on the central path, with a gap of about `start.gap`.

    Also returns the share of the gap that each product is to keep, and last that of a cone.
    """
    pairs, dual = layout.pairs, layout.pairs.dual
    point, n, n_cones = dual.point(start.x), len(pairs.rows), dual.bounded + dual.moves
    n_products = len(layout.row) + len(layout.term or ())
    product = start.gap / (n_products + n * n_cones)
    products, of_cone = np.full(n_products, product), constants.CONE_WEIGHT * n * product
    products[layout.moved] *= constants.TRANSPORT_WEIGHT

    def share_out(eta: Array | None) -> tuple[Array, Array]:
        excess = point.linearise(pairs, eta).excess
        return _share_out(layout, excess, product, start, scales.squared_radius)

    if dual.first_order:
        # η and q depend on each other, so η is first found as if a pair had its row's whole mass.
        rate, room = _slack_model(point, pairs, start.gap)
        eta = _central_eta(rate, room, products[layout.moved] / layout.weights.take(pairs.row))
        eta = _central_eta(rate, room, products[layout.moved] / share_out(eta)[1][layout.kept])
        epigraph, masses = share_out(eta)
        masses = np.append(masses, masses[layout.kept] * eta)
    else:
        epigraph, masses = share_out(None)

    if layout.term:
        masses = np.append(masses, layout.term.central(start.x, product, scales))
    zero = np.zeros(dual.size)
    duals = point.rotate(cones_at(point, zero).central_duals(of_cone, zero, zero), back=True)
    shares = np.append(products, of_cone) / (products.sum() + n_cones * of_cone)
    return Iterate(start.x, duals, epigraph, masses, products / masses), shares


def _central_eta(rate: Array, room: Array, aim: Array) -> Array:
    """The root of ηy = η (rate η + room) = aim, in the form that does not cancel."""
    root = np.abs(room) + np.sqrt(room**2 + 4 * rate * aim)
    return np.divide(root, 2 * rate, out=2 * aim / root, where=room < 0)


def _slack_model(point: Point, pairs: Pairs, gap: float) -> tuple[Array, Array]:
    """The rate and room for which y is about rate η + room.

    Near a trial η, ‖e‖ = N / (rate η + λ₂), as it is exactly in the trace class with a rate of 2λ₁.
    So the room is λ₂ - N, and h / (λ₂ η ‖e‖²) = rate η / (rate η + λ₂) gives the rate. Without Λ
    that is 0, and a rate at which a move of ρ costs the gap keeps η finite.
    """
    dual, lambda2 = point.dual, point.lambda2
    eta = point.linearise(pairs).eta + dual.ambiguity.rho
    local = point.linearise(pairs, eta)
    share = local.eta_derivatives()[1] / (lambda2 * eta * local.e_squared + constants.TINY)
    rate = lambda2 * share / (eta * np.maximum(1 - share, constants.LEAST_DIFFERENCE))
    room = lambda2 - np.sqrt(local.e_squared) * (rate * eta + lambda2)
    return rate + (constants.TINY if dual.bounded else gap / dual.ambiguity.rho**2), room


def _share_out(
    layout: Layout, excess: Array, product: float, start: Start, squared_radius: float
) -> tuple[Array, Array]:
    """The s at which the masses product / (s - excess) sum to each row's weight; and those."""
    pairs, owner, unit = layout.pairs, layout.row[layout.options], product / layout.weights
    top = pairs.max_by_row(excess)
    if pairs.dual.drops:
        if start.ramp:
            # A far row would get its whole mass, where the smoothing gave it the sliver θ. So it
            # starts, infeasibly, from the excess loss at which the barrier gives it θ too.
            theta = start.kept_shares(top, pairs.rows, squared_radius)[0]
            partial, cut = np.flatnonzero((theta > 0) & (theta < 1)), np.zeros(len(top))
            aim = unit[partial] * (1 / (1 - theta[partial]) - 1 / theta[partial])
            cut[partial] = np.maximum(top[partial] - aim, 0.0)
            top, excess = top - cut, excess - cut.take(pairs.row)
        top, excess = np.maximum(top, 0.0), np.append(excess, np.zeros(len(top)))
    # The reciprocal of the shares' sum is concave in s, so Newton steps from below converge.
    deficit, lift = (top.take(owner) - excess) / unit.take(owner), np.ones(len(top))
    for _ in range(constants.CENTRING_STEPS):
        shares = 1 / (deficit + lift.take(owner))
        total = layout.sum_options(shares)
        lift += total * (total - 1) / layout.sum_options(shares * shares)
    shares = 1 / (deficit + lift.take(owner))
    return top + lift * unit, shares * (layout.weights / layout.sum_options(shares)).take(owner)


def _step(now: KKTSystem, shares: Array, goal: float, firm: bool) -> tuple[KKTSystem, float]:
    """The conditions after one step, and the length that it had in the end."""
    now.factor()
    step = _direction(now, shares, goal, firm)
    longest = np.array(_lengths(now, step, constants.ROW_REACH, constants.CONE_REACH))
    # The conditions are not linear, so a long step can make them worse. So can clipping a heavy
    # row, and a shorter step must be taken afresh to be rid of that.
    for backtracks in range(constants.STEP_TRIALS):
        lengths = longest * constants.BACKTRACK**backtracks
        reached = KKTSystem(now.layout, now.scales, _moved(now, step, *lengths))
        calm = reached.infeasibility <= constants.RESIDUAL_GROWTH * max(now.infeasibility, now.gap)
        if calm and reached.residual <= constants.RESIDUAL_GROWTH * max(now.residual, 1):
            break
    return reached, float(lengths.min())


def _moved(now: KKTSystem, step: Step, primal_length: float, dual_length: float) -> Iterate:
    old, layout = now.iterate, now.layout
    masses, slacks = _advanced(now, step, primal_length, dual_length, constants.ROW_REACH)
    # Clipping, and rounding in a heavy row, must not create or lose mass.
    masses[layout.on_rows] *= (layout.weights / layout.sum_options(masses)).take(layout.row)
    if layout.term:
        masses[layout.on_term] = layout.term.rescaled(masses[layout.on_term])
    x = now.dual.finite(old.x + primal_length * now.point.rotate(step.x, back=True))
    duals = old.duals + dual_length * now.point.rotate(step.duals, back=True)
    epigraph = (
        slacks[layout.dropped] if now.dual.drops else old.epigraph + primal_length * step.epigraph
    )
    return Iterate(x, duals, epigraph, masses, slacks)


def _direction(now: KKTSystem, shares: Array, goal: float, firm: bool) -> Step:
    """Aim at zero products, and let the room for that step choose the real target."""
    cones, moved, widening = now.cones, now.layout.moved, _widening(now, firm)
    trial = now.direction(np.zeros(len(now.products)), np.zeros(now.dual.size), 0.0)
    fall, trace = -trial.x[now.dual.diagonal].sum(), now.point.eigenvalues.sum()
    steps_in_eta = now.dual.first_order and fall < constants.VANISHING * trace
    if steps_in_eta:
        trial = _in_eta(trial, now.layout)
    primal_length, dual_length = _lengths(now, trial, 1.0, 1.0)
    left = dot(*_advanced(now, trial, primal_length, dual_length, 1.0))
    left += dot(cones.x + primal_length * trial.x, cones.duals + dual_length * trial.duals)
    last = constants.LAST_GAP * goal * now.scales.magnitude(now.value)
    last /= 1 + abs(widening).dot(abs(now.iterate.x))  # the widening costs so many gaps more
    gap = max(
        now.gap * min((left / now.gap) ** 3, constants.SLOWEST_FALL),
        min(now.gap, constants.GAP_OVER_INFEASIBILITY * now.infeasibility),
        last,
    )
    second_order = trial.masses * trial.slacks
    second_order[moved] += trial.fading * (trial.masses[moved] + trial.slacks[moved])
    # That term applies as far as the trial could go, and as the real step aims to. Otherwise the
    # iterate could circle, as it could if the term took back more than half of the gap's fall.
    aimed = max(now.gap - gap, 0.0) / max(now.gap, -2 * dot(second_order, now.products))
    likeness = min(primal_length, dual_length, aimed)
    targets = gap * shares[:-1] - likeness * second_order * now.products
    central = cones.central_duals(gap * shares[-1], likeness * trial.x, trial.duals)
    step = now.direction(targets, central, gap * widening)
    return _in_eta(step, now.layout) if steps_in_eta else step


def _in_eta(step: Step, layout: Layout) -> Step:
    """The step that multiplies m by (1 + q')(1 + η'), not 1 + q' + η', where a pair loses mass.

    The latter changes η by η' / (1 + q'). That is right only if Λ falls as q does, since the slack
    y is linear in Λη.
    """
    fading = np.minimum(step.masses[layout.kept], 0.0)
    step.masses[layout.moved] -= fading
    return step._replace(fading=fading)


def _widening(now: KKTSystem, firm: bool) -> Array:
    """Additions to the budgets, and to ε, for each unit of gap.

    A set with no interior, as at the least σ or when ε just covers some far rows, has multipliers
    that can grow for free. The barrier would push them up until no digits were left. Yet the
    optimal ones can be huge too, so `loop` tries both a firm and a loose hold.
    """
    dual, scales = now.dual, now.scales
    rate = constants.FIRM_WIDENING if firm else constants.WIDENING
    widening = dual.budgets * (rate / scales.magnitude(scales.guess_cost))
    size = scales.magnitude(now.alpha_size())
    widening[ALPHA] = -dual.budgets[ALPHA] * constants.ALPHA_WIDENING / size
    return widening


def _lengths(
    now: KKTSystem, step: Step, row_reach: float, cone_reach: float
) -> tuple[float, float]:
    """Step lengths for the unknowns and slacks, and for the masses and duals."""
    clipped = int(constants.CLIPPED_ROWS * len(now.layout.weights))
    primal_rate = max(now.cones.rate(step.x) / cone_reach, _rate(step.slacks, clipped) / row_reach)
    dual_rate = max(now.cones.dual_rate(step.duals), _rate(step.masses, clipped)) / row_reach
    return 1 / max(1.0, primal_rate), 1 / max(1.0, dual_rate)


def _rate(changes: Array, clipped: int) -> float:
    """The relative fall that limits a step.

    Among many rows some always block the way, and each would cost a step. So a few may overshoot
    the boundary, though not by far, and are clipped.
    """
    return -float(min(np.partition(changes, clipped)[clipped], changes.min() / constants.OVERSHOOT))


def _advanced(
    now: KKTSystem, step: Step, primal_length: float, dual_length: float, reach: float
) -> tuple[Array, Array]:
    """The masses and slacks after a step of these lengths, none falling by more than `reach`."""
    masses = now.iterate.masses * np.maximum(1 + dual_length * step.masses, 1 - reach)
    masses[now.layout.moved] *= np.maximum(1 + dual_length * step.fading, 1 - reach)
    return masses, now.iterate.slacks * np.maximum(1 + primal_length * step.slacks, 1 - reach)
