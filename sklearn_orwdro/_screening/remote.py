"""What a row's features alone can say: that it is no safe start for a fit, or that it holds a code.

Being far is no fault. A far row is only left out of the rows that a search starts from.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, to_dense
from .._data.scaling import Scaling
from .._problem.rows import Rows
from .cutoff import WILD, squared_cutoff

# A value lies across a gap if it is this many times as far out as the next one inwards. Two
# neighbours in a real tail are seldom so far apart.
GAP = 10.0
_FEWEST_INSIDE = 10  # rows that vary inside a gap; fewer say nothing about the column's range
_ORDINARY_TARGET = 5.0  # in scales; a row whose target lies farther out may be a valid extreme
_CODE_DIGITS = 10  # values that agree so far differ only by the rounding of their scaling
_HORIZON = 1e6  # in scales; a row beyond it would leave the normal equations too few digits
_N_SHELLS = 42  # one for each doubling of the squared distance, up to the horizon


def shell_of(squared_radii: Array) -> Array:
    """Rows at about the same distance from the centre share a shell, numbered from 0."""
    return np.minimum(np.maximum(np.frexp(squared_radii)[1], 0), _N_SHELLS - 1)


class Shells(NamedTuple):
    """Where each row lies."""

    numbers: Array
    near: Array

    @classmethod
    def of(cls, rows: Rows, factor: float = WILD) -> Shells:
        """A near row's features lie within `factor` times the typical distance from the centre."""
        radii = rows.feature_radii
        return cls(shell_of(radii), radii <= squared_cutoff(radii, rows.weights, factor))

    def spoilt(self, agrees: Array, chance: float) -> Array:
        """For each shell beyond the near rows, whether the rows in and beside it look like garbage.

        They do if several disagree, and no larger share agrees than could by `chance`.
        """
        failed, passed = (
            np.convolve(np.bincount(self.numbers[rows], minlength=_N_SHELLS), np.ones(3), "same")
            for rows in (~agrees, agrees)
        )
        spoilt = (failed > 1) & (passed < chance * (failed + passed))
        spoilt[: self.numbers[self.near].max() + 1] = False
        return spoilt


class Codes(NamedTuple):
    """The columns in which most values across a gap are repeats, such as -999; and the gaps."""

    columns: Array
    fences: Array

    @classmethod
    def of(cls, rows: Rows, metric: Scaling) -> Codes:
        """The rows are in the units of the scaled `metric`."""
        remote = np.flatnonzero(rows.feature_radii > GAP**2)
        suspects = np.flatnonzero((np.abs(_cells(rows, remote, slice(None))) > GAP).any(axis=0))
        cells = _cells(rows, slice(None), suspects)
        fences = np.array([_fence(column) for column in cells.T])
        row, column = np.nonzero(np.abs(cells) > fences)
        # One code may serve several columns, so the values are compared in the data's units.
        group, feature = rows.group_of(row), suspects[column]
        values = cells[row, column] * metric.spreads[group] * metric.feature_scales[feature]
        mantissas, exponents = np.frexp(values + metric.feature_centers[group, feature])
        values = np.ldexp(np.round(mantissas, _CODE_DIGITS), exponents)
        _, kind, counts = np.unique(values, return_inverse=True, return_counts=True)
        votes = np.bincount(column, np.where(counts[kind] > 1, 1, -1), len(suspects))
        return cls(suspects[votes > 0], fences[votes > 0])

    def held_by(self, rows: Rows) -> Array:
        """The rows that no fit needs to see: with a code, or beyond the horizon."""
        coded = rows.feature_radii > _HORIZON**2
        if len(self.columns):
            index = np.flatnonzero(rows.feature_radii > self.fences.min() ** 2)
            beyond = (np.abs(_cells(rows, index, self.columns)) > self.fences).any(axis=1)
            coded[index] |= beyond & (np.abs(rows.targets[index]) < _ORDINARY_TARGET).all(axis=1)
        return coded


def _cells(rows: Rows, index: Array | slice, columns: Array | slice) -> Array:
    cells = to_dense(rows.features[index][:, columns])
    if rows.offsets is None:
        return cells
    return cells - rows.offsets[:, columns][rows.group_of(np.arange(len(rows))[index])]


def _fence(values: Array) -> float:
    """The middle of the column's first gap."""
    values, n = np.sort(values), len(values)  # several times as fast as np.median on so few
    sizes = np.sort(np.abs(values - (values[n // 2] + values[(n - 1) // 2]) / 2))
    inner = np.maximum(sizes[:-1], 1.0)
    first = max(len(sizes) // 2, int(sizes.searchsorted(0, side="right")) + _FEWEST_INSIDE - 1)
    gaps = first + np.flatnonzero(sizes[first + 1 :] > GAP * inner[first:])
    return float(np.sqrt(GAP) * inner[gaps[0]]) if len(gaps) else np.inf
