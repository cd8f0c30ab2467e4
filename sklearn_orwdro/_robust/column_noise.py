"""Noise whose size depends on some columns, as it does with a worse instrument or site.

The logarithm of the size is linear in those columns, and is fitted as a gamma regression of the
absolute errors.

Reference: Harvey (1976), Estimating regression models with multiplicative heteroscedasticity,
Econometrica 44.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Matrix, dot, to_dense
from .quantiles import Sorted, quantile
from .ridge_path import standard_deviations

_MOST_COLUMNS = 4  # beyond the strongest few, the columns mostly repeat each other
_SIGNIFICANT = 1.5  # standard errors, beyond the largest that chance gives among the columns
_TYPICAL_SIZES = 4.0  # an error counts up to so many times the median one, so outliers count little
_REACH = 2.0  # in scales; a far cell must not excuse its own row
_STEPS = 4
_RIDGE = 1.0  # one row's worth


class ColumnNoise(NamedTuple):
    columns: Array = np.zeros(0, dtype=int)
    limits: Array = np.zeros((2, 0))  # of the cells that count
    slopes: Array = np.zeros(0)
    intercept: float = 0.0

    @classmethod
    def nominated(cls, features: Matrix, sizes: Array, weights: Array) -> ColumnNoise:
        """The columns that go with the sizes of the errors, as yet without slopes."""
        shares = weights / weights.sum()
        sizes = np.minimum(sizes, _TYPICAL_SIZES * quantile(sizes, weights, 0.5))
        sizes = sizes - dot(shares, sizes)
        spreads = standard_deviations(features, weights) * np.sqrt(dot(shares, sizes**2))
        scores = np.abs((shares * sizes) @ features) / np.where(spreads > 0, spreads, np.inf)
        needed = np.sqrt(2 * np.log(2 * len(scores))) + _SIGNIFICANT
        best = np.argsort(-scores, kind="stable")[:_MOST_COLUMNS]
        columns = best[scores[best] > needed * np.sqrt(dot(shares, shares))]
        if not len(columns):
            return cls()
        medians = Sorted(to_dense(features[:, columns]).T, weights).quantile(0.5)
        return cls(columns, medians + [[-_REACH], [_REACH]], np.zeros(len(columns)))

    def fitted(self, features: Matrix, sizes: Array, weights: Array) -> ColumnNoise:
        """The weights have a mean of about 1. The factors have the geometric mean 1."""
        if not (len(self.columns) and (mean := dot(weights, sizes) / weights.sum())):
            return self
        cells = self._cells(features)
        center = weights @ cells / weights.sum()
        cells, slopes = cells - center, self.slopes
        gram = (cells.T * weights) @ cells + _RIDGE * np.eye(len(slopes))
        for _ in range(_STEPS):
            relative = sizes / mean * np.exp(-cells @ slopes)
            excess = relative * (weights.sum() / dot(weights, relative)) - 1
            step = np.linalg.solve(gram, (weights * excess) @ cells - _RIDGE * slopes)
            slopes = slopes + step / max(1.0, np.abs(cells @ step).max())
        return self._replace(slopes=slopes, intercept=-float(center @ slopes))

    def factors(self, features: Matrix) -> Array:
        if not len(self.columns):
            return np.ones(features.shape[0])
        return np.exp(self._cells(features) @ self.slopes + self.intercept)

    def in_units(self, center: Array, scales: Array) -> ColumnNoise:
        """The same for features x, where this one reads (x - center) / scales."""
        center, scales = center[self.columns], scales[self.columns]
        limits, slopes = center + scales * self.limits, self.slopes / scales
        return ColumnNoise(self.columns, limits, slopes, self.intercept - float(center @ slopes))

    def _cells(self, features: Matrix) -> Array:
        return np.clip(to_dense(features[:, self.columns]), *self.limits)
