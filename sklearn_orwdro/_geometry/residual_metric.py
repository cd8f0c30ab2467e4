"""The "residual" metric: each target becomes its residual from a pilot fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import dot
from .._screening.verdict import RegressionVerdict
from .metric import Metric


def residual_metric(verdict: RegressionVerdict) -> tuple[Metric, float]:
    """The metric, and the least cutoff: that of a typical row with one residual at its limit.

    The residuals of a typical row together count as much as its features do.
    """
    scaled, rows, n_targets = verdict.scaling, verdict.sampled, len(verdict.noise)
    weights = rows.weights * verdict.kept
    typical = max(1.0, dot(weights, rows.feature_radii) / (weights.sum() or 1.0))
    factor = np.sqrt(typical / n_targets)
    metric = replace(
        Metric.plain(scaled),
        target_center=scaled.target_center + scaled.target_scales * verdict.at_center,
        target_scales=scaled.target_scales * verdict.noise / factor,
        pilot=scaled.target_scales[:, None] * verdict.slopes / scaled.feature_scales,
        judge=verdict.judge,
    )
    return metric, float(np.sqrt(typical + factor**2 * (verdict.limit**2 + n_targets - 1)))
