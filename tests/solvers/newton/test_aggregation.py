from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from sklearn_orwdro._problem.rows import ScaledRows
from sklearn_orwdro._solvers.newton import constants
from sklearn_orwdro._solvers.newton.aggregation import _number, _rank, _status
from sklearn_orwdro._solvers.newton.dual import LAMBDA1

from ...problem.samples import in_blocks
from ..problems import LOSSES, loop_for, make_problem


def refined(problem):
    loop = loop_for(problem)
    loop.begin(None)
    return loop


@pytest.mark.parametrize("moment", ["trace", "covariance"])
@pytest.mark.parametrize("loss", ["outputs", "log"])
def test_the_working_set_is_a_lower_bound_everywhere_and_tight_at_its_point(loss, moment):
    loop = refined(make_problem(loss, 1500, moment=moment))
    pairs, rows, rng = loop.working_set.pairs, loop.rows.in_memory(), np.random.default_rng(0)
    assert len(pairs) < len(rows) * loop.dual.n_pieces / 2

    def shortfall(x):
        point = loop.dual.point(x)
        pooled = point.row_total(pairs.max_by_row(point.linearise(pairs).excess), pairs.rows)
        return point.row_total(point.best_excess_losses(rows), rows) - pooled

    assert 0 <= shortfall(loop.start.x) + 1e-12 < 1e-3
    for _ in range(5):
        x = loop.start.x.copy()
        x[loop.dual.slopes] += rng.normal(size=loop.dual.slopes.stop)
        assert shortfall(x) > 1e-3


@pytest.mark.parametrize("moment", ["trace", "covariance"])
def test_pools_hold_their_members_moments_across_blocks(moment):
    problem = make_problem("classes", 1500, is_sparse=moment == "trace", moment=moment)
    rows = problem.rows
    working_set = refined(replace(problem, rows=in_blocks(rows, [1, 700, 1100]))).working_set
    pools, pool = working_set.pools, working_set.representatives()
    assert_allclose(pools.rows.labels[pool], rows.labels)
    heaviest = pools.rows.weights.argmax()
    points, weights = rows.points()[pool == heaviest], rows.weights[pool == heaviest]
    assert weights.sum() == approx(pools.rows.weights[heaviest])
    assert np.average(points, 0, weights) == approx(pools.rows.points()[heaviest])
    assert np.average((points**2).sum(1), 0, weights) == approx(pools.rows.squared_radii[heaviest])
    if moment == "covariance":
        scatter = np.cov(points.T, aweights=weights, ddof=0)
        assert pools.scatters[[heaviest]].toarray().ravel() == approx(scatter.ravel())


CASES = [(loss, {}) for loss in LOSSES] + [
    ("absolute", {"p": 2}),
    ("absolute", {"noise": 0}),
    ("absolute", {"sigma": np.inf}),
    ("absolute", {"moment": "covariance"}),
    ("hinge", {"moment": "covariance", "rho": 0}),
    ("classes", {"is_sparse": True}),
]


@pytest.mark.parametrize(("loss", "options"), CASES, ids=str)
def test_pooling_finds_the_optimum_of_all_pairs(loss, options, monkeypatch):
    problem = make_problem(loss, 600 if loss in ("log", "huber") else 2000, **options)
    pooled = loop_for(problem)
    pooled.minimise()
    assert len(pooled.working_set.pairs.rows) < len(problem.rows)
    monkeypatch.setattr(constants, "SMALL_ROWS", 10**9)
    whole = loop_for(problem)
    whole.minimise()
    assert len(whole.working_set.pairs) == len(problem.rows) * len(problem.pieces.offsets)
    assert pooled.risk == approx(whole.risk, rel=2e-6)


def test_refining_ends_with_every_pair():
    loop = refined(make_problem("outputs", 700))
    for _ in range(6):
        loop.working_set.refine(loop.dual.point(loop.start.x), loop.risk, is_reference=False)
    assert loop.working_set.complete
    assert len(loop.working_set.pairs) == 700 * 8


def test_a_far_row_is_near_to_being_kept_if_a_small_fall_in_lambda1_would_keep_it():
    loop = loop_for(make_problem("absolute", 30, rho=0))
    targets = np.array([[1.0], [1e4]])
    rows = ScaledRows(np.zeros((2, 3)), targets, np.full(2, 0.5), np.array([0, 2]))
    x = np.zeros(loop.dual.size)
    x[LAMBDA1] = 1.01e-4  # the far row's excess loss is 1e4 - 1e8 λ₁ = -100
    near, far = _status(rows, loop.dual.point(x), 1.0, 0.0).ranks[1]
    assert far < _rank(np.array(100 / 1e4)) < near


def test_keys_are_numbered_as_by_unique_even_where_their_last_bits_clash():
    rng = np.random.default_rng(0)
    keys = rng.integers(0, 50, 2000).astype(np.uint64) << np.uint64(14)
    for ours, expected in zip(_number(keys), np.unique(keys, return_inverse=True), strict=True):
        assert np.array_equal(ours, expected)
