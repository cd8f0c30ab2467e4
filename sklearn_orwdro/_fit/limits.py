"""Refuses a table that is too large for the chosen solver, before the metric is fitted to it."""

from __future__ import annotations

import numpy as np

from .._data.dataset import CheckedDataset
from .._problem.losses import MAX_COEFFICIENTS, named_loss
from .._solvers.newton import check_covariance_dimension, check_width
from .settings import Settings, with_placeholders

# A wide table is solved in the span of its rows, whose basis is dense: 0.4 GB at these limits.
_MOST_COLUMNS, _MOST_WIDE_ROWS = 50_000, 1_000


def check_columns(settings: Settings, n_features: int) -> None:
    if settings.solver == "newton" and n_features > _MOST_COLUMNS:
        raise _too_wide(f"{n_features:,} columns")


def _too_wide(shape: str) -> ValueError:
    return ValueError(
        f"X has {shape}, over the limit of {MAX_COEFFICIENTS:,} columns, or of {_MOST_COLUMNS:,} "
        f"for up to {_MOST_WIDE_ROWS:,} rows. Reduce the columns (TruncatedSVD, SelectKBest), or "
        "use SGDRegressor or SGDClassifier."
    )


def check_size(settings: Settings, dataset: CheckedDataset) -> None:
    X, encoded, loss = dataset.X, dataset.encoded, named_loss(settings.loss)
    n_features, dimension = X.shape[1], X.shape[1] + encoded.targets.shape[1]
    scores, pieces = loss.parts(encoded.signs, n_features)[0]
    if settings.solver == "newton":
        if n_features <= MAX_COEFFICIENTS:
            check_width(min(n_features, X.shape[0]), len(scores))
        elif len(dataset.table) > _MOST_WIDE_ROWS:
            raise _too_wide(f"{n_features:,} columns and {len(dataset.table):,} distinct rows")
        if settings.moment == "covariance" and settings.sigma != np.inf:
            check_covariance_dimension(dimension)
        return
    from .._solvers.conic import ConicSolver  # cvxpy takes a second to import

    ConicSolver(settings.solver).check_shape(
        with_placeholders(settings), len(dataset.table), len(pieces.offsets), dimension
    )
