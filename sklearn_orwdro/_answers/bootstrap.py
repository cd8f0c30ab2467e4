"""Standard errors from refits with random weights: the Bayesian bootstrap.

It drops no row, so no refit loses a rare class or level. The draws are seeded and follow the
table's own order, so the order of the rows changes nothing. The rows of a group share a draw.

Reference: Rubin (1981), The Bayesian bootstrap, Annals of Statistics 9.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

# scikit-learn's wrappers swap the process's warning filters, which threads cannot do safely.
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning

from .._arrays import Array, Matrix
from .._data.dataset import MemoryDataset
from .._data.table import CanonicalTable
from .._data.targets import TargetCoding
from .._fit.context import build_contexts
from .._fit.preparation import Caches
from .._fit.progress import Progress
from .._fit.solving import coefficients, solve
from .._fit.state import FittedState
from .._problem.solution import Status
from .._validation.warning import warn
from .design import Sampling


def bootstrap_errors(
    state: FittedState,
    table: CanonicalTable,
    sampling: Sampling,
    n_resamples: int,
    parallel: dict[str, Any],
) -> Array:
    """The standard deviation of `stacked_coefficients`."""
    rows = table.features(), table.targets, table.labels
    refits = (delayed(_refit)(state, *rows, sampling, seed) for seed in range(n_resamples))
    models, converged = zip(*Parallel(**parallel)(refits), strict=True)
    if not all(converged):
        warn(
            ConvergenceWarning(
                f"{converged.count(False)} of {n_resamples} refits did not converge, which adds to "
                "the standard errors. Raise max_iter or tol."
            )
        )
    units = np.abs(models).max(axis=0)
    return units * np.std(models / np.where(units > 0, units, 1.0), axis=0, ddof=1)


def _refit(
    state: FittedState, X: Matrix, targets: Array, labels: Array, sampling: Sampling, seed: int
) -> tuple[Array, bool]:
    """The coefficients of a whole fit under one draw of weights, and whether it converged."""
    weights = sampling.resampled(np.random.default_rng(seed))
    settings, coding = state.settings, state.coding
    if settings.task == "classes":
        classes = np.flatnonzero(coding.is_group)[labels]
        masses = np.bincount(classes, weights, len(coding.classes))
        coding = TargetCoding.of_classes(coding.classes, masses, settings.class_weight)
        weights = weights * coding.class_factors[classes]
    dataset = MemoryDataset(X, coding.encoded(targets, labels, weights), coding)
    (context,) = build_contexts(dataset, settings, Caches())
    result = solve(context, Progress())
    slopes, intercepts = coefficients(context, result.slopes, result.intercepts)
    refitted = replace(state, slopes=slopes, intercepts=intercepts)
    return refitted.stacked_coefficients, result.status is Status.OPTIMAL
