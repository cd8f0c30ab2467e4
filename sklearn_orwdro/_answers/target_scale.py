"""Takes intervals for transformed targets back to the targets' own scale."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array

# Together they resolve a float's digits. The rounds are few, as each may draw a warning.
_GRID, _ROUNDS = 2**13, 4


class MixedOutputsError(ValueError):
    """No output of a transformer stands for one of its inputs."""


def untransformed_points(points: Array, transformer: Any) -> Array:
    """`inverse_transform` of predictions (rows, outputs), of which there may be none."""
    with np.errstate(all="ignore"):
        probe = np.ones((1, points.shape[1]))
        _check_outputs_stay_apart(transformer, probe / 2, probe)
        return _inverse(transformer, points) if len(points) else points


def untransformed(intervals: Array, transformer: Any) -> Array:
    """The range of `inverse_transform` over each interval, in the same shape.

    A monotone inverse has its extremes at the ends, in either order. A power, such as the square
    that undoes a root, may also turn or have a pole at zero, from either side.
    """
    lower, upper = np.moveaxis(intervals.reshape(len(intervals), -1, 2), -1, 0)
    with np.errstate(all="ignore"):
        _check_outputs_stay_apart(transformer, lower, upper)
        middle = lower / 2 + upper / 2
        has_zero = (lower <= 0) & (upper >= 0)
        points = [lower, upper, *(np.where(has_zero, zero, middle) for zero in (0.0, -0.0))]
        values = [_inverse(transformer, each) for each in points]
        # An inverse such as Box and Cox's is undefined past some point. The range then ends there.
        defined = ~np.isnan(values)
        inside = np.select(list(defined), points, middle)
        for end in (0, 1):
            if (crosses := ~defined[end] & defined.any(axis=0)).any():
                first = crosses.argmax(axis=0), np.arange(crosses.shape[1])
                edge = _last_defined(transformer, inside[first], points[end][first])
                values.append(np.where(crosses, _inverse(transformer, edge[None]), np.nan))
    ends = np.fmin.reduce(values), np.fmax.reduce(values)
    return np.stack(ends, axis=-1).reshape(intervals.shape)


def _inverse(transformer: Any, points: Array) -> Array:
    values = np.asarray(transformer.inverse_transform(points.copy()), dtype=float)
    return values.reshape(len(points), -1)


def _last_defined(transformer: Any, inside: Array, outside: Array) -> Array:
    """For each output, the last point with an inverse on the way from `inside` to `outside`."""
    outputs = np.arange(len(inside))
    for _ in range(_ROUNDS):
        grid = np.linspace(inside, outside, _GRID)
        last = np.cumprod(~np.isnan(_inverse(transformer, grid[1:-1])), axis=0).sum(axis=0)
        inside, outside = grid[last, outputs], grid[last + 1, outputs]
    return inside


def _check_outputs_stay_apart(transformer: Any, lower: Array, upper: Array) -> None:
    """Moves one output of the first row at a time, and sees whether another follows."""
    own = np.eye(lower.shape[1], dtype=bool)
    values = _inverse(transformer, np.vstack([lower[0], np.where(own, upper[0], lower[0])]))
    if values.shape[1] == len(own):
        still = np.isclose(values[1:], values[0], rtol=1e-12, atol=0, equal_nan=True)
        if (still | own).all():
            return
    raise MixedOutputsError(
        f"The target's transformer {transformer!r} mixes the outputs, so their intervals cannot be "
        "taken back through it. Use one that transforms each output on its own."
    )
