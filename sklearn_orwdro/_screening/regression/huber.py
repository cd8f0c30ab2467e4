"""Huber's regression by reweighted least squares, on rows that are already chosen."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..._robust.quantiles import MAD_TO_DEVIATION, quantile
from ..._robust.ridge import Fit, NormalEquations, Regression, Sums, refit
from .noise import NoiseMeter

# Where the loss turns from squares to absolute values, in median-based noise levels. This keeps 87%
# of the efficiency under normal noise, and suits the skewed noise of real tables better than 1.345.
_BEND = 0.8
# A slope's prior standard deviation, in the target's scale over the column's. It is wide, so that
# it decides only the directions that the rows leave open.
_PRIOR_SLOPE = 3.0
_PRIOR_EFFECT = 100.0  # that of a level, whose rows can vouch for each other however far out it is
_QUIETEST = 1e-4  # the prior's least noise, or rounding would drown it in an exact fit
_FIRST_QUANTILE = 0.7  # of the targets' sizes; the first step's bend, before a fit tells the noise
_ROUGH_STEPS = 8  # enough to tell the rows that fit from those that do not
_MAX_STEPS = 30  # only an exact fit among kept outliers needs so many
_SETTLED = 0.01  # a step that moves no residual by this share of the noise is the last
_STEPS_PER_PENALTY = 3  # the likeliest ridge costs an eigendecomposition, and changes slowly
_RIDGE_SHARE = 0.5  # real slopes are not alike, and the large ones suffer from the full ridge
_LEAST_FREEDOM = 0.2  # of the rows, where the fit's own degrees of freedom would leave fewer


def irls_weights(sizes: Array, scale: float) -> Array:
    return _BEND * scale / np.maximum(sizes, _BEND * scale)


def prior_noise(scale: float) -> float:
    return min(max(scale, _QUIETEST), 1.0)


def prior_penalty(scale: float, is_level: Array | bool) -> Array:
    """The ridge that the prior amounts to, for rows of mean weight 1."""
    return (prior_noise(scale) / np.where(is_level, _PRIOR_EFFECT, _PRIOR_SLOPE)) ** 2


def rough_fit(design: Regression, meter: NoiseMeter, rows: Array) -> Fit:
    """A few steps from a flat fit, which no wild target can throw off."""
    fit, weights = design.flat_fit(), design.weights * rows
    first = quantile(np.abs(fit.residuals[rows]), weights[rows], _FIRST_QUANTILE)
    scale = min(max(MAD_TO_DEVIATION * first, 1 / _PRIOR_SLOPE), _PRIOR_SLOPE)
    for _ in range(_ROUGH_STEPS):
        pulls = weights * irls_weights(np.abs(fit.residuals), scale)
        fit = refit(design, fit, pulls, prior_penalty(scale, design.is_level))
        scale = meter.median_scale(np.abs(fit.residuals), rows)
    return fit


def final_fit(
    design: Regression, meter: NoiseMeter, rows: Array, fit: Fit
) -> tuple[Fit, float, Array]:
    """The converged fit under an estimated ridge; its noise level; and that ridge."""
    weights, n_rows = design.weights * rows, int(np.count_nonzero(rows))
    freedom = max(1 - (design.features.shape[1] + 1) / n_rows, _LEAST_FREEDOM)
    for step in range(_MAX_STEPS):
        scale = meter.median_scale(np.abs(fit.residuals), rows) / np.sqrt(freedom)
        pulls = irls_weights(np.abs(fit.residuals), scale) * rows
        sums = Sums.of(design.features, fit.residuals, weights * pulls)
        equations = NormalEquations(sums, design.anchor)
        if step % _STEPS_PER_PENALTY == 0:
            penalty = _RIDGE_SHARE * equations.likeliest_penalty(fit.slopes, n_rows)
        previous, fit = fit, design.fit_of(*equations.step(fit.slopes, fit.intercept, penalty))
        if np.abs((fit.residuals - previous.residuals) * pulls).max() <= _SETTLED * scale:
            break
    return fit, scale, penalty
