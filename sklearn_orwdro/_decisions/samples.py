"""Reads the samples, centre and support that a user gives for an ambiguity set."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .._arrays import Array
from .._data.location import Location
from .._data.table import Table
from .._problem.rows import FARTHEST
from .._transformers.center import check_center
from .._validation.tables import check_numbers, check_weights

_INFEASIBLE = 2  # a status of linprog


def _require(name: str, value: Any, wanted: str, holds: bool) -> None:
    if not holds:
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")


def read_sample(
    sample: Any, weight: Any, name: str, weight_name: str = "sample_weight"
) -> tuple[Array, Array, Array]:
    """The points of positive weight, their weights summing to 1, and their positions."""
    _require(name, sample, "an array of points", not np.isscalar(sample))
    if sparse.issparse(sample):
        raise ValueError(f"{name} is sparse. Pass {name}.toarray().")
    points = check_numbers(sample, name).astype(float, copy=False)
    points = np.clip(points.reshape(len(points), -1), -FARTHEST, FARTHEST)
    weights = check_weights(weight, len(points), weight_name)
    weights = weights / weights.max()  # so that the sum cannot overflow
    source = np.flatnonzero(weights)
    return points[source], weights[source] / weights.sum(), source


def read_center(center: Any, points: Array, weights: Array, moment: str) -> Array:
    center = check_center(center, moment, points.shape[1])
    if isinstance(center, Location):
        table = Table.of_features(points, weights)
        return center.of(table.features(), table.weights)
    return center


def read_bounds(bounds: Any, dimension: int) -> tuple[Array, Array]:
    wanted = f"(lower, upper) with lower <= upper, each None, a number or {dimension} numbers"
    try:
        lower, upper = (
            np.broadcast_to(np.array(default if side is None else side, dtype=float), dimension)
            for side, default in zip(
                (None, None) if bounds is None else bounds, (-np.inf, np.inf), strict=True
            )
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds must be {wanted}, not {bounds!r}.") from error
    _require("bounds", bounds, wanted, all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)))
    return lower, upper


def read_support(support: Any, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
    """The box and the polyhedron as unit normals and their limits."""
    lower, upper = bounds
    identity = np.eye(len(lower))
    normals, limits = np.vstack([-identity, identity]), np.concatenate([-lower, upper])
    normals, limits = normals[np.isfinite(limits)], limits[np.isfinite(limits)]
    if support is None:
        return normals, limits

    message = (
        f"support must be (A, b) for A @ z <= b, with finite entries, A of shape (m, {len(lower)}) "
        "without zero rows, and b of shape (m,)."
    )
    try:
        matrix, right = (np.array(part, dtype=float) for part in support)
    except (TypeError, ValueError) as error:
        raise ValueError(message) from error
    if right.ndim != 1 or matrix.shape != (len(right), len(lower)):
        raise ValueError(message)
    lengths = np.linalg.norm(matrix, axis=1)
    if not np.all(np.isfinite(lengths) & (lengths > 0) & np.isfinite(right)):
        raise ValueError(message)
    normals = np.vstack([normals, matrix / lengths[:, None]])
    limits = np.concatenate([limits, right / lengths])
    scale = np.abs(limits).max(initial=0.0) or 1.0
    search = linprog(np.zeros(len(lower)), normals, limits / scale, bounds=(None, None))
    if search.status == _INFEASIBLE:
        raise ValueError("No point meets both bounds and support. Widen them.")
    return normals, limits
