"""Huber's regression by reweighted least squares, on rows that are already chosen.

Reference: Huber (1964), Robust estimation of a location parameter, Annals of Mathematical
Statistics 35.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, dot
from ..._heartbeat import heartbeat
from ..._robust.empirical_bayes import choose_shrinkage
from ..._robust.noise import NoiseMeter
from ..._robust.ridge import LinearFit, NormalEquations, Regression, Sums, refit

# Where the loss turns from squares to absolute values, in median-based noise levels. This keeps 87%
# of the efficiency under normal noise, and suits the skewed noise of real tables better than 1.345.
BEND = 0.8
# A slope's prior standard deviation, in the target's scale over the column's. It is wide, so that
# it decides only the directions that the rows leave open.
_PRIOR_SLOPE = 3.0
_PRIOR_EFFECT = 100.0  # that of a level, for which its rows alone can speak
_QUIETEST = 1e-4  # the prior's least noise, or rounding would drown it in an exact fit
_ROUGH_STEPS = 8  # enough to tell the rows that fit from those that do not
PROGRESS = 0.97  # a rough step that shrinks the residuals less is the last
_MAX_STEPS = 30  # only an exact fit among kept outliers needs so many
_SETTLED = 0.003  # of the noise; the last step moves the residuals less, in root mean square
# The likeliest ridge changes slowly, and costs an eigendecomposition. So it serves for these steps,
# and one more for each so many columns.
_STEPS_PER_PENALTY, _COLUMNS_PER_STEP = 3, 100


def irls_weights(sizes: Array, scale: float) -> Array:
    """Huber's ψ(r) / r = min(1, bend / |r|), for the absolute residuals `sizes` (n,)."""
    return BEND * scale / np.maximum(sizes, BEND * scale)


def prior_noise(scale: float) -> float:
    return min(max(scale, _QUIETEST), 1.0)


def prior_penalty(scale: float, is_level: Array | bool = False) -> Array:
    """The ridge that the prior amounts to, for rows of mean weight 1."""
    return (prior_noise(scale) / np.where(is_level, _PRIOR_EFFECT, _PRIOR_SLOPE)) ** 2


def huber_step(
    design: Regression, fit: LinearFit, rows: Array, scale: float
) -> tuple[LinearFit, NormalEquations, Array]:
    """Under the prior, or the design's own ridge. It also returns the rows' weights in the step."""
    weights = design.weights * rows * irls_weights(np.abs(fit.residuals), scale)
    penalty = prior_penalty(scale, design.is_level) if design.ridge is None else design.ridge
    return *refit(design, fit, weights, penalty), weights


def rough_fit(design: Regression, meter: NoiseMeter, rows: Array) -> LinearFit:
    """A few steps from a flat fit, which no wild target can throw off."""
    fit, scale = design.flat_fit(), 1.0
    for step in range(_ROUGH_STEPS):
        heartbeat("screening: seeking a start by Huber's fit")
        fit = huber_step(design, fit, rows, scale)[0]
        before, scale = scale, meter.median_scale(np.abs(fit.residuals), rows)
        if step and PROGRESS * before < scale:
            break
    return fit


def final_fit(
    design: Regression, meter: NoiseMeter, rows: Array, fit: LinearFit, repeats: float = 1.0
) -> tuple[LinearFit, float, NormalEquations]:
    """The converged fit under an estimated ridge; its noise level; and its last equations."""
    weights, n_rows = design.weights * rows, round(repeats * np.count_nonzero(rows))
    for step in range(_MAX_STEPS):
        heartbeat("screening: fitting the kept rows")
        scale = meter.median_scale(np.abs(fit.residuals), rows)
        factors = irls_weights(np.abs(fit.residuals), scale) * rows
        sums = Sums.of(design.features, fit.residuals, weights * factors)
        equations = NormalEquations(sums, design.anchor)
        if step % (_STEPS_PER_PENALTY + len(fit.slopes) // _COLUMNS_PER_STEP) == 0:
            shrinkage = choose_shrinkage(
                equations, fit.slopes, n_rows, design.is_level, design.bounds
            )
        previous, fit = fit, design.fit_of(*equations.step(*fit[:2], *shrinkage))
        moves = (fit.residuals - previous.residuals) * factors
        if dot(weights, moves**2) <= (_SETTLED * scale) ** 2 * weights.sum():
            break
    return fit, scale, equations
