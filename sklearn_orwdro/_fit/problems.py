"""A loss on rows in a metric, as one problem or several; and their solutions put together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, dot
from .._geometry.metric import Metric
from .._problem.ambiguity_parameters import Ambiguity
from .._problem.least_sigma import radius_summary
from .._problem.losses import Loss, Pieces, steepness
from .._problem.moderation import moderated
from .._problem.penalty_term import PenaltyTerm
from .._problem.problem import Problem
from .._problem.rows import FARTHEST, AnyRows, RowBlocks
from .._problem.solution import Atoms, Solution, Status
from .._solvers.interface import Solver
from .penalty_settings import PenaltySettings
from .progress import Progress

# Under this sigma a row at FARTHEST can hold a mass of at most 1e-20, which rounding hides.
_SIGMA_THAT_REACHES_CLIPPED_ROWS = 1e-10 * FARTHEST
# In the metric's units. A smaller model is a constant's: a hundred times the solver's usual noise.
_NOISE = 1e-4


@dataclass(frozen=True)
class Optimum:
    ambiguity: Ambiguity
    model: Array
    slopes: Array  # the same in the data's units, with a row for each score
    intercepts: Array
    risk: float  # in the loss's own units, with the drift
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
    may_be_constant: bool = False  # see Geometry
    penalties: PenaltySettings | None = None
    start: Array | None = None  # see Problem

    @cached_property
    def parts(self) -> list[tuple[Array, Pieces]]:
        return self.loss.parts(self.signs, self.rows.n_features)

    def problems(self, ambiguity: Ambiguity) -> Iterator[tuple[Array, Problem]]:
        """Each part of the loss, with the scores that it fits. Outputs count in metric units."""
        score_map = self.metric.score_map(self.signs.shape[1], self.fit_intercept)
        has_pilot = bool(self.metric.pilot.any())
        term = self.penalties and self.penalties.term(self.metric, steepness(self.parts))
        for scores, pieces in self.parts:
            own, pieces = score_map.select(scores), pieces.in_units(self._units(scores).max())
            own_term = term.select(scores) if term else None
            problem: Problem = Problem(self.rows, own, pieces, ambiguity, None, has_pilot, own_term)
            if self.start is not None and not term:
                problem = replace(problem, start=self.start[scores])
            yield scores, moderated(problem)

    def _units(self, scores: Array) -> Array:
        scales = self.metric.target_scales
        return scales[scores] if len(scales) else np.ones(len(scores))

    def _in_data_units(self, scores: Array, problem: Problem, model: Array) -> Problem:
        """The risk of a fixed model with outputs in their own units, over the largest unit."""
        units = self._units(scores)
        pieces = replace(problem.pieces, slopes=problem.pieces.slopes * (units / units.max()))
        return replace(problem, pieces=pieces, fixed_model=model, term=None)

    def solve(
        self,
        ambiguity: Ambiguity,
        solver: Solver,
        earlier: Sequence[Solution],
        progress: Progress | None = None,
    ) -> Optimum:
        solutions, models, risk, runs, exact = [], [], 0.0, [], {}
        for part, (scores, problem) in enumerate(self.problems(ambiguity)):
            if progress and len(self.parts) > 1:
                noun = "output" if len(self.metric.target_scales) else "class"
                progress.log(f"{noun} {part + 1} of {len(self.parts)}")
            solution = solver.solve(problem, earlier[part] if part < len(earlier) else None)
            solutions.append(solution)
            runs.append(solution)
            model, units = solution.model, self._units(scores)
            if problem.term:
                model, exact[tuple(scores)] = self._snapped(scores, problem.term, solution)
            elif self.may_be_constant and solution.status is Status.OPTIMAL:
                flat = np.abs(model).max(axis=1, keepdims=True) < _NOISE
                model = np.where(flat, 0.0, model) if flat.any() else model
            # The fit must not depend on the outputs' units, but the certificate has to.
            if model is not solution.model or units.min() < units.max():
                runs.append(solver.solve(self._in_data_units(scores, problem, model)))
            models.append(model)
            risk += units.max() * (runs[-1].risk + problem.pieces.error_bound)
        model = np.concatenate(models)
        slopes, intercepts = self.metric.coefficients(model, self.fit_intercept)
        for own, values in exact.items():
            slopes[list(own)] = np.where(np.isnan(values), slopes[list(own)], values)
        risk += self.drift_risk(slopes)
        reaches = ambiguity.sigma > _SIGMA_THAT_REACHES_CLIPPED_ROWS
        if reaches and radius_summary(RowBlocks.of(self.rows))[1] >= FARTHEST:
            risk = np.inf  # a row that was clipped can be kept
        failures = [run.status for run in runs if run.status is not Status.OPTIMAL]
        status, n_iter = (*failures, Status.OPTIMAL)[0], sum(run.n_iter for run in runs)
        return Optimum(ambiguity, model, slopes, intercepts, float(risk), status, n_iter, solutions)

    def drift_risk(self, slopes: Array) -> float:
        """The most that the drift can add to the loss of a row."""
        if not self.penalties:
            return 0.0
        return dot(self.penalties.drift_weights(steepness(self.parts)), np.abs(slopes))

    def _snapped(self, scores: Array, term: PenaltyTerm, solution: Solution) -> tuple[Array, Array]:
        """The model; and in the data's units each slope that is on a kink or a bound, else NaN."""
        assert self.penalties is not None
        slopes, box = solution.model[:, :-1], self.penalties.box.take(scores)
        z = self.penalties.snapped(term, self.metric, slopes, solution.risk)
        places = z == 0, z == term.box.lower, z == term.box.upper
        model = np.hstack([term.moved(slopes, z), solution.model[:, -1:]])
        return model, box.clip(np.select(places, (0.0, box.lower, box.upper), np.nan))

    def worst_cases(self, ambiguity: Ambiguity, solver: Solver, model: Array) -> list[Atoms]:
        return [
            solver.worst_case(self._in_data_units(scores, problem, model[scores]))
            for scores, problem in self.problems(ambiguity)
        ]
