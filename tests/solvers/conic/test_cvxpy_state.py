"""`minimize` leaves the user's variables and constraints as `Problem.solve` would."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import sparse

from sklearn_orwdro.ambiguity import AmbiguitySet

from .test_units import RECORDS, RETURNS, SOLVERS, demand, newsvendor


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("repeats, k", [(1, 1), (10, 1), (1, 1e9)])
def test_a_dual_value_is_the_shadow_price(repeats, k, solver):
    records, order = demand(k, solver, repeats), cp.Variable()
    cap = order <= 50 * k
    saving = records.minimize(newsvendor(order), [cap])
    saving -= records.minimize(newsvendor(order), [order <= 50.1 * k])
    assert cap.dual_value == approx(saving / (0.1 * k), rel=1e-3)
    assert cap.dual_value == approx(0.986, abs=1e-3)


def dense(value):
    if isinstance(value, list):
        return np.concatenate([np.ravel(part) for part in value])
    return value.toarray() if sparse.issparse(value) else value


@pytest.mark.parametrize(
    "attributes", [{}, {"diag": True}, {"symmetric": True}, {"PSD": True}, {"bounds": [0, 0.5]}]
)
def test_values_and_duals_match_cvxpy_on_a_sample_average(attributes):
    matrix = cp.Variable((2, 2), **attributes)
    held = cp.hstack([matrix[0, 0], matrix[1, 1], matrix[0, 1]])
    constraints = [
        cp.trace(matrix) == 0.8,
        cp.sum_squares(matrix) <= 0.5,
        matrix >> 0.3 * np.eye(2),
    ]

    def state():
        return [dense(matrix.value), *(dense(each.dual_value) for each in constraints)]

    average = AmbiguitySet(RETURNS, epsilon=0, rho=0, sigma=np.inf)
    risk, found = average.minimize(lambda z: -held @ z, constraints), state()
    assert average.worst_case(lambda z: -held @ z).risk == approx(risk, rel=1e-6)
    first, second, third = RETURNS.mean(axis=0)
    mean_return = cp.sum(cp.multiply(np.array([[first, third], [0, second]]), matrix))
    plain = cp.Problem(cp.Minimize(-mean_return), constraints)
    assert risk == approx(plain.solve("CLARABEL"), rel=1e-6)
    for ours, expected in zip(found, state(), strict=True):
        assert_allclose(ours, expected, atol=2e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_failed_solve_leaves_no_answer(solver):
    demand, order = AmbiguitySet(RECORDS, epsilon=0.2, rho=1, solver=solver), cp.Variable()
    cap = order <= 50
    for pieces, more, message in [
        (newsvendor(order), [order >= 60], "No decision"),
        (lambda z: order + z[0], [], "no lower bound"),
    ]:
        demand.minimize(newsvendor(order), [cap])
        with pytest.raises(ValueError, match=message):
            demand.minimize(pieces, [cap, *more])
        assert order.value is None and cap.dual_value is None
