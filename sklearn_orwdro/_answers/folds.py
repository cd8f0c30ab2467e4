"""Cross-validation of a regression's final solve, for fits that no formula can stand in for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._fit.context import FitContext
from .._fit.problems import Optimum
from .._problem.rows import ScaledRows
from .._problem.solution import Status
from .._solvers.interface import make_solver

_FOLDS = 5
# Columns a row at which four fifths of the rows would be near the peak of `fold_errors`, while the
# table is not. It then gets twice as many folds.
_NEAR_PEAK = 0.6, 0.85
_ROWS_PER_COEFFICIENT = 5  # with more, a fit follows its rows much as least squares does
_TOL = 1e-3  # far under the sampling error of a mean loss


def needs_folds(context: FitContext, result: Optimum) -> bool:
    """Whether few rows hold each slope in place, and nothing ties the slopes to the pilot's.

    Of n rows, the quantile q rests on the n min(q, 1 - q) that lie on its thinner side.
    """
    settings = context.settings
    is_free = settings.tail < 0.5 or not result.ambiguity.rho or settings.alpha not in ("auto", 0)
    is_few = 2 * settings.tail * len(context.rows) <= _ROWS_PER_COEFFICIENT * _n_used(result)
    return is_free and is_few and result.status is Status.OPTIMAL


def fold_errors(context: FitContext, result: Optimum, rows: ScaledRows, kept: Array) -> Array:
    """(n, outputs), in the metric's units: each row's error under a solve that has not seen it.

    The solves use the `kept` (n,) rows alone, so they need no epsilon. The rows are distinct and in
    canonical order, so neither their given order nor repeats change the folds.

    A fit of p coefficients that passes through n < p rows has a variance that goes as n / (p - n)
    (Hastie, Montanari, Rosset and Tibshirani, 2022, Surprises in high-dimensional ridgeless least
    squares interpolation, Annals of Statistics 50). Fewer rows then fit better, so the errors are
    scaled up by the root of the ratio. A penalty that drops columns keeps off the peak at n = p.
    """
    settings, builder = context.settings, context.builder
    solver = make_solver(settings.solver, max(settings.tol, _TOL), settings.max_iter)
    ambiguity = replace(result.ambiguity, epsilon=0.0, sigma=np.inf)
    score_map = builder.metric.score_map(len(result.model), settings.fit_intercept)
    n, p = int(kept.sum()), rows.n_features + 1
    n_folds = _FOLDS * (2 if _NEAR_PEAK[0] < p / n < _NEAR_PEAK[1] else 1)
    folds = np.cumsum(kept) % n_folds
    errors = np.empty((len(rows), len(result.model)))
    for fold in np.unique(folds):
        others, own = np.flatnonzero(kept & (folds != fold)), np.flatnonzero(folds == fold)
        problems = replace(builder, rows=rows.take(others, rows.weights[others])).problems(
            ambiguity
        )
        model = np.concatenate([solver.solve(problem, None).model for _, problem in problems])
        matrix, constants = score_map.affine(model, 0)
        on_features, on_targets = np.split(matrix, [rows.n_features], axis=1)
        scores = rows.select(own).project(on_features).T + rows.targets[own] @ on_targets.T
        errors[own] = -scores - constants
    to_peak, n_seen = max(abs(n - p), n - _n_used(result), 1), n - n / n_folds
    return errors * np.sqrt(max(n / n_seen * (p - n_seen) / to_peak, 1.0))


def _n_used(result: Optimum) -> int:
    return 1 + int(np.count_nonzero(result.slopes, axis=1).max())
