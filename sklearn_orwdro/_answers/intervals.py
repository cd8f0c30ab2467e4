"""Prediction intervals: `calibrate_errors` runs in a fit, and `prediction_intervals` reads it.

A new row's error is modelled as s(x) · e, where e has one distribution for all rows. The scale s is
the product of a function of the prediction, a `ColumnNoise`, and √(1 + leverage). The quantiles of
e are those of the leave-one-out residuals over their scales.

Reference: Barber, Candès, Ramdas and Tibshirani (2021), Predictive inference with the jackknife+,
Annals of Statistics 49, whose "jackknife" interval this is for a constant scale.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from .._arrays import Array, Matrix, dot, scale_columns
from .._fit.context import FitContext
from .._fit.state import FittedState, needs_refit
from .._robust.column_noise import ColumnNoise
from .._robust.quantiles import quantile
from .._robust.ridge import Uncertainty
from .._robust.ridge_path import ROUNDING_OF_SQUARES, standard_deviations
from .._validation.parameters import Interval, check_choice
from .calibration_sample import CalibrationSample
from .leave_one_out import LeftOutErrors

_N_QUANTILES = 49  # at even steps of the log odds, along which a tail is nearly straight
_TAIL_STEPS = 12  # the outer steps, whose slope continues past the last row
_BINS_PER_CUBE_ROOT = 2 / 3  # of the rows: 3 bins for 100 rows, and 7 for 1,000
_LEAST_SCALE = 0.05  # of the mean; a bin that fits exactly must not promise as much of new rows


def calibrate_errors(
    context: FitContext, fitted: CalibrationSample, left_out: LeftOutErrors
) -> dict[str, Any]:
    """For each output an `ErrorDistribution` and a `ColumnNoise`, and the leverages' matrix."""
    metric, weights = context.builder.metric, left_out.weights
    features = fitted.rows.features[left_out.rows]
    deviations = standard_deviations(features, weights)
    deviations = np.where(deviations > ROUNDING_OF_SQUARES, deviations, 1.0)
    features = scale_columns(features, 1 / deviations)
    center = metric.feature_centers[0] - fitted.rows.origin * metric.feature_scales
    errors, laws, by_column = left_out.errors / np.sqrt(1 + left_out.leverages), [], []
    for predictions, own in zip(left_out.predictions.T, errors.T, strict=True):
        noise = noise_by_column(features, predictions, own, weights)
        laws.append(ErrorDistribution.of(predictions, own / noise.factors(features), weights))
        by_column.append(noise.in_units(center, deviations * metric.feature_scales))
    return {
        "laws": list(map(tuple, laws)),
        "by_column": list(map(tuple, by_column)),
        "leverage": left_out.uncertainty and tuple(left_out.uncertainty),
    }


def prediction_intervals(
    state: FittedState, X: Matrix, predictions: Array, confidence: float
) -> Array:
    """The shape of `predictions`, and a last axis for the lower and the upper end."""
    check_choice("confidence", confidence, Interval(0, 1, "()"))
    if state.calibration is None:
        raise ValueError(needs_refit("predict_interval"))
    by_output, units = predictions.reshape(X.shape[0], -1), state.metric.target_scales
    scaled = (by_output - state.metric.target_center) / units
    laws = zip(state.calibration["laws"], scaled.T, strict=True)
    errors = np.stack(
        [ErrorDistribution(*law).bounds(own, confidence) for law, own in laws], axis=1
    )
    for output, noise in enumerate(state.calibration.get("by_column", ())):
        errors[:, output] *= ColumnNoise(*noise).factors(X)[:, None]
    if (leverage := state.calibration["leverage"]) is not None:
        errors *= np.sqrt(1 + Uncertainty(*leverage).leverages(X))[:, None, None]
    return (by_output[..., None] + units[:, None] * errors).reshape(*predictions.shape, 2)


class ErrorDistribution(NamedTuple):
    """For one output. Estimators store its fields."""

    knots: Array  # increasing predictions
    scales: Array  # the errors' relative size at each
    log_odds: float  # `quantiles` run from minus this to this
    quantiles: Array  # of the errors over their scale

    @classmethod
    def of(cls, predictions: Array, errors: Array, weights: Array) -> ErrorDistribution:
        """All arrays are (n,), and the weights have the mean 1."""
        sizes = np.abs(errors - quantile(errors, weights, 0.5))
        knots, scales = _scales_by_bin(predictions, sizes, weights)
        log_odds = float(np.log(max(len(errors), 2)))
        shares = expit(np.linspace(-log_odds, log_odds, _N_QUANTILES))
        relative = errors / _scale_at(predictions, knots, scales)
        return cls(knots, scales, log_odds, _predictive_quantiles(relative, weights, shares))

    def bounds(self, predictions: Array, confidence: float) -> Array:
        """(rows, 2): the errors that leave equal shares below and above."""
        grid, values = np.linspace(-self.log_odds, self.log_odds, _N_QUANTILES), self.quantiles
        wanted = logit((1 - confidence) / 2) * np.array([1, -1])
        rises = values[[0, -1]] - values[[_TAIL_STEPS, -1 - _TAIL_STEPS]]
        beyond = max(wanted[1] - self.log_odds, 0.0) / (grid[_TAIL_STEPS] - grid[0])
        ends = np.interp(wanted, grid, values) + beyond * rises
        return np.outer(_scale_at(predictions, self.knots, self.scales), ends)


def noise_by_column(
    features: Matrix, predictions: Array, errors: Array, weights: Array
) -> ColumnNoise:
    """What standardised `features` (n, d) tell of the errors' size, beyond the predictions (n,)."""
    sizes = np.abs(errors - quantile(errors, weights, 0.5))
    sizes /= _scale_at(predictions, *_scales_by_bin(predictions, sizes, weights))
    return ColumnNoise.nominated(features, sizes, weights).fitted(features, sizes, weights)


def _scales_by_bin(predictions: Array, sizes: Array, weights: Array) -> tuple[Array, Array]:
    """The mean prediction and relative size in bins of equal weight, shrunk towards 1."""
    n, mean = len(weights), dot(weights, sizes) / len(weights)
    n_bins = round(_BINS_PER_CUBE_ROOT * n ** (1 / 3))
    if n_bins < 2 or not mean:
        return np.zeros(1), np.ones(1)
    order = np.argsort(predictions)
    # The offset keeps an edge off the boundary between two rows, where rounding would place it.
    edges = np.cumsum(weights[order]).searchsorted(np.arange(1, n_bins) * n / n_bins - 1e-6)
    bins = np.unique(predictions[order[edges]]).searchsorted(predictions)
    masses, sizes = np.bincount(bins, weights), sizes / mean
    knots = np.bincount(bins, weights / masses[bins] * predictions)
    scales = np.bincount(bins, weights * sizes) / masses
    # As James and Stein would: keep the share of the bins' variance that is not sampling error.
    by_chance = (len(masses) - 1) * dot(weights, (sizes - scales[bins]) ** 2) / n
    observed = dot(masses, (scales - 1) ** 2)
    if observed <= by_chance or len(masses) < 2 or np.diff(knots).min() <= 0:
        return np.zeros(1), np.ones(1)
    return knots, np.maximum(1 + (1 - by_chance / observed) * (scales - 1), _LEAST_SCALE)


def _scale_at(predictions: Array, knots: Array, scales: Array) -> Array:
    """Straight between the knots. Past an end it goes on rising if it rose, and never falls."""
    result = np.interp(predictions, knots, scales)
    for end, inner in ((0, len(knots) // 2), (-1, -1 - len(knots) // 2)):
        if scales[end] > scales[inner]:
            past = np.maximum((predictions - knots[end]) / (knots[end] - knots[inner]), 0.0)
            result += past * (scales[end] - scales[inner])
    return result


def _predictive_quantiles(values: Array, weights: Array, shares: Array) -> Array:
    """A new value falls under the i-th of n with probability i / (n + 1).

    A row of weight w stands for w ranks in a row.
    """
    order = np.argsort(values)
    weights = weights[order]
    middles, reach = np.cumsum(weights) + (1 - weights) / 2, np.maximum(weights - 1, 0.0) / 2
    ranks = np.column_stack([middles - reach, middles + reach]).ravel()
    return np.interp(shares * (len(values) + 1), ranks, np.repeat(values[order], 2))
