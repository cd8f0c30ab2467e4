"""The loss of a linear model, as planes that are affine in the model."""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from ..._arrays import Array
from ..._problem.losses import Pieces
from ..._problem.problem import Problem, ScoreMap
from ..._robust.quantiles import quantile
from .planes import Candidate, FixedLoss, Planes
from .region import Region

NEGLIGIBLE_WIDTH = 1e-6  # of a column, relative to a row's length; it is then mostly ties


@dataclass(frozen=True)
class ModelLoss:
    """The model is `origin` + unknown @ `basis` / loss_scale, for an unknown of order one."""

    score_map: ScoreMap
    pieces: Pieces
    row_groups: Array  # (n,)
    origin: Array  # (k, d + 1)
    basis: Array  # (d + 1, d + 1), less a row if there is no intercept

    @classmethod
    def of(cls, problem: Problem, region: Region) -> ModelLoss:
        score_map, d = problem.score_map, problem.rows.n_features
        groups = problem.rows.group_of(np.arange(len(problem.rows)))
        anchor = region.weights @ score_map.anchors[groups]
        features = score_map.spreads[groups, None] * region.points[:, :d]
        features += score_map.anchors[groups] - anchor
        widths = np.array([quantile(np.abs(column), region.weights, 0.5) for column in features.T])
        overall = quantile(np.linalg.norm(features, axis=1), region.weights, 0.5) or region.unit()
        widths = np.where(widths > NEGLIGIBLE_WIDTH * overall, widths, overall)

        # The origin scores about zero at the centre.
        origin = np.zeros(problem.model_shape)
        basis = np.eye(d, d + 1) / widths[:, None]
        if score_map.fit_intercept:
            origin[:, -1] = -score_map.constants
            basis[:, -1] = -anchor / widths
            basis = np.vstack([basis, np.eye(1, d + 1, d)])
        else:
            scaled_anchor = anchor / widths
            origin -= np.outer(score_map.constants, scaled_anchor @ basis) / (
                1 + scaled_anchor @ scaled_anchor
            )
        return cls(score_map, problem.pieces, groups, origin, basis)

    def at(self, model: Array) -> FixedLoss:
        slopes, constants = [], []
        for group, mix in enumerate(self.pieces.slopes):
            matrix, constant = self.score_map.affine(model, group)
            slopes.append(mix @ matrix)
            constants.append(mix @ constant + self.pieces.offsets)
        return FixedLoss(np.array(slopes), np.array(constants), self.row_groups)

    @property
    def n_pieces(self) -> int:
        return len(self.pieces.offsets)

    def fingerprint(self) -> object:
        return self

    def size(self, region: Region) -> float:
        return self.at(self.origin).size(region)

    def groups(self, near: Array) -> Array:
        return self.row_groups

    def planes(self, region: Region, near: Array, unit: float, loss_scale: cp.Parameter) -> Planes:
        start = self.at(self.origin).planes(region, near, unit, loss_scale)
        unknown = cp.Variable((len(self.origin), len(self.basis)))
        d = self.basis.shape[1] - 1
        to_slopes = unit * self.basis[:, :d] @ np.eye(d, region.points.shape[1])
        slopes, constants = [], []
        for mix, spread, anchor in zip(
            self.pieces.slopes, self.score_map.spreads, self.score_map.anchors, strict=True
        ):
            slopes.append(mix @ unknown @ (spread * to_slopes))
            constants.append(mix @ unknown @ (self.basis @ np.append(anchor, 1.0)))
        return Planes(
            start.slopes + cp.vstack(slopes),
            start.constants + cp.hstack(constants),
            unknown=unknown,
        )

    def read(self, planes: Planes, unit: float, loss_scale: float, solved: bool) -> Candidate:
        assert planes.unknown is not None
        model = self.origin + (planes.unknown.value @ self.basis / loss_scale if solved else 0.0)
        fixed = self.at(model)
        return Candidate(model, fixed.slopes, fixed.constants)
