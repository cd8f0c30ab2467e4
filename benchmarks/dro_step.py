"""What the DRO step adds: the default against rho=0 and against the pilot alone.

Usage: python benchmarks/dro_step.py. It rewrites docs/results/dro_step.rst.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from reporting import table, write
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegression, RidgeCV

from sklearn_orwdro import ORWDROClassifier, ORWDRORegressor
from sklearn_orwdro._fit.state import FittedState

SEEDS, TEST_ROWS, BAD_SHARE = 4, 2000, 0.1
SHAPES = {"long": (1000, 10), "wide": (150, 300), "text-like": (400, 1000)}


def features_and_signal(rng: np.random.Generator, kind: str) -> tuple[Any, np.ndarray]:
    """Every column tells a little. The signal has a standard deviation of 1."""
    n, d = SHAPES[kind]
    if kind == "text-like":
        chances = rng.lognormal(0, 0.5, (2, d)) / np.arange(10, 10 + d)
        topics = rng.integers(2, size=n + TEST_ROWS)
        counts = rng.multinomial(40, (chances / chances.sum(axis=1, keepdims=True))[topics])
        X = TfidfTransformer().fit_transform(sparse.csr_array(counts))
        signal = X @ np.log(chances[1] / chances[0])
    else:
        X = rng.normal(size=(n + TEST_ROWS, d))
        X += rng.normal(size=(len(X), 5)) @ rng.normal(0, 0.5, (5, d))
        signal = X @ rng.normal(size=d)
    return X, (signal - signal.mean()) / signal.std()


def pilot_predictions(model: Any, X: Any) -> np.ndarray:
    metric = FittedState.of(model).metric
    if not is_classifier(model):
        at_zero = metric.target_center - metric.pilot @ metric.feature_centers[0]
        return np.ravel(X @ metric.pilot.T + at_zero)
    judge: Any = metric.judge
    slopes = judge.slopes / metric.feature_scales
    at_zero = judge.slopes @ judge.anchors[0] - slopes @ metric.feature_centers[0]
    return (X @ slopes.T + at_zero + judge.intercepts).argmax(axis=1)


def errors(kind: str, classify: bool, seed: int) -> list[float]:
    """Of the default, rho=0, the pilot and the rival: the share wrong, or the mean absolute one."""
    rng, n = np.random.default_rng(seed), SHAPES[kind][0]
    X, signal = features_and_signal(rng, kind)
    y, is_bad = rng.normal(signal, 0.3), rng.random(n) < BAD_SHARE
    y = 1 * (y > 0) if classify else y
    spoilt = y[:n] ^ is_bad if classify else y[:n] + 5 * is_bad
    ours = ORWDROClassifier if classify else ORWDRORegressor
    rival = LogisticRegression(max_iter=500) if classify else RidgeCV(np.logspace(-2, 4, 13))
    models = [model.fit(X[:n], spoilt) for model in (ours(), ours(rho=0), rival)]
    predictions = [model.predict(X[n:]) for model in models]
    predictions.insert(2, pilot_predictions(models[0], X[n:]))
    return [np.abs(each - y[n:]).mean() for each in predictions]


if __name__ == "__main__":
    rows = []
    for task in ("classes", "regression"):
        for kind, (n, d) in SHAPES.items():
            means = np.mean([errors(kind, task == "classes", seed) for seed in range(SEEDS)], 0)
            rows.append([task, f"{kind}, {n:,} × {d:,}", *(f"{mean:.3f}" for mean in means)])
    header = ["Task", "Table", "Default", "rho=0", "Pilot alone", "Rival"]
    write(
        "dro_step.rst", table("Test error, with a tenth of the training rows spoilt", header, rows)
    )
