"""Seeded properties of the default fit: order, weights, units and breakdown."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_classifier

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor, RobustMean

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.parametrize("seed", range(6)),
    pytest.mark.parametrize(
        "estimator",
        [
            ORWDRORegressor(),
            ORWDRORegressor(metric="scaled"),
            ORWDROMultiRegressor(),
            ORWDROClassifier(),
            RobustMean(),
            RobustMean("filter"),
        ],
        ids=repr,
    ),
]


def table(estimator, seed):
    """Normal, skewed and two-valued columns, with a few bad rows."""
    rng = np.random.default_rng(seed)
    n = [40, 150, 2500][seed % 3]
    X = np.c_[rng.normal(size=(n, 2)), rng.lognormal(size=n), rng.random(n) < 0.3]
    Y = X @ rng.normal(size=(4, 2)) + 0.5 * rng.normal(size=(n, 2))
    X[: n // 20, 1] += 50
    if is_classifier(estimator):
        return X, Y[:, 0] > np.median(Y[:, 0]), rng
    return X, Y if isinstance(estimator, ORWDROMultiRegressor) else Y[:, 0], rng


def output(estimator, X, y, new, **fit_parameters):
    fitted = clone(estimator).fit(X, y, **fit_parameters)
    if isinstance(fitted, RobustMean):
        return fitted.transform(new)
    return fitted.decision_function(new) if is_classifier(fitted) else fitted.predict(new)


def test_row_order_does_not_matter(estimator, seed):
    X, y, rng = table(estimator, seed)
    order = rng.permutation(len(X))
    assert_array_equal(output(estimator, X[order], y[order], X), output(estimator, X, y, X))


def test_weights_drop_and_repeat_rows(estimator, seed):
    X, y, rng = table(estimator, seed)
    weights = rng.integers(0, 3, len(X))
    repeated = output(estimator, X.repeat(weights, axis=0), y.repeat(weights, axis=0), X)
    assert_array_equal(output(estimator, X, y, X, sample_weight=weights), repeated)
    shares = weights / weights.sum()
    assert_allclose(output(estimator, X, y, X, sample_weight=shares), repeated, atol=1e-3)


def test_units_do_not_matter(estimator, seed):
    X, y, rng = table(estimator, seed)
    expected = output(estimator, X, y, X)
    factors = 10.0 ** rng.choice([-9, -3, 0, 4, 9], 4)
    # A shift of 1e9 leaves seven digits.
    X = (X + 10.0 ** rng.choice([-9, 0, 4, 9], 4)) * factors
    factor, shift = 1.0, 0.0
    if hasattr(estimator, "score") and not is_classifier(estimator):
        factor = 10.0 ** rng.choice([-9, 0, 9], y.shape[1:])
        shift = 10.0 ** rng.choice([0, 9], y.shape[1:])
        y = (y + shift) * factor
    assert_allclose(output(estimator, X, y, X) / factor - shift, expected, atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize("share", [0.1, 0.3])
def test_bad_rows_at_infinity_leave_the_fit_bounded(estimator, seed, share):
    X, y, rng = table(estimator, seed)
    X, y = X[len(X) // 20 :], y[len(X) // 20 :]
    count = int(share * len(X))
    clean = output(estimator, X[count:], y[count:], X)
    directions = rng.normal(size=(count, 4)) if seed % 2 else np.ones((count, 4))
    for distance in (1e3, 1e30, 1e300):
        bad_X, bad_y = X.copy(), y.copy()
        bad_X[:count] = distance * directions
        if not is_classifier(estimator):
            bad_y[:count] = -distance
        with warnings.catch_warnings():
            if share == 0.3:  # one more flagged row takes it over the share that is told
                warnings.filterwarnings("ignore", ".*a table seldom holds so much garbage")
            dirty = output(estimator, bad_X, bad_y, X)
        assert np.abs(dirty - clean).mean() < 1.5 * clean.std()
