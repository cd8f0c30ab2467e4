"""How far to shrink the slopes of a long table: by the likeliest ridge, but only so far.

A ridge that suits most slopes can be far too strong for one of them. With a dummy for each unit of
a panel, it takes from the units' effects, and that lands on the measurements that go with them. So
no coefficient that the rows determine may move from least squares by more than a part of its
standard error. That is *limited translation*.

References: MacKay (1992), Bayesian interpolation, Neural Computation 4, for the ridge. Efron and
Morris (1971), Limiting the risk of Bayes and empirical Bayes estimators, JASA 66.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .box_lasso import BoxLasso
from .ridge import CONSTANT, TINY, NormalEquations

_NULL_EIGENVALUE = 1e-14  # of the largest; under it is the rounding of a sum of squares
_NULL_SHARE = 1e-6  # of a coefficient's squared length; a null direction that has less is rounding
_LEVEL_VARIANCE = 0.25  # that of an even dummy
_RIDGES = np.logspace(-32, 2, 137)[:, None]  # for columns of unit variance
# In standard errors, as Efron and Morris advise. Half of it predicts a little worse on the survey.
_TRANSLATION = 1.0
_CLEAR = 4.0  # standard errors from zero; chance does not put a slope there


class Shrinkage(NamedTuple):
    penalty: Array  # (d,), the ridge on each slope
    box: BoxLasso  # the slopes' limits, which include the user's bounds


def choose_shrinkage(
    equations: NormalEquations,
    slopes: Array,
    n_rows: float,
    is_level: Array | bool = False,
    bounds: BoxLasso | None = None,
) -> Shrinkage:
    """From the equations of a step from `slopes` (d,). `is_level` marks the dummies."""
    variances, mass = equations.gram.diagonal(), equations.sums.mass
    varies = variances > np.maximum(equations.rounding, CONSTANT**2 * mass)
    # A rare level's effect is no larger than a common one's.
    variances = np.maximum(variances, is_level * _LEVEL_VARIANCE * mass)
    deviations = np.sqrt(np.where(varies, variances, equations.rounding))
    units = varies / deviations
    values, axes = np.linalg.eigh(equations.gram * units * units[:, None])
    is_null = values <= _NULL_EIGENVALUE * max(values[-1], 1.0)
    is_free = (axes[:, is_null] ** 2).sum(axis=1) > _NULL_SHARE
    values, axes = values[~is_null], axes[:, ~is_null]

    # Least squares, along each eigenvector of the correlation matrix.
    steps = (equations.score * units) @ axes / values
    unshrunk = steps + (slopes * deviations) @ axes
    left = equations.sums.squares - mass * equations.shift**2 - steps**2 @ values
    left = max(left, TINY)
    ridge = _likeliest_ridge(values, values * unshrunk**2, left, n_rows)

    estimates = axes @ unshrunk
    errors = np.sqrt(axes**2 @ (1 / values) * left / max(n_rows - 1 - len(values), 1))
    # An error this large lets one column move the prediction by the target's whole spread.
    is_vague = errors > np.sqrt(left + values @ unshrunk**2)
    is_free |= is_vague & (np.abs(estimates) < _CLEAR * errors)
    reach = np.where(is_free, np.inf, _TRANSLATION * errors)
    box = bounds or BoxLasso.none(len(slopes))
    lower, upper = (box.clip((estimates + side * reach) / deviations) for side in (-1, 1))
    # A column that does not vary gets no slope.
    return Shrinkage(np.where(varies, ridge * variances, mass), BoxLasso(box.weights, lower, upper))


def _likeliest_ridge(values: Array, explained: Array, left: float, n_rows: float) -> float:
    """The ridge under which the rows are likeliest, if standardised slopes share a normal law.

    Let the correlation matrix have the eigenvalues e, and let least squares explain the sum of
    squares f along each eigenvector and leave s. With the noise at its best, a ridge k has the
    deviance (n - 1) log(s + Σ f k / (e + k)) + Σ log(1 + e / k).
    """
    misfit = left + (explained * _RIDGES / (values + _RIDGES)).sum(axis=1)
    deviance = max(n_rows - 1, 1) * np.log(misfit) + np.log1p(values / _RIDGES).sum(axis=1)
    # Averaging over the likely ridges keeps the choice continuous in the data.
    likelihood = np.exp((deviance.min() - deviance) / 2)
    return float(np.exp(likelihood @ np.log(_RIDGES[:, 0]) / likelihood.sum()))
