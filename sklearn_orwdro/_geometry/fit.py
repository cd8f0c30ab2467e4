"""Fits the metric to a table, and the distance beyond which a row counts as an outlier."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._arrays import Array, Matrix, dot
from .._problem.rows import Rows
from .metric import Metric
from .pilot import fit_pilot
from .quantiles import quantile
from .ridge import Design
from .robust_mean import RobustMean
from .sample import subsample
from .scale import describe
from .table import Table

from ._tune import P

# What one rare dummy or an ordinary normal tail may add to a squared distance in scaled units.
_ALLOWANCE = 3.0


@dataclass(frozen=True)
class Geometry:
    metric: Metric
    cutoff: float  # rows farther than this from the centre are flagged


def fit_geometry(
    table: Table, kind: str, center: RobustMean | Array, fit_intercept: bool
) -> tuple[Geometry, Rows]:
    """`kind` is "euclidean", "scaled" or "residual". Also returns the table's rows in the metric."""
    if kind == "euclidean":
        metric = _euclidean(table, center)
        rows = metric.embed(table)
        return Geometry(metric, _cutoff(rows.squared_radii, rows.weights, 0.0)), rows
    sample = subsample(table, max(1000, 10 * table.X.shape[1]))
    metric, tied_columns = _scaled(sample, center)
    rows = metric.embed(table)
    if kind == "scaled":
        return Geometry(metric, _cutoff(rows.squared_radii, rows.weights, _ALLOWANCE)), rows
    sampled = rows if sample is table else metric.embed(sample)
    geometry = _residual(metric, sampled, rows, tied_columns, fit_intercept)
    if not isinstance(center, RobustMean):
        geometry = replace(geometry, metric=_centred_at(geometry.metric, center))
    return geometry, geometry.metric.embed(table, like=rows)


def _cutoff(squared_radii: Array, weights: Array, allowance: float, factor: float = 0) -> float:
    """A few times the root mean square radius of the rows within it."""
    factor = factor or P["Fc"]
    stride = len(weights) // 20_000 + 1
    squared_radii, weights = squared_radii[::stride], weights[::stride]
    typical = quantile(squared_radii, weights, 0.5)
    if not allowance and squared_radii.max() > 0:
        typical = quantile(squared_radii, weights * (squared_radii > 0), 0.5)
    for _ in range(3):
        near = weights * (squared_radii <= factor**2 * typical + allowance)
        typical = max(typical, dot(near, squared_radii) / near.sum())
    return float(np.sqrt(factor**2 * typical + allowance))


def _points(table: Table) -> Matrix:
    stack = (lambda parts: sparse.hstack(parts, "csr")) if sparse.issparse(table.X) else np.hstack
    return stack([table.features(), table.targets]) if table.targets.size else table.features()


def _centred_at(metric: Metric, center: Array) -> Metric:
    """`center` is one point, or one for each group."""
    centers = np.broadcast_to(center, (len(metric.spreads), center.shape[-1]))
    d = len(metric.feature_scales)
    return replace(
        metric, feature_centers=centers[:, :d].copy(), target_center=centers[0, d:].copy()
    )


def _plain(table: Table, centers: Array, scales: Array) -> Metric:
    d, t, n_groups = table.X.shape[1], table.targets.shape[1], len(table.group_bounds) - 1
    metric = Metric(
        centers, scales[:d], np.ones(n_groups), np.zeros(t), scales[d:], np.zeros((t, d))
    )
    return _centred_at(metric, centers)


def _euclidean(table: Table, center: RobustMean | Array) -> Metric:
    if isinstance(center, RobustMean):
        sample = subsample(table, max(20_000, 20 * table.X.shape[1]))
        center = center._locate(_points(sample), sample.weights)
    return _plain(table, center, np.ones(len(center)))


def _scaled(sample: Table, center: RobustMean | Array) -> tuple[Metric, Array]:
    """Each class about its own centre, in robust units; and which features are mostly tied."""
    for again in (True, False):
        points = _points(sample)
        columns = describe(points, sample.weights, sample.group_bounds, 1 / 3)
        metric = _plain(sample, columns.locations, columns.scales)
        rows = metric.embed(sample)
        if len(metric.spreads) > 1:
            metric = replace(metric, spreads=_spreads(rows))
        if not again:
            break
        # Measure again without the wild rows, so that they have no say at all.
        radii = rows.squared_radii / metric.spreads[sample.labels] ** 2
        tame = np.flatnonzero(radii <= _cutoff(radii, rows.weights, _ALLOWANCE, P["G"]) ** 2)
        tamed = sample.take(tame, sample.weights[tame])
        if len(tame) == len(sample) or not np.diff(tamed.group_bounds).all():
            break
        sample, first = tamed, columns
    if not again:
        # A rare level that went with the wild rows keeps its scale.
        varied = describe_varies(points)
        scales = np.where(varied, columns.scales, first.scales)
        metric = replace(_plain(sample, columns.locations, scales), spreads=metric.spreads)
    if not isinstance(center, RobustMean):
        metric = _centred_at(metric, center)
    elif center.get_params() != RobustMean().get_params():
        spans = [slice(*ends) for ends in pairwise(sample.group_bounds)]
        centers = [center._locate(points[span], sample.weights[span]) for span in spans]
        metric = _centred_at(metric, np.array(centers))
    return metric, columns.tied[: len(metric.feature_scales)]


def describe_varies(points: Matrix) -> Array:
    low, high = points.min(axis=0), points.max(axis=0)
    return (low.toarray() != high.toarray()).ravel() if sparse.issparse(points) else low != high


def _spreads(rows: Rows) -> Array:
    """How much wider each class is than the table as a whole, so that a wide class is not trimmed.

    The lower quartile holds even if most of a small class is garbage.
    """
    radii, weights = rows.squared_radii, rows.weights
    own = np.array([quantile(radii[span], weights[span], 0.25) for _, span in rows.groups()])
    return np.sqrt(np.clip(own / max(quantile(radii, weights, 0.25), 0.1), 1.0, 1e12))


def _residual(
    metric: Metric, sample: Rows, rows: Rows, tied_columns: Array, fit_intercept: bool
) -> Geometry:
    """Each target becomes its residual from a pilot, weighted to count as much as the features."""
    radii = sample.feature_radii()
    reach = _cutoff(radii, sample.weights, _ALLOWANCE, P["G"]) ** 2
    near = np.flatnonzero(radii <= reach)
    features, weights = sample.features[near], sample.weights[near]
    all_weights = rows.weights * (rows.feature_radii() <= reach)
    offset = np.zeros(rows.n_features) if rows.offsets is None else rows.offsets[0]
    origin = metric.feature_centers[0] / metric.feature_scales
    slopes, levels, scales, good = [], [], [], weights.copy()
    for output, zero in enumerate(-metric.target_center / metric.target_scales):
        pivot = None if fit_intercept else (offset - origin, zero)
        part = Design(features, sample.targets[near, output], weights, pivot)
        full = Design(rows.features, rows.targets[:, output], all_weights, pivot)
        floor = max(1e-12, 1e-15 * (abs(zero) + np.abs(origin).max()))
        fit, scale = fit_pilot(part, part if sample is rows else full, tied_columns, floor)
        slopes.append(fit.slopes)
        levels.append(fit.level + offset @ fit.slopes)
        scales.append(scale)
        good *= np.abs(part.targets - features @ fit.slopes - fit.level) <= 4 * scale
    good = good if good.any() else weights
    weight = max(1.0, dot(good, radii[near]) / good.sum())
    metric = replace(
        metric,
        target_center=metric.target_center + metric.target_scales * levels,
        target_scales=metric.target_scales * scales * np.sqrt(len(scales) / weight),
        pilot=metric.target_scales[:, None] * slopes / metric.feature_scales,
    )
    return Geometry(metric, float(np.sqrt(P["F"] ** 2 * 2 * weight + _ALLOWANCE)))
