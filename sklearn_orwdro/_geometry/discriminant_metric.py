"""A classifier's automatic metric: the pilot's scores become coordinates, and count the most.

The scores do for a flipped label what the residual does for a wrong target. Each class's ball is
then placed and sized so that it holds that class's kept rows, and as little else as it can.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from .._arrays import Array, to_dense
from .._data.table import Table
from .._screening.verdict import Verdict
from .ball import ROUNDING
from .enclosure import column_stretch
from .metric import Metric

_MAX_SCORES = 10  # each makes one column of a sparse table dense
_NULL_SCORE = 1e-6  # a singular value of the slopes under this is a rounding error
_LEAST_DEVIATION = 0.1  # in scales, for a score or a column that is all but constant
_LEAST_RANGE = 2.5  # a ball holds so many standard deviations of a score, even for a few rows


def discriminant_metric(verdict: Verdict, may_move_centers: bool) -> tuple[Metric, float]:
    """The metric, and its cutoff."""
    scaling, index = verdict.scaling, np.flatnonzero(verdict.kept)
    kept = verdict.sample.take(index, verdict.sample.weights[index])
    metric = replace(Metric.plain(scaling), spreads=np.ones(len(scaling.spreads)))
    stretch = column_stretch(metric.embed(kept).column_squares(kept.weights))
    metric = replace(metric, feature_scales=stretch * metric.feature_scales)
    metric = _with_scores(metric, verdict.slopes / scaling.feature_scales)
    return _enclosing(metric, kept, may_move_centers)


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
