"""The optimality conditions on some pairs: their residuals, and Newton directions for them.

The adversary gives each pair a mass q and, in order 1, a transport m = qη. It drops the mass q₀ of
each row. With s ≥ max(0, the row's excess losses) as the row's epigraph variable, the slacks are

    z = s - f + η ∂f/∂η  for q,       s  for q₀,       y = -∂f/∂η  for m.

At the optimum each row's masses sum to w / (1 - ε), the gradient in x equals the cones' duals, and
all products qz, q₀s and my are zero. A step aims at small positive products instead. It is written
in the relative changes q' = dq/q and η' = dη/η. Eliminating η', then q', then ds leaves a system in
dx alone. docs/solver.rst does that under "Elimination", with the names that are used here.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrs

from ..._arrays import Array, dot, upper_cholesky
from . import constants
from .cones import cones_at
from .dual import ALPHA, Pairs
from .penalty_steps import Inequalities
from .start import Scales


class Iterate(NamedTuple):
    x: Array
    duals: Array  # see cones
    epigraph: Array  # (n,), s
    masses: Array  # q, q₀, m and the term's end to end, without those that the problem lacks
    slacks: Array  # z, s and y likewise


class Step(NamedTuple):
    """The changes of an iterate. Those of the masses and slacks are relative."""

    x: Array
    duals: Array
    epigraph: Array
    masses: Array
    slacks: Array
    fading: Array | float = 0.0  # a further relative change of m; see interior_point._in_eta


class Layout:
    """Where q, q₀ and m stand in an iterate, and to which row each entry belongs."""

    def __init__(self, pairs: Pairs) -> None:
        dual, n = pairs.dual, len(pairs.rows)
        self.kept, self.options = slice(len(pairs)), slice(len(pairs) + n * dual.drops)
        self.dropped = slice(len(pairs), self.options.stop)
        rows = [pairs.row] + [np.arange(n)] * dual.drops + [pairs.row] * dual.first_order
        self.pairs, self.row = pairs, np.concatenate(rows)
        self.moved, self.on_rows = slice(self.options.stop, len(self.row)), slice(len(self.row))
        self.term = Inequalities(dual) if dual.term else None
        self.on_term = slice(len(self.row), None)
        self.weights = pairs.rows.weights / dual.kept

    def sum_options(self, values: Array) -> Array:
        """For each row, the sum over its q and q₀."""
        return np.bincount(self.row[self.options], values[self.options])


class Cholesky:
    """A Hessian's factor in the free unknowns, after scaling to a unit diagonal. It is used up."""

    def __init__(self, hessian: Array, free: Array) -> None:
        self.free, self.size = free, len(hessian)
        matrix = hessian if len(free) == self.size else hessian[free[:, None], free]
        self.scaling = 1 / np.sqrt(np.abs(matrix.diagonal()))
        matrix *= self.scaling
        matrix *= self.scaling[:, None]
        for shift in constants.CHOLESKY_SHIFTS:
            matrix.flat[:: len(free) + 1] += shift
            try:
                self.factor = upper_cholesky(matrix)
            except np.linalg.LinAlgError:
                continue  # rounding made it indefinite
            pivot = self.factor.diagonal().min(initial=1.0) ** 2
            self.accurate = pivot > constants.ACCURATE_PIVOT * shift
            return
        raise FloatingPointError("The Newton system is not positive definite.")

    def solve(self, right: Array) -> Array:
        step = np.zeros(self.size)
        if len(self.free):
            step[self.free] = dpotrs(self.factor, right[self.free] * self.scaling)[0] * self.scaling
        return step


class KKTSystem:
    """`factor` prepares what `direction` needs."""

    def __init__(self, layout: Layout, scales: Scales, iterate: Iterate) -> None:
        self.layout, self.scales, self.iterate = layout, scales, iterate
        self.pairs, self.dual = pairs, dual = layout.pairs, layout.pairs.dual
        self.point, self.q = dual.point(iterate.x), iterate.masses[layout.kept]
        eta = iterate.masses[layout.moved] / self.q if dual.first_order else None
        self.local = local = self.point.linearise(pairs, eta)
        self.cones = cones_at(self.point, self.point.rotate(iterate.duals))

        cost, gradient = dual.cost(iterate.x)
        self.value = cost + dot(self.q, local.excess)  # the Lagrangian
        self.gradient = gradient + local.total(local.gradients * self.q)
        on_term = iterate.masses[layout.on_term]
        if term := layout.term:
            slacks = iterate.slacks[layout.on_term]
            self.value -= dot(on_term, term.rooms(iterate.x))
            self.gradient += term.total(on_term)
            self.gradient -= term.idle_gradient(on_term * slacks, slacks, scales)
        self.residual = scales.dual_norm(self.gradient - self.cones.duals)
        self.products = iterate.masses * iterate.slacks
        self.gap = float(self.products.sum() + iterate.x @ iterate.duals)

        # How far the slacks are from their definitions, weighted by the masses.
        self.surplus = local.excess - iterate.epigraph.take(pairs.row)  # f - s
        mismatch, self.infeasibility = self.surplus + iterate.slacks[layout.kept], 0.0
        if dual.first_order:
            self.eta_y = local.eta * iterate.slacks[layout.moved]
            self.eta_slope = self.point.lambda2 * local.overrun  # η ∂f/∂η
            mismatch += self.eta_y
            self.infeasibility = dot(self.q, np.abs(self.eta_slope + self.eta_y))
        self.infeasibility += dot(self.q, np.abs(mismatch))
        if term:
            self.mismatches = term.mismatches(iterate.x, iterate.slacks[layout.on_term])
            self.infeasibility += dot(on_term, np.abs(self.mismatches))

    def alpha_size(self) -> float:
        """α is the excess loss of the last row that is kept, which is at most about this."""
        costs = self.dual.budgets[:ALPHA] @ self.iterate.x[:ALPHA]
        return float(self.scales.loss + costs + self.point.eigenvalues[-1] * self.scales.boundary)

    def error(self) -> float:
        """An estimate of the relative distance of `value` from the optimum."""
        rest, cost = self.cones.unexplained(self.gradient)
        magnitude, free = self.scales.magnitude(self.value), self.dual.free
        # A slope too slight for its norm to show still matters where an unknown can go very far.
        model = free[free < self.dual.moment.start]
        far = abs(rest[model] @ self.iterate.x[model])
        far += abs(rest[ALPHA]) * self.alpha_size() * self.dual.drops
        slope = self.scales.dual_norm(rest) + far / magnitude
        return (self.gap + self.infeasibility + cost) / magnitude + constants.DISTANCE_LEFT * slope

    def factor(self) -> None:
        """Without η', a pair's equation is: resistance q' = gradientsᵀdx - ds + drive."""
        dual, local, iterate, layout = self.dual, self.local, self.iterate, self.layout
        self.resistance, self.gradients, extra = iterate.slacks[layout.kept], local.gradients, None
        if dual.first_order:
            self.couplings, self.h = local.eta_derivatives()
            self.pivot = self.eta_y + self.h
            self.ratio = self.eta_y / self.pivot
            self.resistance = self.resistance + self.ratio * self.h
            self.gradients = local.gradients - self.ratio * self.couplings
            extra = self.couplings * np.sqrt(self.q / self.pivot)
        self.weights, dropped = self.q / self.resistance, np.zeros(len(layout.weights))
        if dual.drops:
            dropped = iterate.masses[layout.dropped] / iterate.slacks[layout.dropped]
        self.row_weights = self.pairs.sum_by_row(self.weights) + dropped
        self.dropped, self.smooth = dropped, local.curvature(self.q)
        self.cones.add_hessian(self.smooth)
        if layout.term:
            self.stiffness = iterate.masses[layout.on_term] / iterate.slacks[layout.on_term]
            layout.term.add_hessian(self.smooth, self.stiffness)
        damping = self.scales.scaling_matrix * self._damping()
        damping.flat[:: dual.size + 1] *= 1 + constants.COLLINEAR_DAMPING
        self.smooth += damping
        del damping  # of the Hessian's size
        self.smooth.flat[:: dual.size + 1] *= 1 + constants.DIAGONAL_DAMPING
        terms = self.gradients, self.weights, dropped, extra
        try:
            self.cholesky = Cholesky(local.scatter(*terms) + self.smooth, dual.free)
        except FloatingPointError:
            # A row at the model's origin adds huge terms that cancel, and their rounding remains.
            sizes = self.weights.max() * self.scales.scaling_matrix.diagonal()
            cover = np.diag(constants.DIAGONAL_DAMPING * sizes)
            self.cholesky = Cholesky(local.scatter(*terms) + self.smooth + cover, dual.free)
            self.cholesky.accurate = False

    def _damping(self) -> float:
        """The Hessian gets this times G, which holds back a step where there is no curvature."""
        x, scales = self.iterate.x, self.scales
        loss = scales.magnitude(scales.loss)  # that of an exact fit is only rounding
        # Near the smallest σ the multipliers must be free to grow far past the loss.
        size = max(loss, float(np.abs(self.dual.budgets * x).sum()))
        # So must a model with a far optimum. But the barrier, whose slope is gap/‖x‖, must not
        # drive it along a ray of optima: under this bound that makes a step of ‖x‖ / DRIFT_HOLD.
        far = constants.DRIFT_HOLD * self.gap / max(x @ scales.scaling_matrix @ x, size**2)
        return min(constants.DAMPING * loss / size**2, far)

    def _solve(self, right: Array) -> Array:
        """By the factor alone, or by conjugate gradients if it has lost its weakest directions.

        Forming the Hessian squares the rounding errors' effect, which a product with it does not.
        The weak directions matter where σ is near its least value, or rows differ vastly in size.
        """
        direction = self.cholesky.solve(right)
        if self.cholesky.accurate:
            return direction
        dx, rest, size = np.zeros_like(right), right, right @ direction
        for _ in range(constants.CG_STEPS):
            image = self._hessian_times(direction)
            if not (size > 0 and direction @ image > 0):
                return dx if dx.any() else direction
            length = size / (direction @ image)
            dx, rest = dx + length * direction, rest - length * image
            if length * size < constants.CG_TOL * (dx @ right):
                break
            solved, before = self.cholesky.solve(rest), size
            size = rest @ solved
            direction = solved + size / before * direction
        return dx

    def _hessian_times(self, dx: Array) -> Array:
        pairs, differentials = self.pairs, self.local.differentials(dx)
        df, on_dropping = np.einsum("cp,cp->p", self.gradients, differentials), np.zeros(1)
        for _ in range(2):  # centring again removes the rounding error of a dominant weight
            mean = pairs.sum_by_row(self.weights * df) + self.dropped * on_dropping
            mean /= self.row_weights
            df, on_dropping = df - mean.take(pairs.row), on_dropping - mean
        change = self.gradients * (self.weights * df)
        if self.dual.first_order:
            along = np.einsum("cp,cp->p", self.couplings, differentials)
            change += self.couplings * (self.q / self.pivot * along)
        return self.local.total(change) + self.smooth @ dx

    def direction(self, targets: Array, central: Array, widening: Array | float) -> Step:
        """The step to the products `targets` and the `central` duals, under wider budgets."""
        dual, local, pairs, layout = self.dual, self.local, self.pairs, self.layout
        masses, slacks = self.iterate.masses, self.iterate.slacks
        aims = targets / masses  # the slacks that would meet the targets
        drive = self.surplus + aims[layout.kept]
        if dual.first_order:
            aim = targets[layout.moved] / self.q
            stretch = self.eta_slope + aim  # the second equation's right side
            drive += aim - self.ratio * stretch
        # ds keeps the sum of the row's masses. First its part that does not depend on dx.
        ds = pairs.sum_by_row(self.weights * drive)
        if dual.drops:
            ds += targets[layout.dropped] / slacks[layout.dropped] - masses[layout.dropped]
        ds /= self.row_weights
        drive -= ds.take(pairs.row)
        change = self.gradients * (self.weights * drive)
        if dual.first_order:
            change += self.couplings * (self.q * stretch / self.pivot)
        right = central - self.gradient - widening - local.total(change)
        if term := layout.term:
            wanted = (targets / slacks - masses)[layout.on_term]
            known = self.mismatches, wanted, self.stiffness
            right -= term.total(wanted - self.stiffness * term.slack_changes(0 * right, *known))
            rise = (targets - self.products)[layout.on_term]
            right += term.idle_gradient(rise, slacks[layout.on_term], self.scales)
        dx = self._solve(right)

        differentials, growth = local.differentials(dx), np.empty_like(masses)
        df = np.einsum("cp,cp->p", self.gradients, differentials)
        mean = pairs.sum_by_row(self.weights * df) / self.row_weights
        ds += mean
        growth[layout.kept] = (df - mean.take(pairs.row) + drive) / self.resistance
        if dual.drops:
            growth[layout.dropped] = (aims[layout.dropped] - ds) / slacks[layout.dropped] - 1
        if dual.first_order:
            stretch += np.einsum("cp,cp->p", self.couplings, differentials)
            growth[layout.moved] = (stretch + self.h * growth[layout.kept]) / self.pivot  # q' + η'
        if term:
            new_slacks = aims[layout.on_term] - term.slack_changes(dx, *known)
            growth[layout.on_term] = new_slacks / slacks[layout.on_term] - 1
        return Step(dx, self.cones.dual_step(central, dx), ds, growth, aims / slacks - 1 - growth)
