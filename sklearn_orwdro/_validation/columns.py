"""Parameters that have a value for each column."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Array
from .bad_cells import quoted


def check_by_column(
    name: str, value: Any, default: float, shape: tuple[int, int], names: Sequence[Any] | None
) -> Array:
    """From None, a number, an array, or a dict or Series by column; for (scores, columns)."""
    index = getattr(value, "index", None)
    if hasattr(index, "dtype") and any(isinstance(key, str) for key in index):  # type: ignore[union-attr]
        value = dict(value)
    if isinstance(value, Mapping):
        known = list(range(shape[1]) if names is None else names)
        if unknown := [key for key in value if key not in known]:
            hint = f"Its columns are {quoted(known)}."
            if names is None:
                hint = (
                    "It has no column names, so use positions. In a pipeline, "
                    "set_output(transform='pandas') keeps the names."
                )
            raise ValueError(f"{name} names {quoted(unknown)}, which X does not have. {hint}")
        value = [value.get(key) for key in known]
    try:
        cells = np.array(value, dtype=object)
        values = np.where(np.equal(cells, None), default, cells).astype(float)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape not in ((), shape[1:], shape) or np.isnan(values).any():
        raise ValueError(
            f"{name} must be None, a number, {shape[1]} numbers, or a dict of numbers by column "
            f"name. Got {quoted(value)} instead."
        )
    return np.broadcast_to(values, shape).copy()


def check_bounds(
    bounds: Any, positive: bool, shape: tuple[int, int], names: Sequence[Any] | None
) -> Array | None:
    """(2, scores, columns), or None if no bound is finite."""
    bounds = (None, None) if bounds is None else bounds
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise ValueError(
            f"coef_bounds must be None or a pair (lower, upper). Got {quoted(bounds)} instead."
        )
    lower = check_by_column("coef_bounds[0]", bounds[0], -np.inf, shape, names)
    upper = check_by_column("coef_bounds[1]", bounds[1], np.inf, shape, names)
    lower = np.maximum(lower, 0.0) if positive else lower
    if (wrong := np.argwhere((lower > upper) | (lower == np.inf) | (upper == -np.inf))).size:
        place, column = tuple(wrong[0]), int(wrong[0, 1])
        raise ValueError(
            f"No coefficient of column {quoted(column if names is None else names[column])} is at "
            f"least {lower[place]:g} and at most {upper[place]:g}. Widen coef_bounds"
            f"{', or set positive=False' if positive else ''}."
        )
    return np.array([lower, upper]) if np.isfinite([lower, upper]).any() else None


def check_drift(drift: Any, n_features: int, names: Sequence[Any] | None) -> Array | None:
    """None if no column drifts."""
    values = check_by_column("drift", drift, 0.0, (1, n_features), names)[0]
    if not ((values >= 0) & np.isfinite(values)).all():
        raise ValueError(f"drift must be finite and at least 0. Got {quoted(drift)} instead.")
    return values if values.any() else None
