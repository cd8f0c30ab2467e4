import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.optimize import lsq_linear
from sklearn.linear_model import Lasso

from sklearn_orwdro._robust.box_lasso import BoxLasso, minimise_quadratic

RNG = np.random.default_rng(0)
X = RNG.normal(size=(30, 8)) + RNG.normal(size=(30, 1))
Y = RNG.normal(X[:, :3] @ [2, -1, 1])
each_start = pytest.mark.parametrize("start", [np.zeros(8), RNG.normal(0, 10, 8)])


def solved(X, start, term):
    return minimise_quadratic(X.T @ X / 30, X.T @ (X @ start - Y) / 30, start, term)


@each_start
@pytest.mark.parametrize("positive", [False, True])
def test_it_is_the_lasso_with_its_exact_zeros(start, positive):
    term = BoxLasso(np.full(8, 0.2), np.full(8, 0 if positive else -np.inf), np.full(8, np.inf))
    expected = Lasso(0.2, fit_intercept=False, positive=positive, tol=1e-12).fit(X, Y).coef_
    assert_allclose(solved(X, start, term), expected, atol=1e-8)
    assert_array_equal(solved(X, start, term) == 0, expected == 0)


@each_start
def test_without_a_penalty_it_is_bounded_least_squares(start):
    lower, upper = np.linspace(-1, 0.2, 8), np.linspace(0.5, 1, 8)
    expected = lsq_linear(X, Y, (lower, upper), method="bvls").x
    assert_allclose(solved(X, start, BoxLasso(np.zeros(8), lower, upper)), expected, atol=1e-8)


def test_copies_of_a_column_share_its_slope():
    single, double = (
        solved(table, np.zeros(d), BoxLasso.none(d)._replace(weights=np.full(d, 0.2)))
        for table, d in [(X, 8), (np.hstack([X, X]), 16)]
    )
    assert_allclose(double[:8] + double[8:], single, atol=1e-6)


def test_a_term_in_other_units_has_the_same_value_and_bounds():
    term, units = BoxLasso(np.array([1.0, 2]), -np.ones(2), np.ones(2)), np.array([10, 0.1])
    x = np.array([0.5, -3])
    assert term.in_units(units).value(x / units) == approx(term.value(x))
    assert_allclose(term.in_units(units).clip(x / units) * units, [0.5, -1])
