"""A normal law of the kept rows' features alone, which judges a row before its target is known.

A row's distance is Mahalanobis's, from the nearest class's mean. The law is taken in two parts.
Columns of at most two values, here called dummies, count as independent. The other columns are
regressed on them and on each other, so a value can be wrong for its level. Left in the covariance,
a rare level would lie farther out than most faults do.

Real columns are not normal, so the limit is a quantile of the kept rows' own distances, each under
the law without that row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.special import chdtri

from .._arrays import Array, Matrix, weighted_gram
from .._robust.quantiles import quantile
from .._robust.ridge import hat_complements

# A variance grows until the farthest kept value is so many standard deviations out. Otherwise a
# rare level or a real tail would take the blame for whatever else is wrong in its row. A
# dummy's other level is ordinary, while a measurement's farthest value may be a kept fault.
FARTHEST_LEVEL, FARTHEST_KEPT = 3.0, 4.5
LEAST_DEVIATION = 0.01  # in the metric's units, for a column that is constant within each class
_FALSE_ALARMS = 0.005  # the share of sound rows that are to lie beyond the limit
_RIDGE = 1e-3  # of each variance; more would blur an identity between columns
# Beyond these all columns count as independent, to keep the fit quick and the model small.
_MOST_COLUMNS, _MOST_ENTRIES = 500, 12_000
_ROWS_PER_COLUMN = 2  # fewer leave the smallest variances to chance


class FeatureLaw(NamedTuple):
    """Of features about a class's mean, in the metric's scales."""

    deviations: Array  # (d,), of each column on its own
    # (d, columns but the dummies): gives their errors, uncorrelated and in standard deviations.
    # It is empty if all columns count as independent.
    whitening: Array
    limit: float  # on the distance
    is_dummy: Array  # (d,)
    levels: Array  # (2, dummies), the two values of each; not about a mean

    def directions(self) -> Matrix:
        """(d, d): a row times this is whitened. It is sparse if it is diagonal."""
        if not self.whitening.size:
            return sparse.csr_array(sparse.diags(1 / self.deviations))
        directions = np.diag(1 / self.deviations)
        directions[:, ~self.is_dummy] = self.whitening
        return directions


class _Columns(NamedTuple):
    """What each column shows on its own."""

    ends: Array  # (2, d)
    is_dummy: Array
    variances: Array  # widened to hold the farthest value


def fit_feature_law(features: Array, weights: Array, labels: Array, means: Array) -> FeatureLaw:
    """Of the kept rows (n, d) and their classes' means. The weights sum to 1.

    A row of weight w is left out as in a regression. If the columns that predict a whitened error
    e give the row the leverage h, the error grows to e / (1 - h) and its variance shrinks by the
    factor 1 - w e² / (1 - h). So e² becomes e² / ((1 - h) (1 - h - w e²)).
    """
    (n, d), offsets = features.shape, features - means[labels]
    ends, is_dummy, variances = _columns(features, offsets, weights)
    is_narrow = d <= min(_MOST_COLUMNS, n / _ROWS_PER_COLUMN)
    is_regressed = is_narrow and 0 < d * np.sum(~is_dummy) <= _MOST_ENTRIES
    deviations = np.sqrt(variances)
    leverages = weights / np.bincount(labels, weights)[labels]
    if not is_regressed:
        whitening, fitted = np.zeros((d, 0)), _squared_lengths(offsets, 1 / deviations)
        # A deviation may hang on one row, for which there is no formula. So two halves swap roles.
        left_out = fitted.copy()
        for first in range(2 if n > 1 else 0):
            own, other = slice(first, None, 2), slice(1 - first, None, 2)
            half = _columns(features[other], offsets[other], weights[other])
            left_out[own] = _squared_lengths(offsets[own], half.variances**-0.5)
        left_out /= hat_complements(leverages) ** 2
    else:
        covariance = weighted_gram(offsets, weights) + np.diag(_RIDGE * variances)
        of_dummies, whitening = _whitening_in_turn(covariance, is_dummy)
        leverages += weights * ((offsets @ of_dummies) ** 2).sum(axis=1)
        errors = ((offsets @ whitening) ** 2).sum(axis=1)
        complements = hat_complements(leverages) * hat_complements(leverages + weights * errors)
        alone = _squared_lengths(offsets, is_dummy / deviations)
        fitted, left_out = alone + errors, alone + errors / complements
    # A short table has no such quantile, and a normal law's stands in for it.
    normal = chdtri(max(weights @ fitted, 1.0), _FALSE_ALARMS)
    limit = float(max(quantile(left_out, weights, 1 - _FALSE_ALARMS), normal)) ** 0.5
    return FeatureLaw(deviations, whitening, limit, is_dummy, ends[:, is_dummy])


def _columns(features: Array, offsets: Array, weights: Array) -> _Columns:
    """From the `features` (n, d), and their `offsets` (n, d) from each row's class's mean."""
    lowest, highest = ends = np.array([features.min(axis=0), features.max(axis=0)])
    is_dummy = ((features == lowest) | (features == highest)).all(axis=0)
    # A column that never varied is like a dummy whose other level is yet to be seen.
    steps = np.where(highest > lowest, highest - lowest, 1.0)
    reaches = np.maximum(offsets.max(axis=0), -offsets.min(axis=0))
    floors = np.where(is_dummy, steps / FARTHEST_LEVEL, reaches / FARTHEST_KEPT)
    variances = np.einsum("n,nd,nd->d", weights / weights.sum(), offsets, offsets)
    widened = np.maximum(variances, np.maximum(floors, LEAST_DEVIATION) ** 2)
    return _Columns(ends, is_dummy, widened)


def _squared_lengths(offsets: Array, factors: Array) -> Array:
    return np.einsum("nd,nd,d->n", offsets, offsets, factors**2)


def _whitening_in_turn(covariance: Array, is_first: Array) -> list[Array]:
    """Two matrices (d, ...): one whitens the first columns, and one the others given those."""
    order, whitening = np.argsort(~is_first, kind="stable"), np.empty_like(covariance)
    factor = np.linalg.cholesky(covariance[np.ix_(order, order)])
    whitening[order] = solve_triangular(factor, np.eye(len(order)), lower=True).T
    return [part.copy() for part in np.split(whitening, [is_first.sum()], axis=1)]
