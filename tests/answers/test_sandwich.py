"""The M-estimators behind `coef_table`, and their standard errors."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse

from sklearn_orwdro._answers.design import Design
from sklearn_orwdro._answers.sandwich import logistic_regression, smoothed_quantile_regression


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_a_start_that_is_many_noise_levels_off(level):
    X, y = np.split(np.random.default_rng(0).normal(size=(300, 3)), [2], axis=1)
    design = Design.of(X, np.ones(300), np.ones(300), fit_intercept=True)
    near, far = (
        smoothed_quantile_regression(design, [0, 0, off], np.full(300, off), y[:, 0], level, 0.3)
        for off in (0.0, 1e3)
    )
    assert_allclose(far[:2], near[:2], atol=1e-3)


@pytest.mark.parametrize("sizes", [[1] * 36, [1, 1, 2, 2, 2, 3, 4, 5, 8, 8]], ids=["HC3", "CR3"])
def test_the_errors_are_the_jackknifes_by_one_newton_step(sizes):
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    X, y, ones = rng.normal(size=(36, 3)), rng.integers(2, size=36), np.ones(36)
    coef = sm.Logit(y, X).fit(disp=0).params
    others = (sm.Logit(y[groups != g], X[groups != g]) for g in range(len(sizes)))
    steps = [np.linalg.solve(each.hessian(coef), each.score(coef)) for each in others]
    members = sparse.csr_array((ones, (groups, np.arange(36)))) if len(sizes) < 36 else None
    fit = logistic_regression(Design(X, np.eye(3), ones, ones, members), np.zeros(3), 0 * ones, y)
    assert_allclose([fit.coef, fit.std_error], [coef, np.linalg.norm(steps, axis=0)], atol=1e-4)
