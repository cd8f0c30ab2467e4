"""How the training rows would fare as new ones: each under the fit that has not seen it.

The fit has no formula for leaving a row out, so a ridge that follows the rows as closely stands in
for it. A wide table's pilot has left its rows out already.

Reference: Rahnama Rad and Maleki (2020), A scalable estimate of the out-of-sample prediction error
via approximate leave-one-out cross-validation, JRSS B 82.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from .._arrays import Array, dot, scale_columns
from .._data.scaling import clip
from .._data.targets import for_each_class
from .._fit.context import FitContext
from .._fit.problems import Optimum
from .._problem.losses import Hinge, row_losses
from .._problem.rows import ScaledRows
from .._robust.logistic_path import LogisticPath
from .._robust.noise import untied_rows
from .._robust.ridge import MOST_COLUMNS_FOR_LEVERAGES, Uncertainty
from .._robust.ridge_path import RidgePath
from .._robust.shrinkage import is_wide
from .._solvers.disk_cache import remember
from .calibration_sample import (
    CalibrationSample,
    divided_in_place,
    second_population,
    weights_with_tail,
)
from .folds import fold_errors, needs_folds

# In rows' worth of a typical column: from no ridge to speak of, to one that leaves no slope.
_RIDGES = np.logspace(-4, 6, 21)
# A lasso's columns were selected with the row that is left out. New rows' errors are larger by
# about this for each selected column a row, in logarithms (benchmarks/wide.py).
_SELECTION = 0.8
_LEAST_RIDGE = 0.01  # on scaled columns: a slope of ten in log odds is as steep as they come


class LeftOutErrors(NamedTuple):
    """Of a regression's sample, in the metric's units and about its centre, where none overflows.

    Arrays have a row for each of `rows`, and a column for each output.
    """

    rows: Array  # those of the sample that tell how large errors are
    weights: Array  # of mean 1
    predictions: Array
    errors: Array  # under the fit without the row,
    from_folds: Array | None  # the same by `fold_errors`, where those are needed
    shifts: Array  # how much leaving the row out adds to its error
    leverages: Array  # (n, 1), the variance of a prediction over the noise's; 0 if there is no
    uncertainty: Uncertainty | None  # in the data's units


def left_out_errors(
    context: FitContext, result: Optimum, fitted: CalibrationSample
) -> LeftOutErrors:
    """Each error is the model's residual, plus what leaving the row out would add to it."""
    (sample, rows, cutoff), slopes, intercepts = fitted, result.slopes, result.intercepts
    metric, weights = context.builder.metric, weights_with_tail(rows, cutoff)
    units, center = metric.target_scales, metric.feature_centers[0]
    with np.errstate(over="ignore"):
        targets = clip((sample.targets - metric.target_center) / units)
    if context.settings.epsilon == "auto":  # a number has said which rows are outliers
        weights = np.where(second_population(rows, cutoff, targets), rows.weights, weights)

    index = np.flatnonzero(weights)
    weights = weights[index] / weights[index].mean()
    features, targets = rows.features[index], targets[index]
    scaled = slopes * metric.feature_scales / units[:, None]
    at_center = (slopes @ center + intercepts - metric.target_center) / units
    predictions = features @ scaled.T + (at_center - scaled @ rows.origin)
    errors, leverages, uncertainty = targets - predictions, np.zeros((len(index), 1)), None

    findings = context.prepared.geometry.findings
    if findings.left_out_errors is not None and len(findings.left_out_errors) == len(sample):
        unseen, seen = findings.left_out_errors[index] / units, rows.targets[index, : len(units)]
        selected = np.count_nonzero(metric.pilot, axis=1) * (findings.alphas > 0)
        shifts = np.exp(_SELECTION * np.minimum(selected / len(index), 1.0)) * unseen - seen
        errors = _without_gain(errors, seen, weights)
    else:
        path, share = RidgePath(features, targets, weights), len(sample) / len(context.rows)
        misfits = weights @ (errors - weights @ errors / len(index)) ** 2
        ridge = path.best_ridge(path.typical_variance * _RIDGES, misfits)
        (ridge_fit,) = path.leave_one_out(ridge, share)
        shifts = ridge_fit.residuals - ridge_fit.fitted_residuals
        if rows.n_features <= min(MOST_COLUMNS_FOR_LEVERAGES, len(index) - 1):
            root, mean, at_mean = path.uncertainty(ridge, share)
            mean = center + (mean - rows.origin) * metric.feature_scales
            uncertainty = Uncertainty(root / metric.feature_scales[:, None], mean, at_mean)
            leverages = ridge_fit.leverages[:, None]
    untied = np.transpose([untied_rows(own, weights) for own in targets.T])
    # A fit that passes through many equal targets stays there without one of them.
    shifts *= untied | (np.abs(errors) > np.abs(shifts))
    errors, from_folds = errors + shifts, None
    kept = rows.squared_radii[index] <= cutoff**2
    if needs_folds(context, result) and np.count_nonzero(kept) > 1:
        from_folds = _cross_validated(context, result, rows.take(index, weights), kept, errors)
    if is_wide(len(context.rows), rows.n_features):
        # A prediction is then partly its own target, and would seem to foretell its error.
        predictions = np.zeros_like(predictions)
        errors = errors if from_folds is None else from_folds
    return LeftOutErrors(
        index, weights, predictions, errors, from_folds, shifts, leverages, uncertainty
    )


def _without_gain(errors: Array, pilots: Array, weights: Array) -> Array:
    """What the model gains on the pilot by following these rows, it does not gain on others.

    The gain is the regression of `pilots - errors` on the pilot's residuals. Both are (n, outputs).
    """
    centred = pilots - weights @ pilots / len(weights)
    gained, total = weights @ ((pilots - errors) * centred), weights @ centred**2
    return errors + centred * np.maximum(gained, 0.0) / np.where(total > 0, total, 1.0)


def _cross_validated(
    context: FitContext, result: Optimum, rows: ScaledRows, kept: Array, by_formula: Array
) -> Array:
    """`fold_errors`, unless the errors `by_formula` (n, outputs) have the larger loss.

    The folds' solves share a pilot that has seen every row, so they may flatter too.
    """
    key = "folds", context.prepared.key, vars(context.settings), context.loss
    refit = partial(fold_errors, context, result, rows, kept)
    builder, labels = context.builder, np.zeros(len(rows), dtype=int)

    def risk(errors: Array) -> float:
        scores = -errors * builder.metric.target_scales
        return dot(rows.weights, row_losses(builder.parts, scores, labels))

    return max(by_formula, remember(context.caches.memory, key, refit), key=risk)


def left_out_scores(
    context: FitContext, result: Optimum, fitted: CalibrationSample, index: Array
) -> tuple[Array, Array]:
    """A classifier's scores of the sample's rows at `index`, and how much leaving out moves them.

    Take a row's margin m, its lead over the best other class, for the log odds p of a logistic
    regression, and leave it out of that. With k classes, k - 1 boundaries share the rows, and so
    their curvature. A ridge λ stands in for all that shrinks the slopes w. It is the one under
    which their length is optimal: λ ‖w‖² = Σ (1 - p) m.
    """
    (sample, rows, _), scales = fitted, context.builder.metric.feature_scales
    features, labels = divided_in_place(sample.features(index), scales), sample.labels[index]
    scores = features @ (result.slopes * scales).T + result.intercepts
    if rows.n_groups == 1:
        return scores, np.zeros_like(scores)
    two, weights = rows.n_groups == 2, rows.weights[index] / rows.weights[index].mean()
    leads, own = for_each_class(scores) / (1 + two), (np.arange(len(index)), labels)
    margins, leads[own] = leads[own], -np.inf
    rivals = leads.argmax(axis=1)
    unit = Hinge.log_odds if context.loss["name"] == "hinge" else 1.0
    margins = unit * (margins - leads.max(axis=1))
    residuals = expit(-margins)

    slopes = unit * result.slopes * scales
    sizes = np.linalg.norm(slopes, axis=0)
    used = np.flatnonzero(sizes) if sizes.any() else np.zeros(1, dtype=int)
    # A lasso is a ridge in which each slope's prior variance is its own size.
    priors = sizes[used] if context.alphas.any() and sizes.any() else np.ones(len(used))
    length = (sizes[used] ** 2 / priors).sum() * (1 if two else 2)
    ridge = max(dot(weights * residuals, margins) / (length or 1.0), _LEAST_RIDGE)
    # The rows are a share of the table, whose Hessian is larger by as much.
    columns, share = features[:, used], len(sample) / len(context.rows)
    if not sparse.issparse(columns):
        columns -= weights @ columns / len(index)
    columns = scale_columns(columns, np.sqrt(priors))
    path = LogisticPath(columns, weights / share / (rows.n_groups - 1), fit_intercept=True)
    falls = -path.left_out_shifts(np.ones(len(index)), margins, ridge / share, weights) / unit
    shifts = np.zeros_like(leads)
    shifts[own], shifts[own[0], rivals] = -falls / 2, falls / 2
    shifts = np.diff(shifts) if two else shifts
    return scores + shifts, shifts
