"""Small random tables, made of the columns and targets that have tripped robust fits."""

import numpy as np
from sklearn.base import is_classifier
from sklearn.preprocessing import PolynomialFeatures, SplineTransformer

from sklearn_orwdro import ORWDROMultiRegressor


def seasonal(rng, n):
    angles = 2 * np.pi * np.outer(np.arange(n), [1, 2]) / rng.choice([4, 7, 12, 24])
    return np.c_[np.sin(angles), np.cos(angles)]


def splines(rng, n):
    scores = rng.choice([0, 1, 2, 3, 4.01, 8], n) if rng.random() < 0.5 else rng.lognormal(size=n)
    return SplineTransformer(4).fit([[0], [8]]).transform(scores[:, None])


def levels(rng, n):
    return np.eye(4)[rng.choice(4, n, p=[0.03, 0.12, 0.25, 0.6])]


COLUMNS = {
    "normal": lambda rng, n: rng.normal(size=(n, 2)),
    "skewed": lambda rng, n: rng.lognormal(0, 1.5, n),
    "constant": lambda rng, n: np.full(n, rng.choice([0, 1, -7.3])),
    "duplicate": lambda rng, n: np.outer(rng.normal(size=n), [1, 1, -2]),
    "counts": lambda rng, n: rng.poisson(rng.choice([0.2, 3]), n),
    "mostly zero": lambda rng, n: rng.lognormal(size=n) * (rng.random(n) < 0.2),
    "trend": lambda rng, n: rng.choice([0, 1990]) + np.arange(n),
    "coded": lambda rng, n: np.where(rng.random(n) < 0.1, -999, rng.normal(50, 10, n).round()),
    "cubic": lambda rng, n: PolynomialFeatures(3).fit_transform(rng.random((n, 1))),
    "wide": lambda rng, n: rng.normal(size=(n, min(2 * n, 40))),
    "seasonal": seasonal,
    "splines": splines,
    "levels": levels,
}
TARGETS = {
    "noisy": lambda rng, signal: rng.normal(signal, 0.5),
    "exact": lambda rng, signal: signal,
    "constant": lambda rng, signal: 0 * signal + rng.choice([0, 2.7]),
    "tied": lambda rng, signal: np.maximum(rng.normal(signal, 0.5), 0),
    "wild": lambda rng, signal: rng.normal(signal, 0.5) + 50 * (rng.random(signal.shape) < 0.1),
}


def features(rng, n, kinds):
    return np.column_stack([COLUMNS[kind](rng, n) for kind in kinds]).astype(float)


def targets(rng, estimator, X, kind):
    """Of the form that the estimator takes. A classifier gets two or three classes."""
    deviations = np.where(X.std(axis=0) > 1e-9, X.std(axis=0), np.inf)
    slopes = rng.normal(size=(X.shape[1], 2)) / np.sqrt(X.shape[1])
    Y = TARGETS[kind](rng, (X - X.mean(axis=0)) / deviations @ slopes)
    if is_classifier(estimator):
        return np.digitize(Y[:, 0], np.quantile(Y[:, 0], [0.4, 0.75][: rng.integers(1, 3)]), True)
    return Y if isinstance(estimator, ORWDROMultiRegressor) else Y[:, 0]


def rounded_otherwise(rng, values, dtype):
    """Each cell off by a rounding error of its column's size, as a zero of a sine is."""
    sizes = np.abs(values).max(axis=0)
    return (values + np.finfo(dtype).eps * sizes * rng.uniform(-1, 1, values.shape)).astype(dtype)
