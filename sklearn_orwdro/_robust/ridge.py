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
_NULL_EIGENVALUE = 1e-11  # of a correlation matrix; its direction is a rounding error
MOST_COLUMNS_FOR_LEVERAGES = 100  # their matrix adds 80 kB to a pickle at this width
_LEVEL_VARIANCE = 0.25  # that of an even dummy
_TINY = 1e-100  # stands in for a zero that is divided by, or whose logarithm is taken
# The ridges, for columns of unit variance, that the marginal likelihood chooses among.
_RIDGES = np.logspace(-32, 2, 137)[:, None]


@dataclass(frozen=True)
class Regression:
    """One target to fit as features @ slopes + intercept."""

    features: Matrix
    targets: Array
    weights: Array
    # A point (features, target) that the fit must pass through, or None for a free intercept.
    anchor: tuple[Array, float] | None
    is_level: Array | bool = False  # for each column, whether it is mostly tied, as a dummy is
    bounds: BoxLasso | None = None  # the user's, on the slopes; it has no weights
    # Where the rows are too few to fix the slopes: a ridge that was chosen from them, for each
    # column, and the degrees of freedom that it leaves the fit.
    ridge: Array | None = None
    freedom: float | None = None

    @property
    def n_coefficients(self) -> float:
        return 1 + (self.features.shape[1] if self.freedom is None else self.freedom)

    def take(self, index: Array) -> Regression:
        rows = {name: getattr(self, name)[index] for name in ("features", "targets", "weights")}
        return replace(self, **rows)

    def fit_of(self, slopes: Array, intercept: float) -> Fit:
        if self.anchor is not None:
            intercept = self.anchor[1] - float(self.anchor[0] @ slopes)
        return Fit(slopes, intercept, self.targets - self.features @ slopes - intercept)

    def flat_fit(self) -> Fit:
        return self.fit_of(np.zeros(self.features.shape[1]), 0.0)


class Fit(NamedTuple):
    slopes: Array
    intercept: float
    residuals: Array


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
        pulls = weights * residuals
        return cls(
            float(weights.sum()),
            weights @ features,
            weighted_gram(features, weights),
            float(pulls.sum()),
            pulls @ features,
            dot(pulls, residuals),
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
        """The variance of each row's prediction. Times the row's weight, it is the hat value."""
        leverages, is_diagonal = np.empty(features.shape[0]), self.root.ndim == 1
        for rows in row_blocks(0, *features.shape):
            if is_diagonal:
                whitened = (to_dense(features[rows]) - self.origin) * self.root
            else:
                whitened = features[rows] @ self.root - self.origin @ self.root
            leverages[rows] = np.einsum("ij,ij->i", whitened, whitened)
        return leverages + self.at_origin


class NormalEquations:
    """Minimises Σ weight · residual² + Σ penalty · slope², about the mean or the anchor."""

    def __init__(self, sums: Sums, anchor: tuple[Array, float] | None) -> None:
        self.sums, self.free_intercept = sums, anchor is None
        mean = sums.features / sums.mass
        self.origin = mean if anchor is None else anchor[0]
        self.gram = sums.gram - np.outer(sums.features, mean)
        if anchor is not None:
            self.gram += sums.mass * np.outer(mean - self.origin, mean - self.origin)
        self.shift = sums.residuals / sums.mass * self.free_intercept
        self.pull = sums.products - sums.residuals * self.origin
        self.rounding = JITTER * np.maximum(sums.gram.diagonal(), self.gram.diagonal()) + _TINY

    def step(
        self, slopes: Array, intercept: float, penalty: Array | float, term: BoxLasso | None = None
    ) -> tuple[Array, float]:
        """The new slopes and intercept, from those that the residuals came from.

        `term` stands beside half of the sum of squares.
        """
        matrix, descent = self.gram.copy(), self.pull - penalty * slopes
        matrix.flat[:: len(matrix) + 1] += penalty
        self.factor = cholesky(matrix, self.rounding)
        if term is None:
            new = slopes + dpotrs(self.factor, descent)[0]
        else:
            matrix.flat[:: len(matrix) + 1] += self.rounding
            new = minimise_quadratic(matrix, -descent, slopes, term)
        return new, intercept + self.shift - float(self.origin @ (new - slopes))

    def uncertainty(self) -> Uncertainty:
        """That of the last step."""
        root = dtrtri(self.factor)[0]
        return Uncertainty(root, self.origin, self.free_intercept / self.sums.mass)

    def stored_uncertainty(self, penalty: Array | float) -> Uncertainty:
        """Small enough for a pickle. Many columns are taken to be uncorrelated."""
        if len(self.gram) <= MOST_COLUMNS_FOR_LEVERAGES:
            self.step(np.zeros(len(self.gram)), 0.0, penalty)
            return self.uncertainty()
        root = (np.maximum(self.gram.diagonal(), 0.0) + penalty + self.rounding) ** -0.5
        return Uncertainty(root, self.origin, self.free_intercept / self.sums.mass)

    def likeliest_penalty(
        self, slopes: Array, n_rows: int, is_level: Array | bool = False
    ) -> Array:
        """The ridge under which the rows are likeliest, if standardised slopes share a normal law.

        Let the correlation matrix have eigenvalues e, and let least squares explain the variance f
        along each eigenvector and leave s. With the noise at its best, a ridge k has the deviance
        (n - 1) log(s + Σ f k / (e + k)) + Σ log(1 + e / k).
        """
        variances, mass = self.gram.diagonal(), self.sums.mass
        varies = variances > np.maximum(self.rounding, CONSTANT**2 * mass)
        # A rare level's effect is no larger than a common one's.
        variances = np.maximum(variances, is_level * _LEVEL_VARIANCE * mass)
        deviations = np.sqrt(np.where(varies, variances, self.rounding))
        units = varies / deviations
        values, axes = np.linalg.eigh(self.gram * units * units[:, None])
        values, axes = values[values > _NULL_EIGENVALUE], axes[:, values > _NULL_EIGENVALUE]
        pull = (self.pull * units) @ axes
        explained = (pull + values * ((slopes * deviations) @ axes)) ** 2 / values
        left = self.sums.squares - mass * self.shift**2 - (pull**2 / values).sum()
        misfit = max(left, _TINY) + (explained * _RIDGES / (values + _RIDGES)).sum(axis=1)
        deviance = max(n_rows - 1, 1) * np.log(misfit) + np.log1p(values / _RIDGES).sum(axis=1)
        # Averaging over the likely ridges keeps the choice continuous in the data.
        likelihood = np.exp((deviance.min() - deviance) / 2)
        ridge = np.exp(likelihood @ np.log(_RIDGES[:, 0]) / likelihood.sum())
        # A column that does not vary gets no slope.
        return np.where(varies, ridge * variances, mass)


def refit(
    design: Regression, fit: Fit, weights: Array, penalty: Array | float
) -> tuple[Fit, NormalEquations]:
    """One step, under these weights (n,)."""
    equations = NormalEquations(Sums.of(design.features, fit.residuals, weights), design.anchor)
    return design.fit_of(*equations.step(*fit[:2], penalty, design.bounds)), equations
