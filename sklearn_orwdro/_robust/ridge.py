"""Weighted, penalised least squares on scaled rows, as a step from a current fit.

A step works from the residuals, and so gains digits each time: an exact fit becomes exact to
rounding, however ill-conditioned the columns are.

Reference: Hoerl and Kennard (1970), Ridge regression, Technometrics 12.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrs, dtrtri

from .._arrays import Array, Matrix, dot, row_blocks, to_dense, weighted_gram
from .box_lasso import JITTER, BoxLasso, cholesky, minimise_quadratic

CONSTANT = 1e-6  # in scaled units; a smaller standard deviation is that of rounding errors
MOST_COLUMNS_FOR_LEVERAGES = 100  # their matrix adds 80 kB to a pickle at this width
_STRIP = 128  # columns of a product at a time; enough for BLAS to reach its speed
_LEAST_COMPLEMENT = 1e-12  # of a row that the fit passes through, where 1 - h is only rounding
TINY = 1e-100  # stands in for a zero that is divided by, or whose logarithm is taken


@dataclass(frozen=True)
class Regression:
    """One target to fit as features @ slopes + intercept."""

    features: Matrix  # (n, d)
    targets: Array  # (n,)
    weights: Array  # (n,)
    # A point (features, target) that the fit must pass through, or None for a free intercept.
    anchor: tuple[Array, float] | None
    is_level: Array | bool = False  # for each column, whether it is mostly tied, as a dummy is
    bounds: BoxLasso | None = None  # the user's, on the slopes; it has no weights
    # Where the rows are too few to fix the slopes: a ridge that was chosen from them, for each
    # column, and the degrees of freedom that it leaves the fit.
    ridge: Array | None = None
    degrees_of_freedom: float | None = None

    @property
    def n_coefficients(self) -> float:
        effective = self.degrees_of_freedom
        return 1 + (self.features.shape[1] if effective is None else effective)

    def take(self, index: Array) -> Regression:
        rows = {name: getattr(self, name)[index] for name in ("features", "targets", "weights")}
        return replace(self, **rows)

    def fit_of(self, slopes: Array, intercept: float) -> LinearFit:
        if self.anchor is not None:
            intercept = self.anchor[1] - float(self.anchor[0] @ slopes)
        return LinearFit(slopes, intercept, self.targets - self.features @ slopes - intercept)

    def flat_fit(self) -> LinearFit:
        return self.fit_of(np.zeros(self.features.shape[1]), 0.0)


class LinearFit(NamedTuple):
    slopes: Array  # (d,)
    intercept: float
    residuals: Array  # (n,)


class Sums(NamedTuple):
    """Weighted sums of 1, x, xxᵀ, r, rx and r² over rows. Those of two blocks add up."""

    mass: float
    features: Array
    gram: Array
    residuals: float
    products: Array
    squares: float

    @classmethod
    def of(cls, features: Matrix, residuals: Array, weights: Array) -> Sums:
        """From the `features` (n, d), `residuals` (n,) and `weights` (n,)."""
        weighted_residuals = weights * residuals
        return cls(
            float(weights.sum()),
            weights @ features,
            weighted_gram(features, weights),
            float(weighted_residuals.sum()),
            weighted_residuals @ features,
            dot(weighted_residuals, residuals),
        )


class Uncertainty(NamedTuple):
    """How unsure a fit is of a prediction, for noise of variance 1 in a row of weight 1."""

    # R, with RRᵀ the inverse of the penalised Gram matrix about the origin; or a diagonal R's (d,).
    root: Array
    origin: Array
    at_origin: float  # the intercept's part

    def given(self, known: Array) -> Uncertainty:
        """Once the slopes that are marked `known` are certain."""
        basis = np.linalg.qr(self.root[known].T)[0]
        return self._replace(root=self.root - self.root @ basis @ basis.T)

    def leverages(self, features: Matrix) -> Array:
        """(n,): the variance of the prediction for each row x of `features` (n, d).

        That is ‖(x - origin) R‖² + at_origin. Times the row's weight, it is the hat value.
        """
        leverages, root = np.zeros(features.shape[0]), self.root
        if root.ndim == 1:
            for rows in row_blocks(0, *features.shape):
                whitened = (to_dense(features[rows]) - self.origin) * root
                leverages[rows] = np.einsum("ij,ij->i", whitened, whitened)
            return leverages + self.at_origin
        for columns in row_blocks(0, root.shape[1], 1, _STRIP):
            # A triangular root ends early in each strip, which halves the work.
            strip = np.ascontiguousarray(root[:, columns])
            end = 1 + np.flatnonzero(strip.any(axis=1)).max(initial=0)
            shift, used = self.origin @ strip, features if end == len(strip) else features[:, :end]
            for rows in row_blocks(0, len(leverages), strip.shape[1]):
                whitened = used[rows] @ strip[:end] - shift
                leverages[rows] += np.einsum("ij,ij->i", whitened, whitened)
        return leverages + self.at_origin


def hat_complements(hat_values: Array) -> Array:
    """1 - h, kept positive. A residual over this is the row's leave-one-out residual."""
    return np.maximum(1 - hat_values, _LEAST_COMPLEMENT)


class NormalEquations:
    """Minimises Σ weight · residual² + Σ penalty · slope², about the mean or the anchor."""

    def __init__(self, sums: Sums, anchor: tuple[Array, float] | None) -> None:
        self.sums, self.free_intercept = sums, anchor is None
        mean = sums.features / sums.mass
        self.origin = mean if anchor is None else anchor[0]
        self.gram = np.outer(-sums.features, mean)
        self.gram += sums.gram
        if anchor is not None:
            self.gram += sums.mass * np.outer(mean - self.origin, mean - self.origin)
        self.shift = sums.residuals / sums.mass * self.free_intercept
        self.score = sums.products - sums.residuals * self.origin
        self.rounding = JITTER * np.maximum(sums.gram.diagonal(), self.gram.diagonal()) + TINY

    def step(
        self, slopes: Array, intercept: float, penalty: Array | float, term: BoxLasso | None = None
    ) -> tuple[Array, float]:
        """The new slopes and intercept, from those that the residuals came from.

        `term` stands beside half of the sum of squares.
        """
        self.matrix, descent = self.gram.copy(), self.score - penalty * slopes
        self.matrix.flat[:: len(slopes) + 1] += penalty
        self.factor = cholesky(self.matrix, self.rounding) if term is None else None
        if term is None:
            new = slopes + dpotrs(self.factor, descent)[0]
        else:
            self.matrix.flat[:: len(slopes) + 1] += self.rounding
            new = minimise_quadratic(self.matrix, -descent, slopes, term)
        return new, intercept + self.shift - float(self.origin @ (new - slopes))

    def uncertainty(self) -> Uncertainty:
        """That of the last step."""
        factor = cholesky(self.matrix, self.rounding) if self.factor is None else self.factor
        return Uncertainty(dtrtri(factor)[0], self.origin, self.free_intercept / self.sums.mass)

    def stored_uncertainty(self, penalty: Array | float) -> Uncertainty:
        """Small enough for a pickle. Many columns are taken to be uncorrelated."""
        if len(self.gram) <= MOST_COLUMNS_FOR_LEVERAGES:
            self.step(np.zeros(len(self.gram)), 0.0, penalty)
            return self.uncertainty()
        root = (np.maximum(self.gram.diagonal(), 0.0) + penalty + self.rounding) ** -0.5
        return Uncertainty(root, self.origin, self.free_intercept / self.sums.mass)


def refit(
    design: Regression, fit: LinearFit, weights: Array, penalty: Array | float
) -> tuple[LinearFit, NormalEquations]:
    """One step, under these weights (n,)."""
    equations = NormalEquations(Sums.of(design.features, fit.residuals, weights), design.anchor)
    return design.fit_of(*equations.step(*fit[:2], penalty, design.bounds)), equations
