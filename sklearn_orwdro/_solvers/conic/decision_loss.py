"""Affine pieces whose coefficients depend on a user's cvxpy variables."""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from ..._arrays import Array
from .planes import Choice, Planes
from .region import Region
from .user_pieces import at_current_values


@dataclass(frozen=True)
class DecisionLoss:
    slopes: cp.Expression  # (J, D)
    constants: cp.Expression  # (J,)
    constraints: list[cp.Constraint]
    guessed_size: float

    def __post_init__(self) -> None:
        for constraint in self.constraints:
            if not (isinstance(constraint, cp.Constraint) and constraint.is_dcp()):
                raise ValueError(
                    f"constraints must be convex (DCP) cvxpy constraints, and {constraint} is not."
                )
        if self._outline().is_mixed_integer():
            raise ValueError(
                "The conic solvers take no integer or boolean variables. Relax them, or compare "
                "their values with worst_case."
            )

    def _outline(self) -> cp.Problem:
        everything = cp.sum(self.slopes) + cp.sum(self.constants)
        return cp.Problem(cp.Minimize(everything), self.constraints)

    @property
    def n_pieces(self) -> int:
        return int(self.constants.size)

    def fingerprint(self) -> None:
        return None

    def size(self, region: Region) -> float:
        return self.guessed_size

    def groups(self, near: Array) -> Array:
        return np.zeros(len(near), dtype=int)

    def planes(self, region: Region, near: Array, unit: float, gain: cp.Parameter) -> Planes:
        return Planes(gain * (unit * self.slopes), gain * self.constants, self.constraints)

    def read(self, planes: Planes, unit: float, gain: float, solved: bool) -> Choice | None:
        if not solved:
            return None
        fixed = at_current_values(self.slopes, self.constants, n_rows=0)
        decision = [(variable, variable.value) for variable in self._outline().variables()]
        return Choice(decision, fixed.slopes, fixed.constants)
