"""The gains of chosen (piece, row) pairs to second order, whatever the moment class.

Order 1 is made smooth by δ = min over η > 0 of (δ²/η + η)/2, which leaves the adversary one more
variable η a pair and a quadratic in ξ. Let f(x, η) be the gain, and γ⁻¹ the curvature in ξ. Then

    ∇²f = Jᵀ γ J,   with J = da - 2 dΛ ξ - e dλ₂,   e = (ξ - u)/η, or 2(ξ - u) for order 2,
    η ∂f/∂η = λ₂ η (‖e‖² - 1)/2,   whose gradient is  λ₂ Jᵀ γ e + η (‖e‖² - 1)/2 dλ₂,
    -η² ∂²f/∂η² = λ₂ η eᵀ(2Λγ)e.

A vector that belongs to a pair is held as a column of the subclass's own coordinates. Columns of
one row may be combined linearly.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..._arrays import Array
from ..._problem.rows import Rows
from .dual import Dual, Point


class Pairs(ABC):
    """The pairs (pieces[l, i], row i), and what they have in common at every point."""

    def __init__(self, dual: Dual, rows: Rows, pieces: Array) -> None:
        self.dual, self.rows, self.pieces = dual, rows, pieces
        self.groups = dual.piece_groups[pieces[0]]
        self.spread_slopes = dual.spread_slopes.T.take(pieces, axis=1)  # (k, L, n)
        self.resting = 1e-30 * dual.ambiguity.rho or 1.0  # an η that is as good as zero

    @abstractmethod
    def linearise(self, point: Point, eta: Array | None = None) -> Linearisation:
        """Without `eta`, each pair has its best: the distance that it moves, or `resting`."""

    def best_gains(self, point: Point) -> Array:
        return self.linearise(point).gains.max(axis=0)


class Linearisation(ABC):
    gains: Array  # (L, n)
    eta: Array
    strain: Array  # ‖e‖²
    stiffness: Array  # -η² ∂²f/∂η², for order 1

    @cached_property
    def gradients(self) -> Array:
        """(C, L, n), ∇f."""
        return self._gradients()

    @cached_property
    def couplings(self) -> Array:
        """(C, L, n), ∇(η ∂f/∂η), for order 1."""
        return self._couplings()

    @abstractmethod
    def _gradients(self) -> Array: ...

    @abstractmethod
    def _couplings(self) -> Array: ...

    @abstractmethod
    def reduce(self, step: Array) -> Array:
        """(C, n): what each row's columns multiply to give their product with `step`."""

    @abstractmethod
    def lift(self, columns: Array) -> Array:
        """The sum of (C, n) columns, one a row, as a vector."""

    @abstractmethod
    def gram(self, columns: Array) -> Array:
        """Σ v vᵀ over (C, V, n) columns."""

    @abstractmethod
    def add_curvature(self, total: Array, mass: Array) -> None:
        """Add Σ mass Jᵀ γ J."""

    @abstractmethod
    def destinations(self, slot: Array, row: Array, points: Array) -> Array:
        """ξ of some pairs. Where a row is a pool, `points` are the members to move in its place."""

    def to_fixed_axes(self, step: Array) -> Array:
        """Derivatives in Λ are taken in its eigenbasis; this takes a step out of it."""
        return step

    def yielding(self, mass: Array, resting: float) -> Array:
        """The couplings' weights in the Hessian, if each η stays at its best as the point moves."""
        return mass * (self.eta > resting) / (self.stiffness + 1e-300)

    def scatter(
        self, gradients: Array, weights: Array, dropped: Array, on_couplings: Array | None
    ) -> tuple[Array, Array]:
        """Each row's weighted scatter of gradients, summed; and each row's mean gradient.

        Being dropped counts as one more option, with a zero gradient and the weight `dropped`.
        The couplings' weighted Gram matrix is added, as that comes at almost no cost here.
        """
        mean = np.einsum("cln,ln->cn", gradients, weights / (weights.sum(axis=0) + dropped))
        width, n = weights.shape
        columns = np.empty((len(mean), 1 + width * (1 if on_couplings is None else 2), n))
        np.multiply(mean, np.sqrt(dropped), out=columns[:, 0])
        deviations = np.subtract(gradients, mean[:, None], out=columns[:, 1 : 1 + width])
        deviations *= np.sqrt(weights)
        if on_couplings is not None:
            np.multiply(self.couplings, np.sqrt(on_couplings), out=columns[:, 1 + width :])
        return self.gram(columns), mean
