"""The "residual" metric: each target becomes its residual from a pilot fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array, dot
from .._problem.rows import Rows
from .cutoff import WILD, squared_cutoff
from .metric import Metric
from .pilot import fit_pilot
from .ridge import Design, Fit

# The least unit of a residual, in the target's scale. Under it, an exact fit's rounding errors
# would grow into a noise that the solver had to resolve.
_FINEST = 1e-6


def residual_metric(
    scaled: Metric, sample: Rows, rows: Rows, tied_columns: Array, fit_intercept: bool
) -> tuple[Metric, float]:
    """The metric, and a good row's mean squared radius in it. The rows come in scaled units.

    The residuals together are weighted to count as much as the features.
    """
    radii = sample.feature_radii
    reach = squared_cutoff(radii, sample.weights, WILD)
    near = np.flatnonzero(radii <= reach)
    features, weights = sample.features[near], sample.weights[near]
    all_weights = rows.weights * (rows.feature_radii <= reach)
    offset = np.zeros(rows.n_features) if rows.offsets is None else rows.offsets[0]
    origin = scaled.feature_centers[0] / scaled.feature_scales
    slopes, levels, scales, good = [], [], [], weights.copy()
    for output, zero in enumerate(-scaled.target_center / scaled.target_scales):
        pivot = None if fit_intercept else (offset - origin, zero)
        part = Design(features, sample.targets[near, output], weights, pivot)
        full = Design(rows.features, rows.targets[:, output], all_weights, pivot)
        floor = max(1e-12, 1e-15 * (abs(zero) + np.abs(origin).max()))
        pilot = fit_pilot(part, part if sample is rows else full, tied_columns, floor)
        fit, scale = pilot.fit, max(pilot.scale, _FINEST)
        slopes.append(fit.slopes)
        levels.append(fit.level + offset @ fit.slopes)
        scales.append(scale)
        good *= np.abs(Fit.of(part, fit.slopes, fit.level).residuals) <= 4 * scale
    good = good if good.any() else weights
    weight = max(1.0, dot(good, radii[near]) / good.sum())
    metric = replace(
        scaled,
        target_center=scaled.target_center + scaled.target_scales * levels,
        target_scales=scaled.target_scales * scales * np.sqrt(len(scales) / weight),
        pilot=scaled.target_scales[:, None] * slopes / scaled.feature_scales,
    )
    return metric, 2 * weight
