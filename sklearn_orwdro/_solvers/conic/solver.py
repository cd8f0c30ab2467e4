"""The conic model behind the interface that the estimators use."""

from __future__ import annotations

from dataclasses import replace

from ..._problem.ambiguity_parameters import Ambiguity
from ..._problem.least_sigma import smallest_trace_sigma
from ..._problem.problem import Problem
from ..._problem.rows import AnyRows, RowBlocks
from ..._problem.solution import Atoms, Solution
from ..._validation.parameters import EmptySetError
from .adversary import worst_atoms
from .backends import Backend
from .capacity import check_backend, check_size
from .least_moment import smallest_sigma
from .minimax import minimax
from .model_loss import ModelLoss
from .program import Goal
from .region import Region

CURE = "Use p=1 or 2 with norm=2 on solver='newton', or fewer rows or columns."


class ConicSolver:
    """Solve a problem on "ecos", "clarabel" or "scs", to a relative accuracy `tol` in the risk."""

    def __init__(
        self, name: str, *, tol: float = 1e-6, max_iter: int | None = None, verbose: bool = False
    ) -> None:
        self.backend = Backend(name, tol, max_iter, verbose)

    def check(self, problem: Problem) -> None:
        """Raise a ValueError if the backend is missing, lacks a cone, or would not finish."""
        n_rows, n_pieces = len(problem.rows), len(problem.pieces.offsets)
        self.check_shape(problem.ambiguity, n_rows, n_pieces, problem.seen_dimension)

    def solve(self, problem: Problem, earlier: Solution | None = None) -> Solution:
        """Minimise the worst-case risk over the model, or evaluate `problem.fixed_model`."""
        region, loss = self._prepare(problem)
        model = problem.fixed_model
        result = minimax(region, loss if model is None else loss.at(model), self.backend, Goal.RISK)
        if result.report.unbounded and smallest_sigma(region, self.backend) > (
            problem.ambiguity.sigma
        ):
            raise EmptySetError("The ambiguity set is empty. Raise sigma, epsilon or rho.")
        model = result.decision if model is None else model
        return Solution(model, result.risk, result.status, result.report.n_iter)

    def worst_case(self, problem: Problem) -> Atoms:
        """A distribution in the set that attains the risk of `problem.fixed_model`, or warns."""
        assert problem.fixed_model is not None
        region, loss = self._prepare(problem)
        fixed = loss.at(problem.fixed_model)
        result = minimax(region, fixed, self.backend, Goal.ATOMS)
        return worst_atoms(result, fixed.values, region, self.backend)

    def smallest_sigma(self, rows: AnyRows, ambiguity: Ambiguity) -> float:
        """The least sigma at which the set is not empty. `ambiguity.sigma` is ignored."""
        closed_form = ambiguity.rho == 0 or (ambiguity.norm == 2 and ambiguity.p in (1, 2))
        if ambiguity.moment == "trace" and closed_form:
            return smallest_trace_sigma(rows, ambiguity)
        seen = max(rows.n_features, rows.dimension - 1)  # the last may only carry a verdict
        self.check_shape(replace(ambiguity, sigma=1.0), len(rows), 1, seen)
        rows = RowBlocks.of(rows).in_memory()
        region = Region.on_whole_space(rows.points(), rows.weights, ambiguity)
        return smallest_sigma(region, self.backend)

    def check_shape(self, ambiguity: Ambiguity, n_rows: int, n_pieces: int, dimension: int) -> None:
        """`check`, for a problem that has not been built yet."""
        check_backend(self.backend, ambiguity)
        check_size(ambiguity, n_rows, n_pieces, dimension, CURE)

    def _prepare(self, problem: Problem) -> tuple[Region, ModelLoss]:
        self.check(problem)
        rows = problem.rows
        region = Region.on_whole_space(rows.points(), rows.weights, problem.ambiguity)
        return region, ModelLoss.of(problem, region)
