"""Missing-value codes, such as -999. The estimators and the imputer all find them here.

A value is nominated if it repeats and stands apart. It is a code unless the rest of its row
confirms it, as the other columns of a spline do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Matrix, join_columns, to_dense
from .gaps import first_gap
from .quantiles import Sorted
from .ridge_path import RidgePath, standardised
from .ties import as_variables, variable_blocks, without_rounding

WIDE_GAP = 30.0  # in standard deviations; ten times the farthest value of a normal column
_NEGATIVE_STEPS = 5  # usual steps between values; a negative code lies farther from the rest
FEWEST_LEVELS = 10  # with fewer values, a column has no usual step and no shape
_REPEATED = 1.5  # rows, with room for rounding
_WHOLE = 1e-6  # a whole number that was rounded to float32 is off by less than this share
_CONFIRMED = 0.5  # the least chance that the rest of the row must give a far cell
_RIDGE = 1.0  # one row's worth, on standardised columns


class Codes(NamedTuple):
    """A value outside its column's limits is a code."""

    columns: Array = np.zeros(0, dtype=int)
    limits: Array = np.zeros((2, 0))

    def cells(self, X: Matrix) -> Array:
        """(rows, columns with codes): -1 for a code under its limits, 1 for one above, or 0."""
        values = to_dense(X[:, self.columns])
        return (values > self.limits[1]).astype(np.int8) - (values < self.limits[0])

    def held_by(self, X: Matrix) -> Array:
        if not len(self.columns):
            return np.zeros(X.shape[0], dtype=bool)
        return np.count_nonzero(self.cells(X), axis=1) > 0


def find_codes(X: Matrix, weights: Array, targets: Array | None = None) -> Codes:
    """The targets can confirm a value too."""
    limits = _nominate(X, weights)
    columns = np.flatnonzero(np.isfinite(limits).any(axis=0))
    if not len(columns):
        return Codes()
    codes = Codes(columns, limits[:, columns])
    sides = codes.cells(X)
    predictors = X if targets is None else join_columns(X, targets)
    confirmed = confirmed_cells(predictors, columns, sides, weights)
    is_code = 2 * (weights @ confirmed) < weights @ np.abs(sides)
    return Codes(columns[is_code], codes.limits[:, is_code])


def confirmed_cells(X: Matrix, columns: Array, sides: Array, weights: Array) -> Array:
    """Of the far cells in some columns, those whose `sides` the rest of the row foretells.

    The far cells are hidden, so that codes cannot vouch for each other. The prediction is that of a
    ridge regression which has not seen the row.
    """
    far, weights = sides != 0, weights / weights.mean()
    values = to_dense(X[:, columns])
    values = np.where(far, np.nanmedian(np.where(far, np.nan, values), axis=0), values)
    rest = np.delete(np.arange(X.shape[1]), columns)
    predictors = standardised(join_columns(X[:, rest], values), weights)
    foretold = sides - RidgePath(predictors, sides, weights).leave_one_out(_RIDGE)[0].residuals
    return foretold * sides > _CONFIRMED


def _nominate(X: Matrix, weights: Array) -> Array:
    """(2, columns): the limits beyond which most values are repeats."""
    enough = _REPEATED * np.median(weights)
    limits = np.hstack([_limits(part, own, enough) for part, own, _ in variable_blocks(X, weights)])
    suspects = np.flatnonzero(np.isfinite(limits).any(axis=0))
    if not len(suspects):
        return limits
    row, column = np.nonzero(Codes(suspects, limits[:, suspects]).cells(X))
    # One code may serve several columns.
    values = to_dense(X[:, suspects])[row, column]
    values = without_rounding(as_variables(values[:, None]))[0]
    kinds = np.unique(values, return_inverse=True)[1]
    repeats = np.bincount(kinds, weights[row])[kinds] > enough
    votes = np.bincount(column, np.where(repeats, 1, -1) * weights[row], len(suspects))
    limits[:, suspects[votes <= 0]] = [[-np.inf], [np.inf]]
    return limits


def _limits(values: Array, weights: Array, enough: float) -> Array:
    """Those of each variable's first gap, past half of the mass; or of its only negative value."""
    values = without_rounding(values)
    medians = Sorted(values, weights).quantile(0.5)
    offsets = values - medians[:, None]
    sizes = Sorted(np.where(offsets == 0, np.inf, np.abs(offsets)), weights)
    units = sizes.at_mass(np.maximum(sizes.total / 2 - (offsets == 0) @ weights, 0.0))
    last = first_gap(sizes, np.where(np.isfinite(units), units, 1.0), WIDE_GAP)[0]
    beyond = np.where(sizes.values > last[:, None], sizes.values, np.inf).min(axis=1)
    reach = np.sqrt(last) * np.sqrt(beyond)
    limits = np.array([medians - reach, medians + reach])
    # Among incomes, -999 is not far from the rest, and is still a code.
    lowest = values.min(axis=1)
    is_whole = np.abs(lowest - np.round(lowest)) < -_WHOLE * lowest
    for column in np.flatnonzero(is_whole & (medians > _WHOLE * lowest)):
        low, *levels = np.unique(values[column])
        if len(levels) >= FEWEST_LEVELS and levels[0] > _WHOLE * low:
            apart = levels[0] - low > _NEGATIVE_STEPS * np.median(np.diff(levels))
            if apart and weights @ (values[column] == low) > enough:
                limits[0, column] = low / 2
    return limits
