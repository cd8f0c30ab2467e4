"""How much larger a row's residual would be, had the fit not seen the row.

The fit itself has no formula for that, so a ridge regression on the same rows stands in for it.
There a row with residual r and hat value h has the deletion residual r / (1 - h).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Matrix, to_dense, weighted_gram
from .._robust.ridge import Uncertainty

# In rows' worth of a typical column: from no ridge to speak of, to one that leaves no slope.
_RIDGES = np.logspace(-4, 6, 21)[:, None]
_ROUNDING = 1e-13  # of a sum of squares
_LEAST_FREEDOM = 1e-12  # keeps 1 - h positive for a row that the fit passes through


class Deletion(NamedTuple):
    shifts: Array  # (n, t), what leaving a row out adds to its residuals
    leverages: Array  # (n,), the variance of its prediction then, over that of the noise
    uncertainty: Uncertainty  # gives the leverages of new rows, unless the table is wide


def delete_each_row(
    features: Matrix, targets: Array, residuals: Array, weights: Array, share: float
) -> Deletion:
    """`residuals` are the fit's, and these rows a `share` of its own. Weights have the mean 1."""
    n, d = features.shape
    targets, residuals = (values - weights @ values / n for values in (targets, residuals))
    if d >= n:
        features = _in_row_space(features)
    mean = weights @ features / n
    squares = weighted_gram(features, weights)
    gram = squares - n * np.outer(mean, mean)
    varies = gram.diagonal() > _ROUNDING * squares.diagonal()
    unit = np.median(gram.diagonal()[varies]) / n if varies.any() else 1.0
    values, axes = np.linalg.eigh(gram)
    values = np.maximum(values, 0.0) + _ROUNDING * squares.diagonal().max()
    pulls = axes.T @ (features.T @ (weights[:, None] * targets))
    totals, misfits = weights @ targets**2, weights @ residuals**2
    values += _best_ridge(unit * _RIDGES, values, pulls, totals, misfits, n)

    slopes = axes @ (pulls / values[:, None])
    own = targets - features @ slopes + mean @ slopes
    uncertainty = Uncertainty(axes * np.sqrt(share / values), mean, share / n)
    leverages = uncertainty.leverages(features)
    freedom = np.maximum(1 - weights * leverages, _LEAST_FREEDOM)
    return Deletion(own * (1 / freedom - 1)[:, None], leverages / freedom, uncertainty)


def _in_row_space(features: Matrix) -> Array:
    """As many columns as rows, with the same inner products between the rows."""
    values, axes = np.linalg.eigh(to_dense(features @ features.T))
    kept = values >= _ROUNDING * values[-1]
    return axes[:, kept] * np.sqrt(values[kept])


def _best_ridge(
    ridges: Array, values: Array, pulls: Array, totals: Array, misfits: Array, n: int
) -> float:
    """By generalised cross-validation: the sum of squared residuals, over the squared freedom.

    Along an eigenvector with the eigenvalue e and the pull p, a ridge k takes e / (e + k) of the
    freedom, and p² (e + 2k) / (e + k)² off the sum of squares. A ridge that leaves more than the
    fit's own `misfits` would understate how closely that fit follows its rows.
    """
    freedom = np.maximum(n - 1 - (values / (values + ridges)).sum(axis=1), _LEAST_FREEDOM)
    explained = ((values + 2 * ridges) / (values + ridges) / (values + ridges)) @ pulls**2
    totals = np.where(totals > 0, totals, 1.0)
    left = np.log(np.maximum(1 - explained / totals, _ROUNDING)).mean(axis=1)
    most = max(np.log(np.maximum(misfits / totals, _ROUNDING)).mean(), left[0])
    return float(ridges[np.argmin(np.where(left <= most, left - 2 * np.log(freedom), np.inf)), 0])
