"""The `center` parameter of the estimators and of ambiguity sets."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array
from .._data.location import Center, Location
from .._validation.bad_cells import quoted
from .robust_mean import RobustMean, checked_location


def check_center(center: Any, moment: str, dimension: int, is_group: Array | None = None) -> Center:
    """The way to find the centre, or the centre: one point, or one for each group of rows.

    `is_group` tells which of an estimator's classes have weight. The others' points are dropped.
    """
    if isinstance(center, RobustMean):
        return checked_location(center)
    if isinstance(center, str) and center in ("auto", "trimmed", "filter"):
        # The covariance class pays off only with a centre whose error does not grow with the width.
        automatic = "filter" if moment == "covariance" else "trimmed"
        return Location(automatic if center == "auto" else center)
    try:
        point = np.array(center, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        point = np.array(np.nan)
    shapes: list[tuple[int, ...]] = [(dimension,)]
    if is_group is not None:
        point = point[is_group] if point.shape == (len(is_group), dimension) else point
        shapes.append((int(is_group.sum()), dimension))
    if point.shape not in shapes or not np.isfinite(point).all():
        order = "" if is_group is None else ": the features, then any targets"
        raise ValueError(
            "The 'center' parameter must be 'auto', 'trimmed', 'filter', a RobustMean, or "
            f"{dimension} finite numbers{order}. Got {quoted(center)} instead."
        )
    return point
