"""The loss of a linear model, as planes that are affine in the model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from ..._arrays import Array
from ..._problem.losses import Pieces
from ..._problem.penalty_term import PenaltyTerm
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
    term: PenaltyTerm | None = None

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
        return cls(score_map, problem.pieces, groups, origin, basis, problem.term)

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
        start = self.origin.copy()
        if self.term:
            start[:, :-1] = self.term.feasible(start[:, :-1])
        return self.at(start).size(region)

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
        constraints, cost = self._term_of(unknown, loss_scale)
        planes = start.slopes + cp.vstack(slopes), start.constants + cp.hstack(constants)
        return Planes(*planes, constraints, unknown, cost)

    def _term_of(self, unknown: cp.Variable, loss_scale: cp.Parameter) -> tuple[list[Any], Any]:
        if self.term is None:
            return [], 0.0
        mapping = self.basis[:, :-1] @ self.term.mixing
        # Each coefficient in a unit in which it is of order one, as the unknowns are.
        units = np.abs(mapping).max(axis=0)
        weights, lower, upper = (field.ravel() for field in self.term.box.in_units(units))
        start = self.term.coefficients(self.origin[:, :-1]) / units
        z = cp.vec(unknown @ (mapping / units) + loss_scale * start, order="C")
        kinks, lows, highs = map(np.flatnonzero, (weights, np.isfinite(lower), np.isfinite(upper)))
        constraints = []
        for sign, limits, index in ((1, lower, lows), (-1, upper, highs)):
            if len(index):  # a distant bound is scaled so that it does not dwarf the rest
                factors = sign / np.maximum(np.abs(limits - start.ravel())[index], 1.0)
                constraints.append(cp.multiply(factors, z[index] - loss_scale * limits[index]) >= 0)
        return constraints, weights[kinks] @ cp.abs(z[kinks]) if len(kinks) else 0.0

    def read(self, planes: Planes, unit: float, loss_scale: float, solved: bool) -> Candidate:
        assert planes.unknown is not None
        model = self.origin + (planes.unknown.value @ self.basis / loss_scale if solved else 0.0)
        if self.term:
            model[:, :-1] = self.term.feasible(model[:, :-1])
        fixed, cost = self.at(model), self.term.value(model[:, :-1]) if self.term else 0.0
        return Candidate(model, fixed.slopes, fixed.constants, cost)
