"""The contamination models of Nietert, Goldfeld and Shafiee (2023), as seeded generators.

Each draws standard normal features, shifts every row by `rho`, and corrupts
``floor(epsilon * n_samples)`` rows grossly. With the same seed, the clean rows do not depend on
`epsilon`, `rho` or `scale`.
"""

from __future__ import annotations

from numbers import Integral, Real

import numpy as np
from sklearn.utils import Bunch, check_random_state, check_scalar

from ._arrays import Array

__all__ = [
    "make_contaminated_classification",
    "make_contaminated_multiregression",
    "make_contaminated_regression",
]


def make_contaminated_regression(
    n_samples: int = 100,
    n_features: int = 9,
    *,
    epsilon: float = 0.1,
    rho: float = 0.1,
    scale: float = 8.0,
    noise: float = 0.0,
    random_state: int | np.random.RandomState | None = None,
) -> Bunch:
    """Generate a linear regression with outliers of high leverage.

    An outlier ``(x, y)`` becomes ``(scale * x, -scale**2 * y)``. Then `rho` is added to every
    target.

    Parameters
    ----------
    n_samples : int, default=100
        The number of rows.
    n_features : int, default=9
        The number of features. The paper's dimension, 10, also counts the target.
    epsilon : float in [0, 1], default=0.1
        The share of outliers, rounded down to whole rows.
    rho : float, default=0.1
        The shift of every target.
    scale : float, default=8.0
        How far out the outliers lie.
    noise : float, default=0.0
        The standard deviation of normal noise in the clean targets.
    random_state : int, RandomState or None, default=None
        Pass an int for the same data on every call.

    Returns
    -------
    Bunch
        ``X`` and ``X_clean`` of shape (n_samples, n_features); ``y``, ``y_clean`` and the boolean
        ``outlier_mask`` of shape (n_samples,); and the true ``coef``, a unit vector.
    """
    _check_sizes(rho=rho, scale=scale)
    data = _draw_clean(n_samples, n_features, None, epsilon, noise, random_state)
    data.X[data.outlier_mask] *= scale
    data.y[data.outlier_mask] *= -(scale**2)
    data.y += rho
    return data


def make_contaminated_classification(
    n_samples: int = 100,
    n_features: int = 9,
    *,
    epsilon: float = 0.1,
    rho: float = 0.1,
    scale: float = 100.0,
    noise: float = 0.0,
    random_state: int | np.random.RandomState | None = None,
) -> Bunch:
    """Generate two classes with outliers far on the wrong side of the boundary.

    An outlier keeps its label, and its features ``x`` become ``-scale * x``. Then `rho` is added
    to the first feature of every row.

    Parameters
    ----------
    n_samples : int, default=100
        The number of rows.
    n_features : int, default=9
        The number of features. The paper's dimension, 10, also counts the label.
    epsilon : float in [0, 1], default=0.1
        The share of outliers, rounded down to whole rows.
    rho : float, default=0.1
        The shift of the first feature.
    scale : float, default=100.0
        How far out the outliers lie.
    noise : float, default=0.0
        The standard deviation of normal noise added to ``x @ coef`` before its sign is taken.
    random_state : int, RandomState or None, default=None
        Pass an int for the same data on every call.

    Returns
    -------
    Bunch
        ``X`` and ``X_clean`` of shape (n_samples, n_features); the equal labels ``y`` and
        ``y_clean``, -1 or 1, and the boolean ``outlier_mask``, of shape (n_samples,); and the true
        ``coef``, a unit vector.
    """
    _check_sizes(rho=rho, scale=scale)
    data = _draw_clean(n_samples, n_features, None, epsilon, noise, random_state)
    data.y_clean = np.where(data.y_clean < 0, -1, 1)
    data.y = data.y_clean.copy()
    data.X[data.outlier_mask] *= -scale
    data.X[:, 0] += rho
    return data


def make_contaminated_multiregression(
    n_samples: int = 100,
    n_features: int = 10,
    *,
    n_targets: int = 3,
    epsilon: float = 0.1,
    rho: float = 0.1,
    scale: float = 10.0,
    noise: float = 0.0,
    random_state: int | np.random.RandomState | None = None,
) -> Bunch:
    """Generate a linear regression on several targets with outliers of high leverage.

    An outlier ``(x, y)`` becomes ``(scale * x, -scale**2 * y)``. Then `rho` is added to the first
    feature of every row.

    Parameters
    ----------
    n_samples : int, default=100
        The number of rows.
    n_features : int, default=10
        The number of features.
    n_targets : int, default=3
        The number of targets.
    epsilon : float in [0, 1], default=0.1
        The share of outliers, rounded down to whole rows.
    rho : float, default=0.1
        The shift of the first feature.
    scale : float, default=10.0
        How far out the outliers lie.
    noise : float, default=0.0
        The standard deviation of normal noise in the clean targets.
    random_state : int, RandomState or None, default=None
        Pass an int for the same data on every call.

    Returns
    -------
    Bunch
        ``X`` and ``X_clean`` of shape (n_samples, n_features); ``y`` and ``y_clean`` of shape
        (n_samples, n_targets); the boolean ``outlier_mask`` of shape (n_samples,); and the true
        ``coef`` of shape (n_targets, n_features), with standard normal entries.
    """
    check_scalar(n_targets, "n_targets", Integral, min_val=1)
    _check_sizes(rho=rho, scale=scale)
    data = _draw_clean(n_samples, n_features, n_targets, epsilon, noise, random_state)
    data.X[data.outlier_mask] *= scale
    data.y[data.outlier_mask] *= -(scale**2)
    data.X[:, 0] += rho
    return data


def _check_sizes(**sizes: float) -> None:
    for name, size in sizes.items():
        if not (isinstance(size, Real) and 0 <= size < np.inf):
            raise ValueError(f"{name} must be a finite number >= 0, not {size!r}.")


def _draw_clean(
    n_samples: int,
    n_features: int,
    n_targets: int | None,
    epsilon: float,
    noise: float,
    random_state: int | np.random.RandomState | None,
) -> Bunch:
    """Clean rows, copies of them to corrupt, and the choice of outliers."""
    check_scalar(n_samples, "n_samples", Integral, min_val=1)
    check_scalar(n_features, "n_features", Integral, min_val=1)
    _check_sizes(epsilon=epsilon, noise=noise)
    check_scalar(epsilon, "epsilon", Real, max_val=1)
    rng = check_random_state(random_state)
    coef: Array
    if n_targets is None:
        coef = rng.standard_normal(n_features)
        coef /= np.linalg.norm(coef)
    else:
        coef = rng.standard_normal((n_targets, n_features))
    X = rng.standard_normal((n_samples, n_features))
    y = X @ coef.T
    y += noise * rng.standard_normal(y.shape)
    # 0.29 * 100 is just below 29.
    outlier_mask = rng.permutation(n_samples) < int(round(epsilon * n_samples, 6))
    return Bunch(X=X.copy(), y=y.copy(), X_clean=X, y_clean=y, coef=coef, outlier_mask=outlier_mask)
