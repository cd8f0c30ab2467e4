"""Both solvers, through the estimators, against values and forms that are known independently."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from sklearn.base import clone
from sklearn.linear_model import QuantileRegressor

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor

# Older than both solvers. tests/data/make_optimal_values.py recomputes the risks with cvxpy alone.
TABLES = json.loads((Path(__file__).parents[1] / "data" / "optimal-values.json").read_text())
ESTIMATORS = {"absolute": ORWDRORegressor, "hinge": ORWDROClassifier, "l1": ORWDROMultiRegressor}
KNOWN = [(table, fit) for table in TABLES for fit in table["fits"]]


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("solver", ["newton", "clarabel"])
@pytest.mark.parametrize(("table", "fit"), KNOWN)
def test_known_optimal_values(table, fit, solver):
    names = ("epsilon", "rho", "sigma", "p", "moment", "fit_intercept")
    estimator = ESTIMATORS[table["loss"]](
        metric="euclidean", center=table["center"], solver=solver, **{n: fit[n] for n in names}
    )
    estimator.fit(table["X"], table["y"])
    assert estimator.worst_case_risk_ == approx(fit["worst_case_risk"], rel=1e-5)
    assert estimator.solver_ == solver
    assert fit["fit_intercept"] or not np.any(estimator.intercept_)


@pytest.mark.parametrize("n", [60, 1500])
@pytest.mark.parametrize("p", [1, 2])
def test_plain_wasserstein_dro_is_the_regularised_loss(n, p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3))
    y = X @ [1, -2, 0.5] + rng.normal(size=n)
    plain = {"epsilon": 0, "sigma": np.inf, "rho": 0.1, "metric": "euclidean"}
    w, b = cp.Variable(3), cp.Variable()
    risk = cp.mean(cp.abs(X @ w + b - y)) + 0.1 * cp.norm(cp.hstack([w, -1]))
    best = cp.Problem(cp.Minimize(risk)).solve(cp.CLARABEL)
    regressor = ORWDRORegressor(p=p, **plain).fit(X, y)
    assert regressor.worst_case_risk_ == approx(best, rel=1e-5)
    assert regressor.coef_ == approx(w.value, abs=5e-3)

    risk = cp.mean(cp.pos(1 - cp.multiply(np.sign(y), X @ w + b))) + 0.1 * cp.norm(w)
    best = cp.Problem(cp.Minimize(risk)).solve(cp.CLARABEL)
    hinge = ORWDROClassifier(p=p, **plain).fit(X, y > 0).worst_case_risk_
    # In order 2 the adversary cannot spend all of rho on the rows that have a loss.
    assert hinge == approx(best, rel=1e-5) if p == 1 else hinge < best


@pytest.mark.parametrize("estimator", [ORWDRORegressor, ORWDROClassifier])
@pytest.mark.parametrize("moment", ["trace", "covariance"])
@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
def test_a_rho_that_cannot_be_spent_changes_nothing(estimator, moment, p):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(30, 2))
    y = X.sum(axis=1) + rng.normal(size=30)
    y = y > 0.5 if estimator is ORWDROClassifier else y
    model = estimator(p=p, moment=moment, epsilon=0.1, sigma=2.0, metric="euclidean")
    expected = clone(model).set_params(rho=100, solver="clarabel").fit(X, y).worst_case_risk_
    for rho in (100, 1e6, 1e12):
        assert model.set_params(rho=rho).fit(X, y).worst_case_risk_ == approx(expected, rel=1e-5)


@pytest.mark.parametrize("quantile", [0.2, 0.5, 0.9])
def test_no_ambiguity_is_quantile_regression(quantile):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(101, 3))
    y = X.sum(axis=1) + rng.normal(size=101)
    ours = ORWDRORegressor(loss="quantile", quantile=quantile, epsilon=0, rho=0, sigma=np.inf)
    theirs = QuantileRegressor(quantile=quantile, alpha=0)
    assert ours.fit(X, y).coef_ == approx(theirs.fit(X, y).coef_, abs=1e-3)


@pytest.mark.parametrize(("p", "norm"), [(1.5, 2), (3, 2), (1, 1), (2, np.inf)])
def test_other_orders_and_norms_go_to_the_conic_model(p, norm):
    rng = np.random.default_rng(2)
    X, y = rng.normal(size=(30, 2)), rng.normal(size=30)
    model = ORWDRORegressor(p=p, norm=norm, epsilon=0, rho=0.2, sigma=np.inf, metric="euclidean")
    model.fit(X, y)
    slope = np.linalg.norm([*model.coef_, 1], {2: 2, 1: np.inf, np.inf: 1}[norm])
    assert model.solver_ == "clarabel"
    expected = np.abs(model.predict(X) - y).mean() + 0.2 * slope
    assert model.worst_case_risk_ == approx(expected, rel=1e-5)
