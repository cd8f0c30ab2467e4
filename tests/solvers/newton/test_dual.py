"""Both classes' closed forms against brute force and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import minimize

from sklearn_orwdro._solvers.newton import constants
from sklearn_orwdro._solvers.newton.dual import LAMBDA2, Pairs

from ..problems import loop_for, make_problem

STEP = 1e-4


@pytest.fixture(params=["trace", "covariance"])
def moment(request):
    return request.param


@pytest.fixture(params=[("outputs", False), ("classes", False), ("classes", True)], ids=str)
def kind(request):
    return request.param


def pairs_and_point(kind, moment, p):
    problem = make_problem(kind[0], 15, is_sparse=kind[1], p=p, moment=moment, rho=0.3)
    pairs, rng = loop_for(problem).working_set.pairs, np.random.default_rng(1)
    dual = pairs.dual
    x, root = rng.normal(size=dual.size), rng.normal(size=(dual.n_axes, dual.n_axes))
    matrix = 0.05 * root @ root.T + 0.1 * np.eye(dual.n_axes)
    x[dual.moment], x[-2] = dual.pack(matrix) if moment == "covariance" else matrix[0], 1.5
    return pairs, dual.point(x)


def along(pairs, point, direction, eta):
    """The linearisations a short step before the point, at it, and after it."""
    step = STEP * point.rotate(direction, back=True)
    return [pairs.dual.point(point.x + s * step).linearise(pairs, eta) for s in (-1, 0, 1)]


@pytest.mark.parametrize("p", [1, 2])
def test_excess_losses_are_the_suprema(kind, moment, p):
    pairs, point = pairs_and_point(kind, moment, p)
    matrix = point.x[pairs.dual.moment, None] if point.axes is None else pairs.dual.matrix(point.x)
    points = pairs.rows.points()
    matrix = matrix if moment == "covariance" else matrix * np.eye(points.shape[1])

    def supremum(pair):
        u, a = points[pairs.row[pair]], point.a[pairs.piece[pair]]

        def cost(xi):
            return xi @ matrix @ xi + point.lambda2 * np.linalg.norm(xi - u) ** p - a @ xi

        return point.constants[pairs.piece[pair]] - min(cost(u), minimize(cost, u + a / 10).fun)

    excess, chosen = point.linearise(pairs).excess, range(0, len(pairs), 11)
    assert_allclose(excess[chosen], [supremum(pair) for pair in chosen], atol=1e-6)
    assert_allclose(point.best_excess_losses(pairs.rows), pairs.max_by_row(excess), atol=1e-12)


@pytest.mark.parametrize("p", [1, 2])
def test_derivatives_in_the_unknowns(kind, moment, p):
    (pairs, point), rng = pairs_and_point(kind, moment, p), np.random.default_rng(2)
    (mass, eta), direction = rng.uniform(0.5, 1, (2, len(pairs))), rng.normal(size=len(point.x))
    before, local, after = along(pairs, point, direction, eta)
    slopes = (after.excess - before.excess) / (2 * STEP)
    assert_allclose((local.gradients * local.differentials(direction)).sum(0), slopes, atol=1e-4)
    assert local.total(local.gradients * mass) @ direction == approx(mass @ slopes, rel=1e-5)
    bend = mass @ (after.excess - 2 * local.excess + before.excess) / STEP**2
    assert direction @ local.curvature(mass) @ direction == approx(bend, rel=1e-4)


def test_derivatives_in_eta(kind, moment):
    (pairs, point), rng = pairs_and_point(kind, moment, 1), np.random.default_rng(3)
    eta, direction = rng.uniform(0.5, 1, len(pairs)), rng.normal(size=len(point.x))
    lower, middle, upper = (along(pairs, point, direction, eta * (1 + s)) for s in (-STEP, 0, STEP))
    couplings, h = middle[1].eta_derivatives()
    assert_allclose(h, (2 * middle[1].excess - lower[1].excess - upper[1].excess) / STEP**2, 1e-3)
    mixed = upper[2].excess - upper[0].excess - lower[2].excess + lower[0].excess
    slopes = (couplings * middle[1].differentials(direction)).sum(axis=0)
    assert_allclose(slopes, mixed / (2 * STEP) ** 2, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("cells", [constants.HESSIAN_CELLS, 1], ids=["whole", "in parts"])
def test_the_scatter_counts_dropping_as_an_option(kind, moment, cells, monkeypatch):
    monkeypatch.setattr(constants, "HESSIAN_CELLS", cells)
    (pairs, point), rng = pairs_and_point(kind, moment, 1), np.random.default_rng(4)
    weights, dropped = rng.random(len(pairs)), rng.random(len(pairs.rows))
    local, direction = point.linearise(pairs), rng.normal(size=len(point.x))
    slopes = (local.gradients * local.differentials(direction)).sum(axis=0)
    means = pairs.sum_by_row(weights * slopes) / (pairs.sum_by_row(weights) + dropped)
    expected = weights @ (slopes - means[pairs.row]) ** 2 + dropped @ means**2 + slopes @ slopes
    scatter = local.scatter(local.gradients, weights, dropped, extra=local.gradients)
    assert direction @ scatter @ direction == approx(expected)


def test_pairs_go_to_and_from_their_rows_and_pieces():
    loop, rng = loop_for(make_problem("classes", 15)), np.random.default_rng(5)
    offered = rng.random((3, 15)) < 0.5
    offered[0], offered[2, :5] = True, False  # the first class lacks its last piece
    pairs = Pairs(loop.dual, loop.rows.in_memory(), *np.nonzero(offered))
    values, of_pieces = rng.normal(size=(2, len(pairs))), rng.normal(size=(2, 9))
    in_row, in_piece = pairs.row[:, None] == np.arange(15), pairs.piece[:, None] == np.arange(9)
    assert_allclose(pairs.sum_by_row(values), values @ in_row)
    assert_allclose(pairs.sum_by_row(values[:1]), values[:1] @ in_row)
    assert_allclose(pairs.sum_by_piece(values), values @ in_piece)
    assert_allclose(pairs.of_piece(of_pieces), of_pieces @ in_piece.T)
    assert_allclose(pairs.max_by_row(values[0]), np.where(in_row.T, values[0], -9).max(axis=1))


def test_without_a_moment_bound_the_price_of_transport_reaches_every_slope():
    dual = loop_for(make_problem("absolute", 15, sigma=np.inf)).dual
    x = dual.vector(np.array([[2.0, 2.0, 0.0, 5.0]]))  # with the target's slope of 1, ‖a‖ = 3
    assert (dual.finite(x)[LAMBDA2], x[LAMBDA2]) == (3, 0)
    x[LAMBDA2] = 4
    assert (dual.finite(x)[LAMBDA2], dual.safe_point(x, 0.1).lambda2) == (4, 3)
