"""What the dual program needs of a loss: planes that lie above its pieces."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol

import cvxpy as cp
import numpy as np

from ..._arrays import Array
from ..._robust.quantiles import quantile
from .region import Region

LEAST_SIZE = 1e-3  # of a loss, over what its steepest piece gains across one unit of length


@dataclass(frozen=True)
class Planes:
    """Piece j of a row in group g is at most slopes[g J + j] · u + constants[g J + j]."""

    slopes: cp.Expression  # (groups J, D)
    constants: cp.Expression  # (groups J,)
    constraints: list[cp.Constraint] = field(default_factory=list)
    unknown: cp.Variable | None = None
    cost: cp.Expression | float = 0.0  # of the decision itself, times `loss_scale`


@dataclass(frozen=True)
class Candidate:
    """A decision, with its planes as numbers."""

    decision: Any
    slopes: Array  # (groups, J, D)
    constants: Array  # (groups, J)
    cost: float = 0.0


class PiecewiseLoss(Protocol):
    """A maximum of concave pieces. Its planes take points in `unit`s, times `loss_scale`."""

    @property
    def n_pieces(self) -> int: ...

    def fingerprint(self) -> object | None:
        """Everything that `planes` depends on, or None if a program must not be reused."""

    def size(self, region: Region) -> float:
        """The order of magnitude of the loss."""

    def groups(self, near: Array) -> Array:
        """The group of every row, when the program holds the rows marked `near`."""

    def planes(
        self, region: Region, near: Array, unit: float, loss_scale: cp.Parameter
    ) -> Planes: ...

    def read(
        self, planes: Planes, unit: float, loss_scale: float, solved: bool
    ) -> Candidate | None:
        """The backend's choice. If it has not `solved`, any valid one, or None."""


def affine_size(slopes: Array, constants: Array, groups: Array, region: Region) -> float:
    """The size of affine pieces on a typical row, plus what transport can add."""
    sizes = np.empty(len(groups))
    for group in np.unique(groups):
        rows = groups == group
        sizes[rows] = np.abs(region.points[rows] @ slopes[group].T + constants[group]).max(axis=1)
    steepest, unit = np.linalg.norm(slopes, axis=2).max(), region.unit()
    size = quantile(sizes, region.weights, 0.5) + steepest * min(region.ambiguity.rho, unit)
    # Typical rows may fit exactly, and then a smaller group or the far rows set the risk.
    return float(max(size, np.abs(constants.max(axis=1)).max(), LEAST_SIZE * steepest * unit))


@dataclass(frozen=True)
class FixedLoss:
    """Affine pieces with nothing to decide."""

    slopes: Array  # (groups, J, D)
    constants: Array  # (groups, J)
    row_groups: Array  # (n,)

    @property
    def n_pieces(self) -> int:
        return int(self.constants.shape[1])

    def fingerprint(self) -> object:
        return self

    def size(self, region: Region) -> float:
        return affine_size(self.slopes, self.constants, self.row_groups, region) or 1.0

    def groups(self, near: Array) -> Array:
        return self.row_groups

    def planes(self, region: Region, near: Array, unit: float, loss_scale: cp.Parameter) -> Planes:
        slopes = unit * self.slopes.reshape(self.constants.size, -1)
        return Planes(loss_scale * slopes, loss_scale * self.constants.ravel())

    def read(self, planes: Planes, unit: float, loss_scale: float, solved: bool) -> Candidate:
        return Candidate(None, self.slopes, self.constants)

    def values(self, points: Array, source: Array) -> Array:
        """The loss at points that came from the rows `source`."""
        values = np.empty(len(points))
        for group, (slopes, constants) in enumerate(zip(self.slopes, self.constants, strict=True)):
            rows = self.row_groups[source] == group
            values[rows] = (points[rows] @ slopes.T + constants).max(axis=1)
        return values
