"""What a fit stores for `risk_bound`: its rows' flags and losses, as if they were new ones."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from .._arrays import Array
from .._problem.losses import row_losses
from .._problem.rows import Rows
from .._uncertainty.bounds import Mean, Share
from .class_scores import for_each_class
from .context import FitContext
from .deletions import DeletedErrors, FittedSample, deleted_scores
from .problems import FitResult


def summarise_errors(
    context: FitContext, result: FitResult, fitted: FittedSample, deleted: DeletedErrors
) -> dict[str, Any]:
    metric, rows, index = context.builder.metric, fitted.rows, deleted.rows
    residuals = rows.targets[index, : len(metric.pilot)] + deleted.shifts * metric.pilot.any()
    kept = _stay_within(context, rows, index, residuals, 0.0)
    with np.errstate(over="ignore"):
        scores = -deleted.errors[kept] * metric.target_scales
    safe = index[_stay_within(context, rows, index, residuals, _drift(context))]
    return _summary(context, result, fitted, safe, index[kept], scores)


def summarise_classes(
    context: FitContext, result: FitResult, fitted: FittedSample
) -> dict[str, Any]:
    index = np.flatnonzero(fitted.rows.squared_radii <= context.cutoff**2)
    scores, labels = deleted_scores(context, result, fitted, index), fitted.table.labels[index]
    drift, no_targets = _drift(context), np.zeros((len(index), 0))
    safe = index[_stay_within(context, fitted.rows, index, no_targets, drift)]
    # The drift can raise one class's score above another's by Σ drift |difference of slopes|.
    moves = for_each_class((result.slopes * drift)[:, drift > 0].T).T
    leads = for_each_class(scores) + cdist(moves, moves, "cityblock")[labels]
    wrong = (leads.argmax(axis=1) != labels) & (fitted.rows.n_groups > 1)
    error_rate = Share.of(1.0 * wrong, _plain_weights(context, fitted)[index])
    return _summary(context, result, fitted, safe, index, scores) | {
        "error_rate": tuple(error_rate)
    }


def _drift(context: FitContext) -> Array:
    restraints = context.builder.restraints
    return restraints.drift if restraints else np.zeros(context.rows.n_features)


def _stay_within(
    context: FitContext, rows: Rows, index: Array, residuals: Array, drift: Array | float
) -> Array:
    """Whether the rows at `index` are unflagged now, and with these residuals under any drift."""
    of_features, of_residuals = context.builder.metric.reach(drift)
    groups = np.searchsorted(rows.group_bounds, index, side="right") - 1
    with np.errstate(over="ignore"):
        squares = (np.sqrt(rows.feature_radii[index]) + of_features[groups]) ** 2
        squares += ((np.abs(residuals) + of_residuals) ** 2).sum(axis=1)
    return np.maximum(squares, rows.squared_radii[index]) <= context.cutoff**2


def _plain_weights(context: FitContext, fitted: FittedSample) -> Array:
    """New rows come as they do, whatever their class counts for in the fit."""
    coding = context.dataset.coding
    return fitted.table.weights / coding.class_factors[coding.is_group][fitted.table.labels]


def _summary(
    context: FitContext,
    result: FitResult,
    fitted: FittedSample,
    safe: Array,
    kept: Array,
    scores: Array,
) -> dict[str, Any]:
    """`scores` are those of the `kept` rows, and no drift can get the `safe` ones flagged."""
    builder, weights = context.builder, _plain_weights(context, fitted)
    losses = row_losses(builder.parts, scores, fitted.table.labels[kept])
    flags = np.ones(len(weights))
    flags[safe] = 0
    return {
        "flagged_share": tuple(Share.of(flags, weights)),
        "risk": tuple(Mean.of(losses + builder.drift_risk(result.slopes), weights[kept])),
    }
