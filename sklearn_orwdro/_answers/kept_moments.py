"""The kept rows summed up as a normal law, with a mean for each class and one covariance."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .._arrays import Array, has_at_most_two_values, to_dense
from .._data.sample import subsample
from .._data.table import CanonicalTable
from .._geometry.metric import Metric
from .feature_law import FARTHEST_KEPT, FARTHEST_LEVEL, LEAST_DEVIATION, fit_feature_law

_SAMPLE_SIZE = 1000  # enough for a correlation to within 0.03
_MOST_CELLS = 2**23  # rare levels add rows to the sample, and it is made dense several times
_MOST_CORRELATED = 100  # columns; a wider table stores only variances, to keep the model small
_WILD = 6.0  # mean distances from a column's median, or 4.8 normal standard deviations
_SHRINKAGE = 0.01  # of each variance; it keeps collinear columns apart
_FARTHEST = 1e6  # in the metric's units; a larger cell would leave the others no digits


@dataclass(frozen=True)
class KeptMoments:
    """Of the features and the residuals from the pilot, in the metric's scales."""

    means: Array  # (groups, D), about the first group's centre
    covariance: Array  # (D, D) within the groups, or its diagonal (D,)
    feature_law: dict[str, Any] | None = None  # a FeatureLaw about the same means

    def stored(self) -> dict[str, Any]:
        """Second moments are known to a few percent, so single precision loses nothing."""
        return _in_precision(self, np.float32)

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> KeptMoments:
        return cls(**_in_precision(cls(**stored), np.float64))


def _in_precision(moments: KeptMoments, dtype: type) -> dict[str, Any]:
    law = moments.feature_law
    if law is not None:
        law = law | {name: law[name].astype(dtype) for name in ("deviations", "whitening")}
    return vars(moments) | {"covariance": moments.covariance.astype(dtype), "feature_law": law}


def kept_moments(table: CanonicalTable, metric: Metric, cutoff: float) -> KeptMoments:
    """From a sample's rows within the `cutoff`."""
    sample = subsample(table, _SAMPLE_SIZE)
    stride = min(len(sample) * table.X.shape[1] // _MOST_CELLS + 1, len(sample) // _SAMPLE_SIZE)
    if stride > 1:
        index = np.hstack([np.arange(*ends, stride) for ends in pairwise(sample.group_bounds)])
        sample = sample.take(index, sample.weights[index])
    points = with_residuals(scaled_points(metric, sample.features(), sample.targets), metric)
    kept = metric.embed(sample).squared_radii <= cutoff**2
    ordinary = np.empty_like(kept)
    for start, stop in pairwise(sample.group_bounds):
        kept[start:stop] |= not kept[start:stop].any()
        ordinary[start:stop] = _ordinary(points[start:stop], kept[start:stop])
    labels, weights, d = sample.labels, sample.weights, len(metric.feature_scales)
    means, covariance = _moments(points[ordinary], weights[ordinary], labels[ordinary])
    # New rows have real tails too, so the limit on their distance must know all kept rows.
    shares = weights[kept] / weights[kept].sum()
    law = fit_feature_law(points[kept, :d], shares, labels[kept], means[:, :d])
    return KeptMoments(means, covariance, law._asdict())


def _moments(points: Array, weights: Array, labels: Array) -> tuple[Array, Array]:
    """Each class's mean (k, D) of the `points` (n, D), and their widened pooled covariance."""
    weights = weights / weights.sum()
    farthest = np.where(has_at_most_two_values(points), FARTHEST_LEVEL, FARTHEST_KEPT)
    shares = weights * (labels == np.arange(labels.max() + 1)[:, None])
    means = shares @ points / shares.sum(axis=1, keepdims=True)
    points -= means[labels]
    variances = weights @ points**2
    floor = np.maximum(np.abs(points).max(axis=0) / farthest, LEAST_DEVIATION) ** 2
    widened = np.maximum(variances, floor) * (1 + _SHRINKAGE + len(floor) / len(points))
    if len(widened) > _MOST_CORRELATED:
        return means, widened
    covariance = (points.T * weights) @ points
    np.fill_diagonal(covariance, widened)
    return means, covariance


def _ordinary(points: Array, kept: Array) -> Array:
    """Some of one class's rows. A fit keeps a wild cell that does it no harm, but this must not."""
    distances = points[kept]
    distances -= np.sort(distances, axis=0)[len(distances) // 2]  # a partition is slow on ties
    np.abs(distances, out=distances)
    # Ties say nothing about the spread, so a rare level is as near as a common one.
    units = distances.sum(axis=0) / np.maximum(np.count_nonzero(distances, axis=0), 1)
    ordinary = kept.copy()
    ordinary[kept] = (distances <= _WILD * units).all(axis=1)
    return ordinary if 2 * ordinary.sum() > len(distances) else kept


def scaled_points(metric: Metric, features: Any, targets: Array) -> Array:
    """The features and then the targets, which may have no columns."""
    points = np.hstack([to_dense(features), targets], dtype=float)
    center = np.append(metric.feature_centers[0], metric.target_center)[: points.shape[1]]
    scales = np.append(metric.feature_scales, metric.target_scales)[: points.shape[1]]
    with np.errstate(over="ignore"):
        points -= center
        points /= scales
    return np.clip(points, -_FARTHEST, _FARTHEST, out=points)


def with_residuals(scaled: Array, metric: Metric) -> Array:
    """Residuals in place of targets keep the covariance well conditioned, however tight the fit."""
    d = len(metric.feature_scales)
    scaled[:, d:] -= scaled[:, :d] @ metric.scaled_pilot.T
    return scaled
