"""Garbage that a fit has kept, found as a group of errors that stands apart from the others.

A fit can afford to keep a tenth of its rows at four noise levels, but a 90% interval would then end
among them. A real tail thins out: fewer errors lie between d and 2d than between d / 2 and d. Where
clearly more do, the errors from d on are a group of their own.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array

MOST_HIDDEN = 0.15  # of the rows; a larger group of rows that look ordinary is taken to be real
_BAND = 2.0  # in a narrower band, the steps between a count's values would pass for gaps
_NEAREST = 2.5  # in standard deviations; a group within them hardly widens an interval
_CLEARLY = 2.0  # standard errors of the difference between the two bands' weights


def in_far_group(errors: Array, weights: Array, noise: float) -> Array:
    """The errors have the median 0, and the standard deviation `noise` whatever the prediction."""
    nearest = _NEAREST * noise
    below, above = (side >= _group_start(side, weights, nearest) for side in (-errors, errors))
    far = below | above
    return far & (weights @ far <= MOST_HIDDEN * weights.sum())


def _group_start(errors: Array, weights: Array, nearest: float) -> float:
    """Among the positive errors. It is infinite if there is no group."""
    order = np.argsort(errors)
    errors, weights = errors[order], weights[order]
    masses, squares = (np.append(0.0, np.cumsum(weights**power)) for power in (1, 2))
    few = masses[errors.searchsorted(errors)] >= (1 - MOST_HIDDEN) * masses[-1]
    starts = errors[few & (errors > nearest)]
    inner, middle, outer = (errors.searchsorted(starts * _BAND**power) for power in (-1, 0, 1))
    excess = masses[outer] - 2 * masses[middle] + masses[inner]
    # The floor is one row's, so that rounding in the sums cannot make light rows significant.
    scores = excess / np.sqrt(np.maximum(squares[outer] - squares[inner], weights.mean() ** 2))
    return float(starts[scores.argmax()]) if (scores > _CLEARLY).any() else np.inf
