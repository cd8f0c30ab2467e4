"""Decides which cells are wild, and what to put in their place.

A cell beyond its column's outer fences is wild. One between the inner and the outer fences may be
in a real tail, and the rest of its row decides. In a table full of stray values, the inner fences
and the limits on what the row may leave unexplained move in.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Array, row_blocks
from .fences import find_fences
from .normal_law import NormalLaw, fit_normal_law
from .tight_fences import TightFences, columns_to_tighten, find_tight_fences

# A real extreme has a large residual too, but the rest of its row accounts for much of its size.
_UNEXPLAINED = 0.6
_LARGEST = 1e290  # a larger value counts as infinite, so that no fence overflows
_FARTHEST = 1e100  # in standard deviations; only a column without fences gets so far


@dataclass(frozen=True)
class CellModel:
    """Each pair of limits has the shape (2, columns)."""

    inner: Array
    outer: Array
    residual_limits: Array  # of a cell less what the others predict, in `scale`
    seen: Array  # the range of the good training cells, which a filled cell stays within
    center: Array
    scale: Array
    mean: Array  # this and the next are a NormalLaw, about `center` and in `scale`
    precision: Array

    def repair(self, rows: Array) -> tuple[Array, Array]:
        """Where the missing and the wild cells are, and their new values in row order."""
        bad = self.bad_cells(rows)
        filled = NormalLaw(self.mean, self.precision).fill(self.standardized(rows), bad)
        return bad, np.clip(filled * self.scale + self.center, *self.seen)[bad]

    def bad_cells(self, rows: Array) -> Array:
        law, beyond = NormalLaw(self.mean, self.precision), ~_within(rows, self.outer)
        bad, suspects = beyond.copy(), np.argwhere(~beyond & ~_within(rows, self.inner))
        for block in row_blocks(0, len(suspects), rows.shape[1]):
            index, columns = suspects[block].T
            points, hidden = self.standardized(rows[index]), beyond[index]
            own = np.arange(len(index)), columns
            hidden[own] = True
            residuals = points[own] - law.fill(points, hidden)[own]
            unexplained = residuals * points[own] > _UNEXPLAINED * points[own] ** 2
            bad[index, columns] = unexplained & ~_within(
                residuals, self.residual_limits[:, columns]
            )
        return bad

    def standardized(self, rows: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip((rows - self.center) / self.scale, -_FARTHEST, _FARTHEST)


def is_number(rows: Array) -> Array:
    return np.abs(rows) <= _LARGEST


def fit_cell_model(rows: Array, weights: Array) -> CellModel:
    """Every column holds a number. The weights are positive and sum to 1."""
    present = is_number(rows)
    inner, outer = _column_fences(find_fences, rows, present, weights)
    tight = TightFences(*_column_fences(find_tight_fences, rows, _within(rows, outer), weights))
    tightened = columns_to_tighten(np.where(present, rows, np.nan), weights, tight, outer)
    inner = np.where(tightened, np.clip(tight.limits, *inner), inner)
    # Wild cells would hide in a law that they had helped to fit, so the first has no suspect cell.
    usual = _within(rows, inner)
    model = _fit_to(usual, rows, weights, inner, outer)
    points = NormalLaw(model.mean, model.precision).fill(model.standardized(rows), ~usual)
    residuals = (points - model.mean) @ model.precision / model.precision.diagonal()
    limits = _column_fences(find_fences, residuals, usual, weights)[1]
    if tightened.any():
        nearer = _column_fences(find_tight_fences, residuals, usual, weights)[0]
        limits = np.where(tightened, nearer, limits)
    good = ~replace(model, residual_limits=limits).bad_cells(rows)
    if not np.array_equal(good, usual):
        model = _fit_to(good, rows, weights, inner, outer)
    return replace(model, residual_limits=limits)


def _within(values: Array, limits: Array) -> Array:
    """False for NaN."""
    return (limits[0] <= values) & (values <= limits[1])


def _column_fences(
    find: Callable[[Array, Array], Any], rows: Array, present: Array, weights: Array
) -> Array:
    """(nearer or farther pair, lower or upper, columns)."""
    columns = zip(rows.T, present.T, strict=True)
    fences = [find(values[known], weights[known]) for values, known in columns]
    return np.clip(np.stack(fences, axis=-1), -_LARGEST, _LARGEST)


def _fit_to(good: Array, rows: Array, weights: Array, inner: Array, outer: Array) -> CellModel:
    """The model of the good cells, as yet without limits on the residuals."""
    values = np.where(good, rows, np.nan)
    seen = np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])
    # Working in shares of the range keeps the squares finite, and a constant column exact.
    span, mass = np.where(seen[1] > seen[0], seen[1] - seen[0], 1.0), weights @ good
    shares = np.where(good, values - seen[0], 0.0) / span
    middle = weights @ shares / mass
    deviation = np.sqrt(weights @ (good * (shares - middle) ** 2) / mass)
    deviation[deviation == 0] = 1.0
    law = fit_normal_law((shares - middle) / deviation, ~good, weights)
    no_limits = np.outer([-np.inf, np.inf], np.ones(len(span)))
    return CellModel(inner, outer, no_limits, seen, seen[0] + span * middle, span * deviation, *law)
