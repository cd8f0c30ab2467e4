"""Decides which cells are wild, and what to put in their place.

A column's fences only nominate a cell. It is wild if the rest of its row leaves much of its
distance from the centre unexplained, and more than is usual in that column.

Reference: Rousseeuw and Van den Bossche (2018), Detecting deviating data cells, Technometrics 60.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._robust.codes import confirmed_cells, find_codes
from ..._robust.ties import without_rounding
from .fences import find_fences
from .normal_law import NormalLaw, fit_normal_law
from .tight_fences import TightFences, columns_to_tighten, find_tight_fences

# A real extreme has a large residual too, but the rest of its row accounts for much of its size.
_UNEXPLAINED, _UNEXPLAINED_IF_FAR = 0.6, 0.4
_LARGEST = 1e290  # a larger value counts as infinite, so that no fence overflows
_SMALLEST = 1e-305  # a smaller range counts as none, so that no scale underflows
_FARTHEST = 1e100  # in standard deviations; only a column without fences gets so far


@dataclass(frozen=True)
class CellModel:
    """Each pair of limits has the shape (2, columns)."""

    allowed: Array  # a value beyond these is a code, or no number
    inner: Array
    outer: Array
    residual_limits: Array  # of a cell less what the others predict, in `scale`
    seen: Array  # the range of the good training cells; an ordinary row is filled within it
    center: Array
    scale: Array
    mean: Array  # this and the next are a NormalLaw, about `center` and in `scale`
    precision: Array

    def repair(self, rows: Array) -> tuple[Array, Array]:
        """Where the missing and the wild cells are, and their new values in row order."""
        bad = self.bad_cells(rows)
        filled = NormalLaw(self.mean, self.precision).fill(self.standardized(rows), bad)
        filled = filled * self.scale + self.center
        has_outgrown = (~bad & ~_within(rows, self.outer)).any(axis=1, keepdims=True)
        # Such a row is filled beyond the range that was seen, but with a sign that was seen.
        extrapolates = has_outgrown & _within(np.sign(filled), np.sign(self.seen))
        return bad, np.where(extrapolates, filled, np.clip(filled, *self.seen))[bad]

    def bad_cells(self, rows: Array) -> Array:
        """(n, columns): whether each cell of the `rows` is missing, a code or wild."""
        law, points = NormalLaw(self.mean, self.precision), self.standardized(rows)
        far = ~_within(rows, self.outer)
        bad = ~_within(rows, self.allowed) | _repeats_in_a_row(rows, far)
        # Far cells can confirm each other. A wild one makes the others look wrong too, so the
        # farthest of the contradicted cells go first.
        index = np.flatnonzero((far & ~bad).any(axis=1))
        while len(index):
            own = points[index]
            residuals = law.residuals(own, bad[index])
            wrong = np.abs(residuals) > _UNEXPLAINED_IF_FAR * np.abs(own)
            wrong &= ~_within(residuals, self.residual_limits)
            sizes = np.abs(own) * (wrong & far[index])
            worst = sizes.max(axis=1, keepdims=True)
            bad[index] |= sizes > worst / 2
            index = index[worst[:, 0] > 0]
        suspects = ~far & ~bad & ~_within(rows, self.inner)
        index = np.flatnonzero(suspects.any(axis=1))
        own, residuals = points[index], law.residuals(points[index], bad[index])
        unexplained = residuals * own > _UNEXPLAINED * own**2
        bad[index] |= suspects[index] & unexplained & ~_within(residuals, self.residual_limits)
        return bad

    def standardized(self, rows: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip((rows - self.center) / self.scale, -_FARTHEST, _FARTHEST)


def is_number(rows: Array) -> Array:
    return np.abs(rows) <= _LARGEST


def fit_cell_model(rows: Array, weights: Array) -> CellModel:
    """Every column holds a number. The weights are positive and sum to 1."""
    rows = np.where(is_number(rows), rows, np.nan)
    codes = find_codes(np.where(np.isnan(rows), np.nanmedian(rows, axis=0), rows), weights)
    allowed = np.outer([-_LARGEST, _LARGEST], np.ones(rows.shape[1]))
    allowed[:, codes.columns] = np.clip(codes.limits, -_LARGEST, _LARGEST)
    rows = np.where(_within(rows, allowed), rows, np.nan)
    levels = without_rounding(rows.T).T
    inner, outer = np.clip(_column_fences(find_fences, levels, ~np.isnan(rows), weights), *allowed)
    tight = TightFences(*_column_fences(find_tight_fences, levels, _within(rows, outer), weights))
    tightened = columns_to_tighten(levels, weights, tight, outer)
    inner = np.where(tightened, np.clip(tight.limits, *inner), inner)
    # Wild cells would hide in a law that they had helped to fit, so the first has no suspect cell.
    grouped = _confirmed_groups(levels, weights, outer)
    usual, limits = _within(rows, inner) | grouped, (allowed, inner, outer)
    model = _fit_to(usual, rows, weights, limits)
    points = NormalLaw(model.mean, model.precision).fill(model.standardized(rows), ~usual)
    residuals = (points - model.mean) @ model.precision / model.precision.diagonal()
    residual_limits = _column_fences(find_fences, residuals, usual, weights)[1]
    if tightened.any():
        nearer = _column_fences(find_tight_fences, residuals, usual, weights)[0]
        residual_limits = np.where(tightened, nearer, residual_limits)
    for column in np.flatnonzero(grouped.any(axis=0)):  # a second mode has a noise of its own
        own = find_fences(residuals[grouped[:, column], column], weights[grouped[:, column]]).inner
        both = np.append(residual_limits[:, column], own[np.isfinite(own)])
        residual_limits[:, column] = both.min(), both.max()
    good = ~replace(model, residual_limits=residual_limits).bad_cells(rows)
    good &= _within(rows, outer) | grouped
    if not np.array_equal(good, usual):
        model = _fit_to(good, rows, weights, limits)
    return replace(model, residual_limits=residual_limits)


def _confirmed_groups(rows: Array, weights: Array, fences: Array) -> Array:
    """The cells beyond the fences that belong to a second mode, which other columns announce.

    A law that was fitted without them could not know that.
    """
    sides = (rows > fences[1]).astype(int) - (rows < fences[0])
    columns, confirmed = np.flatnonzero(sides.any(axis=0)), np.zeros(rows.shape, dtype=bool)
    if len(columns):
        filled = np.where(np.isnan(rows), np.nanmedian(rows, axis=0), rows)
        confirmed[:, columns] = confirmed_cells(filled, columns, sides[:, columns], weights)
    for column in np.flatnonzero(confirmed.any(axis=0)):
        values, group = rows[:, column], confirmed[:, column]
        group &= _within(values, find_fences(values[group], weights[group]).outer)
    return confirmed


def _repeats_in_a_row(rows: Array, far: Array) -> Array:
    """The far cells that equal another of their row. A code does that, and confirms nothing."""
    repeats, index = np.zeros_like(far), np.flatnonzero(far.sum(axis=1) > 1)
    values = np.where(far[index], rows[index], np.nan)
    order = np.argsort(values)
    ranked = np.take_along_axis(values, order, axis=1)
    equal = np.pad(ranked[:, 1:] == ranked[:, :-1], ((0, 0), (1, 1)))
    repeats[index[:, None], order] = equal[:, 1:] | equal[:, :-1]
    return repeats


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


def _fit_to(
    good: Array, rows: Array, weights: Array, limits: tuple[Array, Array, Array]
) -> CellModel:
    """The model of the good cells, as yet without limits on the residuals."""
    values = np.where(good, rows, np.nan)
    seen = np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])
    # Working in shares of the range keeps the squares finite, and a constant column exact.
    span, mass = np.where(seen[1] - seen[0] > _SMALLEST, seen[1] - seen[0], 1.0), weights @ good
    shares = np.where(good, values - seen[0], 0.0) / span
    middle = weights @ shares / mass
    deviation = np.sqrt(weights @ (good * (shares - middle) ** 2) / mass)
    deviation[deviation == 0] = 1.0
    law = fit_normal_law((shares - middle) / deviation, ~good, weights)
    no_limits = np.outer([-np.inf, np.inf], np.ones(len(span)))
    return CellModel(*limits, no_limits, seen, seen[0] + span * middle, span * deviation, *law)
