"""The dual of the worst-case risk as a conic program, with one cell for each row and piece.

For a plane a·ξ + c above the piece, a row u, the support {N ξ ≤ h} and 1/p + 1/q = 1:

    minimise    tr M + ρ μ / p + α + Σ_i w_i s_i / (1 - ε)        over s ≥ 0, γ ≥ 0, M ⪰ 0
    subject to  s_i + α ≥ c + ζ·u + γ·h + gᵀ M⁻¹ g / 4 + ρ μ (‖ζ‖_* / μ)^q / q
                ζ = a - Nᵀ γ - g / σ

The trace class has a scalar M. The paper's multipliers are Λ = M / σ² and λ2 = μ / (p ρ^(p - 1));
ours stay of order one as σ grows and ρ shrinks. The multiplier of a cell's inequality is the mass
that the adversary gives it, and that of its equation is the mass times the displacement.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._arrays import Array
from .backends import Backend, BackendReport, value_of
from .certificate import Multipliers
from .planes import PiecewiseLoss
from .region import Region


class Goal(Enum):
    RISK = auto()
    ATOMS = auto()  # the risk, and the plan that attains it
    LEAST_MOMENT = (
        auto()
    )  # the plan of least moment: tr M = 1, and the optimum is minus that moment


@dataclass(frozen=True)
class TransportPlan:
    """The adversary's answer, to within the backend's residuals."""

    masses: Array  # (n, J)
    flows: Array  # (n, J, D): mass times displacement


def _column(expression: cp.Expression) -> cp.Expression:
    return cp.reshape(expression, (expression.size, 1), order="F")


def _product_cone(vectors: cp.Expression, x: cp.Expression, y: cp.Expression) -> cp.Constraint:
    """‖vector‖² ≤ 4 x y, row by row."""
    return cp.SOC(x + y, cp.hstack([vectors, _column(x - y)]), axis=1)


def _keep_blocks_apart(moment: cp.Expression, n_blocks: int) -> list[cp.Constraint]:
    """Redundant inequalities vᵀ M v ≥ 0 that make the backend factorise block by block.

    It eliminates first the unknowns that appear least often. With few blocks those would be the
    entries of M, which would join all blocks into one dense matrix.
    """
    dimension = moment.shape[0]
    missing = (dimension + 2) * (dimension + 3) // 2 - n_blocks
    if missing <= 0:
        return []
    vectors = np.random.default_rng(0).standard_normal((missing, dimension)) / np.sqrt(dimension)
    return [cp.sum(cp.multiply(vectors @ moment, vectors), axis=1) >= 0]


class DualProgram:
    """The program on the `near` rows, and on `in_place` rows that give mass but cannot move.

    Epsilon, rho, sigma and the loss's scale are parameters.
    """

    def __init__(
        self,
        region: Region,
        loss: PiecewiseLoss,
        near: Array,
        unit: float,
        goal: Goal,
        in_place: Array | None = None,
    ) -> None:
        self._ambiguity, self._near, self._unit = region.ambiguity, near, unit
        self._held = near if in_place is None else near | in_place
        self._shape = int(near.sum()), loss.n_pieces
        self._loss_scale, self._capacity, self._rho, self._inverse_sigma, self._inverse_variance = (
            cp.Parameter(nonneg=True) for _ in range(5)
        )
        self.planes = loss.planes(region, near, unit, self._loss_scale)
        self._constraints = list(self.planes.constraints)
        self._moment: cp.Expression = cp.Constant(np.zeros((region.points.shape[1],) * 2))
        self._mu: cp.Expression = cp.Constant(0.0)
        self._moment_duals: cp.Expression | None = None
        self._support_duals: cp.Expression | None = None
        self._zeta_equation: cp.Constraint | None = None

        rows, pieces = np.divmod(np.arange(np.prod(self._shape)), loss.n_pieces)
        points = region.points[near][rows] / unit
        # Far rows are divided by their radius, so that no inequality dwarfs the others.
        self._row_scales = np.maximum(1.0, np.linalg.norm(points, axis=1))
        zeta, suprema = self._spread_planes(loss.groups(near)[near][rows] * loss.n_pieces + pieces)
        cost: cp.Expression = cp.Constant(0.0) + self.planes.cost

        if len(region.limits):
            # A distant face's multiplier is scaled so that its limit does not dwarf the rest.
            scaled_duals = cp.Variable((len(rows), len(region.limits)))
            self._constraints.append(scaled_duals >= 0)
            self._support_duals = scaled_duals @ sparse.diags(
                1 / np.maximum(1, np.abs(region.limits / unit))
            )
            zeta = zeta - self._support_duals @ region.normals
            suprema = suprema + self._support_duals @ (region.limits / unit)
        if np.isfinite(region.ambiguity.sigma):
            trace, penalties = self._bound_moment(points)
            suprema = suprema + penalties
            if self._moment_duals is not None:
                zeta = zeta - self._inverse_sigma * self._moment_duals
            if goal is Goal.LEAST_MOMENT:
                self._constraints.append(trace == 1)
            else:
                cost = cost + trace
        suprema = suprema + cp.sum(cp.multiply(zeta, points), axis=1)
        if region.ambiguity.rho > 0:
            if goal is not Goal.RISK:
                free = cp.Variable(points.shape)
                self._zeta_equation = zeta == free
                self._constraints.append(self._zeta_equation)
                zeta = free
            suprema = suprema + self._rho * self._bound_transport(zeta)
            cost = cost + self._rho * self._mu / region.ambiguity.p

        alpha, excess_loss = cp.Variable(), cp.Variable(self._shape[0])
        self._cell_bounds = (
            cp.multiply(1 / self._row_scales, suprema - alpha - excess_loss[rows]) <= 0
        )
        cost = cost + alpha + self._capacity * (region.weights[near] @ excess_loss)
        if in_place is not None and in_place.any():
            excess = self._bound_in_place(region.points[in_place] / unit, alpha)
            cost = cost + self._capacity * (region.weights[in_place] @ excess)
        # Times the number of rows, so that the multipliers are of order one.
        self._problem = cp.Problem(
            cp.Minimize(self._shape[0] * cost),
            [*self._constraints, self._cell_bounds, excess_loss >= 0],
        )

    def _bound_in_place(self, points: Array, alpha: cp.Variable) -> cp.Variable:
        """Return each row's s, where s + α ≥ c + a·u - M ‖u‖² / σ² in the trace class."""
        excess, radii = cp.Variable(len(points)), np.linalg.norm(points, axis=1)
        limit = alpha + excess + self._inverse_variance * (self._moment[0, 0] * radii**2)
        for piece in range(self._shape[1]):
            values = points @ self.planes.slopes[piece] + self.planes.constants[piece]
            self._constraints.append(cp.multiply(1 / np.maximum(1.0, radii), values - limit) <= 0)
        self._constraints.append(excess >= 0)
        return excess

    def _spread_planes(self, index: Array) -> tuple[cp.Expression, cp.Expression]:
        """Give each cell its plane."""
        slopes, constants = self.planes.slopes, self.planes.constants
        if self.planes.unknown is not None and slopes.shape[0] < len(index):
            # One copy that the cells share keeps a dense map from the model out of each cell.
            slopes, constants = cp.Variable(slopes.shape), cp.Variable(constants.shape)
            self._constraints += [slopes == self.planes.slopes, constants == self.planes.constants]
        cells = np.arange(len(index))
        pick = sparse.csr_matrix(
            (np.ones(len(index)), (cells, index)), shape=(len(index), slopes.shape[0])
        )
        return cp.Constant(pick) @ slopes, cp.Constant(pick) @ constants

    def _bound_moment(self, points: Array) -> tuple[cp.Expression, cp.Expression]:
        """Return tr M and each cell's gᵀ M⁻¹ g / 4, or -uᵀ M u / σ² if nothing can move."""
        cells, dimension = points.shape
        is_trace = self._ambiguity.moment == "trace"
        if is_trace:
            trace = cp.Variable()
            self._moment = trace * np.eye(dimension)
        else:
            self._moment = cp.Variable((dimension, dimension), symmetric=True)
            trace = cp.trace(self._moment)

        if self._ambiguity.rho == 0:
            self._constraints.append(trace >= 0 if is_trace else self._moment >> 0)
            if is_trace:
                squares = trace * np.sum(points**2, axis=1)
            else:
                squares = cp.sum(cp.multiply(points @ self._moment, points), axis=1)
            return trace, -self._inverse_variance * squares

        self._moment_duals, bounds = cp.Variable((cells, dimension)), cp.Variable(cells)
        # A far row matters only if M is about 1 / radius. Its cone is scaled halfway to that case.
        cone_scales = np.sqrt(self._row_scales)
        if is_trace:
            self._constraints.append(_product_cone(self._moment_duals, trace * cone_scales, bounds))
        else:
            self._constraints += _keep_blocks_apart(self._moment, cells)
            for cell in range(cells):
                half, corner = self._moment_duals[cell : cell + 1] / 2, _column(bounds[cell])
                self._constraints.append(
                    cp.bmat([[cone_scales[cell] * self._moment, half.T], [half, corner]]) >> 0
                )
        return trace, cp.multiply(cone_scales, bounds)

    def _bound_transport(self, zeta: cp.Expression) -> cp.Expression:
        """Return each cell's μ (‖ζ‖_* / μ)^q / q. For p = 1 that is the constraint ‖ζ‖_* ≤ μ."""
        p, norm, cells = self._ambiguity.p, self._ambiguity.norm, zeta.shape[0]
        self._mu = cp.Variable()
        mus, bounds = self._mu * np.ones(cells), cp.Variable(cells)
        if p == 2 and norm == 2:
            self._constraints.append(_product_cone(2 * zeta, mus, bounds))
            return bounds / 2

        lengths = mus if p == 1 else cp.Variable(cells)
        if norm == 2:
            self._constraints.append(cp.SOC(lengths, zeta, axis=1))
        elif norm == 1:
            widest = _column(lengths) @ np.ones((1, zeta.shape[1]))
            self._constraints += [zeta <= widest, -zeta <= widest]
        else:
            self._constraints.append(cp.sum(cp.abs(zeta), axis=1) <= lengths)
        if p == 1:
            return cp.Constant(np.zeros(cells))
        if p == 2:
            self._constraints.append(_product_cone(2 * _column(lengths), mus, bounds))
        else:
            self._constraints.append(cp.PowCone3D(mus, bounds, lengths, np.full(cells, 1 / p)))
        return (1 - 1 / p) * bounds

    def solve(
        self, scaled: Region, loss_scale: float, backend: Backend
    ) -> tuple[BackendReport, float]:
        """Solve with the parameters of `scaled`; also return a lower bound on the optimum."""
        ambiguity = scaled.ambiguity
        self._loss_scale.value = loss_scale
        # Rounding must not leave the near rows short of a whole distribution.
        self._capacity.value = 1 / min(1 - ambiguity.epsilon, scaled.weights[self._held].sum())
        self._rho.value = ambiguity.rho
        self._inverse_sigma.value = 1 / ambiguity.sigma
        self._inverse_variance.value = (1 / ambiguity.sigma) ** 2
        report = backend.run(self._problem)
        return report, report.lower_bound / self._shape[0]

    @property
    def value(self) -> float:
        return float(self._problem.value) / self._shape[0]

    def multipliers(self) -> Multipliers:
        moment_duals, support_duals = (
            None if cells is None else self._by_row(value_of(cells))
            for cells in (self._moment_duals, self._support_duals)
        )
        return Multipliers(
            value_of(self._moment), float(value_of(self._mu)), moment_duals, support_duals
        )

    def plan(self) -> TransportPlan:
        masses = self._by_row(self._cell_bounds.dual_value / self._row_scales)[:, :, 0]
        if self._zeta_equation is None:
            flows = np.zeros((*masses.shape, self._moment.shape[0]))
        else:
            flows = self._unit * self._by_row(self._zeta_equation.dual_value)
        return TransportPlan(masses / self._shape[0], flows / self._shape[0])

    def _by_row(self, cells: Array) -> Array:
        """Reshape to (n, J, width), with zeros for the rows left out."""
        cells = np.reshape(cells, (*self._shape, -1))
        full = np.zeros((len(self._near), *cells.shape[1:]))
        full[self._near] = cells
        return full
