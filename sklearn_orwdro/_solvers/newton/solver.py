"""The Newton method behind the solvers' common interface."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..._problem.ambiguity import Ambiguity
from ..._problem.feasibility import feasible_sigma, smallest_trace_sigma
from ..._problem.losses import Pieces
from ..._problem.problem import Problem, ScoreMap
from ..._problem.rows import Rows
from ..._problem.solution import Atoms, Solution
from . import interior
from .clock import Clock
from .dual import Dual
from .limits import check_limits
from .result import Result
from .scales import Scales
from .search import Start, all_pairs, cold_gap, find_optimum
from .start import levelled
from .well_posed import well_posed

# Reports a step's model and its estimated relative gap. Returning True stops the solver.
Monitor = Callable[[Array, float], bool]


class NewtonSolver:
    def __init__(
        self, *, tol: float = 1e-6, max_iter: int | None = None, monitor: Monitor | None = None
    ) -> None:
        self.tol, self.max_iter, self.monitor = tol, max_iter or 1000, monitor

    def check(self, problem: Problem) -> None:
        ambiguity = problem.ambiguity
        if ambiguity.p not in (1, 2) or ambiguity.norm != 2:
            raise ValueError(
                f"solver='newton' needs p=1 or p=2, and norm=2; got p={ambiguity.p} and "
                f"norm={ambiguity.norm}. Use solver='auto' or solver='clarabel'."
            )
        check_limits(problem)

    def solve(self, problem: Problem, earlier: Solution | None = None) -> Solution:
        start = earlier.state if earlier and isinstance(earlier.state, Start) else None
        dual, result, state, clock = self._run(well_posed(problem)[0], self.tol, start)
        return Solution(dual.model(result.x), result.risk, result.status, clock.n_iter, state)

    def worst_case(self, problem: Problem) -> Atoms:
        problem, kept = well_posed(problem)
        _, result, _, _ = self._run(problem, min(self.tol, 1e-7), None)
        if result.outcome.error > 1e-5:
            raise RuntimeError(
                f"The worst case was not found: the solver stopped because {result.status.value}. "
                "Raise max_iter, or move sigma away from its smallest feasible value."
            )
        atoms = _atoms(problem.rows, result)
        return atoms if kept is None else replace(atoms, source=kept[atoms.source])

    def smallest_sigma(self, rows: Rows, ambiguity: Ambiguity) -> float:
        ceiling = smallest_trace_sigma(rows, ambiguity)
        if ambiguity.moment == "trace" or ceiling == 0:
            return ceiling
        # With no loss, and (σ₀² Tr Λ)²/2 for σ² Tr Λ, the dual's minimum is -(σ_min/σ₀)⁴/2.
        ceiling = min(ceiling, feasible_sigma(rows, ambiguity.epsilon, "covariance"))
        n_groups, d = len(rows.group_bounds) - 1, rows.n_features
        score_map = ScoreMap(
            np.ones(n_groups), np.zeros((n_groups, d)), 0 * rows.targets[:1], np.zeros(1), False
        )
        no_loss = Pieces(np.zeros((n_groups, 1, 1)), np.zeros(1))
        ambiguity = replace(ambiguity, sigma=ceiling)
        problem = Problem(rows, score_map, no_loss, ambiguity, np.zeros((1, d + 1)))
        self.check(problem)
        dual, clock = Dual(problem), Clock(500, lambda x, gap: False)
        pairs, scales = all_pairs(dual), Scales.of(dual)
        start, gap = levelled(pairs, scales.start), cold_gap(dual, scales)
        outcome = interior.minimise(pairs, scales, start, gap, 1e-8, clock, threshold=True)
        least = -2 * outcome.value + 2 * outcome.error * scales.magnitude(outcome.value)
        return ceiling * float(np.clip(least, 0.0, 1.0)) ** 0.25

    def _run(
        self, problem: Problem, tol: float, start: Start | None
    ) -> tuple[Dual, Result, Start, Clock]:
        dual, monitor = Dual(problem), self.monitor
        clock = Clock(self.max_iter, lambda x, gap: bool(monitor and monitor(dual.model(x), gap)))
        return dual, *find_optimum(dual, tol, clock, start), clock


def _atoms(rows: Rows, result: Result) -> Atoms:
    """Each row follows the row that stood for it."""
    pairs, local = result.pairs, result.outcome.local
    ambiguity = pairs.dual.ambiguity
    shares = result.outcome.iterate.masses[: len(pairs.pieces)] / pairs.rows.weights
    # The barrier leaves a trace of mass on every pair. It counts only if it goes very far.
    slot, pool = np.indices(shares.shape).reshape(2, -1)
    origins = pairs.rows.points(pool)
    ends = local.destinations(slot, pool, origins)
    effect = 1 + (ends**2).sum(axis=1) / ambiguity.sigma**2
    if ambiguity.rho > 0:
        effect += (np.linalg.norm(ends - origins, axis=1) / ambiguity.rho) ** ambiguity.p
    if not pairs.dual.bounded:
        effect += np.abs(local.gains.ravel() / (result.risk or 1.0))
    counts = shares * effect.reshape(shares.shape) > 1e-6 / len(shares)
    source, slot = np.nonzero(counts[:, result.pools].T)
    pool = result.pools[source]
    weights = shares[slot, pool] * rows.weights[source]
    points = local.destinations(slot, pool, rows.points(source))
    return Atoms(points, weights / weights.sum(), source)
