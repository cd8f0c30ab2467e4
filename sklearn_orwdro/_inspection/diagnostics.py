"""Where rows lie in a fitted model's metric."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._data import collect
from .._data.dataset import MemoryDataset, distances
from .._fit.state import FittedState
from .._validation.tables import check_features, check_weights, require_y


class RowDiagnostics(NamedTuple):
    distance: Array  # from the centre
    leverage: Array  # that of the features alone
    inlier_mask: Array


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
    everyone = np.arange(dataset.X.shape[0])
    distance, leverage = distances(state.metric, dataset.X, dataset.encoded, everyone)
    return RowDiagnostics(distance, leverage, distance <= state.cutoff)
