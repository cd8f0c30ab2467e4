"""Concave pieces. Each row picks its own plane above each piece, which is the paper's conjugate.

cvxpy writes t ≤ piece(u) once, as b - A (u, t, y) ∈ K for some y. Any v in the dual cone with
Aᵀ v = (-a, 1, 0) then proves piece(u) ≤ a·u + b·v, and all rows' v form one matrix.
"""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from ..._arrays import Array
from .backends import value_of
from .planes import Choice, Planes
from .region import Region, typical
from .user_pieces import UserPieces

RESIDUAL = 1e-6  # planes that miss their constraints by more than this prove nothing


class ConcaveLoss:
    def __init__(self, pieces: UserPieces, unit: float, bounds: tuple[Array, Array]) -> None:
        self._center, self._bounds, self._unit = pieces.center, bounds, unit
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
        # The point in units, and then the height.
        graph = cp.Variable(len(pieces.center) + 1)
        self._hypographs = [
            _conic_form(graph, each[piece])
            for each in pieces.at(pieces.center + unit * graph[:-1])
            for piece in range(each.size)
        ]

    @property
    def n_pieces(self) -> int:
        return len(self._hypographs)

    @property
    def n_multipliers(self) -> int:
        return max(len(form["b"]) for form in self._hypographs)

    def fingerprint(self) -> None:
        return None

    def size(self, region: Region) -> float:
        sizes = np.nan_to_num(np.abs(self._evaluate(region.points)), posinf=0.0)
        return typical(sizes, region.weights) or float(region.nearest @ sizes) or 1.0

    def groups(self, near: Array) -> Array:
        # A row that is left out borrows a neighbour's planes, which hold everywhere.
        return np.maximum(np.cumsum(near) - 1, 0)

    def planes(self, region: Region, near: Array, unit: float, gain: cp.Parameter) -> Planes:
        n, dimension = int(near.sum()), len(self._center)
        slopes, constants, constraints = [], [], []
        for form in self._hypographs:
            proofs = cp.Variable((n, len(form["b"])))
            # The objective's coefficients label the columns: 1 to D, then the height, 0 for y.
            labels, matrix = form["c"], form["A"].toarray()
            columns = matrix[:, np.argsort(labels)[-dimension - 1 :]]
            constraints += [proofs @ columns[:, -1] == gain, *_in_dual_cone(proofs, form["dims"])]
            if (labels == 0).any():
                constraints.append(proofs @ matrix[:, labels == 0] == 0)
            slopes.append(proofs @ (-unit / self._unit * columns[:, :-1]))
            constants.append(proofs @ form["b"][:, None])
        return Planes(
            cp.reshape(cp.hstack(slopes), (n * self.n_pieces, dimension), order="C"),
            cp.vec(cp.hstack(constants), order="C"),
            constraints,
        )

    def read(self, planes: Planes, unit: float, gain: float, solved: bool) -> Choice | None:
        # A backend's residuals shrink together, and those of the equations are cheap to measure.
        equations = [c for c in planes.constraints if isinstance(c, cp.constraints.Equality)]
        if not solved or max(np.max(each.residual) for each in equations) > RESIDUAL * max(1, gain):
            return None
        constants = value_of(planes.constants).reshape(-1, self.n_pieces) / gain
        slopes = value_of(planes.slopes).reshape(*constants.shape, -1) / (gain * unit)
        return Choice(None, slopes, constants)

    def values(self, points: Array, source: Array) -> Array:
        values = self._evaluate(points)
        if not np.isfinite(values).all():
            point = self._center + points[~np.isfinite(values)][0]
            raise ValueError(
                f"The loss is not finite at {point}. Set bounds or support so that it is finite "
                "wherever mass may go."
            )
        return values

    def _evaluate(self, points: Array) -> Array:
        values = np.empty(len(points))
        # Undoing the centring can round a point just past a bound, and out of a piece's domain.
        for row, point in enumerate(np.clip(self._center + points, *self._bounds)):
            self._point.value = point
            with np.errstate(all="ignore"):
                values[row] = np.max([np.max(value_of(each)) for each in self._pieces])
        return values


def _conic_form(graph: cp.Variable, piece: cp.Expression) -> dict[str, Any]:
    labels = np.arange(1, graph.size + 1)
    program = cp.Problem(cp.Minimize(labels @ graph), [graph[-1] <= piece])
    form = program.get_problem_data(cp.SCS, ignore_dpp=True)[0]
    if form["dims"].psd:
        raise ValueError(
            "Pieces that need a semidefinite cone, such as log_det, are not supported."
        )
    return dict(form)


def _in_dual_cone(proofs: cp.Variable, dims: Any) -> list[cp.Constraint]:
    """Constrain every row. The cones come in the order in which SCS lists them."""
    start = dims.zero + dims.nonneg
    constraints = [proofs[:, dims.zero : start] >= 0] if dims.nonneg else []
    for size in dims.soc:
        constraints.append(cp.SOC(proofs[:, start], proofs[:, start + 1 : start + size], axis=1))
        start += size
    for power in [None] * dims.exp + list(dims.p3d):
        x, y, z = (proofs[:, start + offset] for offset in range(3))
        if power is None:
            constraints.append(cp.ExpCone(-y, -x, np.e * z))
        else:
            constraints.append(cp.PowCone3D(x / power, y / (1 - power), z, np.full(x.size, power)))
        start += 3
    return constraints
