"""What a fit stores for `predict_interval`: plain values, from a subsample."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import scale_columns
from .._robust.ridge_path import ROUNDING_OF_SQUARES, standard_deviations
from .._uncertainty.intervals import ErrorLaw, noise_by_column
from .context import FitContext
from .deletions import DeletedErrors, FittedSample


def calibrate_errors(
    context: FitContext, fitted: FittedSample, deleted: DeletedErrors
) -> dict[str, Any]:
    metric, weights = context.builder.metric, deleted.weights
    features = fitted.rows.features[deleted.rows]
    deviations = standard_deviations(features, weights)
    deviations = np.where(deviations > ROUNDING_OF_SQUARES, deviations, 1.0)
    features = scale_columns(features, 1 / deviations)
    center = metric.feature_centers[0] - fitted.rows.origin * metric.feature_scales
    errors, laws, by_column = deleted.errors / np.sqrt(1 + deleted.leverages), [], []
    for predictions, own in zip(deleted.predictions.T, errors.T, strict=True):
        noise = noise_by_column(features, predictions, own, weights)
        laws.append(ErrorLaw.of(predictions, own / noise.factors(features), weights))
        by_column.append(noise.in_units(center, deviations * metric.feature_scales))
    return {
        "laws": list(map(tuple, laws)),
        "by_column": list(map(tuple, by_column)),
        "leverage": deleted.uncertainty and tuple(deleted.uncertainty),
    }
