"""Fits a metric to a table, and the distance beyond which a row counts as an outlier."""

from __future__ import annotations

from dataclasses import dataclass

from .._arrays import Array
from .._problem.rows import Rows
from .column_metrics import euclidean_metric, scaled_metric
from .cutoff import ALLOWANCE, doubt, squared_cutoff
from .metric import Metric
from .residual_metric import residual_metric
from .robust_mean import RobustMean
from .sample import subsample
from .table import Table

# Cutoffs, in root mean square radii. Equal scales keep the radii closest together.
_CUTOFFS = {"euclidean": 2.5, "scaled": 2.0, "residual": 2.5}


@dataclass(frozen=True)
class Geometry:
    metric: Metric
    cutoff: float  # rows farther than this from the centre are flagged


def fit_geometry(
    table: Table, kind: str, center: RobustMean | Array, fit_intercept: bool
) -> tuple[Geometry, Rows]:
    """`kind` is "euclidean", "scaled" or "residual". Also returns the rows in the metric."""
    if kind == "euclidean":
        geometry, rows = _about_center(table, euclidean_metric(table, center), _CUTOFFS[kind], 0.0)
        if geometry.cutoff > 1e30 or geometry.cutoff < 1e-30 and abs(rows.features).max() > 0:
            raise ValueError(
                "metric='euclidean' needs rows that lie between 1e-30 and 1e30 from the centre, "
                "and most of these do not. Rescale them, or use metric='scaled'."
            )
        return geometry, rows
    sample = subsample(table, max(1000, 10 * table.X.shape[1]))
    metric, tied_columns = scaled_metric(sample, center)
    if metric.target_scales.max(initial=0.0) / 1e290 > metric.feature_scales.min():
        raise ValueError("y is so much larger than X that the slopes overflow. Rescale them.")
    if kind == "scaled":
        return _about_center(table, metric, _CUTOFFS[kind], ALLOWANCE)
    rows = metric.embed(table)
    sampled = rows if sample is table else metric.embed(sample)
    metric, squared_radius = residual_metric(metric, sampled, rows, tied_columns, fit_intercept)
    if not isinstance(center, RobustMean):
        metric = metric.centred_at(center)
    cutoff = doubt(len(rows)) * (_CUTOFFS[kind] ** 2 * squared_radius + ALLOWANCE) ** 0.5
    return Geometry(metric, cutoff), metric.embed(table, like=rows)


def _about_center(
    table: Table, metric: Metric, factor: float, allowance: float
) -> tuple[Geometry, Rows]:
    rows = metric.embed(table)
    cutoff = squared_cutoff(rows.squared_radii, rows.weights, factor, allowance) ** 0.5
    return Geometry(metric, cutoff), rows
