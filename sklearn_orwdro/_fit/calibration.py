"""What a fit stores for `predict_interval` and `predict_proba`: plain values, from a subsample."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array
from .._data.sample import subsample
from .._data.table import Table
from .._geometry.ball import cutoff_within
from .._problem.rows import FARTHEST, RowBlocks, Rows
from .._robust.ridge_path import RidgePath
from .._uncertainty.genuine_rows import row_count, second_population, with_tail
from .._uncertainty.intervals import ErrorLaw
from .._uncertainty.probabilities import fit_softmax
from .context import FitContext
from .problems import FitResult

# So many rows place a 90% interval's coverage to half a point. A wide table needs some a column.
_SAMPLE_ROWS, _ROWS_PER_COLUMN = 4000, 10
_MOST_COLUMNS_FOR_LEVERAGES = 100  # their matrix adds 80 kB to a pickle at this width
# In rows' worth of a typical column: from no ridge to speak of, to one that leaves no slope.
_RIDGES = np.logspace(-4, 6, 21)


def calibrate(context: FitContext, result: FitResult) -> dict[str, Any] | None:
    """None for the log loss of two classes, whose score is a log odds already."""
    table, metric = context.prepared.table, context.builder.metric
    if context.loss["name"] == "log_loss" and len(context.dataset.encoded.signs) <= 2:
        return None
    sample = subsample(table, max(_SAMPLE_ROWS, _ROWS_PER_COLUMN * table.X.shape[1]))
    rows = (
        context.rows if sample is table and isinstance(context.rows, Rows) else metric.embed(sample)
    )
    cutoff = context.cutoff
    if context.settings.epsilon != "auto":
        cutoff = cutoff_within(RowBlocks.of(context.rows), cutoff, result.ambiguity.epsilon)
    slopes, intercepts = result.slopes, result.intercepts
    if len(metric.target_scales):
        return _error_laws(context, sample, rows, cutoff, slopes, intercepts)
    return _softmax(context, sample, rows, cutoff, slopes)


def _error_laws(
    context: FitContext, sample: Table, rows: Rows, cutoff: float, slopes: Array, intercepts: Array
) -> dict[str, Any]:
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


def _softmax(
    context: FitContext, sample: Table, rows: Rows, cutoff: float, slopes: Array
) -> dict[str, Any]:
    metric = context.builder.metric
    if rows.n_groups == 1:
        return {"slopes": np.zeros_like(slopes), "intercepts": np.zeros(1), "n_rows": 1.0}
    if rows.n_groups == 2:
        slopes = np.vstack([-slopes, slopes])
    weights = with_tail(rows, cutoff)
    index = np.flatnonzero(weights)
    counts = weights[index] * row_count(context.dataset.encoded.weights, len(context.rows))
    features, units = sample.features(index), metric.feature_scales
    with np.errstate(over="ignore"):
        cells = features.data if sparse.issparse(features) else features
        cells /= units[features.indices] if sparse.issparse(features) else units
    np.clip(cells, -FARTHEST, FARTHEST, out=cells)
    slopes, intercepts = fit_softmax(features, sample.labels[index], counts, slopes * units)
    return {"slopes": slopes / units, "intercepts": intercepts, "n_rows": float(counts.sum())}
