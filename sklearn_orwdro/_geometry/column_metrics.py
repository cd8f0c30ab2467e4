"""The metrics that treat each column alone: "euclidean" and "scaled"."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._arrays import Array, Matrix, to_dense
from .._data.location import Center, Location
from .._data.scaling import Scaling
from .._data.table import Table
from .._problem.rows import Rows
from .._robust.quantiles import quantile
from .._robust.scale import Columns, describe
from .._screening.cutoff import WILD, squared_cutoff
from .metric import Metric

_DEFAULT = Location()
_MOST_SHRINKAGE = 10  # of a scale when the wild rows go; bad rows inflate it far less
_SPREAD_QUANTILE = 0.25  # it holds even if most of a small class is garbage
_LEAST_SQUARED_RADIUS, _WIDEST_CLASS = 0.1, 1e6  # in scales; they keep a spread finite


def euclidean_metric(sample: Table, center: Center) -> Metric:
    if isinstance(center, Location):
        center = center.of(_points(sample), sample.weights)
    return _metric(sample, center, np.ones(center.shape[-1]))


def is_default(center: Center) -> bool:
    return isinstance(center, Location) and center == _DEFAULT


def scaled_metric(sample: Table, center: Center) -> tuple[Metric, Array]:
    """Each class about its own centre, in robust units; and which features are mostly tied."""
    points = _points(sample)
    columns, metric, radii = _measure(sample, points)
    tame = np.flatnonzero(radii <= squared_cutoff(radii, sample.weights, WILD))
    tamed = sample.take(tame, sample.weights[tame])
    if len(tamed) < len(sample) and np.diff(tamed.group_bounds).all():
        # Measure again without the wild rows, so that they have no say at all.
        sample, points = tamed, points[tame]
        columns, metric, _ = _measure(sample, points, columns)
    if not isinstance(center, Location):
        metric = metric.centred_at(center)
    elif not is_default(center):
        spans = [slice(*ends) for ends in pairwise(sample.group_bounds)]
        centers = [center.of(points[span], sample.weights[span]) for span in spans]
        metric = metric.centred_at(np.array(centers))
    return metric, columns.tied[: len(metric.feature_scales)]


def _measure(
    sample: Table, points: Matrix, earlier: Columns | None = None
) -> tuple[Columns, Metric, Array]:
    """The columns, their metric, and the rows' squared radii in it."""
    columns = describe(points, sample.weights, sample.group_bounds, _DEFAULT.trim)
    scales = columns.scales
    if earlier is not None:
        # A column whose variation went with the wild rows, as a rare level's does, keeps its scale.
        varies = to_dense(points.min(axis=0)) != to_dense(points.max(axis=0))
        survives = varies.ravel() & (_MOST_SHRINKAGE * scales > earlier.scales)
        scales = np.where(survives, scales, earlier.scales)
    metric = _metric(sample, columns.locations, scales)
    rows = metric.embed(sample)
    metric = replace(metric, spreads=_spreads(rows))
    return columns, metric, rows.squared_radii / metric.spreads[sample.labels] ** 2


def _spreads(rows: Rows) -> Array:
    """How much wider each class is than the whole table, so that a wide class is not trimmed."""
    if len(rows.group_bounds) == 2:
        return np.ones(1)
    radii, weights = rows.squared_radii, rows.weights
    own = np.array(
        [quantile(radii[span], weights[span], _SPREAD_QUANTILE) for _, span in rows.groups()]
    )
    overall = max(quantile(radii, weights, _SPREAD_QUANTILE), _LEAST_SQUARED_RADIUS)
    return np.clip(np.sqrt(own / overall), 1.0, _WIDEST_CLASS)


def _points(table: Table) -> Matrix:
    stack = (lambda parts: sparse.hstack(parts, "csr")) if sparse.issparse(table.X) else np.hstack
    return stack([table.features(), table.targets]) if table.targets.size else table.features()


def _metric(table: Table, centers: Array, scales: Array) -> Metric:
    return Metric.plain(Scaling.of(table, centers, scales))
