"""The min-max problem that a solver receives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from .._arrays import Array
from .ambiguity_parameters import Ambiguity
from .losses import Pieces
from .penalty_term import PenaltyTerm
from .rows import RowBlocks, ScaledRows

R = TypeVar("R", ScaledRows, RowBlocks)  # only the Newton solver takes blocks


@dataclass(frozen=True)
class ScoreMap:
    """How a model (k, d + 1), with slopes W and a last column b, scores a point (x, t) of group g:

    W (spreads[g] x + anchors[g]) + b + target_slopes t + constants
    """

    spreads: Array  # (groups,)
    anchors: Array  # (groups, d)
    target_slopes: Array  # (k, t)
    constants: Array  # (k,)
    fit_intercept: bool  # b = 0 if not

    def select(self, scores: Array) -> ScoreMap:
        return replace(
            self, target_slopes=self.target_slopes[scores], constants=self.constants[scores]
        )

    def affine(self, model: Array, group: int) -> tuple[Array, Array]:
        """The (k, d + t) matrix and the (k,) constant that take a point to its scores."""
        slopes = model[:, :-1]
        matrix = np.concatenate([self.spreads[group] * slopes, self.target_slopes], axis=1)
        return matrix, slopes @ self.anchors[group] + model[:, -1] + self.constants


@dataclass(frozen=True)
class Problem(Generic[R]):
    """Minimise the worst expected loss over the model, or just find it for `fixed_model`."""

    rows: R
    score_map: ScoreMap
    pieces: Pieces
    ambiguity: Ambiguity
    fixed_model: Array | None = None
    in_noise_units: bool = False  # whether the scores are residuals from a pilot, over their noise
    term: PenaltyTerm | None = None  # it counts in a solution's risk; a fixed model has none
    start: Array | None = None  # a model near the optimum, which a solver is free to ignore

    @property
    def seen_dimension(self) -> int:
        """The coordinates that a loss sees. The limits on a table's size count no others."""
        return self.rows.n_features + int(self.score_map.target_slopes.any(axis=0).sum())

    @property
    def model_shape(self) -> tuple[int, int]:
        return self.pieces.slopes.shape[2], self.rows.n_features + 1
