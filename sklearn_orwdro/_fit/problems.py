"""A loss on rows in a metric, as one problem or several; and their solutions put together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._geometry.metric import Metric
from .._problem.ambiguity import Ambiguity
from .._problem.feasibility import radius_summary
from .._problem.losses import Loss
from .._problem.problem import Problem
from .._problem.rows import FARTHEST, AnyRows, RowBlocks
from .._problem.solution import Atoms, Solution, Status
from .._solvers.interface import Solver
from .flat_models import without_noise

# Under this sigma a row at FARTHEST can hold a mass of at most 1e-20, which rounding hides.
_SIGMA_THAT_REACHES_CLIPPED_ROWS = 1e-10 * FARTHEST


@dataclass(frozen=True)
class FitResult:
    ambiguity: Ambiguity
    model: Array
    risk: float  # in the loss's own units
    status: Status
    n_iter: int
    solutions: list[Solution]


@dataclass(frozen=True)
class ProblemBuilder:
    rows: AnyRows
    metric: Metric
    loss: Loss
    signs: Array  # see Loss.parts
    fit_intercept: bool
    ranking: Array | None = None  # see Geometry

    def problems(self, ambiguity: Ambiguity) -> Iterator[tuple[Array, Problem]]:
        """Each part of the loss, with the scores that it fits. Outputs count in metric units."""
        score_map = self.metric.score_map(self.signs.shape[1], self.fit_intercept)
        has_pilot = bool(self.metric.pilot.any())
        for scores, pieces in self.loss.parts(self.signs, self.rows.n_features):
            own, pieces = score_map.select(scores), pieces.in_units(self._units(scores).max())
            yield scores, Problem(self.rows, own, pieces, ambiguity, in_noise_units=has_pilot)

    def _units(self, scores: Array) -> Array:
        scales = self.metric.target_scales
        return scales[scores] if len(scales) else np.ones(len(scores))

    def _in_data_units(self, scores: Array, problem: Problem, model: Array) -> Problem:
        """The risk of a fixed model with outputs in their own units, over the largest unit."""
        units = self._units(scores)
        pieces = replace(problem.pieces, slopes=problem.pieces.slopes * (units / units.max()))
        return replace(problem, pieces=pieces, fixed_model=model)

    def solve(self, ambiguity: Ambiguity, solver: Solver, earlier: Sequence[Solution]) -> FitResult:
        solutions, models, risk, runs = [], [], 0.0, []
        for part, (scores, problem) in enumerate(self.problems(ambiguity)):
            solution = solver.solve(problem, earlier[part] if part < len(earlier) else None)
            solutions.append(solution)
            runs.append(solution)
            model, units = solution.model, self._units(scores)
            if self.ranking is not None and solution.status is Status.OPTIMAL:
                model = without_noise(model, self.ranking[scores])
            # The fit must not depend on the outputs' units, but the certificate has to.
            if model is not solution.model or units.min() < units.max():
                runs.append(solver.solve(self._in_data_units(scores, problem, model)))
            models.append(model)
            risk += units.max() * (runs[-1].risk + problem.pieces.error_bound)
        reaches = ambiguity.sigma > _SIGMA_THAT_REACHES_CLIPPED_ROWS
        if reaches and radius_summary(RowBlocks.of(self.rows))[1] >= FARTHEST:
            risk = np.inf  # a row that was clipped can be kept
        failures = [run.status for run in runs if run.status is not Status.OPTIMAL]
        status, n_iter = (*failures, Status.OPTIMAL)[0], sum(run.n_iter for run in runs)
        return FitResult(ambiguity, np.concatenate(models), float(risk), status, n_iter, solutions)

    def worst_cases(self, ambiguity: Ambiguity, solver: Solver, model: Array) -> list[Atoms]:
        return [
            solver.worst_case(self._in_data_units(scores, problem, model[scores]))
            for scores, problem in self.problems(ambiguity)
        ]
