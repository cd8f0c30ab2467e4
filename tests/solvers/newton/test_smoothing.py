from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from sklearn_orwdro._problem.solution import Status
from sklearn_orwdro._solvers.newton.dual import ALPHA
from sklearn_orwdro._solvers.newton.smoothing import SmoothedDual, _less_friction, approach
from sklearn_orwdro._solvers.newton.start import Start

from ..problems import loop_for, make_problem


def smoothed(loss, **ambiguity):
    loop = loop_for(make_problem(loss, 60, **ambiguity))
    dual, x = loop.dual, loop.scales.guess.copy()
    x[dual.slopes] = np.random.default_rng(0).normal(size=dual.slopes.stop)
    x[ALPHA] = dual.drops * np.quantile(
        dual.point(x).best_excess_losses(loop.rows.in_memory()), 0.12
    )
    stage = Start(x, 1e-9, width=0.3, ramp=0.5, friction=0.1)
    return SmoothedDual(dual, stage, loop.scales.squared_radius, x[dual.positive]), loop.rows


@pytest.mark.parametrize("moment", ["trace", "covariance"])
@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("loss", ["outputs", "log"])
def test_the_gradient_is_that_of_the_value(loss, p, moment):
    objective, rows = smoothed(loss, p=p, moment=moment)
    x, step = objective.stage.x, 1e-7 * np.random.default_rng(1).normal(size=objective.dual.size)
    before, at, after = (objective.evaluate(rows, x + s * step) for s in (-1, 0, 1))
    assert at.counts.all()
    assert at.slope(step) == approx((after.value - before.value) / 2, rel=1e-5)


@pytest.mark.parametrize("p", [1, 2])
def test_the_hessian_in_the_model_is_that_of_the_gradient(p):
    objective, rows = smoothed("outputs", p=p, epsilon=0)
    x, step = objective.stage.x, np.zeros(objective.dual.size)
    step[objective.dual.slopes] = 1e-7
    at, after = objective.evaluate(rows, x), objective.evaluate(rows, x + step)
    assert objective.hessian(at) @ step == approx(after.gradient - at.gradient, rel=1e-3, abs=1e-12)


def test_shares_are_the_projection_on_the_simplex():
    objective, rows = smoothed("outputs", epsilon=0)
    excess = np.full((8, 60), -9.0)
    excess[:3] = 0.3 * np.array([[0.0], [-0.2], [-0.9]])  # the third is a candidate at first
    shares = objective.shares(excess, rows.in_memory())
    first = shares.pairs.row == 0
    assert list(shares.pairs.piece[first]) == [0, 1]
    assert shares.masses[first] / shares.masses[first].sum() == approx([0.6, 0.4])


@pytest.mark.parametrize("gap", [1e-3, 1e-7])
def test_less_friction_costs_its_share_of_the_gap_and_keeps_the_transport_at_rho(gap):
    objective, _ = smoothed("absolute")
    point, rng = objective.dual.point(objective.stage.x, 5.0), np.random.default_rng(0)
    masses, norms = rng.random(50) / 25, point.lambda2 + rng.normal(size=50)

    def moves(lambda2, friction):
        return np.maximum(norms - lambda2, 0) / (2 * (point.eigenvalues[0] + friction))

    friction, lambda2 = _less_friction(point, masses, norms, gap)
    assert 0 < friction * masses @ moves(point.lambda2, 5.0) ** 2 < gap
    assert masses @ moves(lambda2, friction) == approx(objective.dual.ambiguity.rho)


@pytest.mark.parametrize("loss", ["absolute", "hinge"])
def test_it_gets_near_the_optimum(loss):
    loop = loop_for(make_problem(loss, 30_000))
    near = approach(loop.dual, loop.rows, loop.scales, loop.monitor, None).sharp
    loop.minimise()
    assert loop.dual.model(near.x) == approx(loop.dual.model(loop.x), abs=0.05)


def test_a_sharp_ramp_keeps_as_much_mass_as_the_wide_one_did():
    objective, rows = smoothed("absolute", p=2)
    objective = replace(objective, stage=replace(objective.stage, ramp=5.0))
    dual, sample, x = objective.dual, rows.in_memory(), objective.stage.x

    def excess_at(x):
        return dual.point(x, objective.stage.friction).all_excess_losses(sample)[0]

    kept = objective.shares(excess_at(x), sample).theta.sum()
    sharp = objective.sharpened(x, sample, 1e-9, np.array([1.0, 0.0]))
    before, after = ((excess_at(each).max(axis=0) > 0).sum() for each in (x, sharp.x))
    assert abs(after - kept) < 2 < abs(before - kept) / 4


def test_a_hessian_that_cannot_be_factored_only_ends_the_smoothing(monkeypatch):
    sound, broken = (loop_for(make_problem("absolute", 3000)) for _ in range(2))
    sound.minimise()
    monkeypatch.setattr(SmoothedDual, "hessian", lambda self, at: -1e9 * np.eye(self.dual.size))
    assert broken.minimise() is Status.OPTIMAL
    assert broken.risk == approx(sound.risk, rel=2e-6)
