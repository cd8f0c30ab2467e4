"""What a fit stores for `predict_interval`: plain values, from a subsample."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._data.sample import subsample
from .._data.table import Table
from .._geometry.ball import cutoff_within
from .._problem.rows import FARTHEST, RowBlocks, Rows
from .._robust.ridge_path import RidgePath
from .._uncertainty.genuine_rows import second_population, with_tail
from .._uncertainty.intervals import ErrorLaw
from .context import FitContext
from .problems import FitResult

# So many rows place a 90% interval's coverage to half a point. A wide table needs some a column.
_SAMPLE_ROWS, _ROWS_PER_COLUMN = 4000, 10
_MOST_COLUMNS_FOR_LEVERAGES = 100  # their matrix adds 80 kB to a pickle at this width
# In rows' worth of a typical column: from no ridge to speak of, to one that leaves no slope.
_RIDGES = np.logspace(-4, 6, 21)


class FittedSample(NamedTuple):
    """Some of the training rows, on which a fitted model's errors are measured."""

    table: Table
    rows: Rows  # the same in the metric
    cutoff: float  # beyond which the fit has dropped them

    @classmethod
    def of(cls, context: FitContext, epsilon: float) -> FittedSample:
        table, rows, cutoff = context.prepared.table, context.rows, context.cutoff
        if context.settings.epsilon != "auto":
            cutoff = cutoff_within(RowBlocks.of(rows), cutoff, epsilon)
        sample = subsample(table, max(_SAMPLE_ROWS, _ROWS_PER_COLUMN * table.X.shape[1]))
        if sample is not table or not isinstance(rows, Rows):
            rows = context.builder.metric.embed(sample)
        return cls(sample, rows, cutoff)


def calibrate_errors(
    context: FitContext, result: FitResult, fitted: FittedSample
) -> dict[str, Any]:
    (sample, rows, cutoff), slopes, intercepts = fitted, result.slopes, result.intercepts
    metric, weights = context.builder.metric, with_tail(rows, cutoff)
    # In the metric's units and about its centre, where nothing overflows.
    units, center = metric.target_scales, metric.feature_centers[0]
    with np.errstate(over="ignore"):
        targets = ((sample.targets - metric.target_center) / units).clip(-FARTHEST, FARTHEST)
    fit_law = ErrorLaw.of
    if context.settings.epsilon == "auto":  # with a number, the user has said what is garbage
        weights = np.where(second_population(rows, cutoff, targets), rows.weights, weights)
        fit_law = ErrorLaw.without_far_groups

    index = np.flatnonzero(weights)
    weights = weights[index] / weights[index].mean()
    features, targets = rows.features[index], targets[index]
    origin = rows.origin
    scaled = slopes * metric.feature_scales / units[:, None]
    at_center = (slopes @ center + intercepts - metric.target_center) / units
    predictions = features @ scaled.T + (at_center - scaled @ origin)

    share = len(sample) / len(context.rows)
    # The fit has no formula for leaving a row out, so a ridge that follows the rows as closely
    # stands in for it.
    path, errors = RidgePath(features, targets, weights), targets - predictions
    ridge = path.best_ridge(
        path.typical_variance * _RIDGES, weights @ (errors - weights @ errors / len(index)) ** 2
    )
    (deletion,) = path.deletions(ridge, share)
    errors, leverage = errors + deletion.residuals - deletion.fitted_residuals, None
    if rows.n_features <= min(_MOST_COLUMNS_FOR_LEVERAGES, len(index) - 1):
        errors /= np.sqrt(1 + deletion.leverages)[:, None]
        root, mean, at_mean = path.uncertainty(ridge, share)
        mean = center + (mean - origin) * metric.feature_scales
        leverage = root / metric.feature_scales[:, None], mean, at_mean
    laws = [fit_law(*pair, weights) for pair in zip(predictions.T, errors.T, strict=True)]
    return {"laws": list(map(tuple, laws)), "leverage": leverage}
