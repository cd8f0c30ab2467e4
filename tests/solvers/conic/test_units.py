"""A user's problem has the same answer in any units."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from sklearn_orwdro._decisions.distance import robust_wasserstein_distance
from sklearn_orwdro.ambiguity import AmbiguitySet

RECORDS = np.array([96, 104, 88, 110, 101, 93, 99, 107, 0, 1020.0])
RETURNS = np.random.default_rng(0).normal(0.04, 0.05, (12, 3)) * [1, 2, 3]
SOLVERS = [name for name in ("clarabel", "ecos", "scs") if name.upper() in cp.installed_solvers()]
extremes = pytest.mark.parametrize("k", [1e-9, 1e9])


def demand(k, solver="clarabel", repeats=1):
    settings = {"epsilon": 0.2, "rho": k, "sigma": 8.226786 * k, "p": 2, "bounds": (0, None)}
    return AmbiguitySet(np.tile(k * RECORDS, repeats), solver=solver, **settings)


def newsvendor(order):
    return [lambda z: 3 * order - 4 * z[0], lambda z: -order]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("k", [1e-9, 1, 5e5, 1e9])
def test_the_newsvendor(k, solver):
    order, records = cp.Variable(), demand(k, solver)
    assert records.minimize(newsvendor(order), [order >= 0]) / k == approx(-88.076, abs=1e-3)
    assert order.value / k == approx(92.125, abs=0.02)
    assert records.worst_case(newsvendor(order)).risk / k == approx(-88.076, abs=1e-3)


@extremes
@pytest.mark.parametrize(
    "constraints, best",
    [
        (lambda x, k: [x >= 1e-9 * k, x <= 1e15 * k, x <= np.inf], 92.125),
        (lambda x, k: [x >= 1e9 * k], 1e9),
        (lambda x, k: [cp.abs(x - 40 * k) <= 10 * k], 50),
        (lambda x, k: [cp.square(x) <= (50 * k) ** 2], 50),
        (lambda x, k: [cp.sqrt(x) >= np.sqrt(120 * k)], 120),
        (lambda x, k: [cp.log(x) >= np.log(120 * k)], 120),
        (lambda x, k: [cp.PowCone3D(x, cp.Constant(k), cp.Constant(4 * k), 0.25)], 256),
        (lambda x, k: [cp.bmat([[50 * k, x], [x, 50 * k]]) >> 0], 50),
    ],
)
def test_constraints_of_every_cone(constraints, best, k):
    order = cp.Variable()
    demand(k).minimize(newsvendor(order), constraints(order, k))
    assert order.value / k == approx(best, rel=2e-4)


@cache
def portfolio(budget=1.0, returns=1.0, money=1.0):
    """The decision, the data and the loss each have a unit of their own."""
    held, level = cp.Variable(3, nonneg=True), cp.Variable()
    risk = AmbiguitySet(returns * RETURNS, epsilon=0.1, rho=0.001 * returns).minimize(
        [lambda z: money * (level - held @ z), lambda z: money * (-4 * level - 6 * held @ z)],
        [cp.sum(held) == budget, cp.sum_squares(held) <= (0.6 * budget) ** 2],
    )
    return [risk / (budget * returns * money), *(held.value / budget)]


@extremes
@pytest.mark.parametrize("unit", ["budget", "returns", "money"])
def test_a_portfolio(unit, k):
    assert portfolio(**{unit: k}) == approx(portfolio(), abs=1e-4)


@extremes
def test_a_loss_that_vanishes_at_the_optimum(k):
    share = cp.Variable(nonneg=True)
    assert demand(k).minimize(lambda z: share * z[0], [share <= 1]) / k == approx(0, abs=1e-6)


@extremes
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "piece",
    [
        lambda z, k: 12 * k - cp.abs(z[0] - 90 * k),
        lambda z, k: cp.sqrt(k * z[0]),
        lambda z, k: -cp.square(z[0] - 90 * k) / k,
        lambda z, k: k * (cp.log(z[0] + k) - np.log(k)),
    ],
)
def test_concave_pieces(piece, solver, k):
    expected = demand(1).worst_case(lambda z: piece(z, 1)).risk
    assert demand(k, solver).worst_case(lambda z: piece(z, k)).risk / k == approx(expected, 2e-6)


def test_a_piece_far_below_the_others_changes_nothing():
    alone = demand(1).worst_case(cp.sqrt).risk
    assert demand(1).worst_case([cp.sqrt, lambda z: -1e9]).risk == approx(alone)


@extremes
def test_the_distance(k):
    reference = np.array([95, 100, 105])
    found = robust_wasserstein_distance(k * RECORDS, k * reference, epsilon=0.2, p=2)
    assert found / k == approx(robust_wasserstein_distance(RECORDS, reference, epsilon=0.2, p=2))
