"""The attributes that a fit leaves on its estimator. Pickles hold them, so see `_stored.py`."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array
from .._problem.rows import RowBlocks
from .calibration import calibrate
from .chunked import inlier_mask
from .context import FitContext, WarmStartCache
from .diagnostics import distances_in_metric
from .problems import FitResult, ProblemBuilder

if TYPE_CHECKING:
    from .base import BaseORWDRO


def set_fitted_attributes(estimator: BaseORWDRO, context: FitContext, result: FitResult) -> None:
    """All but the warm start's cache, which is never pickled, are plain values."""
    for name, value in coefficients(estimator, context.builder, result.model).items():
        setattr(estimator, name, value)
    estimator.center_ = _center(context)
    estimator.epsilon_ = result.ambiguity.epsilon
    estimator.rho_ = result.ambiguity.rho
    estimator.sigma_ = result.ambiguity.sigma
    estimator.worst_case_risk_ = result.risk
    estimator.inlier_mask_ = _inlier_mask(context)
    estimator.n_iter_ = result.n_iter
    estimator.solver_ = context.settings.solver

    estimator._metric = asdict(context.builder.metric)
    estimator._cutoff = context.cutoff
    estimator._kept_moments = asdict(context.prepared.kept_moments(context.cutoff))
    estimator._model = result.model
    estimator._settings = asdict(context.settings)
    estimator._fitted_loss = context.loss_settings
    estimator._calibration = calibrate(context, result)
    prepared = context.prepared.without_rows() if estimator.warm_start else None
    estimator._warm_start_cache = WarmStartCache(prepared, result.solutions)


def coefficients(estimator: BaseORWDRO, builder: ProblemBuilder, model: Array) -> dict[str, Any]:
    """`coef_` and `intercept_` for a solver's model."""
    return estimator._shape_coefficients(*builder.metric.coefficients(model, builder.fit_intercept))


def _center(context: FitContext) -> Array:
    """One point if the classes share it, and otherwise one for each class."""
    metric, is_group = context.builder.metric, context.encoded.is_group
    targets = np.tile(metric.target_center, (len(metric.spreads), 1))
    centers = np.hstack([metric.feature_centers, targets])
    shared = context.prepared.metric_name == "euclidean" or len(is_group) == 1
    if shared and not np.ptp(centers, axis=0).any():
        return centers[0]
    by_class = np.full((len(is_group), centers.shape[1]), np.nan)
    by_class[is_group] = centers
    return by_class


def _inlier_mask(context: FitContext) -> Array:
    table, rows = context.prepared.table, context.rows
    if context.chunked:
        return inlier_mask(
            context.chunked, RowBlocks.of(rows), context.builder.metric, context.cutoff
        )
    mask = (RowBlocks.of(rows).in_memory().squared_radii <= context.cutoff**2)[table.position]
    if (unweighted := np.flatnonzero(table.position < 0)).size:
        distance, _ = distances_in_metric(
            context.builder.metric, table.X, context.encoded, unweighted
        )
        mask[unweighted] = distance <= context.cutoff
    return mask
