"""The second half of a fit: resolve the ambiguity set, and solve or look the solution up."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from .._problem.ambiguity_parameters import Ambiguity
from .._problem.solution import Status
from .._solvers.disk_cache import remember
from .._solvers.interface import make_solver
from .context import FitContext, context_for
from .penalty_settings import LOOSEST_TOL
from .problems import Optimum
from .progress import Progress
from .rules import resolve_ambiguity
from .settings import Settings

# How far a class without weight trails. Odds of exp(-40) vanish beside 1 in double precision.
_HANDICAP = 40.0


def solve(context: FitContext, progress: Progress) -> Optimum:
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
    full = _for_all_classes(np.column_stack([slopes, intercepts]), is_group, context.loss["name"])
    return full[:, :-1], full[:, -1]


def _for_all_classes(model: Array, is_group: Array, loss: str) -> Array:
    """Rows of slopes and an intercept, in the shape of `coef_`, from those of the weighted classes.

    A class without weight gets the others' mean score less a handicap, and so never leads.
    """
    if is_group.sum() == 1:
        model = np.zeros_like(model)
    elif is_group.sum() == 2:
        # Their one score is the lead of one over the other, or the log odds of each.
        model = np.vstack([-model, model]) / (2 if loss == "hinge" else 1)
    full = np.tile(model.mean(axis=0), (len(is_group), 1))
    full[:, -1] -= _HANDICAP
    full[is_group] = model
    return np.diff(full, axis=0) if len(full) == 2 else full


def _run_solver(context: FitContext, progress: Progress) -> Optimum:
    builder, settings = context.builder, context.settings

    def report(stage: str, model: Array, gap: float) -> bool:
        whole = len(model) == builder.signs.shape[1]  # one part of the loss cannot predict alone
        whole &= model.shape[1] > builder.rows.n_features  # nor can that of a subspace
        return progress.step(stage, gap, partial(in_data_units, model) if whole else None)

    def in_data_units(model: Array) -> tuple[Array, Array]:
        return coefficients(context, *builder.metric.coefficients(model, settings.fit_intercept))

    tol = min(settings.tol, LOOSEST_TOL) if builder.penalties else settings.tol
    solver = make_solver(settings.solver, tol, settings.max_iter, report, progress.verbose)
    solver.check(next(builder.problems(context.provisional))[1])
    ambiguity = resolve_ambiguity(settings, context.rows, context.provisional, solver)
    progress.log(
        f"epsilon={ambiguity.epsilon:.4g}, rho={ambiguity.rho:.4g}, sigma={ambiguity.sigma:.4g}"
    )
    earlier = context.caches.solutions.get(settings.loss, [])
    return builder.solve(ambiguity, solver, earlier, progress)


def ambiguity_for(settings: Settings, X: Any, y: Any) -> Ambiguity:
    """The set that a fit to these rows would use."""
    context, solver = context_for(settings, X, y), make_solver(settings.solver, settings.tol, None)
    return resolve_ambiguity(settings, context.rows, context.provisional, solver)
