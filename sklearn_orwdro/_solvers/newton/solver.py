"""The Newton method behind the solvers' common interface."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Array
from ..._problem.ambiguity_parameters import Ambiguity
from ..._problem.least_sigma import feasible_sigma, smallest_trace_sigma
from ..._problem.losses import Pieces
from ..._problem.problem import Problem, ScoreMap
from ..._problem.rows import RowBlocks, ScaledRows
from ..._problem.solution import Atoms, DualCertificate, Solution
from . import constants
from .covariance import CovarianceDual, LeastSigmaDual
from .dual import ALPHA
from .loop import Loop
from .monitor import IterationMonitor, StepCallback
from .presolve import (
    check_covariance_dimension,
    check_width,
    presolve,
    sole_member,
    sole_member_certificate,
)
from .start import Scales, WarmStart
from .subspace import Subspace, is_worth_reducing, solve_in_subspace
from .trace import ON_ROW, TraceDual


class NewtonSolver:
    def __init__(
        self,
        *,
        tol: float = 1e-6,
        max_iter: int | None = None,
        callback: StepCallback | None = None,
    ) -> None:
        self.tol, self.max_iter, self.callback = tol, max_iter or constants.MAX_ITER, callback

    def check(self, problem: Problem[Any]) -> None:
        ambiguity = problem.ambiguity
        if ambiguity.p not in (1, 2) or ambiguity.norm != 2:
            raise ValueError(
                f"solver='newton' needs p=1 or p=2, and norm=2; got p={ambiguity.p} and "
                f"norm={ambiguity.norm}. Use solver='auto' or solver='clarabel'."
            )
        rows, width = problem.rows, problem.rows.n_features
        check_width(len(rows) if is_worth_reducing(problem) else width, problem.model_shape[0])
        if _has_matrix(ambiguity):
            check_covariance_dimension(problem.seen_dimension)

    def solve(self, problem: Problem[Any], earlier: Solution | None = None) -> Solution:
        if is_worth_reducing(problem):
            local = replace(problem, rows=RowBlocks.of(problem.rows).in_memory())
            return solve_in_subspace(local, partial(self._solve, earlier=earlier))
        return self._solve(problem, earlier)[0]

    def _solve(
        self, problem: Problem[Any], earlier: Solution | None
    ) -> tuple[Solution, Callable[[], Array]]:
        restated, kept = sole_member(problem)
        loop, start = self._loop(restated, self.tol), earlier.state if earlier else None
        if not (isinstance(start, WarmStart) and len(start.optimum) == loop.dual.size):
            start = None
        status, state = loop.minimise(start), loop.warm_start()
        dual, point, x = loop.dual, loop.point, loop.point.x
        certificate = DualCertificate(point.eigenvalues, point.axes, point.lambda2, float(x[ALPHA]))
        if kept is not None:
            certificate = sole_member_certificate(problem, point)
        solution = Solution(
            dual.model(x), loop.risk, status, loop.monitor.n_iter, state, certificate
        )
        return solution, partial(_score_derivatives, problem.rows, kept, loop)

    def worst_case(self, problem: Problem[ScaledRows]) -> Atoms:
        if not is_worth_reducing(problem):
            return self._worst_case(problem)
        subspace = Subspace.of_model(problem)
        return subspace.lifted_atoms(self._worst_case(subspace.problem))

    def _worst_case(self, problem: Problem[ScaledRows]) -> Atoms:
        problem, kept = sole_member(problem)
        loop = self._loop(problem, min(self.tol, constants.WORST_CASE_TOL))
        status = loop.minimise()
        if loop.run.error > constants.WORST_CASE_ERROR:
            raise RuntimeError(
                f"The worst case was not found: the solver stopped because {status.value}. "
                "Raise max_iter, or move sigma away from its smallest feasible value."
            )
        atoms = _atoms(problem.rows, loop)
        return atoms if kept is None else replace(atoms, source=kept[atoms.source])

    def smallest_sigma(self, rows: ScaledRows | RowBlocks, ambiguity: Ambiguity) -> float:
        rows = RowBlocks.of(rows)
        ceiling = smallest_trace_sigma(rows, ambiguity)
        if ambiguity.moment == "trace" or ceiling == 0 or rows.dimension == 1:
            return ceiling
        ceiling = min(ceiling, feasible_sigma(rows, ambiguity.epsilon, "covariance"))
        groups, d, zeros = rows.n_groups, rows.n_features, np.zeros
        score_map = ScoreMap(
            np.ones(groups), zeros((groups, d)), zeros((1, rows.dimension - d)), zeros(1), False
        )
        no_loss = Pieces(zeros((groups, 1, 1)), zeros(1))
        ambiguity = replace(ambiguity, sigma=ceiling)
        problem = Problem(rows, score_map, no_loss, ambiguity, fixed_model=zeros((1, d + 1)))
        self.check(problem)
        dual, monitor = LeastSigmaDual(problem), IterationMonitor(constants.MAX_ITER)
        loop = Loop(dual, rows, Scales.of(problem, dual, rows), constants.LEAST_SIGMA_TOL, monitor)
        loop.minimise()
        # The optimum's lower bound errs towards a sigma that works.
        value = loop.run.closest.value
        lower = max(dual.floor, value - loop.run.error * loop.scales.magnitude(value))
        return ceiling * max(-2 * lower, 0.0) ** (1 / 4)

    def _loop(self, problem: Problem[Any], tol: float) -> Loop:
        rows = RowBlocks.of(problem.rows)
        problem = replace(problem, ambiguity=presolve(rows, problem.ambiguity))
        matrix = _has_matrix(problem.ambiguity) and rows.dimension > 1
        dual = CovarianceDual(problem) if matrix else TraceDual(problem)
        monitor = IterationMonitor(self.max_iter, self.callback)
        return Loop(dual, rows, Scales.of(problem, dual, rows), tol, monitor)


def _has_matrix(ambiguity: Ambiguity) -> bool:
    return ambiguity.moment == "covariance" and bool(np.isfinite(ambiguity.sigma))


def _score_derivatives(rows: ScaledRows, kept: Array | None, loop: Loop) -> Array:
    """(2, k, n); see `subspace.Solve`. In a slope that is 0, a pair's destination is βu."""
    system = loop.run.closest
    pairs, shares = system.pairs, system.q / system.pairs.rows.weights[system.pairs.row]
    factors = pairs.spread_slopes * system.local.gradients[ON_ROW], pairs.slopes
    by_row = np.array([pairs.sum_by_row(each * shares) for each in factors])
    derivatives, weights = np.zeros((2, loop.dual.k, len(rows))), loop.rows.in_memory().weights
    derivatives[..., slice(None) if kept is None else kept] = (
        by_row[..., loop.working_set.representatives()] * weights
    )
    return derivatives


def _atoms(rows: ScaledRows, loop: Loop) -> Atoms:
    """The adversary's masses and moves. Each row follows the row that stood for it."""
    system, ambiguity = loop.run.closest, loop.dual.ambiguity
    pairs, local = system.pairs, system.local
    shares, origins = system.q / pairs.rows.weights[pairs.row], pairs.rows.points(pairs.row)
    # The barrier leaves a trace of mass on every pair. It counts only if it goes very far.
    ends = local.destinations(np.arange(len(pairs)), origins)
    effect = 1 + (ends**2).sum(axis=1) / ambiguity.sigma**2
    if loop.dual.moves:
        effect += (np.linalg.norm(ends - origins, axis=1) / ambiguity.rho) ** ambiguity.p
    if not loop.dual.bounded:
        effect += np.abs(local.excess / (loop.risk or 1.0))
    effect *= np.bincount(pairs.row)[pairs.row]
    kept = np.flatnonzero(shares * effect > constants.NEGLIGIBLE_ATOM)
    by_row = sparse.csr_array(
        (shares[kept], (pairs.row[kept], kept)), (len(pairs.rows), len(pairs))
    )
    atoms = by_row[loop.working_set.representatives()].tocoo()
    weights, source = atoms.data * rows.weights[atoms.row], atoms.row.astype(int)
    return Atoms(
        local.destinations(atoms.col, rows.points(source)), weights / weights.sum(), source
    )
