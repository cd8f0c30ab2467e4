import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import Ridge

from sklearn_orwdro._problem.blocks import add_up
from sklearn_orwdro._robust.empirical_bayes import choose_shrinkage
from sklearn_orwdro._robust.ridge import NormalEquations, Regression, Sums, refit
from sklearn_orwdro._robust.ridge_path import RidgePath

RNG = np.random.default_rng(0)
X, WEIGHTS = RNG.normal(1, 1, (40, 3)), RNG.uniform(0.5, 2, 40)
Y = RNG.normal(X @ [1, -2, 0])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("anchor", [None, (np.zeros(3), 0.0)])
def test_a_step_from_anywhere_is_ridge_regression(form, anchor):
    design = Regression(form(X), Y, WEIGHTS, anchor)
    fit = refit(design, design.fit_of(np.array([5.0, 0, -9]), 3.0), WEIGHTS, 2.0)[0]
    ridge = Ridge(2.0, fit_intercept=anchor is None).fit(X, Y, WEIGHTS)
    assert_allclose(fit.residuals, Y - ridge.predict(X), atol=1e-9)


def test_leverages_give_the_deletion_residuals():
    design = Regression(X, Y, WEIGHTS, None)
    equations = NormalEquations(Sums.of(X, Y, WEIGHTS), None)
    fit = design.fit_of(*equations.step(np.zeros(3), 0.0, 0.0))
    hat = WEIGHTS * equations.uncertainty().leverages(X)
    deleted = [
        refit(design, fit, WEIGHTS * (np.arange(40) != i), 0.0)[0].residuals[i] for i in range(40)
    ]
    assert_allclose(fit.residuals / (1 - hat), deleted)


def test_the_sums_of_blocks_add_up():
    parts = [Sums.of(X[rows], Y[rows], WEIGHTS[rows]) for rows in (slice(7), slice(7, None))]
    for total, whole in zip(add_up(parts), Sums.of(X, Y, WEIGHTS), strict=True):
        assert_allclose(total, whole)


def test_the_likeliest_ridge_is_the_noise_over_the_slopes_variance():
    rng = np.random.default_rng(1)
    features = rng.normal(size=(2000, 200))
    targets = rng.normal(features @ rng.normal(0, 0.1, 200), 2)
    equations = NormalEquations(Sums.of(features, targets, np.ones(2000)), None)
    assert_allclose(
        choose_shrinkage(equations, np.zeros(200), 2000).penalty, (2 / 0.1) ** 2, rtol=0.4
    )


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("d", [4, 40])
def test_the_path_has_the_deletion_residuals_of_refits(d, fit_intercept, form):
    X, y, weights = np.random.default_rng(0).normal(1, 1, (15, d)), Y[:15], WEIGHTS[:15]
    ridge = Ridge(3, fit_intercept=fit_intercept)
    refits = [ridge.fit(X, y, weights * (np.arange(15) != i)).predict(X)[i] for i in range(15)]
    path = RidgePath(form(X), y[:, None], weights, None if fit_intercept else (np.zeros(d), 0.0))
    assert_allclose(path.leave_one_out(3.0)[0].residuals[:, 0], y - refits, atol=1e-8)
    assert_allclose(path.slopes(3.0)[:, 0], ridge.fit(X, y, weights).coef_, atol=1e-8)
