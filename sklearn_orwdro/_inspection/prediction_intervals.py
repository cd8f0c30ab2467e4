"""The range in which a new row's target lies."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Matrix
from .._fit.state import FittedState, needs_refit
from .._robust.column_noise import ColumnNoise
from .._robust.ridge import Uncertainty
from .._uncertainty.intervals import ErrorLaw
from .._validation.parameters import Interval, check_choice


def prediction_intervals(
    state: FittedState, X: Matrix, predictions: Array, confidence: float
) -> Array:
    check_choice("confidence", confidence, Interval(0, 1, "()"))
    if state.calibration is None:
        raise ValueError(needs_refit("predict_interval"))
    by_output, units = predictions.reshape(X.shape[0], -1), state.metric.target_scales
    scaled = (by_output - state.metric.target_center) / units
    laws = zip(state.calibration["laws"], scaled.T, strict=True)
    errors = np.stack([ErrorLaw(*law).bounds(own, confidence) for law, own in laws], axis=1)
    for output, noise in enumerate(state.calibration.get("by_column", ())):
        errors[:, output] *= ColumnNoise(*noise).factors(X)[:, None]
    if (leverage := state.calibration["leverage"]) is not None:
        errors *= np.sqrt(1 + Uncertainty(*leverage).leverages(X))[:, None, None]
    return (by_output[..., None] + units[:, None] * errors).reshape(*predictions.shape, 2)
