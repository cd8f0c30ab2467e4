"""The verdict on a table with labels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from sklearn.metrics import euclidean_distances

from ..._arrays import Array
from ..._data.scaling import Scaling
from ..._data.table import Table
from ..._problem.rows import Rows
from ..._robust.box_lasso import BoxLasso
from ..._robust.logistic import Classes
from ..._robust.shrinkage import is_wide
from ..cutoff import FAR, squared_cutoff
from ..far_rows import Bands, usable_rows
from ..request import Request
from ..standardise import standardise
from ..verdict import Findings, Verdict
from .pilot import fit_pilot_classifier
from .wide import with_chosen_units

_LEAST_DEVIATION = 0.1  # in scales, for a column that is all but constant
_NEAR = 2.0  # in typical distances; the log loss has no high-breakdown start, so this one is tight

# A row this many times as far out as the near ones can be is flagged even on the right side, where
# it has no loss to give. A ball that held it would hold the garbage too. But it is kept if it lies
# in a cluster: near this share of its class, and this many rows.
_REMOTE = 5.0
_CLUSTER_SHARE, _CLUSTER_ROWS = 0.05, 4


def screen_classes(sample: Table, request: Request) -> Verdict:
    scaling = standardise(sample, request.center)[0]
    rows = scaling.embed(sample)
    usable = usable_rows(rows)
    uncoded = usable & ~scaling.is_coded(rows)
    usable = uncoded | usable & ~np.isin(sample.labels, sample.labels[uncoded])
    if not usable.all():
        sample = sample.take(np.flatnonzero(usable), sample.weights[usable])
        rows = scaling.embed(sample)
    bands = Bands.of(rows, np.zeros(len(rows), dtype=bool), _NEAR)
    weights, columns, alpha = len(rows) * rows.weights, np.arange(rows.n_features), 0.0
    classes = _classes(scaling, sample, bands.near, request.fit_intercept)
    if is_wide(len(rows), rows.n_features) and rows.n_groups > 1:
        classes, columns, alpha = with_chosen_units(classes, weights * bands.near, request.alpha)
    classes = replace(classes, term=_term(request, scaling, classes, columns, rows, bands.near))
    pilot = fit_pilot_classifier(classes, weights, bands, rows.feature_radii)
    slopes = np.zeros((rows.n_groups, rows.n_features))
    slopes[:, columns] = pilot.model[:, :-1] / classes.units
    kept = pilot.kept & ~_isolated(rows)
    kept |= ~np.isin(sample.labels, sample.labels[kept])  # every class needs a ball
    return Verdict(scaling, slopes, sample, kept, Findings(alphas=alpha))


def _classes(scaled: Scaling, sample: Table, near: Array, fit_intercept: bool) -> Classes:
    """All classes about one centre, and in units of the near rows' standard deviations."""
    n_classes = len(scaled.spreads)
    center = np.median(scaled.feature_centers, axis=0)
    rows = replace(scaled, spreads=np.ones(n_classes)).centred_at(center).embed(sample)
    weights = rows.weights * near / (rows.weights @ near)
    offset = rows.origin
    origin = weights @ rows.features if fit_intercept else offset - center / scaled.feature_scales
    mean, shift = weights @ rows.features - offset, origin - offset
    variances = rows.column_squares(weights) - 2 * shift * mean + shift**2
    units = np.sqrt(np.maximum(variances, _LEAST_DEVIATION**2))
    return Classes(rows.features, sample.labels, n_classes, origin, units, fit_intercept)


def _term(
    request: Request, scaling: Scaling, classes: Classes, columns: Array, rows: Rows, near: Array
) -> BoxLasso | None:
    n_scores = classes.n_classes - (classes.n_classes == 2)
    units = 1 / scaling.feature_scales
    terms = [request.term(score, units, rows, near) for score in range(n_scores)]
    if not terms[0]:
        return None
    weights, lower, upper = np.stack(terms, axis=1)[..., columns]  # type: ignore[arg-type]
    if classes.n_classes == 2:  # each holds half of their one score
        weights = np.vstack([weights, weights])
        lower, upper = np.vstack([-upper, lower]) / 2, np.vstack([-lower, upper]) / 2
    return BoxLasso(weights, lower, upper).in_units(1 / classes.units)


def _isolated(rows: Rows) -> Array:
    reach = squared_cutoff(rows.feature_radii, rows.weights, FAR)
    isolated = rows.feature_radii > _REMOTE**2 * reach
    for _, span in rows.groups():
        if len(index := span.start + np.flatnonzero(isolated[span])) >= _CLUSTER_ROWS:
            close = euclidean_distances(rows.features[index], squared=True) <= reach
            many = close @ rows.weights[index] >= _CLUSTER_SHARE * rows.weights[span].sum()
            isolated[index] = ~(many & (close.sum(axis=1) >= _CLUSTER_ROWS))
    return isolated
