"""One step of the interior-point method, with Mehrotra's predictor and corrector."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, dot
from .dual import LEVEL, TRANSPORT, Dual
from .iterate import Iterate, products_count
from .optimality import Conditions

# How far a step may go towards the boundary. The gains are far from linear in Λ and λ₂.
_ROW_REACH, _CONE_REACH = 0.95, 0.85


def take_step(now: Conditions, parts: Array, tol: float) -> tuple[Conditions, float]:
    """The conditions after one step, and its length. `parts` shares the gap among the rows."""
    now.factor()
    step = _direction(now, parts, tol)
    primal, dual = _lengths(now, step, _ROW_REACH, _CONE_REACH)
    old, local, drops = now.iterate, now.local, now.pairs.dual.drops
    slacks = np.maximum(old.slacks + primal * step.slacks, (1 - _ROW_REACH) * old.slacks)
    masses = np.maximum(old.masses + dual * step.masses, (1 - _ROW_REACH) * old.masses)
    # Clipping, and rounding in a heavy row, must not create or lose mass.
    masses *= now.weights / (masses[: len(now.mass)].sum(axis=0) + masses[-1] * drops)
    x = old.x + primal * local.to_fixed_axes(step.x)
    if now.lifted:
        x[TRANSPORT] += _bend(now.pairs.dual, old.x, x)
    new = Iterate(
        x,
        old.duals + dual * local.to_fixed_axes(step.duals),
        slacks[-1] if drops else old.levels + primal * step.levels,
        masses,
        slacks,
    )
    # The conditions are not linear, so a long step can make them worse.
    for _ in range(6):
        reached = Conditions(now.pairs, now.scales, new, now.threshold)
        calm = reached.infeasibility <= 3 * max(now.infeasibility, now.gap)
        if calm and reached.residual <= 3 * max(now.residual, 1):
            break
        new = old.towards(new, 0.4)
    return reached, min(primal, dual)


def _bend(dual: Dual, start: Array, end: Array) -> float:
    """How much more ‖a‖ grows than a linear step foresees. Where λ₁ is small, λ₂ must keep up."""
    before, after = dual.point(start), dual.point(end)
    change = after.a - before.a
    reach = np.maximum(np.sqrt(before.a_squared), start[TRANSPORT])
    linear = (change * before.a).sum(axis=1) / reach
    grown = np.sqrt(np.maximum(reach * (reach + 2 * linear) + (change * change).sum(axis=1), 0))
    # Without a moment bound, the dual is infinite wherever λ₂ is under ‖a‖.
    short = 0.0 if dual.bounded else np.sqrt(after.a_squared.max()) - end[TRANSPORT]
    return float(max((grown - reach - linear).max(), short))


def _direction(now: Conditions, parts: Array, tol: float) -> Iterate:
    """Aim at zero products, and let the room for that step choose the real target."""
    iterate, cones, zero = now.iterate, now.cones, np.zeros_like(now.iterate.x)
    trial = now.direction(np.zeros_like(iterate.masses), zero, zero)
    primal, dual = _lengths(now, trial, 1.0, 1.0)
    left = dot(
        np.maximum(iterate.masses + dual * trial.masses, 0.0),
        np.maximum(iterate.slacks + primal * trial.slacks, 0.0),
    )
    left += dot(cones.x + primal * trial.x, cones.duals + dual * trial.duals)
    gap = now.gap * min(0.8, max(0.03, (left / now.gap) ** 3))
    # Products that fall faster than the infeasibility would trap the iterate at the boundary.
    gap = max(gap, min(now.gap, 0.3 * now.infeasibility))
    leeway = _leeway(now)
    enough = 0.1 * tol * now.scales.magnitude(now.value)
    gap = max(gap, enough / (1 + np.abs(leeway * iterate.x).sum()))
    # The trial's second-order term applies as far as the real step will resemble the trial.
    trust = min(primal, dual) * max(0.0, 1 - gap / now.gap) ** 2
    target = gap / products_count(now.pairs, now.lifted)
    targets = target * parts - trust * trial.masses * trial.slacks
    pull = cones.pull(target, trust * trial.x, trial.duals)
    return now.direction(targets, pull, gap * leeway)


def _leeway(now: Conditions) -> Array:
    """Additions to the budgets, and to ε, for each unit of gap.

    An ambiguity set with no interior, as at the smallest σ or when ε just covers some far rows, has
    multipliers that can grow for free. The barrier would push them up until no digits were left.
    """
    dual, scales = now.pairs.dual, now.scales
    leeway = dual.budgets / (1000 * max(scales.loss, dot(dual.budgets, scales.start)))
    leeway[LEVEL] *= -1
    return leeway


def _lengths(now: Conditions, step: Iterate, rows: float, cones: float) -> tuple[float, float]:
    """Step lengths for the unknowns and slacks, and for the masses and duals."""
    primal, dual = now.cones.rates(step.x, step.duals)
    return (
        1 / max(1.0, primal / cones, _rate(step.slacks, now.iterate.slacks) / rows),
        1 / max(1.0, dual / rows, _rate(step.masses, now.iterate.masses) / rows),
    )


def _rate(step: Array, values: Array) -> float:
    """The fastest relative fall, but for a few rows, which are clipped instead.

    Among many rows some always block the way, and waiting for each takes a step.
    """
    rates = (step / values).min(axis=0)
    spared = min(len(rates) // 200, int(0.12 * np.sqrt(len(rates))))
    rates.partition(spared)
    return -float(rates[spared])
