"""A warm start ends at the risk of a cold one."""

import numpy as np
import pytest
from pytest import approx
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor
from sklearn_orwdro._solvers.newton import NewtonSolver, constants
from sklearn_orwdro.datasets import make_contaminated_regression

from ..problems import loop_for, make_problem

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
RHOS = [{"rho": rho} for rho in np.geomspace(0.01, 0.1, 7)]


def table(n, noise=0.5):
    data = make_contaminated_regression(n, 5, noise=noise, random_state=0)
    return data.X, data.y


def steps_along(path, model, X, y):
    """The steps of the warm fits, and of the cold ones, after the first."""
    warm, steps = clone(model).set_params(warm_start=True), []
    for change in path:
        warm.set_params(**change).fit(X, y)
        cold = clone(warm).fit(X, y)
        assert warm.worst_case_risk_ == approx(cold.worst_case_risk_, rel=2e-6)
        steps.append([warm.n_iter_, cold.n_iter_])
    return np.sum(steps[1:], axis=0)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("n", [150, 5000])
def test_a_warm_path_of_rho_takes_fewer_steps(n, p):
    warm, cold = steps_along(RHOS, ORWDRORegressor(p=p), *table(n))
    assert warm < 0.9 * cold


@pytest.mark.parametrize("n", [150, 3000])
@pytest.mark.parametrize("noise", [0, 0.5])
@pytest.mark.parametrize(
    "path",
    [
        [{"slack": slack} for slack in (1.1, 1.15, 3, 1.01)],
        [{"epsilon": epsilon} for epsilon in (0.12, 0.13, 0.3, 0.11)],
        [{"rho": rho} for rho in (0.1, 0, 0.1, 1e12, 1e-3)],
        [{"sigma": sigma} for sigma in (10, np.inf, 10)],
        [{"p": p} for p in (1, 2, 1)],
    ],
)
def test_other_paths(path, noise, n):
    steps_along(path, ORWDRORegressor(), *table(n, noise))


def test_other_estimators():
    X, y = table(3000)
    steps_along(RHOS[:3], ORWDROClassifier(), X, y > 0)
    steps_along(RHOS[:3], ORWDROMultiRegressor(), X[:, 1:], np.c_[y, X[:, 0]])
    steps_along(RHOS[:3], ORWDRORegressor(moment="covariance"), X[:100], y[:100])


@pytest.mark.parametrize("sizes", [(3000, 3001), (3000, 50), (50, 3000), (50, 51)])
def test_the_start_may_come_from_other_rows(sizes):
    first, second = (make_problem("absolute", n) for n in sizes)
    warm = NewtonSolver().solve(second, NewtonSolver().solve(first))
    assert warm.risk == approx(NewtonSolver().solve(second).risk, rel=2e-6)


def test_a_changed_loss_starts_from_further_back():
    state = NewtonSolver().solve(make_problem("absolute", 100)).state

    def relative_gap(loss):
        loop = loop_for(make_problem(loss, 100))
        return state.start(loop.dual, loop.rows, loop.scales).gap / loop.scales.loss

    assert [relative_gap("absolute"), relative_gap("quantile")] == approx(constants.WARM_GAP)


@pytest.mark.parametrize("noise", [0, 0.5])
def test_a_warm_fit_that_is_cut_short_warns_and_bounds_the_risk(noise):
    X, y = table(5000, noise)
    model = ORWDRORegressor(warm_start=True, rho=0.01).fit(X, y)
    best = clone(model.set_params(rho=0.02, slack=1.1)).fit(X, y).worst_case_risk_
    with pytest.warns(ConvergenceWarning):
        model.set_params(max_iter=1, tol=1e-9).fit(X, y)
    assert best * (1 - 1e-6) <= model.worst_case_risk_ < np.inf
