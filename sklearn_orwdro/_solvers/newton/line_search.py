"""A line search for a convex function whose slope rises in steep ramps."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

from ..._arrays import Array
from .dual import Point


class Evaluated(Protocol):
    @property
    def point(self) -> Point: ...
    @property
    def value(self) -> float: ...
    @property
    def gradient(self) -> Array: ...


E = TypeVar("E", bound=Evaluated)


class _Trial(NamedTuple):
    length: float
    value: float
    slope: float


def search(evaluate: Callable[[Array], E], start: E, step: Array, length: float) -> tuple[E, float]:
    """A lower point up to `length` steps away, and its distance; `start` and 0 if there is none."""
    slope = float(start.gradient @ step)
    low, high, best = _Trial(0.0, start.value, slope), None, start
    for _ in range(12 if slope < 0 else 0):
        reached = evaluate(start.point.x + length * step)
        trial = _Trial(length, reached.value, float(reached.gradient @ step))
        if trial.slope > 0:
            if trial.slope <= -slope and trial.value <= start.value + 0.1 * length * slope:
                return reached, length
            high = trial
        elif high is None or trial.slope >= 0.7 * slope:
            return reached, length
        else:
            low, best = trial, reached
        length = low.length + _fraction(low, high) * (high.length - low.length)
    return best, low.length


def _fraction(low: _Trial, high: _Trial) -> float:
    """Where the slope crosses zero if it is one flat stretch and one ramp, in either order."""
    rise = high.slope - low.slope
    mean = ((high.value - low.value) / (high.length - low.length) - low.slope) / rise
    crossing = -low.slope / rise
    fraction = 1 - 2 * mean * (1 - crossing) if mean < 0.5 else 2 * (1 - mean) * crossing
    return min(max(fraction, 0.01), 0.95)
