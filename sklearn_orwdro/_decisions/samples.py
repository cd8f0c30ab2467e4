"""Reads the samples, scale, centre and support that a user gives for an ambiguity set."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .._arrays import Array
from .._data.location import Location
from .._data.table import CanonicalTable
from .._problem.rows import FARTHEST
from .._transformers.center import check_center
from .._validation.bad_cells import column_names, quoted
from .._validation.tables import check_numbers, check_weights

_INFEASIBLE = 2  # a status of linprog


def read_sample(
    sample: Any, weight: Any, name: str, weight_name: str = "sample_weight"
) -> tuple[Array, Array]:
    """The (n, D) points, and their (n,) weights, which sum to 1 and may be 0."""
    if np.isscalar(sample):
        raise ValueError(f"{name} must be an array of points, not {quoted(sample)}.")
    if sparse.issparse(sample):
        raise ValueError(f"{name} is sparse. Pass {name}.toarray().")
    points = check_numbers(sample, name).astype(float, copy=False)
    points = np.clip(points.reshape(len(points), -1), -FARTHEST, FARTHEST)
    weights = check_weights(weight, len(points), weight_name)
    weights = weights / weights.max()  # so that the sum cannot overflow
    return points, weights / weights.sum()


def read_columns(sample: Any, dimension: int) -> list[Any]:
    """The columns' names, or their positions if they have none."""
    names = column_names(sample)
    if names is None and dimension == 1 and getattr(sample, "name", None):
        names = [sample.name]  # a Series
    return list(range(dimension) if names is None else names)


def read_scale(scale: Any, automatic: Array, columns: Sequence[Any]) -> Array:
    """Each column's unit, of shape (D,)."""
    if isinstance(scale, str) and scale == "auto":
        return automatic
    if hasattr(scale, "to_dict") and any(isinstance(key, str) for key in scale.to_dict()):
        scale = scale.to_dict()  # a Series
    wanted = f"None, 'auto', a number, {len(columns)} numbers, or a dict of numbers by column name"
    scales = _by_column("scale", scale, 1.0, columns, wanted)
    for column, value in zip(columns, scales, strict=True):
        if not 0 < value < np.inf:
            raise ValueError(
                f"The scale of column {quoted(column)} is {value:g}, but must be positive and "
                "finite. Give the change in that column that should count as a distance of 1."
            )
    return scales


def _by_column(name: str, value: Any, default: float, columns: Sequence[Any], wanted: str) -> Array:
    """One number for each column. None, and a column that a dict leaves out, get the default."""
    if hasattr(value, "to_dict") and set(value.to_dict()) == set(columns):
        value = value.to_dict()  # a Series, which may list the columns in another order
    cells = default if value is None else value
    if isinstance(value, Mapping):
        if unknown := [key for key in value if key not in columns]:
            raise ValueError(
                f"{name} names {quoted(unknown)}, which samples does not have. Its columns are "
                f"{quoted(columns)}. Use those, or pass a DataFrame that has the names."
            )
        cells = [default if value.get(key) is None else value[key] for key in columns]
    try:
        return np.broadcast_to(np.array(cells, dtype=float), len(columns))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be {wanted}, not {quoted(value)}.") from error


def read_center(center: Any, points: Array, weights: Array, moment: str) -> Array:
    center = check_center(center, moment, points.shape[1])
    if isinstance(center, Location):
        table = CanonicalTable.of_features(points, weights)
        return center.of(table.features(), table.weights)
    return center


def read_bounds(bounds: Any, columns: Sequence[Any]) -> tuple[Array, Array]:
    """The box's lower and upper corners, each of shape (D,)."""
    wanted = (
        f"(lower, upper), each None, a number, {len(columns)} numbers or a dict by column name; "
        "or a dict of (lower, upper) by column name"
    )
    sides: Any = (None, None) if bounds is None else bounds
    try:
        if isinstance(bounds, Mapping):
            sides = (
                {column: low for column, (low, _) in bounds.items()},
                {column: high for column, (_, high) in bounds.items()},
            )
        lower, upper = sides
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds must be {wanted}, not {quoted(bounds)}.") from error
    lows = _by_column("bounds", lower, -np.inf, columns, wanted)
    highs = _by_column("bounds", upper, np.inf, columns, wanted)
    for column, low, high in zip(columns, lows, highs, strict=True):
        if not (low <= high and low < np.inf and high > -np.inf):
            raise ValueError(
                f"No value of column {quoted(column)} is at least {low:g} and at most {high:g}. "
                "Widen its bounds."
            )
    return lows, highs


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
