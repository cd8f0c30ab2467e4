"""What a fit stores for `risk_bound`: its rows' flags and losses, as if they were new ones."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from .._arrays import Array
from .._problem.losses import Hinge, row_losses
from .._problem.rows import FARTHEST
from .._screening.classification.judge import LabelJudge
from .._uncertainty.bounds import Mean, Share
from .class_scores import for_each_class
from .context import FitContext
from .deletions import DeletedErrors, FittedSample, deleted_scores
from .problems import FitResult


def summarise_errors(
    context: FitContext, result: FitResult, fitted: FittedSample, deleted: DeletedErrors
) -> dict[str, Any]:
    """A row is judged as a new one would be, with its leave-one-out residual from the pilot."""
    metric, (table, rows, _), limit = context.builder.metric, fitted, context.cutoff**2
    residuals = rows.targets[:, : len(metric.pilot)]
    moves = np.zeros_like(residuals)
    moves[deleted.rows] = deleted.shifts * metric.pilot.any()

    def squared_radii(moves: Array) -> Array:
        with np.errstate(over="ignore"):
            targets = table.targets + moves * metric.target_scales
        return metric.embed(replace(table, targets=targets), like=rows).squared_radii

    radii, inside = squared_radii(moves), rows.squared_radii <= limit
    counted = (inside & (radii <= limit))[deleted.rows]
    of_features, of_residuals = metric.reach(drift := _drift(context))
    if drift.any():
        outwards = np.copysign(np.minimum(of_residuals, FARTHEST), residuals + moves)
        with np.errstate(over="ignore"):
            further = of_features * (2 * np.sqrt(rows.feature_radii) + of_features)
        radii = squared_radii(moves + outwards) + further
    leaves = radii > limit
    leaves[np.where(inside, rows.squared_radii, -1).argmax()] = True  # it set the ball's size
    with np.errstate(over="ignore"):
        scores = -deleted.cautious[counted] * metric.target_scales
    kept = deleted.rows[counted]
    summary = _summary(context, result, fitted, kept, leaves[kept], scores)
    return summary | ({"tail": context.settings.tail} if context.settings.tail < 0.5 else {})


def summarise_classes(
    context: FitContext, result: FitResult, fitted: FittedSample
) -> dict[str, Any]:
    metric, rows, drift = context.builder.metric, fitted.rows, _drift(context)
    kept = np.flatnonzero(rows.squared_radii <= context.cutoff**2)
    scores, shifts = deleted_scores(context, result, fitted, kept)
    labels = fitted.table.labels[kept]
    radii = np.sqrt(rows.squared_radii[kept]) + metric.reach(drift)[0][labels]
    leaves = radii > context.cutoff
    if isinstance(judge := metric.judge, LabelJudge):
        # The pilot has followed a row about as far as the model has, in log odds.
        falls = np.ptp(for_each_class(shifts), axis=1) / (1 + (rows.n_groups == 2))
        falls *= Hinge.log_odds if context.loss["name"] == "hinge" else 1.0
        moves = (judge.slopes * drift / metric.feature_scales)[:, drift > 0]
        falls += cdist(moves, moves, "cityblock").max(axis=1)[labels]
        leaves |= judge.rejects(labels, judge.margins(rows)[kept] - falls, radii**2)
    # The drift can raise one class's score above another's by Σ drift |difference of slopes|.
    moves = for_each_class((result.slopes * drift)[:, drift > 0].T).T
    leads = for_each_class(scores) + cdist(moves, moves, "cityblock")[labels]
    wrong = (leads.argmax(axis=1) != labels) & (rows.n_groups > 1)
    errors = {"error_rate": tuple(Share.of(1.0 * wrong, _plain_weights(context, fitted)[kept]))}
    return _summary(context, result, fitted, kept, leaves, scores) | errors


def _drift(context: FitContext) -> Array:
    restraints = context.builder.restraints
    return restraints.drift if restraints else np.zeros(context.rows.n_features)


def _plain_weights(context: FitContext, fitted: FittedSample) -> Array:
    """New rows come as they do, whatever their class counts for in the fit."""
    coding = context.dataset.coding
    return fitted.table.weights / coding.class_factors[coding.is_group][fitted.table.labels]


def _summary(
    context: FitContext,
    result: FitResult,
    fitted: FittedSample,
    kept: Array,
    leaves: Array,
    scores: Array,
) -> dict[str, Any]:
    """For each `kept` row: whether as a new one it could be flagged, and its scores."""
    builder, weights = context.builder, _plain_weights(context, fitted)
    losses = row_losses(builder.parts, scores, fitted.table.labels[kept])
    flags = np.ones(len(weights))
    flags[kept] = leaves
    return {
        "flagged_share": tuple(Share.of(flags, weights)),
        "risk": tuple(Mean.of(losses + builder.drift_risk(result.slopes), weights[kept])),
    }
