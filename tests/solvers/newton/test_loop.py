"""The loop's certificate, its reasons for stopping, its recovery, and its use of blocks."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from sklearn_orwdro import ORWDROClassifier, ORWDRORegressor
from sklearn_orwdro._problem.blocks import LocalBlocks
from sklearn_orwdro._problem.rows import ScaledRows
from sklearn_orwdro._problem.solution import Status
from sklearn_orwdro._solvers.newton import NewtonSolver, constants, interior_point, loop
from sklearn_orwdro._solvers.newton.aggregation import WorkingSet
from sklearn_orwdro.datasets import make_contaminated_classification, make_contaminated_regression

from ...problem.samples import in_blocks
from ..problems import loop_for, make_problem


@pytest.mark.parametrize("n", [50, 3000])
@pytest.mark.parametrize("max_iter", [1, 6])
def test_a_fit_that_is_cut_short_still_bounds_its_models_risk(n, max_iter):
    problem = make_problem("absolute", n)
    cut = NewtonSolver(max_iter=max_iter).solve(problem)
    assert (cut.status, cut.n_iter) == (Status.MAX_ITER, max_iter)
    true_risk = NewtonSolver().solve(replace(problem, fixed_model=cut.model)).risk
    assert true_risk * (1 - 1e-6) <= cut.risk < np.inf


def test_the_callback_is_told_the_stage_and_can_stop_the_loop():
    stages = []

    def callback(stage, model, gap):
        stages.append(stage)
        return stages.count("interior point") == 2

    assert (
        NewtonSolver(callback=callback).solve(make_problem("hinge", 3000)).status is Status.STOPPED
    )
    assert stages[-3:] == ["smoothing", "interior point", "interior point"]


def test_rounding_and_slow_progress_are_told_apart(monkeypatch):
    problem = make_problem("absolute", 20)
    assert NewtonSolver(tol=1e-18).solve(problem).status is Status.NUMERICAL
    monkeypatch.setattr(interior_point, "_step", lambda now, *_: (now, 0.0))
    assert NewtonSolver().solve(problem).status is Status.STALLED


def test_it_recovers_from_a_failed_step(monkeypatch):
    problem, step, calls = make_problem("absolute", 20), interior_point._step, iter(range(10**6))
    expected = NewtonSolver().solve(problem).risk

    def failing(*arguments):
        if next(calls) in (0, 4):
            raise FloatingPointError
        return step(*arguments)

    monkeypatch.setattr(interior_point, "_step", failing)
    solution = NewtonSolver().solve(problem)
    assert (solution.status, solution.risk) == (Status.OPTIMAL, approx(expected, rel=1e-6))


def test_a_working_set_from_a_wrong_point_is_refined_until_the_bounds_meet(monkeypatch):
    problem, approach = make_problem("absolute", 3000), loop.approach
    expected = NewtonSolver().solve(problem).risk

    def misleading(dual, *arguments):
        near = approach(dual, *arguments)
        near.sharp.x[dual.slopes] += 0.5
        return near

    monkeypatch.setattr(loop, "approach", misleading)
    solution = NewtonSolver().solve(problem)
    assert (solution.status, solution.risk) == (Status.OPTIMAL, approx(expected, rel=1e-6))


class DistantBlocks(LocalBlocks):
    """Pickles all that comes and goes, as a cluster would, and logs the passes over rows."""

    passes = []

    def gather(self, function, *arguments):
        sent = [
            a if isinstance(a, LocalBlocks) else pickle.loads(pickle.dumps(a)) for a in arguments
        ]
        results = pickle.dumps(super().gather(pickle.loads(pickle.dumps(function)), *sent))
        if isinstance(self.blocks[0], ScaledRows):
            self.passes.append(sum(map(len, self.blocks)))
        return pickle.loads(results)

    def keep(self, function, *arguments):
        return DistantBlocks(self.gather(function, *arguments))


@pytest.mark.parametrize(
    ("loss", "n", "options"),
    [
        ("absolute", 60_000, {}),
        ("absolute", 3000, {"noise": 0}),
        ("classes", 3000, {"is_sparse": True}),
        ("log", 3000, {"p": 2}),
        ("hinge", 1500, {"moment": "covariance"}),
        ("outputs", 40, {}),
    ],
    ids=str,
)
def test_any_blocks_give_the_same_risk(loss, n, options):
    problem = make_problem(loss, n, **options)
    blocks = in_blocks(problem.rows, [1, n // 10, n // 2], DistantBlocks)  # one has only far rows
    DistantBlocks.passes.clear()
    solution = NewtonSolver().solve(replace(problem, rows=blocks))
    assert solution.status is Status.OPTIMAL
    assert solution.risk == approx(NewtonSolver().solve(problem).risk, rel=2e-6)
    if n >= constants.SUBSAMPLE_STRIDE * constants.SUBSAMPLE_PAIRS:
        assert DistantBlocks.passes.count(n) <= 16


@pytest.mark.parametrize(("loss", "n"), [("absolute", 300_000), ("log", 20_000)])
def test_the_working_set_of_a_long_table_stays_small(loss, n):
    solver = loop_for(make_problem(loss, n))
    assert solver.minimise() is Status.OPTIMAL
    assert len(solver.working_set.points) <= 2


def hinge():
    return ORWDROClassifier(loss="hinge")


@pytest.mark.parametrize(
    ("model", "make", "n", "noise"),
    [
        (ORWDRORegressor, make_contaminated_regression, 1000, 0.5),  # its moving rows are single
        (hinge, make_contaminated_classification, 5000, 0),  # its risk is small
    ],
)
def test_the_first_working_set_of_a_default_fit_mostly_suffices(model, make, n, noise, monkeypatch):
    refine, calls = WorkingSet.refine, []
    monkeypatch.setattr(WorkingSet, "refine", lambda *a, **k: calls.append(refine(*a, **k)))
    for seed in range(6):
        data = make(n, 10, noise=noise, random_state=seed)
        model().fit(data.X, data.y)
    assert 6 <= len(calls) <= 7


def test_a_warm_start_finds_the_ties_of_the_last_fit():
    problem = make_problem("absolute", 5000, d=6, noise=0, rho=0.01)
    wider = loop_for(replace(problem, ambiguity=replace(problem.ambiguity, rho=0.0101)))
    first = NewtonSolver().solve(problem)
    assert wider.minimise(first.state) is Status.OPTIMAL
    assert wider.monitor.n_iter < 0.6 * first.n_iter
