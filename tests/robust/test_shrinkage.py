import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import Lasso, Ridge

from sklearn_orwdro._robust.box_lasso import BoxLasso
from sklearn_orwdro._robust.ridge import Regression
from sklearn_orwdro._robust.shrinkage import shrunk_fit

RNG = np.random.default_rng(0)
X, ONES = RNG.normal(size=(50, 80)), np.ones(50)
X = (X - X.mean(axis=0)) / X.std(axis=0)
Y = RNG.normal(5 + X[:, :3] @ [3, -2, 2], 0.3)


def test_a_few_large_effects_get_a_lasso():
    fit = shrunk_fit(Regression(X, Y, ONES, None), ONES)
    assert fit.lasso > 0
    assert_allclose(fit.slopes, np.append([3, -2, 2], np.zeros(77)), atol=0.3)


def test_many_small_effects_get_a_ridge():
    rng = np.random.default_rng(1)
    factor = rng.normal(size=50)
    design = Regression(factor[:, None] + 2 * X, rng.normal(factor, 0.1), ONES, None)
    assert shrunk_fit(design, ONES).lasso == 0


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_given_lasso_is_scikit_learns_in_any_units(form):
    units, expected = np.geomspace(0.01, 100, 80), Lasso(0.1, tol=1e-12).fit(X, Y)
    fit = shrunk_fit(Regression(form(X * units + 1), Y, ONES, None), ONES, lasso=0.1 * 50)
    assert_allclose(fit.slopes * units, expected.coef_, atol=1e-6)
    assert_allclose((X * units + 1) @ fit.slopes + fit.intercept, expected.predict(X), atol=1e-6)


def test_a_ridges_errors_are_those_of_fits_without_the_row():
    fit = shrunk_fit(Regression(X, Y, ONES, None), ONES, lasso=0)
    ridge = Ridge(fit.ridge[0])
    unseen = [ridge.fit(X, Y, np.arange(50) != row).predict(X)[row] for row in range(5)]
    assert_allclose(fit.errors[:5], Y[:5] - unseen, atol=1e-6)


@pytest.mark.parametrize("lasso", [None, 0, 5])
def test_bounds_hold_and_a_constant_column_gets_no_slope(lasso):
    term = BoxLasso(np.zeros(81), np.zeros(81), np.ones(81))
    fit = shrunk_fit(Regression(np.c_[X, ONES], Y, ONES, None, bounds=term), ONES, lasso)
    assert (fit.slopes.min(), fit.slopes[-1]) == (0, 0)
    assert 0 < fit.slopes.max() <= 1 + 1e-12
