"""The second half of a fit: resolve the ambiguity set, and solve or look the solution up."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from .._problem.ambiguity import Ambiguity
from .._problem.solution import Status
from .._solvers.cache import remember
from .._solvers.interface import make_solver
from .class_scores import for_all_classes
from .context import FitContext, context_for
from .problems import FitResult
from .progress import Progress
from .restraints import LOOSEST_TOL
from .rules import resolve_ambiguity
from .settings import Settings


def solve(context: FitContext, progress: Progress) -> FitResult:
    """`memory` keeps only a solve that converged, so that a later fit tries a failed one again."""
    key = ("solution", context.prepared.key, vars(context.settings), context.loss)
    return remember(
        context.caches.memory,
        key,
        lambda: _run_solver(context, progress),
        keep=lambda result: result.status is Status.OPTIMAL,
    )


def coefficients(context: FitContext, slopes: Array, intercepts: Array) -> tuple[Array, Array]:
    """From those of the fitted scores to those of the estimator's, which has all its classes."""
    is_group = context.dataset.coding.is_group
    if is_group.all():
        return slopes, intercepts
    full = for_all_classes(np.column_stack([slopes, intercepts]), is_group, context.loss["name"])
    return full[:, :-1], full[:, -1]


def _run_solver(context: FitContext, progress: Progress) -> FitResult:
    builder, settings = context.builder, context.settings

    def report(stage: str, model: Array, gap: float) -> bool:
        whole = len(model) == builder.signs.shape[1]  # one part of the loss cannot predict alone
        whole &= model.shape[1] > builder.rows.n_features  # nor can that of a subspace
        return progress.step(stage, gap, partial(in_data_units, model) if whole else None)

    def in_data_units(model: Array) -> tuple[Array, Array]:
        return coefficients(context, *builder.metric.coefficients(model, settings.fit_intercept))

    tol = min(settings.tol, LOOSEST_TOL) if builder.restraints else settings.tol
    solver = make_solver(settings.solver, tol, settings.max_iter, report, progress.verbose)
    solver.check(next(builder.problems(context.provisional))[1])
    ambiguity = resolve_ambiguity(settings, context.rows, context.provisional, solver)
    progress.say(
        f"epsilon={ambiguity.epsilon:.4g}, rho={ambiguity.rho:.4g}, sigma={ambiguity.sigma:.4g}"
    )
    earlier = context.caches.solutions.get(settings.loss, [])
    return builder.solve(ambiguity, solver, earlier, progress)


def ambiguity_for(settings: Settings, X: Any, y: Any) -> Ambiguity:
    """The set that a fit to these rows would use."""
    context, solver = context_for(settings, X, y), make_solver(settings.solver, settings.tol, None)
    return resolve_ambiguity(settings, context.rows, context.provisional, solver)
