"""Letting few rows move gives the answer of the whole program."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from sklearn_orwdro._solvers.conic import moving_rows
from sklearn_orwdro.ambiguity import AmbiguitySet

RETURNS = np.random.default_rng(0).standard_t(5, (60, 4)) * [1, 1.5, 2, 3] + 0.2
RETURNS[:2, 0] = -40


def mean_cvar(shares):
    level = cp.Variable()
    return [lambda z: level - shares @ z, lambda z: -4 * level - 6 * shares @ z]


@pytest.fixture
def sizes(monkeypatch):
    """Makes the method apply to small problems, and lists the size of each round's working set."""
    sizes, minimax = [], moving_rows.minimax

    def counted(region, loss, backend, goal, moving):
        sizes.append(moving.sum())
        return minimax(region, loss, backend, goal, moving)

    monkeypatch.setattr(moving_rows, "minimax", counted)
    monkeypatch.setattr(moving_rows, "FIRST_ROWS", 2)
    monkeypatch.setattr(moving_rows, "LEAST_DIMENSION", 1)
    return sizes


@pytest.mark.parametrize(
    "settings",
    [
        {"rho": 0.3},
        {"rho": 0, "epsilon": 0.1, "sigma": 6},
        {"rho": 0.3, "epsilon": 0.1, "sigma": 5, "norm": np.inf},
        {"rho": 0.5, "epsilon": 0.1, "sigma": np.inf, "norm": 1, "bounds": (-6, None)},
    ],
)
def test_it_matches_the_whole_program(settings, sizes, monkeypatch):
    region, shares = AmbiguitySet(RETURNS, **settings), cp.Variable(4, nonneg=True)
    loss, budget = mean_cvar(shares), cp.sum(shares) == 1
    risk, price = region.minimize(loss, [budget]), budget.dual_value
    assert region.worst_case(loss).risk == approx(risk, rel=2e-6)
    assert sizes[0] == 2
    if "norm" not in settings:
        assert max(sizes) < 50

    monkeypatch.setattr(moving_rows, "LEAST_DIMENSION", 5)
    sizes.clear()
    assert region.minimize(loss, [budget]) == approx(risk, rel=2e-6)
    assert budget.dual_value == approx(price, rel=1e-4)
    assert not sizes


def test_a_risk_that_only_more_moving_rows_bound(sizes):
    """Every sample gains, and only moving most of them to the floor makes the mean a loss."""
    region = AmbiguitySet(np.linspace(1, 2, 20), epsilon=0, rho=2, sigma=np.inf, bounds=(-1, None))
    stake = cp.Variable(nonneg=True)
    assert region.minimize(lambda z: 1 - stake * z[0]) == approx(1)
    assert max(sizes) >= 16


def test_what_it_admits():
    samples = np.random.default_rng(0).normal(size=(1250, 500))
    wide = AmbiguitySet(samples, rho=0.1)
    with pytest.raises(ValueError, match="too large"):
        wide.worst_case(lambda z: -cp.norm(z))
    for settings in ({"p": 2}, {"moment": "covariance"}, {"sigma": 1, "bounds": (-9, 9)}):
        with pytest.raises(ValueError, match="too large"):
            AmbiguitySet(samples, rho=0.1, **settings)
