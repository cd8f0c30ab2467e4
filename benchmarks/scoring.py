"""How the benchmarks split a table, score a fit, and sum up many scores."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

LEAST_RATIO = 0.8  # so that the reference's own failures cannot pay for anyone else's
TRAINING_SHARE = 0.7


def split(n_rows: int) -> list[np.ndarray]:
    """The training rows and the test rows."""
    return np.split(np.random.default_rng(0).permutation(n_rows), [int(TRAINING_SHARE * n_rows)])


def measured_columns(X: np.ndarray) -> np.ndarray:
    """Those that are no dummies."""
    return np.flatnonzero([len(set(column)) > 2 for column in X.T])


def fit_and_listen(model: Any, X: np.ndarray, y: np.ndarray) -> tuple[Any, bool]:
    """A fitted copy, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return clone(model).fit(X, y), bool(caught)


def mean_error(fitted: Any, X: np.ndarray, y: np.ndarray) -> float:
    return float(np.abs(fitted.predict(X) - y).mean())


def geometric_mean(ratios: ArrayLike) -> Any:
    return np.exp(np.log(ratios).mean(axis=0))
