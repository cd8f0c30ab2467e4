"""Affine pieces whose coefficients depend on a user's cvxpy variables.

The backend never sees those variables, whose units are unknown. It sees their constraints in
standard form, equilibrated for a loss of a given size.
"""

from __future__ import annotations

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ..._arrays import Array
from .backends import value_of
from .equilibration import equilibrate, guess_port_scale
from .planes import Candidate, Planes, affine_size
from .region import Region
from .standard_form import Compiled
from .user_pieces import at_current_values


class Decision(NamedTuple):
    """A solution of the standard form, in the user's units."""

    x: Array
    duals: Array  # of the risk


class DecisionSpace:
    """The user's variables and constraints. The ports are the pieces' coefficients."""

    def __init__(
        self,
        slopes: list[cp.Expression],  # D of shape (J,)
        constants: cp.Expression,  # (J,)
        constraints: list[cp.Constraint],
        unit: float,
    ) -> None:
        for constraint in constraints:
            if not (isinstance(constraint, cp.Constraint) and constraint.is_dcp()):
                raise ValueError(
                    f"constraints must be convex (DCP) cvxpy constraints, and {constraint} is not."
                )
        dimension, n_slopes = len(slopes), len(slopes) * constants.size
        ports = cp.Variable(n_slopes + constants.size)
        # One equation for each dimension, since cvxpy warns of a single very long one.
        equations = [ports[j:n_slopes:dimension] == unit * slopes[j] for j in range(dimension)]
        constraints = [*equations, ports[n_slopes:] == constants, *constraints]
        if cp.Problem(cp.Minimize(0), constraints).is_mixed_integer():
            raise ValueError(
                "The conic solvers take no integer or boolean variables. Relax them, or compare "
                "their values with worst_case."
            )
        self.slopes, self.constants, self.unit = slopes, constants, unit
        self.compiled = Compiled(ports, constraints)

    def guess_size(self) -> float:
        """The order of magnitude of the loss, before there is a decision."""
        return guess_port_scale(self.compiled.form)

    def size_at(self, decision: Decision, region: Region) -> float:
        """0 if the loss vanishes."""
        self.compiled.store(*decision)
        fixed = at_current_values(self.slopes, self.constants, len(region.points))
        return affine_size(fixed.slopes, fixed.constants, fixed.row_groups, region)


class DecisionLoss:
    def __init__(self, space: DecisionSpace, size: float) -> None:
        form = space.compiled.form
        self._space, self._size = space, size
        self._scaling = equilibrate(form, np.full(len(form.ports), size), one_unit=True)
        form = self._scaling.form
        self._x, slack = cp.Variable(form.A.shape[1]), cp.Variable(len(form.b))
        self._equations = cp.Constant(form.A) @ self._x + slack == form.b
        self._cones = form.constrain(slack)
        self._n_rows = 0

    @property
    def n_pieces(self) -> int:
        return int(self._space.constants.size)

    def fingerprint(self) -> None:
        return None

    def size(self, region: Region) -> float:
        return self._size

    def groups(self, near: Array) -> Array:
        return np.zeros(len(near), dtype=int)

    def planes(self, region: Region, near: Array, unit: float, loss_scale: cp.Parameter) -> Planes:
        self._n_rows = int(near.sum())
        ports = loss_scale * self._size * self._x[self._scaling.form.ports]
        slopes = cp.reshape(
            ports[: -self.n_pieces], (self.n_pieces, len(self._space.slopes)), order="C"
        )
        constraints = [self._equations, *self._cones]
        return Planes(unit / self._space.unit * slopes, ports[-self.n_pieces :], constraints)

    def read(
        self, planes: Planes, unit: float, loss_scale: float, solved: bool
    ) -> Candidate | None:
        if not solved:
            return None
        # The program's objective is the risk times the loss's scale and the number of its rows.
        duals = self._scaling.rows.T @ self._equations.dual_value / (loss_scale * self._n_rows)
        decision = Decision(self._scaling.columns * value_of(self._x), duals)
        self._space.compiled.store(*decision)
        fixed = at_current_values(self._space.slopes, self._space.constants, n_rows=0)
        return Candidate(decision, fixed.slopes, fixed.constants)
