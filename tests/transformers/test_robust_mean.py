import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from sklearn_orwdro import ORWDRORegressor, RobustMean


def test_trimmed_mean_is_the_textbook_one():
    X = np.random.default_rng(0).lognormal(size=(100, 3))
    assert_allclose(RobustMean(trim=0.2).fit(X).location_, stats.trim_mean(X, 0.2))
    assert_allclose(RobustMean(trim=0).fit(X).location_, X.mean(axis=0))


def error(method, d, shift):
    X = np.random.default_rng(0).normal(size=(100 * d, d))
    clean = X[10 * d :].mean(axis=0)
    X[: 10 * d] = shift + 0.1 * X[: 10 * d]
    return np.linalg.norm(RobustMean(method).fit(X).location_ - clean)


@pytest.mark.parametrize("shift", [0.5, 1, 5, 1e6])
def test_the_filters_error_does_not_grow_with_the_dimension(shift):
    assert error("filter", 100, shift) < 0.15
    assert error("trimmed", 100, shift) > 0.8
    assert error("trimmed", 100, shift) > 2.5 * error("trimmed", 10, shift)


def test_scales():
    rng = np.random.default_rng(0)
    X = np.c_[3 * rng.normal(size=5000), 7 * (rng.random(5000) < 0.01), np.zeros(5000)]
    X[:500, 0] = 1e6
    mean = RobustMean().fit(X)
    assert mean.scale_ == approx([3, 7, 1], rel=0.05)
    assert_allclose(mean.inverse_transform(mean.transform(X)), X, atol=1e-9)


@pytest.mark.parametrize(
    ("parameters", "mean"),
    [
        ({}, RobustMean()),
        ({"moment": "covariance"}, RobustMean("filter")),
        ({"center": "filter"}, RobustMean("filter")),
        ({"center": RobustMean(trim=0.2)}, RobustMean(trim=0.2)),
    ],
)
def test_the_estimators_use_it(parameters, mean):
    table = np.random.default_rng(0).gamma(3, size=(80, 3))
    model = ORWDRORegressor(metric="euclidean", **parameters).fit(table[:, :2], table[:, 2])
    assert_allclose(model.center_, mean.fit(table).location_)
