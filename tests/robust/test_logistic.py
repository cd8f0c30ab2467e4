import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression

from sklearn_orwdro._robust import logistic
from sklearn_orwdro._robust.logistic import Classes


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_it_is_scikit_learns_model_on_standardised_columns(form, fit_intercept, monkeypatch):
    monkeypatch.setattr(logistic, "_ONE_THREAD_PRODUCTS", 500)  # four blocks of dense rows
    X, labels = load_iris(return_X_y=True)
    origin, units, weights = X.mean(axis=0), X.std(axis=0), np.linspace(0.5, 2, 150)
    classes = Classes(form(X), labels, 3, origin, units, fit_intercept)
    chances = classes.losses(classes.fit(weights, classes.blank_model()))[1]
    standardised = (X - origin) / units
    reference = LogisticRegression(tol=1e-8, fit_intercept=fit_intercept)
    assert_allclose(
        chances.T,
        reference.fit(standardised, labels, weights).predict_proba(standardised),
        atol=1e-3,
    )
