"""Rows about their group's centre, with each column over its scale."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from .._arrays import Array, Matrix, row_blocks
from .._problem.rows import FARTHEST, ScaledRows
from .._robust.codes import Codes
from .table import CanonicalTable

S = TypeVar("S", bound="Scaling")

_CELLS = 2**14  # a block of this size stays in the cache
_FILLED = 1 / 3  # a sparse column with more non-zeros than this share is as good as dense


@dataclass(frozen=True)
class Scaling:
    """A row (x, y) of group g has the coordinates

    (x - feature_centers[g]) / (feature_scales * spreads[g])
    (y - target_center) / target_scales

    If some columns have codes, one more coordinate follows the targets. It is `code_distance` for a
    row that holds a code, and otherwise 0. So that row lies far out, however ordinary the code is.
    """

    feature_centers: Array  # (groups, d)
    feature_scales: Array  # (d,), positive
    spreads: Array  # (groups,), positive; 1 for a regression
    target_center: Array  # (t,); t = 0 for a classifier
    target_scales: Array  # (t,), positive
    _: KW_ONLY
    code_columns: Array = field(default_factory=lambda: Codes().columns)
    code_limits: Array = field(default_factory=lambda: Codes().limits)
    code_distance: float = 1.0

    @property
    def codes(self) -> Codes:
        return Codes(self.code_columns, self.code_limits)

    @property
    def dimension(self) -> int:
        return len(self.feature_scales) + len(self.target_scales) + bool(len(self.code_columns))

    def is_coded(self, rows: ScaledRows) -> Array:
        return rows.targets[:, len(self.target_scales) :].sum(axis=1) > 0

    @staticmethod
    def of(table: CanonicalTable, centers: Array, scales: Array) -> Scaling:
        """`centers` and `scales` are those of the features, and then the targets."""
        d, n_groups = table.X.shape[1], len(table.group_bounds) - 1
        scaling = Scaling(centers, scales[:d], np.ones(n_groups), centers, scales[d:])
        return scaling.centred_at(centers)

    def centred_at(self: S, center: Array) -> S:
        """`center` is one point (features, then targets), or one for each group."""
        centers = np.broadcast_to(center, (len(self.spreads), center.shape[-1]))
        d = len(self.feature_scales)
        return replace(
            self, feature_centers=centers[:, :d].copy(), target_center=centers[0, d:].copy()
        )

    def embed(self, table: CanonicalTable, like: ScaledRows | None = None) -> ScaledRows:
        """The table's rows in these coordinates. `like` lends features that are the same."""
        # Whatever overflows is clipped straight away.
        with np.errstate(over="ignore"):
            features, offsets = (like.features, like.offsets) if like else self._features(table)
            targets = clip((table.targets - self.target_center) / self.target_scales)
        if self.dimension > features.shape[1] + targets.shape[1]:
            coded = self.codes.held_by(table.X)[table.index]
            targets = np.column_stack([targets, self.code_distance * coded])
        return ScaledRows(features, targets, table.weights, table.group_bounds, offsets)

    def _features(self, table: CanonicalTable) -> tuple[Matrix, Array | None]:
        return self._embed_sparse(table) if sparse.issparse(table.X) else self._embed_dense(table)

    def _embed_dense(self, table: CanonicalTable) -> tuple[Array, None]:
        features = np.empty((len(table), len(self.feature_scales)))
        for group, center in enumerate(self.feature_centers):
            factors = 1 / (self.feature_scales * self.spreads[group])
            start, stop = table.group_bounds[group : group + 2]
            # Broadcasting over short rows is slow, so both are tiled to a whole block.
            height = min(stop - start, max(1, _CELLS // len(center)))
            centers, factors = np.tile(center, (height, 1)), np.tile(factors, (height, 1))
            for rows in row_blocks(start, stop, len(center), _CELLS):
                block = features[rows]
                np.subtract(table.features(rows), centers[: len(block)], out=block)
                block *= factors[: len(block)]
                clip(block)
        return features, None

    def _embed_sparse(self, table: CanonicalTable) -> tuple[Matrix, Array]:
        features, labels = table.features(), table.labels
        # Centring a well-filled column costs little memory and saves digits (think of timestamps).
        filled = np.bincount(features.indices, minlength=features.shape[1]) > _FILLED * len(table)
        features = features - sparse.csr_array(self.feature_centers * filled)[labels]
        features.data /= self.feature_scales[features.indices]
        features.data /= np.repeat(self.spreads[labels], np.diff(features.indptr))
        clip(features.data)
        offsets = self.feature_centers * ~filled / np.outer(self.spreads, self.feature_scales)
        return features, offsets


def clip(values: Array) -> Array:
    return np.clip(values, -FARTHEST, FARTHEST, out=values)
