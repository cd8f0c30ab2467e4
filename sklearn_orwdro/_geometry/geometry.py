"""Fits a metric to a table, and the distance beyond which a row counts as an outlier."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._data.dataset import Dataset
from .._data.location import Center, Location
from .._data.sample import subsample, with_capped_weights
from .._data.table import Table
from .._problem.rows import AnyRows, RowBlocks, Rows
from .._screening.cutoff import ALLOWANCE, holding_most_rows, squared_cutoff
from .._screening.regression.disputes import Dispute
from .column_metrics import euclidean_metric, is_default, scaled_metric
from .discriminant_metric import discriminant_metric
from .metric import Metric
from .residual_metric import residual_metric

# The sample has at least so many rows, and so many for each column. That places a pilot well within
# the noise. A label says less than a target does, and filtering a centre needs the most.
_SAMPLE_SIZES = {
    "residual": (1000, 10),
    "scaled": (1000, 10),
    "discriminant": (2000, 10),
    "euclidean": (20_000, 20),
}
# Cutoffs, in root mean square radii. Equal scales keep the radii closest together.
_EUCLIDEAN_CUTOFF, _SCALED_CUTOFF = 2.5, 2.0
_EUCLIDEAN_RANGE = 1e30  # a fourth power of a distance within it is far from overflowing
_LARGEST_SLOPE = 1e290


@dataclass(frozen=True)
class Geometry:
    metric: Metric
    cutoff: float  # rows farther than this from the centre are flagged
    dispute: Dispute | None = None  # set if those rows may well be real
    # Slopes, in a solver's units, that order the rows if the optimum is a constant. A regression's
    # are zeros. None leaves the optimum as it is found.
    ranking: Array | None = None


def fit_geometry(
    dataset: Dataset,
    name: str,
    center: Center,
    fit_intercept: bool,
) -> tuple[Geometry, AnyRows]:
    """`name` is that of a metric, and not "auto". Also returns the rows in the metric."""
    table = dataset.table
    least, per_column = _SAMPLE_SIZES[name]
    # A classifier's repeated rows are its class frequencies, so their weights must stay.
    capped = with_capped_weights(table) if table.targets.size and name != "euclidean" else table
    size = max(least, per_column * table.X.shape[1])
    sample = dataset.subsample(size) if name == "discriminant" else subsample(capped, size)
    if name == "residual":
        geometry, rows = _residual_geometry(dataset, sample, center, fit_intercept)
    else:
        if name == "discriminant":
            geometry = _discriminant_geometry(sample, center, fit_intercept)
        else:
            geometry = (_scaled_geometry if name == "scaled" else _euclidean_geometry)(
                sample, center
            )
        rows = dataset.embed(geometry.metric)
    return replace(geometry, cutoff=holding_most_rows(RowBlocks.of(rows), geometry.cutoff)), rows


def _euclidean_geometry(sample: Table, center: Center) -> Geometry:
    metric = euclidean_metric(sample, center)
    rows = metric.embed(sample)
    cutoff = squared_cutoff(rows.squared_radii, rows.weights, _EUCLIDEAN_CUTOFF, 0.0) ** 0.5
    if cutoff > _EUCLIDEAN_RANGE or cutoff < 1 / _EUCLIDEAN_RANGE and abs(rows.features).max() > 0:
        raise ValueError(
            "metric='euclidean' needs rows that lie between 1e-30 and 1e30 from the centre, "
            "and most of these do not. Rescale them, or use metric='scaled'."
        )
    return Geometry(metric, cutoff)


def _scaled_geometry(sample: Table, center: Center) -> Geometry:
    metric = _checked(scaled_metric(sample, center)[0])
    rows = metric.embed(sample)
    cutoff = squared_cutoff(rows.squared_radii, rows.weights, _SCALED_CUTOFF, ALLOWANCE) ** 0.5
    if len(metric.target_scales):
        return Geometry(metric, cutoff, ranking=np.zeros_like(metric.pilot))
    return Geometry(metric, cutoff, ranking=_leads(metric.feature_centers / metric.feature_scales))


def _discriminant_geometry(sample: Table, center: Center, fit_intercept: bool) -> Geometry:
    scaled = scaled_metric(sample, center)[0]
    metric, cutoff, slopes = discriminant_metric(scaled, sample, fit_intercept, is_default(center))
    return Geometry(metric, cutoff, ranking=_leads(metric.model_slopes(slopes)))


def _residual_geometry(
    dataset: Dataset, sample: Table, center: Center, fit_intercept: bool
) -> tuple[Geometry, AnyRows]:
    scaled, tied_columns = scaled_metric(sample, center)
    rows = dataset.embed(_checked(scaled))
    if sample is dataset.table and isinstance(rows, Rows):
        sampled, blocks = rows, None
    else:
        sampled, blocks = scaled.embed(sample), RowBlocks.of(rows)
    metric, cutoff, dispute = residual_metric(scaled, sampled, blocks, tied_columns, fit_intercept)
    if not isinstance(center, Location):
        metric = metric.centred_at(center)
    # An exact fit is near its pilot too, but only a constant one is worth a second solve.
    ranking = None if metric.pilot.any(axis=1).all() else np.zeros_like(metric.pilot)
    like = rows if np.array_equal(metric.feature_scales, scaled.feature_scales) else None
    del rows, blocks  # two copies of a large table must not be held at once
    return Geometry(metric, cutoff, dispute, ranking), dataset.embed(metric, like)


def _checked(metric: Metric) -> Metric:
    if metric.target_scales.max(initial=0.0) / _LARGEST_SLOPE > metric.feature_scales.min():
        raise ValueError("y is so much larger than X that the slopes overflow. Rescale them.")
    return metric


def _leads(slopes: Array) -> Array:
    """From a row for each class to one for each score. Two classes share a score."""
    leads = slopes - slopes.mean(axis=0)
    return leads[1:] if len(leads) == 2 else leads
