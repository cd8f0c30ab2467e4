"""Iterative filtering: a robust mean whose error does not grow with the dimension.

Bad rows can shift the mean by much only if they also stretch the covariance in that direction. So
cut the rows that stick out along its top eigenvector, until that direction looks ordinary.

Reference: Diakonikolas, Kamath, Kane, Li, Moitra and Stewart (2017), Being robust (in high
dimensions) can be practical, ICML.
"""

import numpy as np
from scipy.linalg import eigh

from .._arrays import Array, Matrix, weighted_gram
from .quantiles import lowest_mass, quantile
from .scale import median_and_scale

_ROUNDS = 30  # the budget is spent in so many equal cuts, each along a new direction
_WILD = 100  # times the median squared radius
_ORDINARY = 1.05  # a variance within this factor of the median-based one has no heavy side


def filtered_mean(features: Matrix, radii: Array, weights: Array, budget: float) -> Array:
    """The mean after removing at most the share `budget` of the mass. `radii` are squared."""
    last = features.shape[1] - 1
    # Wild rows would leave no digits for the rest, and need no eigenvector to be found.
    wild = radii > _WILD * (quantile(radii, weights, 0.5) + last + 1)
    weights, cut = weights * ~wild, (budget - weights[wild].sum()) / _ROUNDS
    for _ in range(_ROUNDS if cut > 0 else 0):
        left = weights.sum()
        mean = weights @ features / left
        covariance = weighted_gram(features, weights / left) - np.outer(mean, mean)
        variance, axis = eigh(covariance, subset_by_index=(last, last))
        along = features @ axis[:, 0]
        median, scale = median_and_scale(along, weights)
        if variance[0] <= _ORDINARY * scale**2:
            break
        weights = lowest_mass(np.abs(along - median), weights / left, 1 - cut / left) * (left - cut)
    return weights @ features / weights.sum()
