"""Minimises a convex quadratic plus an L1 penalty, within bounds.

It is an active-set method with a projected search. Each coordinate lies on a kink of the penalty,
on a bound, or inside a stretch on which the penalty is linear, where Newton's step is exact.

Reference: Bertsekas (1982), Projected Newton methods for optimization problems with simple
constraints, SIAM Journal on Control and Optimization 20.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrs

from .._arrays import Array, upper_cholesky

JITTER = 1e-14  # of the diagonal; it hides the rounding in a singular matrix
_JITTER_GROWTH = 100  # where that is not enough
_FLAT = 1e-9  # a slope under this share of its terms is a rounding error
_HALVINGS = 4  # of a projected step, before it is cut at the first kink
_STEPS, _STEPS_PER_UNKNOWN = 30, 3  # a bound that only cycling on rounding errors could reach


class BoxLasso(NamedTuple):
    """Σ weights |x|, for x between the bounds."""

    weights: Array
    lower: Array
    upper: Array

    @classmethod
    def none(cls, size: int) -> BoxLasso:
        return cls(np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf))

    @property
    def binds(self) -> Array:
        return (self.weights > 0) | np.isfinite(self.lower) | np.isfinite(self.upper)

    def take(self, index: Any) -> BoxLasso:
        return BoxLasso(*(field[index] for field in self))

    def times(self, factor: float) -> BoxLasso:
        return self._replace(weights=self.weights * factor)

    def in_units(self, units: Array) -> BoxLasso:
        """The same term of x / units."""
        with np.errstate(over="ignore"):
            return BoxLasso(self.weights * units, self.lower / units, self.upper / units)

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def snapped(self, x: Array, reach: Array) -> Array:
        """With each coordinate on the kink or the bound that lies within `reach`, if one does."""
        for end in (self.lower, self.upper):
            x = np.where(np.abs(x - end) <= reach, end, x)
        return self.clip(np.where((np.abs(x) <= reach) & (self.weights > 0), 0.0, x))

    def value(self, x: Array) -> float:
        return float(np.vdot(self.weights, np.abs(x)))

    def is_at_bound(self, x: Array) -> Array:
        return (x <= self.lower) | (x >= self.upper)

    def is_inside(self, x: Array) -> Array:
        """Whether each coordinate is off the kink and the bounds."""
        return ~self.is_at_bound(x) & ((x != 0) | (self.weights == 0))

    def descent(self, x: Array, gradient: Array) -> Array:
        """How fast the whole objective falls as each coordinate rises; minus that, as it falls."""
        up = -(gradient + np.where(x >= 0, self.weights, -self.weights)) * (x < self.upper)
        down = (gradient + np.where(x > 0, self.weights, -self.weights)) * (x > self.lower)
        return np.maximum(up, 0.0) - np.maximum(down, 0.0)


def cholesky(matrix: Array, jitter: Array) -> Array:
    """The upper factor, after adding as many times `jitter` to the diagonal as it takes."""
    diagonal = matrix.diagonal().copy()
    while True:
        np.fill_diagonal(matrix, diagonal + jitter)
        try:
            return upper_cholesky(matrix)
        except np.linalg.LinAlgError:
            jitter = jitter * _JITTER_GROWTH
        finally:
            np.fill_diagonal(matrix, diagonal)


def minimise_quadratic(hessian: Array, gradient: Array, start: Array, term: BoxLasso) -> Array:
    """The gradient is that of the quadratic at `start`."""
    x, is_exact = term.clip(start), False
    gradient = gradient + hessian @ (x - start)
    jitter = JITTER * hessian.diagonal() + np.finfo(float).tiny
    flat = _FLAT * (term.weights + np.abs(gradient))
    for _ in range(_STEPS + _STEPS_PER_UNKNOWN * len(x)):
        descent, inside = term.descent(x, gradient), term.is_inside(x)
        leaving = ~inside & (np.abs(descent) > flat)
        if is_exact and not leaving.any():
            break
        free = np.flatnonzero(inside | leaving & (is_exact or not inside.any()))
        free, step = _newton_step(hessian, jitter, descent, free, leaving)
        if not len(free):
            break
        own, square = term.take(free), hessian[free[:, None], free]
        # A coordinate stays on its side of the kink in this step.
        side = np.where(x[free] == 0, descent[free], x[free]) * (own.weights > 0)
        lower = np.where(side > 0, np.maximum(own.lower, 0.0), own.lower)
        upper = np.where(side < 0, np.minimum(own.upper, 0.0), own.upper)
        with np.errstate(all="ignore"):
            ends = np.where(step > 0, upper, lower)
            rooms = np.where(step != 0, (ends - x[free]) / step, np.inf)
        first = min(rooms.min(), 1.0)
        for length in [*(t for t in 0.5 ** np.arange(_HALVINGS) if t > first), first]:
            new = np.where(rooms <= length, ends, x[free] + length * step)
            change = new - x[free]
            if change @ (square @ change / 2 - descent[free]) < 0:
                break
        x[free], is_exact = new, first == 1.0
        gradient += hessian[:, free] @ change
    return x


def _newton_step(
    hessian: Array, jitter: Array, descent: Array, free: Array, leaving: Array
) -> tuple[Array, Array]:
    """Without the coordinates that would leave their kink or bound on the wrong side."""
    while len(free):
        step = dpotrs(cholesky(hessian[free[:, None], free], jitter[free]), descent[free])[0]
        wrong = leaving[free] & (step * descent[free] <= 0)
        if not wrong.any():
            return free, step
        free = free[~wrong]
    return free, np.zeros(0)
