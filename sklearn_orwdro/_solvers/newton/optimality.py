"""The optimality conditions at an iterate: their residuals, and Newton directions for them.

Each pair's q and η, and then each row's level, are eliminated, which leaves a system in the dual's
unknowns alone. In the relative changes q' = dq/q and η' = dη/η a pair's two equations are

    (z + ηy) q' + ηy η' = ∇fᵀdx - ds + f - s + (t_q + t_m)/q
    ηy q' + (ηy + stiffness) η' = couplingᵀdx + η ∂f/∂η + t_m/q

where t_q and t_m are the targets for the products qz and my.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, dot
from .cones import cones_at
from .dual import TRANSPORT
from .iterate import Iterate
from .linear_system import LinearSystem
from .linearisation import Pairs
from .scales import Scales


class Conditions:
    def __init__(
        self, pairs: Pairs, scales: Scales, iterate: Iterate, threshold: bool = False
    ) -> None:
        """With `threshold`, the cost σ² Tr Λ is replaced by half its square."""
        self.pairs, self.scales, self.iterate, self.threshold = pairs, scales, iterate, threshold
        dual, width = pairs.dual, len(pairs.pieces)
        self.weights = pairs.rows.weights / (1 - dual.ambiguity.epsilon)
        self.mass, self.moved = iterate.masses[:width], slice(width, 2 * width)
        self.lifted = iterate.is_lifted(dual, width)
        eta = iterate.masses[self.moved] / self.mass if self.lifted else None
        self.local = local = pairs.linearise(dual.point(iterate.x), eta)
        self.cones = cones_at(dual, iterate.x, iterate.duals)

        self.value = float(dual.budgets @ iterate.x) + dot(self.mass, local.gains)
        self.gradient = dual.budgets + local.lift(_over_pieces(local.gradients, self.mass))
        self.squared_budgets = np.zeros(dual.size)
        if threshold:
            self.squared_budgets[dual.moment] = dual.budgets[dual.moment]
            cost = float(self.squared_budgets @ iterate.x)
            self.value += cost**2 / 2 - cost
            self.gradient += (cost - 1) * self.squared_budgets

        self.excess = local.gains - iterate.levels
        mismatch, self.infeasibility = self.excess + iterate.slacks[:width], 0.0
        if self.lifted:
            eta = local.eta
            self.held = eta * iterate.slacks[self.moved]  # ηy
            self.tension = (local.strain - 1) * eta * (iterate.x[TRANSPORT] / 2)  # η ∂f/∂η
            mismatch += self.held
            self.infeasibility = dot(self.mass, np.abs(self.tension + self.held))
        self.infeasibility += dot(self.mass, np.abs(mismatch))
        self.unplaced = self.weights - self.mass.sum(axis=0)
        self.residual = scales.residual((self.gradient - self.cones.duals)[dual.free])
        self.gap = dot(iterate.masses, iterate.slacks) + float(iterate.x @ iterate.duals)

    def error(self) -> float:
        """An estimate of the relative distance of `value` from the optimum."""
        rest, cost = self.cones.leftover(self.gradient)
        error = self.gap + self.infeasibility + cost
        # The residual counts times the distance still to go, by then a small part of the risk.
        residual = self.scales.residual(rest[self.pairs.dual.free])
        return error / self.scales.magnitude(self.value) + 0.02 * residual

    def factor(self) -> None:
        dual, local, iterate = self.pairs.dual, self.local, self.iterate
        self.resistance, self.gradients = iterate.slacks[: len(self.mass)], local.gradients
        coupled = None
        if self.lifted:
            self.softness = 1 / (self.held + local.stiffness)
            self.carried = self.held * self.softness
            self.resistance = self.resistance + self.carried * local.stiffness
            self.gradients = local.gradients - self.carried * local.couplings
            coupled = self.mass * self.softness
        elif dual.first_order:
            coupled = local.yielding(self.mass, self.pairs.resting)
        self.ease = self.mass / self.resistance
        dropped = iterate.masses[-1] / iterate.slacks[-1] if dual.drops else 0 * self.weights
        self.total_ease = self.ease.sum(axis=0) + dropped
        hessian, self.mean = local.scatter(self.gradients, self.ease, dropped, coupled)
        if dual.moves:
            local.add_curvature(hessian, self.mass)
        self.cones.add_hessian(hessian)
        if self.squared_budgets.any():
            hessian += np.outer(self.squared_budgets, self.squared_budgets)
        # Near the smallest σ the multipliers must be free to grow far past the loss.
        size = max(self.scales.loss, float(np.abs(dual.budgets * iterate.x).sum()))
        damping = self.scales.yardstick * (1e-12 * self.scales.loss / size**2)
        self.system = LinearSystem(hessian, damping, dual.free)

    def direction(self, targets: Array, pull: Array, leeway: Array) -> Iterate:
        """The step to products `targets`, and the cones' `pull`, under budgets plus `leeway`."""
        dual, local, iterate, width = self.pairs.dual, self.local, self.iterate, len(self.mass)
        drive = self.excess + targets[:width] / self.mass
        if self.lifted:
            aim = targets[self.moved] / self.mass
            stretch = self.tension + aim
            drive += aim - self.carried * stretch
        surplus = (self.ease * drive).sum(axis=0) - self.unplaced
        if dual.drops:
            surplus += targets[-1] / iterate.slacks[-1]
        rise = surplus / self.total_ease
        columns = _over_pieces(self.gradients, self.ease * (drive - rise))
        if self.lifted:
            columns += _over_pieces(local.couplings, self.mass * self.softness * stretch)
        step = self.system.descend(self.gradient + leeway + local.lift(columns) - pull)

        reduced = local.reduce(step)
        rise += np.einsum("cn,cn->n", self.mean, reduced)
        growth = np.empty_like(targets)
        growth[:width] = (_along(self.gradients, reduced) + drive - rise) / self.resistance
        if self.lifted:
            stretch += _along(local.couplings, reduced) + local.stiffness * growth[:width]
            growth[self.moved] = stretch * self.softness
        if dual.drops:
            growth[-1] = (targets[-1] / iterate.masses[-1] - rise) / iterate.slacks[-1] - 1
        slacks = targets / iterate.masses - iterate.slacks * (1 + growth)
        duals = self.cones.dual_step(pull, step)
        return Iterate(step, duals, rise, growth * iterate.masses, slacks)


def _over_pieces(columns: Array, weights: Array) -> Array:
    return np.einsum("cln,ln->cn", columns, weights)


def _along(columns: Array, reduced: Array) -> Array:
    return np.einsum("cln,cn->ln", columns, reduced)
