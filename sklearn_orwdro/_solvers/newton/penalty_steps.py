"""The term on the coefficients in a Newton step. docs/solver.rst derives both forms.

The interior-point method holds it as linear inequalities. The smoothing keeps it exact, and
minimises its quadratic model of the rest beside it.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._arrays import Array, Matrix
from ..._robust.box_lasso import BoxLasso, minimise_quadratic
from . import constants
from .dual import Dual
from .start import Scales


class Inequalities:
    """Each has the slack `limit - sign z`, plus t for the two that say t ≥ |z|; and a mass.

    The masses of such a pair sum to the penalty's weight, as a row's do to its own. The pairs come
    first: all with the sign +1, then all with -1.
    """

    def __init__(self, dual: Dual) -> None:
        assert dual.term is not None
        self.dual, self.term = dual, dual.term
        weights, lower, upper = (field.ravel() for field in dual.term.box)
        kinks, highs, lows = map(np.flatnonzero, (weights, np.isfinite(upper), np.isfinite(lower)))
        self.entry = np.concatenate([kinks, kinks, highs, lows])  # of z
        self.signs = np.repeat([1.0, -1, 1, -1], [len(kinks), len(kinks), len(highs), len(lows)])
        self.limits = np.concatenate([np.zeros(2 * len(kinks)), upper[highs], -lower[lows]])
        self.weights, self.pairs = weights[kinks], np.arange(2 * len(kinks)).reshape(2, -1)
        self.mixing = _for_all_scores(dual, dual.term.mixing)

    def __len__(self) -> int:
        return len(self.entry)

    def rooms(self, x: Array) -> Array:
        """The slacks, without t."""
        z = x[self.dual.slopes] @ self.mixing + self.term.origin.ravel()
        return self.limits - self.signs * z[self.entry]

    def total(self, masses: Array) -> Array:
        """The gradient of Σ mass sign z."""
        gradient = np.zeros(self.dual.size)
        gradient[self.dual.slopes] = self.mixing @ self._by_entry(self.signs * masses)
        return gradient

    def mismatches(self, x: Array, slacks: Array) -> Array:
        """The slacks' definitions less their values, at the t that suits them best."""
        mismatches = self.rooms(x) - slacks
        mismatches[self.pairs] -= mismatches[self.pairs].mean(axis=0)
        return mismatches

    def rescaled(self, masses: Array) -> Array:
        masses = masses.copy()
        masses[self.pairs] *= self.weights / masses[self.pairs].sum(axis=0)
        return masses

    def central(self, x: Array, product: float, scales: Scales) -> Array:
        """The masses at `x` whose products with their slacks are about `product`."""
        rooms = self.rooms(x)
        slacks = np.maximum(rooms, product / (constants.BOUND_MASS * self._steepness(scales)))
        # The two masses product / (t ∓ z) sum to the weight at t = τ + √(τ² + z²).
        tau, z = product / self.weights, rooms[self.pairs]
        root = np.hypot(tau, z)
        slacks[self.pairs] = tau + np.where(z > 0, root + z, tau**2 / (root + np.abs(z)))
        return product / slacks

    def idle_gradient(self, products: Array, slacks: Array, scales: Scales) -> Array:
        """The part of `total` that is left out, so that no bound pushes beyond its reach.

        Where the objective is flat, a barrier would drive a coefficient on without end, or to the
        middle of a wide box. What is left of a bound's mass is still a multiplier, as it is ≥ 0.
        """
        reach = (
            constants.BOUND_REACH * scales.magnitude(scales.guess_cost) / self._steepness(scales)
        )
        idle = products / np.maximum(slacks, reach)
        idle[self.pairs] = 0.0
        return self.total(idle)

    def add_hessian(self, total: Array, stiffness: Array) -> None:
        """`stiffness` is each mass over its slack. Eliminating t leaves 4ab / (a + b) of a pair."""
        own = stiffness.copy()
        own[self.pairs] = 2 * own[self.pairs].prod(axis=0) / own[self.pairs].sum(axis=0)
        hessian = (self.mixing.multiply(self._by_entry(own)) @ self.mixing.T).tocoo()
        total[hessian.row, hessian.col] += hessian.data

    def slack_changes(self, dx: Array, mismatches: Array, wanted: Array, stiffness: Array) -> Array:
        """A mass changes by `wanted` less its stiffness times this, and a pair's sum stays."""
        changes = mismatches - self.signs * (dx[self.dual.slopes] @ self.mixing)[self.entry]
        own, pairs = stiffness[self.pairs], self.pairs
        # That is the change plus dt, in the form in which a large stiffness cancels nothing.
        apart = own[::-1] * (changes[pairs] - changes[pairs][::-1])
        changes[pairs] = (wanted[pairs].sum(axis=0) + apart) / own.sum(axis=0)
        return changes

    def _steepness(self, scales: Scales) -> Array:
        """Of a typical loss in each entry's coefficient. A bound's mass is at most about this."""
        return np.sqrt(scales.scaling_matrix.diagonal()[self.entry])

    def _by_entry(self, values: Array) -> Array:
        return np.bincount(self.entry, values, self.term.origin.size)


def proximal_step(dual: Dual, x: Array, hessian: Array, gradient: Array) -> Array:
    """The step that minimises the quadratic model plus the term. The Hessian is used up."""
    assert dual.term is not None
    term, slopes, free = dual.term, dual.slopes, dual.free
    unmixing, gradient = _for_all_scores(dual, term.unmixing), gradient.copy()
    hessian[slopes], gradient[slopes] = unmixing @ hessian[slopes], unmixing @ gradient[slopes]
    hessian[:, slopes] = hessian[:, slopes] @ unmixing.T
    start, box = np.zeros(dual.size), BoxLasso.none(dual.size)
    start[slopes] = term.coefficients(x[slopes].reshape(dual.k, -1)).ravel()
    for whole, own in zip(box, term.box, strict=True):
        whole[slopes] = own.ravel()
    if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
        raise FloatingPointError("The Newton system is not finite.")
    step, square = np.zeros(dual.size), hessian[free[:, None], free]
    step[free] = minimise_quadratic(square, gradient[free], start[free], box.take(free))
    step[free] -= start[free]
    step[slopes] = step[slopes] @ unmixing
    return step


def _for_all_scores(dual: Dual, matrix: Matrix) -> Matrix:
    return sparse.csr_array(sparse.kron(sparse.identity(dual.k), matrix))
