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
from .._fit.problems import FitResult
from .._problem.losses import Hinge, row_losses
from .._robust.logistic_path import LogisticPath
from .._robust.noise import untied_rows
from .._robust.ridge import Uncertainty
from .._robust.ridge_path import RidgePath
from .._robust.shrinkage import is_wide
from .._solvers.cache import remember
from .calibration_sample import (
    CalibrationSample,
    divided_in_place,
    second_population,
    weights_with_tail,
)
from .folds import fold_errors, needs_folds

_MOST_COLUMNS_FOR_LEVERAGES = 100  # their matrix adds 80 kB to a pickle at this width
# In rows' worth of a typical column: from no ridge to speak of, to one that leaves no slope.
_RIDGES = np.logspace(-4, 6, 21)
# A lasso's columns were selected with the row that is left out. New rows' errors are larger by
# about this for each selected column a row, in logarithms (benchmarks/wide.py).
_SELECTION = 0.8
_LASSO_CURVATURE = 0.25  # of the ridge with the same fit, as a lasso resists a change less
_LEAST_RIDGE = 0.01  # on scaled columns: a slope of ten in log odds is as steep as they come


class LeftOutErrors(NamedTuple):
    """Of a regression's sample, in the metric's units and about its centre, where none overflows.

    Arrays have a row for each of `rows`, and a column for each output.
    """

    rows: Array  # those of the sample that tell how large errors are
    weights: Array  # of mean 1
    predictions: Array
    errors: Array  # under the fit without the row,
    cautious: Array  # the same, or those of `fold_errors` if their loss is larger
    shifts: Array  # how much leaving the row out adds to its error
    leverages: Array  # see Deletion; a column of zeros if there is no `uncertainty`
    uncertainty: Uncertainty | None  # in the data's units


def left_out_errors(
    context: FitContext, result: FitResult, fitted: CalibrationSample
) -> LeftOutErrors:
    (sample, rows, cutoff), slopes, intercepts = fitted, result.slopes, result.intercepts
    metric, weights = context.builder.metric, weights_with_tail(rows, cutoff)
    units, center = metric.target_scales, metric.feature_centers[0]
    with np.errstate(over="ignore"):
        targets = clip((sample.targets - metric.target_center) / units)
    if context.settings.epsilon == "auto":  # with a number, the user has said what is garbage
        weights = np.where(second_population(rows, cutoff, targets), rows.weights, weights)

    index = np.flatnonzero(weights)
    weights = weights[index] / weights[index].mean()
    features, targets = rows.features[index], targets[index]
    scaled = slopes * metric.feature_scales / units[:, None]
    at_center = (slopes @ center + intercepts - metric.target_center) / units
    predictions = features @ scaled.T + (at_center - scaled @ rows.origin)
    errors, leverages, uncertainty = targets - predictions, np.zeros((len(index), 1)), None

    findings = context.prepared.geometry.findings
    if findings.deletion_errors is not None and len(findings.deletion_errors) == len(sample):
        residuals = rows.targets[index, : len(units)]
        selected = np.count_nonzero(metric.pilot, axis=1) * (findings.alphas > 0)
        optimism = np.exp(_SELECTION * np.minimum(selected / len(index), 1.0))
        shifts = optimism * findings.deletion_errors[index] / units - residuals
        # What the model gains on the pilot by following these rows, it does not gain on others.
        centred = residuals - weights @ residuals / len(index)
        gained, total = weights @ ((residuals - errors) * centred), weights @ centred**2
        errors = errors + centred * np.maximum(gained, 0.0) / np.where(total > 0, total, 1.0)
    else:
        path, share = RidgePath(features, targets, weights), len(sample) / len(context.rows)
        misfits = weights @ (errors - weights @ errors / len(index)) ** 2
        ridge = path.best_ridge(path.typical_variance * _RIDGES, misfits)
        (deletion,) = path.deletions(ridge, share)
        shifts = deletion.residuals - deletion.fitted_residuals
        if rows.n_features <= min(_MOST_COLUMNS_FOR_LEVERAGES, len(index) - 1):
            root, mean, at_mean = path.uncertainty(ridge, share)
            mean = center + (mean - rows.origin) * metric.feature_scales
            uncertainty = Uncertainty(root / metric.feature_scales[:, None], mean, at_mean)
            leverages = deletion.leverages[:, None]
    untied = np.transpose([untied_rows(own, weights) for own in targets.T])
    # A fit that passes through many equal targets stays there without one of them.
    shifts *= untied | (np.abs(errors) > np.abs(shifts))
    errors = cautious = errors + shifts
    kept = rows.squared_radii[index] <= cutoff**2
    if needs_folds(context, result) and np.count_nonzero(kept) > 1:
        # The folds' solves share a pilot that has seen every row, so they may flatter too.
        key = "folds", context.prepared.key, vars(context.settings), context.loss
        refit = partial(fold_errors, context, result, rows.take(index, weights), kept)
        both = errors, remember(context.caches.memory, key, refit)
        parts, labels = context.builder.parts, sample.labels[index]
        risks = [dot(weights, row_losses(parts, -each * units, labels)) for each in both]
        cautious = both[int(np.argmax(risks))]
    if is_wide(len(context.rows), rows.n_features):
        # A prediction is then partly its own target, and would seem to foretell its error.
        predictions, errors = np.zeros_like(predictions), cautious
    return LeftOutErrors(
        index, weights, predictions, errors, cautious, shifts, leverages, uncertainty
    )


def left_out_scores(
    context: FitContext, result: FitResult, fitted: CalibrationSample, index: Array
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
    ridge = dot(weights * residuals, margins) / (length or 1.0)
    ridge = max(ridge * (_LASSO_CURVATURE if context.alphas.any() else 1.0), _LEAST_RIDGE)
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
