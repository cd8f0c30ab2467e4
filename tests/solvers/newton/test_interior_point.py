from itertools import cycle

import numpy as np
import pytest
from pytest import approx

from sklearn_orwdro._problem.solution import Status
from sklearn_orwdro._solvers.newton import constants, interior_point
from sklearn_orwdro._solvers.newton.kkt import KKTSystem, Layout, Step

from ..problems import loop_for, make_problem


@pytest.fixture
def central():
    loop = loop_for(make_problem("absolute", 30, p=2))
    loop.begin(None)
    layout = Layout(loop.working_set.pairs)
    iterate, shares = interior_point._central_iterate(layout, loop.scales, loop.start)
    return KKTSystem(layout, loop.scales, iterate), shares


def test_the_start_is_central_and_keeps_all_mass(central):
    iterate, layout = central[0].iterate, central[0].layout
    products = iterate.masses * iterate.slacks
    assert products == approx(products[0])
    assert layout.sum_options(iterate.masses) == approx(layout.weights)
    assert central[0].infeasibility < 1e-3 * central[0].gap


def test_a_step_reports_the_length_that_it_had_after_backtracking(central, monkeypatch):
    now, shares = central
    whole, length = interior_point._step(now, shares, 1e-6, firm=False)
    monkeypatch.setattr(constants, "RESIDUAL_GROWTH", 0)  # no step is good enough
    shrunk, short = interior_point._step(now, shares, 1e-6, firm=False)
    assert short < 0.1 * length
    assert shrunk.iterate.x - now.iterate.x == approx(
        short / length * (whole.iterate.x - now.iterate.x)
    )


def test_a_few_rows_may_overshoot_the_boundary_but_not_by_far():
    falls = np.array([-0.5, -3.0, 1.0, -4.0, -2.5])
    assert interior_point._rate(falls, clipped=0) == 4
    assert interior_point._rate(falls, clipped=2) == 2.5
    assert interior_point._rate(falls, clipped=3) == 4 / constants.OVERSHOOT


def test_a_run_ends_soon_where_short_and_long_steps_take_turns(monkeypatch):
    loop, lengths = loop_for(make_problem("absolute", 30)), cycle([0.01, 1.0])
    monkeypatch.setattr(interior_point, "_step", lambda now, *_: (now, next(lengths)))
    loop.begin(None)
    loop.solve_working_set()
    assert constants.BLOCKED_STEPS < loop.monitor.n_iter < constants.IDLE_STEPS / 3


def test_a_pair_that_loses_its_mass_steps_in_eta():
    loop = loop_for(make_problem("absolute", 30))
    loop.begin(None)
    layout = Layout(loop.working_set.pairs)
    iterate = interior_point._central_iterate(layout, loop.scales, loop.start)[0]
    now, changes = KKTSystem(layout, loop.scales, iterate), np.zeros(len(iterate.masses))
    changes[layout.kept][:2] = -0.9, 1.0  # q'
    changes[layout.moved][:2] = -0.9 - 0.5, 1.0 - 0.5  # q' + η', of which the first passes zero
    zero = np.zeros(loop.dual.size)
    step = interior_point._in_eta(Step(zero, zero, zero, changes, 0 * changes), layout)
    factors = interior_point._advanced(now, step, 1.0, 1.0, 1.0)[0] / iterate.masses
    assert factors[layout.kept][:3] == approx([0.1, 2, 1])
    assert factors[layout.moved][:3] == approx([0.1 * 0.5, 1.5, 1])


def test_steps_in_eta_are_fewer_where_the_moment_bound_binds(monkeypatch):
    def count():
        loops = [loop_for(make_problem("absolute", n)) for n in (100, 150, 200)]
        assert all(loop.minimise() is Status.OPTIMAL for loop in loops)
        return sum(loop.monitor.n_iter for loop in loops)

    in_eta = count()
    monkeypatch.setattr(constants, "VANISHING", -np.inf)
    assert in_eta < 0.95 * count()


def test_steps_at_the_last_gap_settle_on_the_central_path(central):
    now, shares = central
    for _ in range(15):
        now = interior_point._step(now, shares, 0.1, firm=False)[0]
    assert now.products / now.gap == approx(shares[:-1], rel=1e-6)
