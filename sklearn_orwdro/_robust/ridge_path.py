"""Ridge regressions under every penalty, from one eigendecomposition, at any width.

A row with the residual r and the hat value h has the leave-one-out residual r / (1 - h): its error
under the fit that has not seen it.

Reference: Golub, Heath and Wahba (1979), Generalized cross-validation as a method for choosing a
good ridge parameter, Technometrics 21.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array, Matrix, row_blocks, scale_columns, to_dense, weighted_gram
from .ridge import TINY, Uncertainty, hat_complements

ROUNDING_OF_SQUARES = 1e-13  # a smaller share of a sum of squares is a rounding error


class LeaveOneOut(NamedTuple):
    residuals: Array  # (n, t), of each row under the fit without it
    fitted_residuals: Array  # (n, t), under the fit with all rows
    leverages: Array  # (n,), the variance of a row's prediction without it, over that of the noise

    @classmethod
    def of(cls, residuals: Array, leverages: Array, weights: Array) -> LeaveOneOut:
        """From the fit with all rows, in which a hat value is a weight times a leverage."""
        complements = hat_complements(weights * leverages)
        return cls(residuals / complements[:, None], residuals, leverages / complements)


class RidgePath:
    """Targets have the shape (n, t), and a weight of 1 is one row's worth against a ridge."""

    def __init__(
        self, features: Matrix, targets: Array, weights: Array, anchor: Any = None
    ) -> None:
        """`anchor` is as in `Regression`."""
        self.n, self.weights, self.mass = len(weights), weights, weights.sum()
        self.at_origin = (anchor is None) / self.mass
        mean = weights @ features / self.mass
        origin, self.level = anchor or (mean, weights @ targets / self.mass)
        self.targets, self.given, self.given_origin = targets - self.level, features, origin
        self.combinations = None
        if features.shape[1] > self.n:
            features, self.combinations = in_row_space(features, origin)
            mean, origin = weights @ features / self.mass, np.zeros(features.shape[1])
        squares = weighted_gram(features, weights)
        gram = squares + self.mass * (np.outer(mean - origin, mean - origin) - np.outer(mean, mean))
        varies = gram.diagonal() > ROUNDING_OF_SQUARES * squares.diagonal()
        self.typical_variance = np.median(gram.diagonal()[varies]) / self.n if varies.any() else 1.0
        values, self.axes = np.linalg.eigh(gram)
        self.values = np.maximum(values, 0.0) + ROUNDING_OF_SQUARES * squares.diagonal().max()
        weighted = weights[:, None] * self.targets
        products = features.T @ weighted - np.outer(origin, weighted.sum(axis=0))
        self.products = self.axes.T @ products  # XᵀWy along each eigenvector
        self.features, self.origin = features, origin

    def uncertainty(self, ridge: float, share: float = 1.0) -> Uncertainty:
        """For a long table, of which these rows are a `share`."""
        root = self.axes * np.sqrt(share / (self.values + ridge))
        return Uncertainty(root, self.origin, share * self.at_origin)

    def degrees_of_freedom(self, ridges: Array) -> Array:
        """For each ridge k, the trace of the hat matrix: Σ e / (e + k) over the eigenvalues e."""
        return (self.values / (self.values + ridges[:, None])).sum(axis=1)

    def slopes(self, ridge: float) -> Array:
        """(d, t)."""
        slopes = self.axes @ (self.products / (self.values + ridge)[:, None])
        if self.combinations is None:
            return slopes
        on_rows = self.combinations @ slopes
        return self.given.T @ on_rows - np.outer(self.given_origin, on_rows.sum(axis=0))

    def leave_one_out(self, ridges: Any, share: float = 1.0) -> list[LeaveOneOut]:
        """One for each ridge. If these rows are a `share` of the table, so is each leverage."""
        inverses = 1 / (self.values + np.reshape(ridges, (-1, 1)))
        leverages, fitted = (
            np.empty((len(inverses), self.n)),
            np.empty((len(inverses), *self.targets.shape)),
        )
        for rows in row_blocks(0, *self.features.shape):
            rotated = self.features[rows] @ self.axes - self.origin @ self.axes
            leverages[:, rows] = share * (inverses @ (rotated**2).T + self.at_origin)
            fitted[:, rows] = rotated @ (inverses[..., None] * self.products)
        return [
            LeaveOneOut.of(*each, self.weights)
            for each in zip(self.targets - fitted, leverages, strict=True)
        ]

    def best_ridge(self, ridges: Array, misfits: Array) -> float:
        """By generalised cross-validation: the sum of squared residuals, over (n - 1 - df)².

        Along an eigenvector with the eigenvalue e and the product p, a ridge k adds e / (e + k) to
        the degrees of freedom df, and takes p² (e + 2k) / (e + k)² off the sum of squares. It may
        not leave more of that sum than `misfits` (t,).
        """
        values, ridges, totals = self.values, ridges[:, None], self.weights @ self.targets**2
        residual_df = np.maximum(self.n - 1 - self.degrees_of_freedom(ridges[:, 0]), TINY)
        gains = (values + 2 * ridges) / (values + ridges) / (values + ridges)
        explained = gains @ self.products**2
        totals = np.where(totals > 0, totals, 1.0)
        left = np.log(np.maximum(1 - explained / totals, ROUNDING_OF_SQUARES)).mean(axis=1)
        most = max(np.log(np.maximum(misfits / totals, ROUNDING_OF_SQUARES)).mean(), left[0])
        scores = np.where(left <= most, left - 2 * np.log(residual_df), np.inf)
        return float(ridges[scores.argmin(), 0])


def in_row_space(features: Matrix, origin: Array) -> tuple[Array, Array]:
    """The rows about `origin` in an orthonormal basis of their span; and that basis's columns as
    combinations of those rows."""
    along = features @ origin
    products = to_dense(features @ features.T) - along - along[:, None] + origin @ origin
    values, axes = np.linalg.eigh(products)
    if not values[-1] > 0:
        return np.zeros((2, len(values), 1))  # type: ignore[return-value]
    kept = values >= ROUNDING_OF_SQUARES * values[-1]
    return axes[:, kept] * np.sqrt(values[kept]), axes[:, kept] / np.sqrt(values[kept])


def standardised(values: Matrix, weights: Array) -> Matrix:
    """Each column over its standard deviation. Sparse columns are not centred."""
    if sparse.issparse(values):
        values = scale_columns(values, 1 / _or_one(abs(values).max(axis=0).toarray().ravel()))
    else:
        values = values / _or_one(np.abs(values).max(axis=0))  # so that nothing overflows
        values = values - weights @ values / weights.sum()
    deviations = standard_deviations(values, weights)
    return scale_columns(values, 1 / np.where(deviations > ROUNDING_OF_SQUARES, deviations, np.inf))


def standard_deviations(values: Matrix, weights: Array) -> Array:
    """Of each column, and exactly 0 for a constant one."""
    shares = weights / weights.sum()
    if sparse.issparse(values):
        values = values - sparse.csr_array(np.ones((len(shares), 1))) @ values[:1]
    else:
        values = values - values[0]
    return np.sqrt(np.maximum(shares @ (values * values) - (shares @ values) ** 2, 0.0))


def _or_one(sizes: Array) -> Array:
    """For sizes that have no finite reciprocal."""
    return np.where(sizes >= np.finfo(float).tiny, sizes, 1.0)
