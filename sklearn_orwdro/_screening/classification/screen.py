"""The verdict on a table with labels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from sklearn.metrics import euclidean_distances

from ..._arrays import Array, to_dense
from ..._data.dataset import CheckedDataset
from ..._data.sample import is_worth_sampling, subsample
from ..._data.scaling import Scaling
from ..._data.table import CanonicalTable
from ..._problem.rows import ScaledRows
from ..._robust.box_lasso import BoxLasso
from ..._robust.logistic import Classes
from ..._robust.shrinkage import is_wide
from ..far_rows import FAR, N_BANDS, Bands, band_of, squared_cutoff, usable_rows
from ..standardise import standardise
from ..verdict import REJECTED, ClassVerdict, Findings, Request
from .judge import LabelJudge
from .penalty import CLEAR_GAIN, Penalty, choose_ridge, with_lasso
from .pilot import fit_pilot_classifier

LABELLED_ROWS = 2000  # the least sample, as a label says less than a target; enough for any scales
_NEAR = 2.0  # in typical distances; the log loss has no high-breakdown start, so this one is tight
_MOST_RESCALING = 4.0  # columns whose scales differ by much more do not share a unit
# Among so many, each class is rare and its optimum lies far from zero, so the solver gets a start.
_MANY_CLASSES = 20
_MOST_REPEATS = 1e4  # of the mean distinct row; more change nothing more
# On columns of standard deviation 1 or less. Under it the pilot's quasi-Newton steps would not
# converge, and its margins would grow without changing their order.
_LEAST_PILOT_RIDGE = 0.1

# A row this many times as far out as the near ones can be is flagged even on the right side, where
# it has no loss to give. A ball that held it would hold the outliers too. But it is kept if it lies
# in a cluster: near this share of its class, and this many rows.
_REMOTE = 5.0
_CLUSTER_SHARE, _CLUSTER_ROWS = 0.05, 4


def screen_classes(dataset: CheckedDataset, size: int, request: Request) -> ClassVerdict:
    """From a sample of about `size` rows. It does not depend on the user's `alpha`."""
    sample = dataset.subsample(size)
    scaling = standardise(subsample(sample, LABELLED_ROWS), request.center)[0]
    scaling = replace(scaling, code_distance=REJECTED)
    sample = _usable_part(sample, scaling)
    repeats = _repeats_by_chance(dataset, sample)
    is_counted = repeats > 1 and not is_worth_sampling(dataset.n_distinct, size)
    weights = sample.weights * len(sample) * (repeats if is_counted else 1.0)
    # Of rows that are equal by chance, one is left out at a time. Copies go together.
    left_out = np.minimum(weights, 1.0) if is_counted else weights
    scaling, penalty = _choose_shrinkage(scaling, sample, weights, left_out, request.fit_intercept)

    rows = scaling.embed(sample)
    bands, radii = _bands(rows), rows.feature_radii
    reach = squared_cutoff(radii, rows.weights, FAR)
    remote = _remote_bands(rows, reach)
    del rows  # the pilot needs its own copy of the features
    classes, center = _classes(scaling, sample, bands.near, request.fit_intercept)
    start = _solver_model(penalty, classes, scaling, center)
    classes, columns = _penalised(classes, penalty, request, scaling)
    pilot = fit_pilot_classifier(classes, weights, bands, radii)

    slopes = np.zeros((classes.n_classes, len(center)))
    slopes[:, columns] = pilot.model[:, :-1] / classes.units
    anchors = (scaling.feature_centers - center) / scaling.feature_scales
    limits = pilot.least_margins, pilot.rejected_bands | remote
    judge = LabelJudge(slopes, pilot.model[:, -1], anchors, scaling.spreads, *limits)
    # Transport is cheapest in the widest class, where a unit of it moves a score the most.
    rho = penalty.transport / (dataset.n_distinct * repeats * scaling.spreads.max())
    wrong = np.average(~pilot.kept, weights=weights * bands.near)
    findings = Findings(
        alphas=penalty.alpha,
        rho=float(rho),
        sharpening=penalty.sharpening,
        wrong_share=float(wrong),
        start=start,
    )
    return ClassVerdict(scaling, judge, reach**0.5, findings)


def _usable_part(sample: CanonicalTable, scaling: Scaling) -> CanonicalTable:
    """Without the rows that hold a code, unless their whole class does."""
    rows = scaling.embed(sample)
    usable = usable_rows(rows)
    uncoded = usable & ~scaling.is_coded(rows)
    usable = uncoded | usable & ~np.isin(sample.labels, sample.labels[uncoded])
    return sample if usable.all() else sample.take(np.flatnonzero(usable), sample.weights[usable])


def _bands(rows: ScaledRows) -> Bands:
    return Bands.of(rows, np.zeros(len(rows), dtype=bool), _NEAR)


def _choose_shrinkage(
    scaling: Scaling, sample: CanonicalTable, weights: Array, left_out: Array, fit_intercept: bool
) -> tuple[Scaling, Penalty]:
    """The columns' scales and the penalty, by the near rows' leave-one-out loss.

    A ridge takes all scaled columns for equally telling. That matters in a wide table, so there
    one scale for all is tried too, which suits word counts and pixels; and so is a lasso.
    """
    if len(scaling.spreads) == 1:
        return scaling, Penalty(np.ones(len(scaling.feature_scales)))
    near, scales = _bands(scaling.embed(sample)).near, scaling.feature_scales
    classes = _classes(scaling, sample, near, fit_intercept)[0]
    penalty = choose_ridge(classes, weights * near, left_out)
    if not is_wide(len(sample), len(scales)):
        return scaling, penalty
    shared = np.clip(np.median(scales), scales / _MOST_RESCALING, scales * _MOST_RESCALING)
    rival = replace(scaling, feature_scales=shared)
    rival_classes = _classes(rival, sample, near, fit_intercept)[0]
    rival_penalty = choose_ridge(rival_classes, weights * near, left_out)
    if rival_penalty.score < penalty.score - CLEAR_GAIN:
        scaling, classes, penalty = rival, rival_classes, rival_penalty
    return scaling, with_lasso(penalty, classes, weights * near)


def _repeats_by_chance(dataset: CheckedDataset, sample: CanonicalTable) -> float:
    """How many rows the mean distinct one counts for, as evidence.

    Rows that agree in a fine measurement are copies, and say nothing new. Where every column has
    few values, rows are equal by chance, and their weights count them.
    """
    ratio = min(dataset.total_weight / dataset.n_distinct, _MOST_REPEATS)
    if ratio <= 1:
        return 1.0
    for column in range(sample.X.shape[1]):
        values = to_dense(sample.X[:, [column]])[sample.index]
        if len(np.unique(values)) > max(2, len(sample) / 2):
            return 1.0
    return ratio


def _classes(
    scaled: Scaling, sample: CanonicalTable, near: Array, fit_intercept: bool
) -> tuple[Classes, Array]:
    """All classes in the scaled columns, about one centre; and that centre, in the data's units.

    The `units` are 1, or the near rows' standard deviations where those are larger.
    """
    n_classes = len(scaled.spreads)
    center = np.median(scaled.feature_centers, axis=0) * fit_intercept
    rows = replace(scaled, spreads=np.ones(n_classes)).centred_at(center).embed(sample)
    weights = rows.weights * near / (rows.weights @ near)
    mean = weights @ rows.features - rows.origin
    units = np.sqrt(np.maximum(rows.column_squares(weights) - fit_intercept * mean**2, 1.0))
    classes = Classes(
        rows.features,
        sample.labels,
        n_classes,
        rows.origin + fit_intercept * mean,
        units,
        fit_intercept,
    )
    return classes, center + fit_intercept * mean * scaled.feature_scales


def _solver_model(
    penalty: Penalty, classes: Classes, scaling: Scaling, center: Array
) -> Array | None:
    """The best ridge's fits. An intercept is the score at the mean of the classes' centres."""
    if penalty.models is None or classes.n_classes < _MANY_CLASSES:
        return None
    slopes, rest = np.split(penalty.models, [len(center)], axis=1)
    point = (scaling.feature_centers.mean(axis=0) - center) / scaling.feature_scales
    intercepts = slopes @ (point + classes.origin) + rest.sum(axis=1)
    return np.column_stack([slopes, intercepts * classes.fit_intercept])


def _penalised(
    classes: Classes, penalty: Penalty, request: Request, scaling: Scaling
) -> tuple[Classes, Array]:
    """The classes in the columns that the penalty leaves, and within the bounds; and those columns.

    Their units are such that a ridge of 1 is the penalty. Two classes split their one score in
    halves, which would halve it.
    """
    columns, is_pair = np.flatnonzero(np.isfinite(penalty.ridges)), classes.n_classes == 2
    ridges = np.maximum(penalty.ridges, _LEAST_PILOT_RIDGE) * classes.units**2 * (1 + is_pair)
    if len(columns) < len(ridges):
        features, origin = classes.features[:, columns], classes.origin[columns]
        classes = replace(classes, features=features, origin=origin)
    classes = replace(classes, units=np.sqrt(ridges[columns]))
    if request.bounds is None:
        return classes, columns
    lower, upper = (request.bounds * scaling.feature_scales)[..., columns]
    if is_pair:
        lower, upper = np.vstack([-upper, lower]) / 2, np.vstack([-lower, upper]) / 2
    box = BoxLasso(np.zeros_like(lower), lower, upper).in_units(1 / classes.units)
    return replace(classes, bounds=box), columns


def _remote_bands(rows: ScaledRows, reach: float) -> Array:
    """For each band of squared radii, whether it is remote and holds no cluster."""
    bands, first = band_of(rows.feature_radii), band_of(np.array(_REMOTE**2 * reach))
    remote = np.arange(N_BANDS) >= first
    is_remote = remote[bands]
    for _, span in rows.groups():
        if len(index := span.start + np.flatnonzero(is_remote[span])) >= _CLUSTER_ROWS:
            close = euclidean_distances(rows.features[index], squared=True) <= reach
            many = close @ rows.weights[index] >= _CLUSTER_SHARE * rows.weights[span].sum()
            remote[bands[index[many & (close.sum(axis=1) >= _CLUSTER_ROWS)]]] = False
    return remote
