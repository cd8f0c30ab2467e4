"""A normal law for rows with gaps: its fit by expectation-maximisation, and its guess for a gap.

With the precision matrix P, the missing cells m of a centred row z, given the others o, have the
mean -P_mm⁻¹ P_mo z_o and the covariance P_mm⁻¹. That is the fixed point of regressing each column
on the others in turn, as scikit-learn's IterativeImputer does. But that class takes no weights.

Reference: Dempster, Laird and Rubin (1977), Maximum likelihood from incomplete data via the EM
algorithm, JRSS B 39.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, row_blocks

_MOST_ROUNDS, _TOLERANCE = 30, 1e-3  # the latter in correlations, and far under their errors
# For each column, so many imagined rows without correlation keep a wide table's law regular. More
# would blur an identity between columns, which is the best guide to a missing cell.
_PRIOR_ROWS = 0.1


class NormalLaw(NamedTuple):
    mean: Array
    precision: Array

    def fill(self, rows: Array, missing: Array) -> Array:
        """The rows with each missing cell at its conditional mean."""
        filled = np.where(missing, self.mean, rows)
        for index, columns, blocks in self._gaps(missing):
            gradients = np.take_along_axis(
                (filled[index] - self.mean) @ self.precision, columns, axis=1
            )
            filled[index[:, None], columns] -= np.linalg.solve(blocks, gradients[..., None])[..., 0]
        return filled

    def residuals(self, rows: Array, hidden: Array) -> Array:
        """Each cell that is not hidden, less what the others of those predict."""
        diagonals = np.tile(self.precision.diagonal(), (len(rows), 1))
        for index, columns, blocks in self._gaps(hidden):
            across = self.precision[columns]  # their precision is P_oo - P_om P_mm⁻¹ P_mo
            diagonals[index] -= (across * np.linalg.solve(blocks, across)).sum(axis=1)
        gradients = (self.fill(rows, hidden) - self.mean) @ self.precision
        return gradients / np.where(hidden, np.inf, diagonals)

    def doubt(self, missing: Array, weights: Array) -> Array:
        """The weighted sum of the rows' conditional covariances."""
        total = np.zeros_like(self.precision)
        for index, columns, blocks in self._gaps(missing):
            covariances = weights[index, None, None] * np.linalg.inv(blocks)
            np.add.at(total, (columns[:, :, None], columns[:, None, :]), covariances)
        return total

    def _gaps(self, missing: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Rows with equally many gaps, the columns of those, and each row's P_mm."""
        counts = missing.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for block in row_blocks(0, len(alike), count * missing.shape[1]):
                index = alike[block]
                columns = np.nonzero(missing[index])[1].reshape(len(index), count)
                yield index, columns, self.precision[columns[:, :, None], columns[:, None, :]]


def fit_normal_law(rows: Array, missing: Array, weights: Array) -> NormalLaw:
    """The columns have the mean 0 and the variance 1, or are constant. The weights sum to 1."""
    n, d = rows.shape
    shrinkage = _PRIOR_ROWS * d / (n + _PRIOR_ROWS * d)
    covariance = np.eye(d)
    law = NormalLaw(np.zeros(d), covariance)
    for _ in range(_MOST_ROUNDS):
        filled = law.fill(rows, missing)
        mean, before = weights @ filled, covariance
        filled -= mean
        covariance = (filled.T * weights) @ filled + law.doubt(missing, weights)
        covariance = (1 - shrinkage) * covariance + shrinkage * np.eye(d)
        law = NormalLaw(mean, np.linalg.inv(covariance))
        if np.abs(covariance - before).max() < _TOLERANCE:
            break
    return law
