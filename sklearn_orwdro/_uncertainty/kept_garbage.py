"""A second estimate of the coefficients, which holds if some of the kept rows are garbage.

A mirrored target or a flipped label often passes for noise, and biases the reference fit by an
amount that more rows do not lessen. The rows cannot tell whether they hold such garbage, so an
interval has to span both estimates. Where the rows leave no room for it, the two agree.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_expit

from .._arrays import Array, dot
from .._robust.column_noise import ColumnNoise
from .._robust.quantiles import quantile
from .._robust.scale import median_scale
from .design import Design
from .far_groups import MOST_HIDDEN
from .sandwich import Estimate, estimate_log_odds, estimate_quantile

_TRIM = 2.5  # standard deviations; about 1% of normal noise lies beyond them
_LEAST_FREEDOM = 0.1  # of a row that the fit passes through, whose residual says nothing
_FLIP_RATES = np.linspace(0, MOST_HIDDEN, 16)
_PLAUSIBLE = 1.0  # in deviance: a rate within one standard error of the likeliest
_STEEPEST = 4.0  # a few rows cannot rule out a step, whose slopes are infinite


def with_and_without_tails(
    design: Design, coef: Array, predictions: Array, targets: Array, share: float | None
) -> tuple[Estimate, Estimate]:
    """`estimate_quantile` on all rows, and on those near a central fit."""
    reference, central = estimate_quantile(design, coef, predictions, targets, share)
    if share is not None:
        central = estimate_quantile(design, coef, predictions, targets, None)[1]
    if np.isinf(reference.std_error).all():
        return reference, reference
    sizes = _error_sizes(design, targets - central)
    noise = ColumnNoise.nominated(design.columns, sizes, design.counts)
    if len(noise.columns):
        # At one width for all, few of the noisier rows would have curvature, and many be trimmed.
        weights = design.counts / design.counts.mean()
        units = noise.fitted(design.columns, sizes, weights).factors(design.columns)
        design, sizes = design.in_units(units), sizes / units
        predictions, targets = predictions / units, targets / units
        reference = estimate_quantile(design, coef, predictions, targets, share)[0]
    most = quantile(sizes, design.weights, 1 - MOST_HIDDEN)
    near = np.flatnonzero(sizes <= max(_TRIM * median_scale(sizes, design.weights), most))
    trimmed = estimate_quantile(design.take(near), coef, predictions[near], targets[near], share)[0]
    # A coefficient that only the tails determine has no second estimate.
    return reference, Estimate(*np.where(np.isinf(trimmed.std_error), reference, trimmed))


def _error_sizes(design: Design, residuals: Array) -> Array:
    freedom = np.maximum(1 - design.factors * design.leverages(design.span()[0]), _LEAST_FREEDOM)
    return np.abs(residuals - quantile(residuals, design.weights, 0.5)) / np.sqrt(freedom)


def log_odds_and_steepness(
    design: Design, coef: Array, scores: Array, labels: Array
) -> tuple[Estimate, float]:
    """`estimate_log_odds`, and how much steeper it might be had no label been flipped."""
    reference, scores = estimate_log_odds(design, coef, scores, labels)
    # Scaled to add up to Kish's effective count, so that the deviance has its usual spread.
    weights = design.weights * (design.weights.sum() / dot(design.weights, design.factors))
    return reference, _steepness(scores * (2 * labels - 1), weights)


def _steepness(margins: Array, weights: Array) -> float:
    """The factor on the scores, at the highest rate of flips that the labels make plausible.

    Flips at the rate r turn a label's probability p into r + (1 - 2r) p. That flattens a logistic
    fit but hardly turns it, so one factor serves all coefficients.
    """

    def deviance(factor: float, rate: float) -> float:
        with np.errstate(divide="ignore"):
            flipped, unflipped = np.log(rate), np.log1p(-2 * rate) + log_expit(factor * margins)
        return -2 * dot(weights, np.logaddexp(flipped, unflipped))

    steepness, least = 1.0, deviance(1.0, 0.0)
    for rate in _FLIP_RATES[1:]:
        best = minimize_scalar(deviance, bounds=(1, _STEEPEST), args=(rate,), method="bounded")
        if best.fun > least + _PLAUSIBLE:
            break
        steepness, least = best.x, min(least, best.fun)
    return steepness
