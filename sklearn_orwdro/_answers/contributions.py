"""Which cells of a row are at fault.

The kept rows are summed up as a normal law, with a mean for each class and one covariance. Let v be
a row's offset from its mean and w_j the direction in which cell j moves it, both whitened. Setting
that cell to the value that suits the others best takes (v · w_j)² / ‖w_j‖² off ‖v‖². The root of
that gain is the cell's distance from what the others predict, in standard deviations, and under a
normal law the cell with the largest gain is the likeliest to be the wrong one.

A wrong feature also makes the target look wrong. So the worst cell is set free first, by projecting
its direction out, and the others are judged without it. Its expected value is the one that, with
the other free cells, suits the rest of the row best.

A dummy can only be set to one of its two levels, and gains less by what that misses. Otherwise a
fraction of a dummy with a large coefficient could explain any wrong target.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from .._arrays import Array, Matrix, row_blocks, scale_columns, take_rows, to_dense
from .._data.dataset import CheckedDataset
from .._data.targets import EncodedTargets
from .._fit.state import FittedState, needs_refit
from .._geometry.metric import Metric
from .._robust.codes import WIDE_GAP
from .feature_law import FeatureLaw
from .kept_moments import KeptMoments, scaled_points, with_residuals

_FAULTY = 3.0  # standard deviations; a cell within them is not set free
_MOST_FAULTS = 10  # in a row; each costs a pass, and a row with more is wrong as a whole
_BLOCK_CELLS = 2**16  # the many temporaries of a block stay in the cache
_LOST_LENGTH = 1e-14  # of a squared length; what a projection leaves under it is rounding
# A cell may move to any value, and a label only to another class, so the same gain says more about
# a label. Its gain is raised by this factor of itself, up to the second constant: about what
# the best of a few ordinary cells gains by chance. Chosen with benchmarks/cells.py.
_LABEL_FACTOR, _LABEL_BONUS = 6.0, 9.0
# Likewise for a faulty dummy. It wins if its other level is right to two standard deviations.
_DUMMY_BONUS = 4.0


class Cells(NamedTuple):
    """Of some rows: a column for each feature, and then for each target."""

    gains: Array  # a classifier's have a last column for the label
    expected: Array  # in the metric's scales


class _Dummies(NamedTuple):
    columns: Array
    levels: Array  # (2, columns), in the metric's scales

    @classmethod
    def of(cls, moments: KeptMoments) -> _Dummies:
        if moments.feature_law is None:
            return cls(np.zeros(0, dtype=int), np.zeros((2, 0)))
        law = FeatureLaw(**moments.feature_law)
        return cls(np.flatnonzero(law.is_dummy), law.levels)

    def rounded(self, points: Array) -> Array:
        """Sets each dummy to its nearer level, in place."""
        points[:, self.columns] = self._nearer_level(points[:, self.columns])
        return points

    def _nearer_level(self, cells: Array) -> Array:
        return np.where(cells > self.levels.mean(axis=0), self.levels[1], self.levels[0])

    def gains(self, points: Array, moves: Array, lengths: Array) -> Array:
        """Of taking `moves` off the cells, or as near to that as the levels allow."""
        gains, best = moves**2 * lengths, points[:, self.columns] - moves[:, self.columns]
        missed = (self._nearer_level(best) - best) ** 2 * lengths[..., self.columns]
        own = np.maximum(gains[:, self.columns] - missed, 0.0)
        gains[:, self.columns] = own + np.clip(own - _FAULTY**2, 0.0, _DUMMY_BONUS)
        return gains


def cell_contributions(state: FittedState, dataset: CheckedDataset) -> Array:
    """(n, cells): the root of what setting each cell free takes off the squared distance."""
    if state.kept_moments is None:
        raise ValueError(needs_refit("outlier_contributions"))
    moments, everyone = KeptMoments.from_stored(state.kept_moments), np.arange(dataset.X.shape[0])
    blocks = judge_cells(state.metric, moments, dataset.X, dataset.encoded, everyone)
    return np.sqrt(np.vstack([cells.gains for cells in blocks]))


def judge_cells(
    metric: Metric, moments: KeptMoments, X: Matrix, encoded: EncodedTargets, index: Array
) -> Iterator[Cells]:
    """The rows at `index`, block by block."""
    directions, means = _directions(metric, moments), _whitened(moments.means, moments)
    dummies = _Dummies.of(moments)
    for block in row_blocks(0, len(index), means.shape[1] + len(means), _BLOCK_CELLS):
        rows = index[block]
        points = _points(metric, take_rows(X, rows), encoded.targets[rows])
        if encoded.targets.size:
            yield _cell_gains(points, points @ directions - means, directions, dummies)[0]
        else:
            yield _gains_with_label(points, encoded.labels[rows], means, directions, dummies)


def judge_features(metric: Metric, moments: KeptMoments, X: Matrix) -> Iterator[Cells]:
    """The same for all rows of X, whose targets are not known."""
    dummies = _Dummies.of(moments)
    for points, offsets, directions in _feature_offsets(metric, moments, X):
        yield _cell_gains(points, offsets, directions, dummies)[0]


def feature_distances(metric: Metric, moments: KeptMoments, X: Matrix) -> Array:
    """Each row's distance under the `FeatureLaw`."""
    blocks = _feature_offsets(metric, moments, X)
    return np.sqrt(np.concatenate([np.einsum("nd,nd->n", each, each) for _, each, _ in blocks]))


def _feature_offsets(
    metric: Metric, moments: KeptMoments, X: Matrix
) -> Iterator[tuple[Array, Array, Matrix]]:
    """Each block's points, their whitened offsets from the nearest class, and the directions."""
    assert moments.feature_law is not None
    directions = FeatureLaw(**moments.feature_law).directions()
    means = moments.means[:, : X.shape[1]] @ directions
    for rows in row_blocks(0, X.shape[0], X.shape[1] + len(means), _BLOCK_CELLS):
        points = _points(metric, X[rows], np.zeros((rows.stop - rows.start, 0)))
        whitened = points @ directions
        yield points, whitened - means[_nearness(whitened, means).argmax(axis=1)], directions


def _points(metric: Metric, features: Matrix, targets: Array) -> Array:
    points, codes = scaled_points(metric, features, targets), metric.codes
    points[:, codes.columns] += WIDE_GAP * codes.cells(features)  # however ordinary a code is
    return points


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


def _cell_gains(
    points: Array, offsets: Array, directions: Matrix, dummies: _Dummies
) -> tuple[Cells, Array]:
    """Also returns what is left of the points' whitened offsets once the faulty cells are free.

    A row's basis spans the directions of its free cells. Each axis is a combination of those
    directions, and its recipe holds the coefficients, which turn a step along it into cells' moves.
    """
    offsets, full = offsets.copy(), (directions**2).sum(axis=1)
    moves = offsets @ directions.T / full
    gains, free = dummies.gains(points, moves, full), np.zeros(offsets.shape, dtype=bool)
    rows, lengths = np.arange(len(offsets)), np.broadcast_to(full, offsets.shape)
    basis = recipes = np.zeros((len(offsets), 0, len(full)))
    open_gains = gains
    for _ in range(_MOST_FAULTS):
        worst = open_gains.argmax(axis=1)
        faulty = open_gains[np.arange(len(rows)), worst] > _FAULTY**2
        if not faulty.any():
            break
        rows, worst, lengths, basis, recipes = (
            each[faulty] for each in (rows, worst, lengths, basis, recipes)
        )
        axes, recipe = to_dense(directions[worst]), 1.0 * (worst[:, None] == np.arange(len(full)))
        overlaps = np.einsum("nkd,nd->nk", basis, axes)
        axes -= np.einsum("nk,nkd->nd", overlaps, basis)
        recipe -= np.einsum("nk,nkd->nd", overlaps, recipes)
        norms = np.linalg.norm(axes, axis=1, keepdims=True)
        axes, recipe = axes / norms, recipe / norms
        basis = np.concatenate([basis, axes[:, None]], axis=1)
        recipes = np.concatenate([recipes, recipe[:, None]], axis=1)

        steps = np.einsum("nd,nd->n", offsets[rows], axes)[:, None]
        offsets[rows] -= steps * axes
        moves[rows] = moves[rows] * free[rows] + steps * recipe
        free[rows, worst] = True
        lengths = np.maximum(lengths - (axes @ directions.T) ** 2, _LOST_LENGTH * full)
        is_free, open_moves = free[rows], offsets[rows] @ directions.T / lengths
        open_gains = np.where(is_free, 0.0, dummies.gains(points[rows], open_moves, lengths))
        gains[rows] = np.where(is_free, gains[rows], open_gains)
        moves[rows] = np.where(is_free, moves[rows], open_moves)
    return Cells(gains, dummies.rounded(points - moves)), offsets


def _gains_with_label(
    points: Array, labels: Array, means: Array, directions: Matrix, dummies: _Dummies
) -> Cells:
    """A label's gain is that of moving the row to the class that suits it best."""
    known, whitened = labels >= 0, points @ directions
    offsets = whitened - means[labels]
    best, label_gains = _best_class(offsets, labels, means)
    label_gains[~known] = np.inf
    (gains, expected), repaired = _cell_gains(points, offsets, directions, dummies)
    mislabelled = label_gains > gains.max(axis=1)
    offsets = whitened[mislabelled] - means[best[mislabelled]]
    relabelled = _cell_gains(points[mislabelled], offsets, directions, dummies)[0]
    gains[mislabelled], expected[mislabelled] = relabelled
    label_gains = np.where(mislabelled, label_gains, _best_class(repaired, labels, means)[1])
    return Cells(np.column_stack([gains, label_gains]), expected)


def _best_class(offsets: Array, labels: Array, means: Array) -> tuple[Array, Array]:
    """The nearest class to rows at these offsets from their own, and the label's gain."""
    nearness = _nearness(offsets + means[labels], means)
    gains = nearness.max(axis=1) - nearness[np.arange(len(labels)), labels]
    return nearness.argmax(axis=1), gains + np.minimum(_LABEL_FACTOR * gains, _LABEL_BONUS)


def _nearness(points: Array, means: Array) -> Array:
    """(rows, classes): a constant for each row, less its squared distance from each mean."""
    return 2 * points @ means.T - (means**2).sum(axis=1)
