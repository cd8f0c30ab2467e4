import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_orwdro.datasets import (
    make_contaminated_classification,
    make_contaminated_multiregression,
    make_contaminated_regression,
)

each_generator = pytest.mark.parametrize(
    "make",
    [
        make_contaminated_regression,
        make_contaminated_classification,
        make_contaminated_multiregression,
    ],
)


def test_regression_follows_the_paper():
    data = make_contaminated_regression(random_state=0)
    bad = data.outlier_mask
    assert data.X.shape == (100, 9)
    assert_allclose(np.linalg.norm(data.coef), 1)
    assert_allclose(data.y_clean, data.X_clean @ data.coef)
    assert_allclose(data.X, 8.0 ** bad[:, None] * data.X_clean)
    assert_allclose(data.y, (-64.0) ** bad * data.y_clean + 0.1)


def test_classification_follows_the_paper():
    data = make_contaminated_classification(random_state=0)
    assert_array_equal(data.y, np.sign(data.X_clean @ data.coef))
    assert_array_equal(data.y, data.y_clean)
    expected = (-100.0) ** data.outlier_mask[:, None] * data.X_clean + 0.1 * np.eye(9)[0]
    assert_allclose(data.X, expected)


def test_multiregression_follows_the_paper():
    data = make_contaminated_multiregression(random_state=0)
    bad = data.outlier_mask[:, None]
    assert data.coef.shape == (3, 10)
    assert_allclose(data.y_clean, data.X_clean @ data.coef.T)
    assert_allclose(data.X, 10.0**bad * data.X_clean + 0.1 * np.eye(10)[0])
    assert_allclose(data.y, (-100.0) ** bad * data.y_clean)


@each_generator
@pytest.mark.parametrize("n, epsilon, count", [(100, 0.29, 29), (19, 0.1, 1), (5, 0, 0), (5, 1, 5)])
def test_outliers_are_rounded_down(make, n, epsilon, count):
    assert make(n, epsilon=epsilon, random_state=0).outlier_mask.sum() == count


@each_generator
def test_the_seed_alone_fixes_the_clean_rows(make):
    first, again = make(random_state=1), make(random_state=1)
    for key in first:
        assert_array_equal(first[key], again[key])
    untouched = make(epsilon=0, rho=0, random_state=1)
    assert_array_equal(untouched.X, first.X_clean)
    assert_array_equal(untouched.y, first.y_clean)
    assert not np.allclose(make(random_state=2).X, first.X)


def test_noise_has_the_stated_size():
    data = make_contaminated_regression(20_000, noise=0.5, random_state=0)
    assert np.std(data.y_clean - data.X_clean @ data.coef) == pytest.approx(0.5, rel=0.02)
    # A unit normal and unit noise correlate at 45 degrees, so a quarter of the labels flip.
    data = make_contaminated_classification(20_000, noise=1.0, random_state=0)
    assert np.mean(data.y != np.sign(data.X_clean @ data.coef)) == pytest.approx(0.25, abs=0.01)


@each_generator
@pytest.mark.parametrize(
    "name, value",
    [
        ("n_samples", 0),
        ("n_features", 0),
        ("epsilon", 1.5),
        ("epsilon", np.nan),
        ("rho", -1),
        ("scale", np.inf),
        ("noise", "some"),
    ],
)
def test_bad_parameters_are_named(make, name, value):
    with pytest.raises(ValueError, match=name):
        make(**{name: value})
