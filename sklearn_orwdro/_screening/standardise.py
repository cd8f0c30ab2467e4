"""Each class about its own centre, and each column in a robust unit."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._arrays import Array, Matrix, to_dense
from .._data.location import Center, Location
from .._data.scaling import Scaling
from .._data.table import CanonicalTable
from .._problem.rows import ScaledRows
from .._robust.codes import Codes, find_codes
from .._robust.quantiles import quantile
from .._robust.scale import TAIL_SHARE, Columns, describe
from .far_rows import FAR, squared_cutoff

_MOST_SHRINKAGE = 10  # of a scale when the far rows go; bad rows inflate it far less
_SPREAD_QUANTILE = 0.25  # it holds even if most of a small class is wrong
_LEAST_SQUARED_RADIUS, _WIDEST_CLASS = 0.1, 1e6  # in scales; they keep a spread finite
_LARGEST_SLOPE, _LARGEST_SCALE = 1e290, 1e304  # a metric multiplies these, and must stay finite


def is_default(center: Center) -> bool:
    return isinstance(center, Location) and center == Location()


def standardise(sample: CanonicalTable, center: Center) -> tuple[Scaling, Array]:
    """The scaling, which marks the codes; and which features are mostly tied."""
    points, d = sample.points(), sample.X.shape[1]
    outcomes = sample.targets if sample.targets.size else sample.indicators()
    codes = find_codes(points[:, :d], sample.weights, outcomes)
    columns, scaling, radii = _measure(sample, points, codes)
    near = np.flatnonzero(radii <= squared_cutoff(radii, sample.weights, FAR))
    part = sample.take(near, sample.weights[near])
    if len(part) < len(sample) and np.diff(part.group_bounds).all():
        # Measure again without the far rows, so that they have no weight at all.
        sample, points = part, points[near]
        columns, scaling, _ = _measure(sample, points, codes, columns)
    _refuse_overflow(scaling)
    if not isinstance(center, Location):
        scaling = scaling.centred_at(center)
    elif not is_default(center):
        spans = [slice(*ends) for ends in pairwise(sample.group_bounds)]
        centers = [center.of(points[span], sample.weights[span]) for span in spans]
        scaling = scaling.centred_at(np.array(centers))
    return replace(scaling, code_columns=codes.columns, code_limits=codes.limits), columns.tied[:d]


def _refuse_overflow(scaling: Scaling) -> None:
    for name, scales in {"X": scaling.feature_scales, "y": scaling.target_scales}.items():
        if scales.max(initial=0.0) > _LARGEST_SCALE:
            raise ValueError(
                f"The values in column {scales.argmax()} of {name} lie so far apart that their "
                "distances overflow. Rescale it, or replace any code for a missing value."
            )
    if scaling.target_scales.max(initial=0.0) / _LARGEST_SLOPE > scaling.feature_scales.min():
        raise ValueError("y is so much larger than X that the slopes overflow. Rescale them.")
    if (scaling.target_scales < np.finfo(float).tiny * scaling.feature_scales.max()).any():
        raise ValueError("y is so much smaller than X that the slopes underflow. Rescale them.")


def _measure(
    sample: CanonicalTable, points: Matrix, codes: Codes, earlier: Columns | None = None
) -> tuple[Columns, Scaling, Array]:
    """The columns, their scaling, and the rows' squared radii in it."""
    tail = TAIL_SHARE if earlier is None else 1.0  # without the far rows, a tail is real
    rounding = 0.0 if earlier is None else earlier.rounding  # the far rows' range shows it
    columns = describe(
        points, sample.weights, sample.group_bounds, Location().trim, codes, tail, rounding
    )
    scales = columns.scales
    if earlier is not None:
        # A column whose variation went with the far rows, as a rare level's does, keeps its scale.
        halves = to_dense(points.max(axis=0) / 2 - points.min(axis=0) / 2).ravel()
        survives = np.minimum(scales / 2, halves) > earlier.scales / (2 * _MOST_SHRINKAGE)
        scales = np.where(survives, scales, earlier.scales)
        columns = replace(columns, tied=columns.tied | earlier.tied & ~survives)
    scaling = Scaling.of(sample, columns.locations, scales)
    rows = scaling.embed(sample)
    scaling = replace(scaling, spreads=_spreads(rows, ~codes.held_by(points)))
    return columns, scaling, rows.squared_radii / scaling.spreads[sample.labels] ** 2


def _spreads(rows: ScaledRows, uncoded: Array) -> Array:
    """How much wider each class is than the whole table, so that a wide class is not trimmed."""
    if len(rows.group_bounds) == 2:
        return np.ones(1)
    radii, weights = rows.squared_radii, rows.weights
    own = np.array(
        [quantile(radii[span], weights[span], _SPREAD_QUANTILE) for _, span in rows.groups()]
    )
    overall = max(quantile(radii, weights, _SPREAD_QUANTILE), _LEAST_SQUARED_RADIUS)
    own *= [uncoded[span].any() for _, span in rows.groups()]  # codes are no spread
    return np.clip(np.sqrt(own / overall), 1.0, _WIDEST_CLASS)
