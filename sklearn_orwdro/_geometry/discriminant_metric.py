"""A classifier's automatic metric: the pilot's scores become coordinates, and count the most.

The scores do for a flipped label what the residual does for a wrong target. Each class's ball is
then placed and sized so that it holds that class's kept rows, and as little else as it can.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import qr
from sklearn.metrics import euclidean_distances

from .._arrays import Array, to_dense
from .._data.table import Table
from .._problem.rows import Rows
from .._robust.logistic import Classes
from .._screening.classification.pilot import fit_pilot_classifier
from .._screening.cutoff import ROUNDING, WILD, squared_cutoff
from .._screening.remote import Codes, Shells
from .enclosure import column_squares, column_stretch
from .metric import Metric

_MAX_SCORES = 10  # each makes one column of a sparse table dense
_NULL_SCORE = 1e-6  # a singular value of the slopes under this is a rounding error
_LEAST_DEVIATION = 0.1  # in scales, for a score or a column that is all but constant
_LEAST_RANGE = 2.5  # a ball holds so many standard deviations of a score, even for a few rows
_NEAR = 2.0  # in typical distances; the log loss has no high-breakdown start, so this one is tight

# A row this many times as far out as the near ones can be is flagged even on the right side, where
# it has no loss to give. A ball that held it would hold the garbage too. But it is kept if it lies
# in a cluster: near this share of its class, and this many rows.
_REMOTE = 5.0
_CLUSTER_SHARE, _CLUSTER_ROWS = 0.05, 4


def discriminant_metric(
    scaled: Metric, sample: Table, fit_intercept: bool, may_move_centers: bool
) -> tuple[Metric, float, Array]:
    """The metric, its cutoff, and the pilot's slopes (classes, features) in the data's units."""
    rows = scaled.embed(sample)
    usable = ~Codes.of(rows, scaled).held_by(rows)
    if not usable.all() and np.isin(sample.labels, sample.labels[usable]).all():
        sample = sample.take(np.flatnonzero(usable), sample.weights[usable])
        rows = scaled.embed(sample)
    shells = Shells.of(rows, _NEAR)
    classes = _classes(scaled, sample, shells.near, fit_intercept)
    pilot = fit_pilot_classifier(classes, len(rows) * rows.weights, shells, rows.feature_radii)
    slopes = pilot.model[:, :-1] / classes.units / scaled.feature_scales

    kept = pilot.kept & ~_stragglers(rows)
    kept |= ~np.isin(sample.labels, sample.labels[kept])  # every class needs a ball
    sample = sample.take(np.flatnonzero(kept), sample.weights[kept])
    metric = replace(scaled, spreads=np.ones(rows.n_groups))
    stretch = column_stretch(column_squares(metric.embed(sample), sample.weights))
    metric = _with_scores(replace(metric, feature_scales=stretch * metric.feature_scales), slopes)
    return *_enclosing(metric, sample, may_move_centers), slopes


def _classes(scaled: Metric, sample: Table, near: Array, fit_intercept: bool) -> Classes:
    """All classes about one centre, and in units of the near rows' standard deviations."""
    n_classes = len(scaled.spreads)
    center = np.median(scaled.feature_centers, axis=0)
    rows = replace(scaled, spreads=np.ones(n_classes)).centred_at(center).embed(sample)
    weights = rows.weights * near / (rows.weights @ near)
    offset = np.zeros(rows.n_features) if rows.offsets is None else rows.offsets[0]
    origin = weights @ rows.features if fit_intercept else offset - center / scaled.feature_scales
    mean, shift = weights @ rows.features - offset, origin - offset
    variances = column_squares(rows, weights) - 2 * shift * mean + shift**2
    units = np.sqrt(np.maximum(variances, _LEAST_DEVIATION**2))
    return Classes(rows.features, sample.labels, n_classes, origin, units, fit_intercept)


def _stragglers(rows: Rows) -> Array:
    reach = squared_cutoff(rows.feature_radii, rows.weights, WILD)
    stragglers = rows.feature_radii > _REMOTE**2 * reach
    for _, span in rows.groups():
        if len(index := span.start + np.flatnonzero(stragglers[span])) >= _CLUSTER_ROWS:
            close = euclidean_distances(rows.features[index], squared=True) <= reach
            many = close @ rows.weights[index] >= _CLUSTER_SHARE * rows.weights[span].sum()
            stragglers[index] = ~(many & (close.sum(axis=1) >= _CLUSTER_ROWS))
    return stragglers


def _with_scores(metric: Metric, slopes: Array) -> Metric:
    """Orthonormal scores take the place of the columns that matter most to them."""
    _, sizes, directions = np.linalg.svd(
        (slopes - slopes.mean(axis=0)) * metric.feature_scales, full_matrices=False
    )
    directions = directions[sizes > _NULL_SCORE * max(1.0, sizes[0])][:_MAX_SCORES]
    if not len(directions):
        return metric
    pivots = qr(directions, mode="r", pivoting=True)[1][: len(directions)]
    return replace(metric, discriminants=directions, pivots=pivots)


def _enclosing(metric: Metric, kept: Table, may_move_centers: bool) -> tuple[Metric, float]:
    """Weigh the scores against the other columns, and fit a ball to each class's kept rows."""
    rows = metric.embed(kept)
    scores = rows.features[:, metric.pivots]
    scores = to_dense(scores) - (
        0 if rows.offsets is None else rows.offsets[:, metric.pivots][kept.labels]
    )
    others = np.maximum(rows.feature_radii - (scores**2).sum(axis=1), 0.0)
    deviations = np.maximum(np.sqrt(rows.weights @ scores**2), _LEAST_DEVIATION)
    scores = scores / deviations

    spans = [span for _, span in rows.groups()]
    lows = np.array([scores[span].min(axis=0, initial=-_LEAST_RANGE) for span in spans])
    highs = np.array([scores[span].max(axis=0, initial=_LEAST_RANGE) for span in spans])
    middles = (lows + highs) / 2 * may_move_centers
    halves = np.maximum(highs - middles, middles - lows).max(axis=1, initial=_LEAST_RANGE)
    # At the edge of a ball of radius H, other columns of squared length F are worth F / 2H of a
    # score. Dividing them by this factor holds that blur to half a standard deviation.
    factor = max(1.0, others.max() / halves.min())
    radii = others / factor + ((scores - middles[kept.labels]) ** 2).sum(axis=1)
    usual = rows.weights @ others / factor + len(metric.pivots) - 1
    squares = np.maximum([radii[span].max() for span in spans], halves**2 + usual)

    metric = replace(
        metric,
        feature_scales=metric.feature_scales * np.sqrt(factor),
        discriminants=metric.discriminants * np.sqrt(factor) / deviations[:, None],
    )
    points = np.zeros((len(spans), rows.n_features))
    points[:, metric.pivots] = middles
    centers = metric.restore(points, np.arange(len(spans)))[0]
    metric = replace(metric, feature_centers=centers, spreads=np.sqrt(squares / squares.min()))
    return metric, ROUNDING * float(np.sqrt(squares.min()))
