"""The change of coordinates in which distances, rho and sigma are measured."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, Matrix
from .._data.scaling import Scaling, clip
from .._data.table import CanonicalTable
from .._problem.penalty_term import PenaltyTerm
from .._problem.problem import ScoreMap
from .._problem.rows import FARTHEST, ScaledRows
from .._robust.box_lasso import BoxLasso
from .._screening.classification.judge import LabelJudge
from .._screening.regression.agreement import ResidualJudge
from .._screening.verdict import Judge


@dataclass(frozen=True)
class Metric(Scaling):
    """A scaling in which a target is measured from the pilot's prediction, as

    (y - target_center - pilot (x - feature_centers[g])) / target_scales

    In a classifier that was stored in format 2 or 3, the features at the `pivots` are then replaced
    by their products with `discriminants`.

    With a `judge`, the last coordinate, which no loss sees, carries the screening's verdict. It is
    0 for a kept row. It takes a rejected row out to at least `rim` times its score, and so out of a
    ball that holds the kept rows. `code_distance` is then the score of a row that holds a code.
    """

    pilot: Array  # (t, d), in the data's units; zero unless the metric is "residual"
    discriminants: Array = field(default_factory=lambda: np.zeros((0, 0)))  # (m, d)
    pivots: Array = field(default_factory=lambda: np.zeros(0, dtype=int))  # (m,)
    judge: Judge | None = None
    rim: float = FARTHEST

    @classmethod
    def plain(cls, scaling: Scaling) -> Metric:
        pilot = np.zeros((len(scaling.target_scales), len(scaling.feature_scales)))
        return cls(**vars(scaling), pilot=pilot)

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"judge": self.judge and self.judge.stored()}

    @classmethod
    def from_stored(cls, judge: dict[str, Any] | None = None, **stored: Any) -> Metric:
        if judge and not len(stored["target_scales"]):
            return cls(**stored, judge=LabelJudge(**judge))
        return cls(**stored, judge=ResidualJudge.from_stored(judge) if judge else None)

    @property
    def dimension(self) -> int:
        has_last = self.judge is not None or len(self.code_columns) > 0
        return len(self.feature_scales) + len(self.target_scales) + has_last

    @property
    def scaled_pilot(self) -> Array:
        return self.pilot * self.feature_scales / self.target_scales[:, None]

    def embed(self, table: CanonicalTable, like: ScaledRows | None = None) -> ScaledRows:
        return self.embed_and_judge(table, like)[0]

    def embed_and_judge(
        self, table: CanonicalTable, like: ScaledRows | None = None
    ) -> tuple[ScaledRows, Array | None]:
        """The rows, and their scores (n,) if there is a judge."""
        rows = super().embed(table, like)
        if self.pilot.any():
            with np.errstate(over="ignore"):
                rows.targets[:, : len(self.pilot)] -= rows.project(self.scaled_pilot).T
            clip(rows.targets)
        if self.judge is None:
            return rows, None
        scores = np.maximum(self.judge.scores(table, rows), rows.targets[:, -1])
        out = np.flatnonzero(scores > 1)
        radii = rows.feature_radii[out] + (rows.targets[out, :-1] ** 2).sum(axis=1)
        wanted = clip(self.rim * np.minimum(scores[out], FARTHEST))
        rows.targets[:, -1] = 0.0
        rows.targets[out, -1] = np.sqrt(np.maximum(wanted**2 - radii, 0.0))
        return rows, scores

    def _features(self, table: CanonicalTable) -> tuple[Matrix, Array | None]:
        features, offsets = super()._features(table)
        if not len(self.pivots):
            return features, offsets
        if offsets is None:
            features[:, self.pivots] = clip(features @ self.discriminants.T)
            return features, None
        basis = sparse.lil_array(sparse.identity(len(self.feature_scales)))
        basis[self.pivots] = self.discriminants
        features = sparse.csr_array(features @ basis.T)
        features.sort_indices()
        clip(features.data)
        return features, self._to_coordinates(offsets)

    def _to_coordinates(self, scaled: Array) -> Array:
        coordinates = scaled.copy()
        if len(self.pivots):
            coordinates[:, self.pivots] = scaled @ self.discriminants.T
        return coordinates

    def _from_coordinates(self, coordinates: Array) -> Array:
        scaled = coordinates.copy()
        if len(self.pivots):
            scaled[:, self.pivots] = 0
            missing = coordinates[:, self.pivots] - scaled @ self.discriminants.T
            scaled[:, self.pivots] = np.linalg.solve(
                self.discriminants[:, self.pivots], missing.T
            ).T
        return scaled

    def restore(self, points: Array, groups: Array) -> tuple[Array, Array]:
        """Features and targets, in the data's units, of points in these coordinates."""
        d = len(self.feature_scales)
        scaled = self._from_coordinates(points[:, :d])
        centered = scaled * self.feature_scales * self.spreads[groups, None]
        residuals = points[:, d : d + len(self.target_scales)] * self.target_scales
        targets = residuals + centered @ self.pilot.T + self.target_center
        return centered + self.feature_centers[groups], targets

    @np.errstate(over="ignore")
    def reach(self, drift: Array) -> tuple[Array, Array]:
        """At most how far a drift moves each group's features, and each residual."""
        moves = drift / self.feature_scales
        if len(self.pivots):
            moves[self.pivots] = np.abs(self.discriminants) @ moves
        of_residuals = (np.abs(self.pilot) * drift).sum(axis=1) / self.target_scales
        return np.linalg.norm(moves) / self.spreads, of_residuals

    def score_map(self, n_scores: int, fit_intercept: bool) -> ScoreMap:
        """Scores of a regression come in units of `target_scales`, about the pilot."""
        origin = self._origin(fit_intercept)
        anchors = self._to_coordinates((self.feature_centers - origin) / self.feature_scales)
        constants = np.zeros(n_scores)
        if len(self.target_scales) and not fit_intercept:
            missed = self.pilot @ self.feature_centers[0] - self.target_center
            constants = missed / self.target_scales
        target_slopes = np.zeros((n_scores, self.dimension - len(self.feature_scales)))
        np.fill_diagonal(target_slopes[:, : len(self.target_scales)], -1.0)
        return ScoreMap(self.spreads, anchors, target_slopes, constants, fit_intercept)

    def coefficients(self, model: Array, fit_intercept: bool) -> tuple[Array, Array]:
        """Slopes (k, d) and intercepts (k,) of a solver's model, in the data's units."""
        slopes, at_origin = model[:, :-1].copy(), model[:, -1]
        if len(self.pivots):
            slopes[:, self.pivots] = 0
            slopes += model[:, self.pivots] @ self.discriminants
        slopes /= self.feature_scales
        if len(self.target_scales):
            slopes = self.pilot + self.target_scales[:, None] * slopes
            at_origin = self.target_center + self.target_scales * at_origin
        if not fit_intercept:
            return slopes, np.zeros(len(model))
        return slopes, at_origin - slopes @ self._origin(fit_intercept)

    @property
    def coefficient_units(self) -> Array:
        """From a `PenaltyTerm`'s coefficients to the data's. One row, or one for each output."""
        return (self.target_scales[:, None] if len(self.pilot) else [[1.0]]) / self.feature_scales

    def term(self, box: BoxLasso) -> PenaltyTerm:
        """`box` is on the slopes in the data's units, beside a loss in the metric's."""
        units, identity = self.coefficient_units, sparse.identity(len(self.feature_scales))
        mixing, unmixing = sparse.lil_array(identity), sparse.lil_array(identity)
        if len(self.pivots):
            inverse = np.linalg.inv(self.discriminants[:, self.pivots])
            rows = -inverse @ self.discriminants
            rows[:, self.pivots] = inverse
            mixing[self.pivots], unmixing[self.pivots] = self.discriminants, rows
        origin = self.pilot / units if len(self.pilot) else np.zeros_like(box.weights)
        box = box.in_units(units)._replace(weights=box.weights / self.feature_scales)
        return PenaltyTerm(box, origin, sparse.csr_array(mixing), sparse.csr_array(unmixing))

    def _origin(self, fit_intercept: bool) -> Array:
        """The point at which the model's last column is its score."""
        return self.feature_centers.mean(axis=0) * fit_intercept
