"""scikit-learn's default scores, as sums over the runs of a table's rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._data import open_source
from .._data.source import UncheckedRows
from .._validation.tables import check_length, check_some_weight, check_targets, check_weights
from .._validation.warning import warn


def r_squared(estimator: Any, X: Any, y: Any, sample_weight: Any) -> float:
    masses, counts, means, spreads, errors = _sums(_squares, estimator, X, y, sample_weight)
    if counts.sum() < 2:
        warn(UndefinedMetricWarning("R^2 score is not well-defined with less than two samples."))
        return np.nan
    means -= means[masses.argmax()]  # a constant must have no spread at all
    between = masses @ (means - masses @ means / masses.sum()) ** 2
    total, error = spreads.sum(axis=0) + between, errors.sum(axis=0)
    # As in r2_score, a constant target scores 1 if it is met, and otherwise 0.
    return float(1 - np.divide(error, total, out=1.0 * (error > 0), where=total > 0).mean())


def accuracy(estimator: Any, X: Any, y: Any, sample_weight: Any) -> float:
    masses, hits = _sums(_hits, estimator, X, y, sample_weight)
    return float(hits.sum() / masses.sum())


def _sums(
    function: Callable[..., tuple[Any, ...]], estimator: Any, X: Any, y: Any, sample_weight: Any
) -> list[Array]:
    """Each field of the results, the mass first."""
    check_is_fitted(estimator)
    with open_source(X, y, sample_weight) as source:
        results = source.gather(function, estimator)
    sums = [np.array(field) for field in zip(*results, strict=True)]
    check_some_weight(sums[0])
    return sums


def _squares(given: UncheckedRows, estimator: Any) -> tuple[Any, ...]:
    """The mass and the count; and each output's mean, squares about it, and squared errors."""
    predictions, targets = estimator.predict(given.X), check_targets(given.y)
    check_length(targets, n := len(predictions))
    weights = check_weights(given.sample_weight, n, is_part=True)
    targets, predictions = targets.reshape(n, -1), predictions.reshape(n, -1)
    if targets.shape != predictions.shape:
        raise ValueError(
            f"y has {targets.shape[1]} outputs, and the fit had {predictions.shape[1]}."
        )
    first = targets[weights.argmax()]
    mean = first + weights @ (targets - first) / (weights.sum() or 1.0)
    spread, error = (weights @ (targets - each) ** 2 for each in (mean, predictions))
    return weights.sum(), n, mean, spread, error


def _hits(given: UncheckedRows, estimator: Any) -> tuple[float, float]:
    predictions = estimator.predict(given.X)
    weights = check_weights(given.sample_weight, len(predictions), is_part=True)
    if not weights.any():
        return 0.0, 0.0
    return weights.sum(), weights.sum() * accuracy_score(
        given.y, predictions, sample_weight=weights
    )
