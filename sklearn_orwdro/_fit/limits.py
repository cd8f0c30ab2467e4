"""Refuses a table that is too large for the chosen solver, before the metric is fitted to it."""

from __future__ import annotations

import numpy as np

from .._data.dataset import Dataset
from .._problem.losses import named_loss
from .._solvers.newton import check_covariance_dimension, check_width
from .rules import with_placeholders
from .settings import Settings


def check_columns(settings: Settings, n_features: int) -> None:
    if settings.solver == "newton":
        check_width(n_features)


def check_size(settings: Settings, dataset: Dataset) -> None:
    X, encoded, loss = dataset.X, dataset.encoded, named_loss(settings.loss)
    n_features, dimension = X.shape[1], X.shape[1] + encoded.targets.shape[1]
    scores, pieces = loss.parts(encoded.signs, n_features)[0]
    if settings.solver == "newton":
        check_width(n_features, len(scores))
        if settings.moment == "covariance" and settings.sigma != np.inf:
            check_covariance_dimension(dimension)
        return
    from .._solvers.conic import ConicSolver  # cvxpy takes a second to import

    ConicSolver(settings.solver).check_shape(
        with_placeholders(settings), len(dataset.table), len(pieces.offsets), dimension
    )
