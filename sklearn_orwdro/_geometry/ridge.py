"""Weighted ridge regression on standardised rows, as steps from a current fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Matrix, dot, row_blocks, to_dense, weighted_gram


@dataclass(frozen=True)
class Design:
    """One target to fit as features @ slopes + level."""

    features: Matrix
    targets: Array
    weights: Array
    # A point (features, target) that the fit must pass through, or None for a free intercept.
    pivot: tuple[Array, float] | None


@dataclass(frozen=True)
class Fit:
    slopes: Array
    level: float
    residuals: Array

    @classmethod
    def of(cls, design: Design, slopes: Array, level: float) -> Fit:
        if design.pivot is not None:
            level = design.pivot[1] - float(design.pivot[0] @ slopes)
        return cls(slopes, level, design.targets - design.features @ slopes - level)


class Moments:
    """The normal equations about a fit, in columns of unit variance under the `weights`.

    Working from residuals gains digits at each step, so an exact fit becomes exact to rounding.
    """

    def __init__(self, design: Design, fit: Fit, weights: Array) -> None:
        self.design, self.fit, total = design, fit, weights.sum()
        weights = weights / total
        mean = weights @ design.features
        self.origin = mean if design.pivot is None else design.pivot[0]
        gram = weighted_gram(design.features, weights)
        size = gram.diagonal().copy()
        gram -= np.outer(mean, mean)
        self.shift = dot(weights, fit.residuals)
        pull = (weights * fit.residuals) @ design.features - self.shift * self.origin
        if design.pivot is not None:
            gram += np.outer(mean - self.origin, mean - self.origin)
            self.shift = 0.0
        # A column that is constant up to rounding gets no slope.
        varies = gram.diagonal() > 1e-13 * size
        self.units = varies / np.sqrt(np.where(varies, gram.diagonal(), 1.0))
        self.gram, self.pull = gram * self.units * self.units[:, None], pull * self.units
        self.slopes = fit.slopes * np.sqrt(np.maximum(gram.diagonal(), 0.0)) * varies
        self.weights, self.total = weights, total

    def _matrix(self, ridge: float) -> Array:
        matrix = self.gram.copy()
        matrix.flat[:: len(matrix) + 1] += ridge + 1e-12
        return matrix

    def solve(self, ridge: float) -> Fit:
        step = np.linalg.solve(self._matrix(ridge), self.pull - ridge * self.slopes)
        slopes = (self.slopes + step) * self.units
        level = self.fit.level + self.shift - float(self.origin @ (slopes - self.fit.slopes))
        return Fit.of(self.design, slopes, level)

    def leverages(self, ridge: float) -> Array:
        """xᵀ(G + ridge)⁻¹x for each row. Times a row's share of the mass, that is its hat value."""
        inverse = np.linalg.inv(self._matrix(ridge)) * self.units * self.units[:, None]
        features, pulled = self.design.features, inverse @ self.origin
        parts = []
        for rows in row_blocks(0, *features.shape):
            centred = to_dense(features[rows]) - self.origin
            parts.append(np.einsum("ij,ij->i", features[rows] @ inverse - pulled, centred))
        return np.maximum(np.concatenate(parts), 0.0) + (self.design.pivot is None)

    def best_ridge(self, n_rows: float) -> float:
        """The ridge under which the data are likeliest, for slopes drawn from one normal law."""
        values, axes = np.linalg.eigh(self.gram)
        used = values > 1e-11
        values, axes = values[used], axes[:, used]
        pull = self.pull @ axes
        explained = (pull + values * (self.slopes @ axes)) ** 2 / values
        rest = dot(self.weights, (self.fit.residuals - self.shift) ** 2) - (pull**2 / values).sum()
        ridges = np.logspace(-32, 2, 34 * 4 + 1)[:, None]
        misfit = max(rest, 1e-40) + (explained * ridges / (values + ridges)).sum(axis=1)
        cost = max(n_rows - 1, 1) * np.log(misfit) + np.log1p(values / ridges).sum(axis=1)
        # Averaging over the likely ridges keeps the choice continuous in the data.
        likelihood = np.exp((cost.min() - cost) / 2)
        return float(np.exp(likelihood @ np.log(ridges[:, 0]) / likelihood.sum()))
