"""Which cells of a row are at fault.

The kept rows are summed up as a normal law, with a mean for each class and one covariance. Let v be
a row's offset from its mean and w_j the direction in which cell j moves it, both whitened. Setting
that cell to the value that suits the others best takes (v · w_j)² / ‖w_j‖² off ‖v‖². The root of
that gain is the cell's distance from what the others predict, in standard deviations, and under a
normal law the cell with the largest gain is the likeliest to be the wrong one.

A wrong feature also makes the target look wrong. So the worst cell is set free first, by projecting
its direction out, and the others are judged without it.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from .._arrays import Array, Matrix, row_blocks, scale_columns, to_dense
from .._data.dataset import Dataset
from .._fit.state import FittedState, needs_refit
from .._geometry.kept_moments import KeptMoments, scaled_points, with_residuals
from .._geometry.metric import Metric
from .._robust.codes import WIDE_GAP

_FAULTY = 3.0  # standard deviations; a cell within them is not set free
_MOST_FAULTS = 10  # in a row; each costs a pass, and a row with more is garbage as a whole
_LOST_LENGTH = 1e-14  # of a squared length; what a projection leaves under it is rounding
# A cell may move to any value, and a label only to another class, so the same gain says more about
# a label. Its gain is raised by this factor of itself, up to the second constant: about what
# the best of a few ordinary cells gains by chance. Chosen with benchmarks/cells.py.
_LABEL_FACTOR, _LABEL_BONUS = 6.0, 9.0


def cell_contributions(state: FittedState, dataset: Dataset) -> Array:
    X, encoded, metric, moments = dataset.X, dataset.encoded, state.metric, state.kept_moments
    if moments is None:
        raise ValueError(needs_refit("outlier_contributions"))
    directions, means = _directions(metric, moments), _whitened(moments.means, moments)
    parts, codes = [], metric.codes
    for rows in row_blocks(0, X.shape[0], means.shape[1] + len(means)):
        points = scaled_points(metric, X[rows], encoded.targets[rows])
        points[:, codes.columns] += WIDE_GAP * codes.cells(X[rows])  # however ordinary a code is
        points = points @ directions
        if encoded.targets.size:
            parts.append(_cell_gains(points - means, directions)[0])
        else:
            parts.append(_gains_with_label(points, encoded.labels[rows], means, directions))
    return np.sqrt(np.vstack(parts))


def _directions(metric: Metric, moments: KeptMoments) -> Matrix:
    """A row for each cell. In a wide table a feature moves only itself and the residuals."""
    size = moments.means.shape[1]
    if moments.covariance.ndim == 2:
        return _whitened(with_residuals(np.eye(size), metric), moments)
    moves, d = sparse.lil_array(sparse.identity(size)), len(metric.feature_scales)
    moves[:d, d:] = -metric.scaled_pilot.T
    return scale_columns(sparse.csr_array(moves), moments.covariance**-0.5)


def _whitened(points: Array, moments: KeptMoments) -> Array:
    if moments.covariance.ndim == 1:
        return points / np.sqrt(moments.covariance)
    return solve_triangular(np.linalg.cholesky(moments.covariance), points.T, lower=True).T


def _cell_gains(offsets: Array, directions: Matrix) -> tuple[Array, Array]:
    """Each cell's gain, and what is left of the offsets once the faulty cells are free."""
    offsets, full = offsets.copy(), (directions**2).sum(axis=1)
    lengths = np.tile(full, (len(offsets), 1))
    gains, free = (offsets @ directions.T) ** 2 / full, np.zeros(offsets.shape, dtype=bool)
    rows, basis = np.arange(len(offsets)), np.zeros((len(offsets), 0, len(full)))
    for _ in range(_MOST_FAULTS):
        open_gains = gains[rows] * ~free[rows]
        faulty = open_gains.max(axis=1) > _FAULTY**2
        rows, basis, worst = rows[faulty], basis[faulty], open_gains[faulty].argmax(axis=1)
        if not len(rows):
            break
        free[rows, worst] = True
        axes = to_dense(directions[worst])
        axes -= np.einsum("nk,nkd->nd", np.einsum("nkd,nd->nk", basis, axes), basis)
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        basis = np.concatenate([basis, axes[:, None]], axis=1)
        offsets[rows] -= (offsets[rows] * axes).sum(axis=1, keepdims=True) * axes
        lengths[rows] = np.maximum(lengths[rows] - (axes @ directions.T) ** 2, _LOST_LENGTH * full)
        remaining = (offsets[rows] @ directions.T) ** 2 / lengths[rows]
        gains[rows] = np.where(free[rows], gains[rows], remaining)
    return gains, offsets


def _gains_with_label(points: Array, labels: Array, means: Array, directions: Matrix) -> Array:
    """A label's gain is that of moving the row to the class that suits it best."""
    known = labels >= 0
    offsets = points - means[labels]
    best, label_gains = _best_class(offsets, labels, means)
    label_gains[~known] = np.inf
    gains, repaired = _cell_gains(offsets, directions)
    mislabelled = label_gains > gains.max(axis=1)
    gains[mislabelled] = _cell_gains(points[mislabelled] - means[best[mislabelled]], directions)[0]
    label_gains = np.where(mislabelled, label_gains, _best_class(repaired, labels, means)[1])
    return np.column_stack([gains, label_gains])


def _best_class(offsets: Array, labels: Array, means: Array) -> tuple[Array, Array]:
    """The nearest class to rows at these offsets from their own, and the label's gain."""
    nearness = 2 * (offsets + means[labels]) @ means.T - (means**2).sum(axis=1)
    gains = nearness.max(axis=1) - nearness[np.arange(len(labels)), labels]
    return nearness.argmax(axis=1), gains + np.minimum(_LABEL_FACTOR * gains, _LABEL_BONUS)
