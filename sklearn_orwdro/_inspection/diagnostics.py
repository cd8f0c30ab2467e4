"""Where rows lie in a fitted model's metric."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._data import collect
from .._data.dataset import MemoryDataset, locate
from .._fit.state import FittedState
from .._validation.tables import check_features, check_weights, require_y


class RowDiagnostics(NamedTuple):
    distance: Array  # from the centre
    leverage: Array  # that of the features alone
    inlier_mask: Array
    score: Array  # how suspect the row is; over 1 exactly where it is flagged


def read_rows(
    estimator: Any, X: Any, y: Any, sample_weight: Any = None
) -> tuple[FittedState, MemoryDataset]:
    """The estimator's state, and rows that are checked against it."""
    state = FittedState.of(estimator)
    require_y(estimator, y)
    X, y, sample_weight = collect(X, y, sample_weight)
    X = check_features(estimator, X, reset=False)
    encoded = state.coding.encode(y, check_weights(sample_weight, X.shape[0]))
    return state, MemoryDataset(X, encoded, state.coding)


def read_training_rows(
    estimator: Any, X: Any, y: Any, sample_weight: Any
) -> tuple[FittedState, MemoryDataset]:
    state, dataset = read_rows(estimator, X, y, sample_weight)
    if not dataset.encoded.weights.any():
        raise ValueError("y has none of the fitted labels. Pass the training rows.")
    return state, dataset


def diagnose_rows(estimator: Any, X: Any, y: Any) -> RowDiagnostics:
    state, dataset = read_rows(estimator, X, y)
    X, metric = dataset.X, state.metric
    distance, leverage, score = locate(metric, X, dataset.encoded, np.arange(X.shape[0]))
    kept, relative = distance <= state.cutoff, distance / (state.cutoff or np.finfo(float).eps)
    if metric.judge is not None:  # within the ball, a row's distance is no sign of a fault
        relative[kept] = np.minimum(score[kept] * (metric.rim / state.cutoff), 1.0)
    return RowDiagnostics(distance, leverage, kept, relative)
