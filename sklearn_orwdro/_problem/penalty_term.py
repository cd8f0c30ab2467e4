"""The convex term on a model's coefficients: an L1 penalty and bounds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._arrays import Array, Matrix
from .._robust.box_lasso import BoxLasso


@dataclass(frozen=True)
class PenaltyTerm:
    """`box` of the coefficients z = W `mixing` + `origin`, for a model's (k, d) slopes W.

    Up to a unit for each entry, z are the coefficients that the user sees.
    """

    box: BoxLasso  # each field is (k, d)
    origin: Array  # (k, d)
    mixing: Matrix  # (d, d), sparse,
    unmixing: Matrix  # and its inverse

    def select(self, scores: Array) -> PenaltyTerm:
        return replace(self, box=self.box.take(scores), origin=self.origin[scores])

    def of_columns(self, columns: Array, n_free: int) -> PenaltyTerm:
        """For a model of these columns, which mix with no others, and then `n_free` more."""

        def padded(values: Array, fill: float) -> Array:
            return np.pad(values[:, columns], ((0, 0), (0, n_free)), constant_values=fill)

        def block(matrix: Matrix) -> Matrix:
            parts = [matrix[columns][:, columns], sparse.identity(n_free)]
            return sparse.csr_array(sparse.block_diag(parts))

        box = BoxLasso(*map(padded, self.box, (0.0, -np.inf, np.inf)))
        return PenaltyTerm(box, padded(self.origin, 0.0), block(self.mixing), block(self.unmixing))

    def coefficients(self, slopes: Array) -> Array:
        return slopes @ self.mixing + self.origin

    def value(self, slopes: Array) -> float:
        return self.box.value(self.coefficients(slopes))

    def moved(self, slopes: Array, coefficients: Array) -> Array:
        """The slopes that have these coefficients. What is to stay keeps its last digit."""
        return slopes + (coefficients - self.coefficients(slopes)) @ self.unmixing

    def feasible(self, slopes: Array) -> Array:
        return self.moved(slopes, self.box.clip(self.coefficients(slopes)))
