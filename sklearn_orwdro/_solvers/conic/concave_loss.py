"""Concave pieces. Each row picks its own plane above each piece, which is the paper's conjugate.

cvxpy writes t ≤ piece(u) once, as b - A (u, t, y) ∈ K for some y. Any v in the dual cone with
Aᵀ v = (-a, 1, 0) then proves piece(u) ≤ a·u + b·v, and all rows' v form one matrix.
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from ..._arrays import Array
from ..._robust.quantiles import quantile
from .backends import value_of
from .equilibration import equilibrate
from .planes import Candidate, Planes
from .region import Region
from .standard_form import Compiled, StandardForm
from .user_pieces import UserPieces

RESIDUAL = 1e-6  # planes that miss their constraints by more than this prove nothing


class ConcaveLoss:
    def __init__(self, pieces: UserPieces, region: Region, bounds: tuple[Array, Array]) -> None:
        self._user, self._bounds, self._unit = pieces, bounds, region.unit()
        self._point = cp.Variable(len(pieces.center))
        self._pieces = pieces.at(self._point)
        if any(leaf is not self._point for each in self._pieces for leaf in each.variables()):
            raise ValueError(
                "A piece that is not affine may not use cvxpy variables. Pass their .value."
            )
        if not all(each.is_concave() for each in self._pieces):
            raise ValueError(
                "Every piece must be concave by cvxpy's rules (DCP). Write a convex loss as "
                "several pieces: abs(z[0]) is [lambda z: z[0], lambda z: -z[0]]."
            )
        sizes = np.nan_to_num(np.abs(self._evaluate(region.points)), posinf=0.0)
        self._size = quantile(sizes, region.weights, 0.5) or float(region.nearest @ sizes) or 1.0
        graph = cp.Variable(len(pieces.center) + 1)
        self._hypographs = [
            self._hypograph(graph, each[piece])
            for each in pieces.at(graph[:-1])
            for piece in range(each.size)
        ]

    @property
    def n_pieces(self) -> int:
        return len(self._hypographs)

    @property
    def n_multipliers(self) -> int:
        return max(len(form.b) for form in self._hypographs)

    def fingerprint(self) -> None:
        return None

    def size(self, region: Region) -> float:
        return self._size

    def groups(self, near: Array) -> Array:
        # A row that is left out borrows a neighbour's planes, which hold everywhere.
        return np.maximum(np.cumsum(near) - 1, 0)

    def planes(self, region: Region, near: Array, unit: float, loss_scale: cp.Parameter) -> Planes:
        n, dimension = int(near.sum()), len(self._user.center)
        slopes, constants, constraints = [], [], []
        for form in self._hypographs:
            duals, matrix = cp.Variable((n, len(form.b))), form.A.toarray()
            at_point, at_height = matrix[:, form.ports[:-1]], matrix[:, form.ports[-1]]
            constraints += [
                duals @ at_height == loss_scale * self._size,
                *form.constrain_duals(duals),
            ]
            if (at_others := np.delete(matrix, form.ports, axis=1)).size:
                constraints.append(duals @ at_others == 0)
            slopes.append(duals @ (-unit / self._unit * at_point))
            constants.append(duals @ form.b[:, None])
        return Planes(
            cp.reshape(cp.hstack(slopes), (n * self.n_pieces, dimension), order="C"),
            cp.vec(cp.hstack(constants), order="C"),
            constraints,
        )

    def read(
        self, planes: Planes, unit: float, loss_scale: float, solved: bool
    ) -> Candidate | None:
        # A backend's residuals shrink together, and those of the equations are cheap to measure.
        equations = [c for c in planes.constraints if isinstance(c, cp.constraints.Equality)]
        if not solved or max(np.max(each.residual) for each in equations) > RESIDUAL:
            return None
        constants = value_of(planes.constants).reshape(-1, self.n_pieces) / loss_scale
        slopes = value_of(planes.slopes).reshape(*constants.shape, -1) / (loss_scale * unit)
        return Candidate(None, slopes, constants)

    def values(self, points: Array, source: Array) -> Array:
        values = self._evaluate(points)
        if not np.isfinite(values).all():
            point = self._user.in_user_units(points[~np.isfinite(values)][0])
            raise ValueError(
                f"The loss is not finite at {point}. Set bounds or support so that it is finite "
                "wherever mass may go."
            )
        return values

    def _evaluate(self, points: Array) -> Array:
        values = np.empty(len(points))
        # Undoing the centring can round a point just past a bound, and out of a piece's domain.
        for row, point in enumerate(np.clip(self._user.in_user_units(points), *self._bounds)):
            self._point.value = point
            with np.errstate(all="ignore"):
                values[row] = np.max([np.max(value_of(each)) for each in self._pieces])
        return values

    def _hypograph(self, graph: cp.Variable, piece: cp.Expression) -> StandardForm:
        """Its ports are the centred point, in units, and the height over the loss's size."""
        form = Compiled(graph, [graph[-1] <= piece]).form
        if any(cone.kind == "psd" for cone in form.cones):
            raise ValueError(
                "Pieces that need a semidefinite cone, such as log_det, are not supported."
            )
        scales = np.append(self._unit * self._user.scale, self._size)
        return equilibrate(form, scales, origin=np.append(self._user.center, 0.0)).form
