"""The Newton solver against Clarabel, above all at the edges of the parameters."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from sklearn_orwdro import ORWDROClassifier
from sklearn_orwdro._problem.ambiguity_parameters import Ambiguity
from sklearn_orwdro._problem.least_sigma import feasible_sigma
from sklearn_orwdro._problem.losses import LogLoss
from sklearn_orwdro._problem.penalty_term import PenaltyTerm
from sklearn_orwdro._problem.problem import Problem, ScoreMap
from sklearn_orwdro._problem.rows import ScaledRows
from sklearn_orwdro._problem.solution import Status
from sklearn_orwdro._robust.box_lasso import BoxLasso
from sklearn_orwdro._solvers.conic import ConicSolver
from sklearn_orwdro._solvers.newton import NewtonSolver, constants
from sklearn_orwdro._solvers.newton.dual import ALPHA, LAMBDA1
from sklearn_orwdro._solvers.newton.presolve import sole_member
from sklearn_orwdro._solvers.newton.trace import TraceDual

from ..problems import LOSSES, hard_problems, make_problem

HARD = hard_problems()
SETS = [
    {},
    {"p": 2},
    {"rho": 0},
    {"epsilon": 0},
    {"sigma": np.inf},
    {"moment": "covariance"},
    {"moment": "covariance", "p": 2},
]


def solved(problem):
    solution = NewtonSolver().solve(problem)
    assert solution.status is Status.OPTIMAL
    return solution


def expected_loss(problem, model, atoms):
    total = 0.0
    for point, weight, source in zip(atoms.points, atoms.weights, atoms.source, strict=True):
        group = problem.rows.labels[source]
        matrix, constants = problem.score_map.affine(model, group)
        losses = problem.pieces.slopes[group] @ (matrix @ point + constants)
        total += weight * (losses + problem.pieces.offsets).max()
    return total


@pytest.mark.parametrize("ambiguity", SETS, ids=str)
@pytest.mark.parametrize("loss", LOSSES)
def test_it_agrees_with_clarabel(loss, ambiguity):
    problem = make_problem(loss, 8 if loss in ("log", "huber") else 15, d=2, **ambiguity)
    assert solved(problem).risk == approx(ConicSolver("clarabel").solve(problem).risk, rel=1e-5)


@pytest.mark.parametrize("loss", ["absolute", "hinge"])
def test_it_agrees_with_clarabel_where_rows_are_pooled(loss):
    problem = make_problem(loss, 800, d=2)
    solution = solved(problem)
    assert solution.state.smoothed  # only a large problem is smoothed
    assert solution.risk == approx(ConicSolver("clarabel").solve(problem).risk, rel=1e-5)


@pytest.mark.parametrize("name", HARD)
def test_hard_problems(name):
    """Clarabel's risk is an upper bound even where it is off, and the worst case a lower one."""
    problem, solution = HARD[name], solved(HARD[name])
    allowed = 1e-5 * max(solution.risk, 0.01)
    assert solution.risk <= ConicSolver("clarabel").solve(problem).risk + allowed
    assert np.abs(solution.model).max() < 1e6
    atoms = NewtonSolver().worst_case(replace(problem, fixed_model=solution.model))
    assert expected_loss(problem, solution.model, atoms) == approx(solution.risk, abs=10 * allowed)


@pytest.mark.parametrize("room", [1e-3, 1e-6])
@pytest.mark.parametrize("ambiguity", SETS[:4] + SETS[5:], ids=str)
@pytest.mark.parametrize("n", [30, 1200])
def test_sigma_just_over_its_least_value(n, ambiguity, room):
    problem = make_problem("absolute", n, d=2, **ambiguity)
    least = NewtonSolver().smallest_sigma(problem.rows, problem.ambiguity)
    tight = replace(problem, ambiguity=replace(problem.ambiguity, sigma=least * (1 + room)))
    assert 0 < solved(tight).risk < solved(problem).risk


@pytest.mark.parametrize("loss", ["absolute", "outputs", "hinge"])
def test_the_multipliers_stay_small_where_the_set_has_no_interior(loss):
    for n in range(10, 20):
        problem = make_problem(loss, n, rho=0, epsilon=0.1)
        least = NewtonSolver().smallest_sigma(problem.rows, problem.ambiguity)
        solution = solved(replace(problem, ambiguity=replace(problem.ambiguity, sigma=least)))
        assert solution.certificate.eigenvalues[0] * least**2 < 1e3


@pytest.mark.parametrize("loss", ["absolute", "log"])
def test_the_sole_member_of_a_set_gets_multipliers_that_prove_its_risk(loss):
    problem = make_problem(loss, 40, rho=0)
    least = NewtonSolver().smallest_sigma(problem.rows, problem.ambiguity)
    problem = replace(problem, ambiguity=replace(problem.ambiguity, sigma=least))
    solution, dual = solved(problem), TraceDual(problem)
    x = dual.vector(solution.model)
    x[LAMBDA1], x[ALPHA] = solution.certificate.eigenvalues[0], solution.certificate.alpha
    point = dual.point(x)
    on_rows = point.row_total(point.best_excess_losses(problem.rows), problem.rows)
    assert dual.cost(x)[0] + on_rows == approx(solution.risk, rel=1e-9)
    assert solution.risk == approx(ConicSolver("clarabel").solve(problem).risk, rel=1e-5)


@pytest.mark.parametrize(("far", "is_sole"), [(50, True), (0, False)])
def test_a_matrix_bound_leaves_a_sole_member_if_the_other_rows_are_far_along_its_axis(far, is_sole):
    points = np.random.default_rng(0).normal(size=(20, 2)) * [3, 1]
    points[:2] = [[far, 500], [-far, -500]]
    rows = ScaledRows(points[:, :1], points[:, 1:], np.full(20, 0.05), np.array([0, 20]))
    points[2:, 1] -= points[2:, 0] * np.linalg.lstsq(points[2:, :1], points[2:, 1], None)[0]
    ambiguity = Ambiguity(0.1, 0.0, feasible_sigma(rows, 0.1, "covariance"), moment="covariance")
    problem = replace(make_problem("absolute", 20, d=1), rows=rows, ambiguity=ambiguity)
    assert (sole_member(problem)[1] is not None) == is_sole
    assert solved(problem).risk == approx(ConicSolver("clarabel").solve(problem).risk, rel=1e-5)


def test_the_nearest_mass_alone_is_left_at_the_least_sigma_without_transport():
    problem = make_problem("absolute", 40, rho=0)
    least = NewtonSolver().smallest_sigma(problem.rows, problem.ambiguity)
    problem = replace(problem, ambiguity=replace(problem.ambiguity, sigma=least))
    solution = solved(problem)
    atoms = NewtonSolver().worst_case(replace(problem, fixed_model=solution.model))
    radii = problem.rows.squared_radii
    assert atoms.weights[radii[atoms.source] > np.quantile(radii, 0.92)].sum() < 1e-6
    assert expected_loss(problem, solution.model, atoms) == approx(solution.risk, rel=1e-5)


@pytest.mark.parametrize("p", [1, 2])
def test_the_least_sigma_of_the_covariance_class(p, monkeypatch):
    small, large = (make_problem("absolute", n, moment="covariance", p=p) for n in (25, 1500))
    expected = ConicSolver("clarabel").smallest_sigma(small.rows, small.ambiguity)
    assert NewtonSolver().smallest_sigma(small.rows, small.ambiguity) == approx(expected, rel=1e-5)
    pooled = NewtonSolver().smallest_sigma(large.rows, large.ambiguity)
    monkeypatch.setattr(constants, "SMALL_PAIRS", 10**9)
    assert NewtonSolver().smallest_sigma(large.rows, large.ambiguity) == approx(pooled, rel=1e-7)


def test_a_far_optimum_is_reached_and_not_just_claimed():
    """Two classes a hair apart have the risk 0, at a slope that the far rows make look huge."""
    x = np.append(np.linspace(0.002, 1, 20), 1e4)
    rows = ScaledRows(
        np.append(-x, x)[:, None], np.zeros((42, 0)), np.full(42, 1 / 42), np.r_[0, 21, 42]
    )
    score_map = ScoreMap(np.ones(2), np.zeros((2, 1)), np.zeros((1, 0)), np.zeros(1), True)
    pieces = LogLoss().parts(np.array([[-1.0], [1.0]]), 1)[0][1]
    problem = Problem(rows, score_map, pieces, Ambiguity(epsilon=0.0, rho=0.0, sigma=np.inf))
    assert solved(problem).risk < 1e-10


@pytest.mark.parametrize("seed", [2, 9, 58, 65, 100, 102, 152, 157])
def test_nearly_separable_classes_with_rows_in_a_wrong_unit(seed):
    """The last kept rows are heavy and nearly dropped, so a step must not stay clipped there."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(200, 3))
    y = X @ [1, 2, 3] + 0.1 * rng.normal(size=200) > 0
    X[:40] *= 1000
    assert ORWDROClassifier(loss="hinge", epsilon=0.2).fit(X, y).n_iter_ < 60


@pytest.mark.parametrize(
    ("loss", "d", "rho", "lower", "upper"),
    [("absolute", 30, 0, -np.inf, 1e6), ("classes", 20, 1e-3, 0, np.inf)],
)
def test_bounds_do_not_push_the_slopes_where_the_objective_is_flat(loss, d, rho, lower, upper):
    problem = make_problem(loss, 12, d, rho=rho)
    zeros, identity = np.zeros((problem.model_shape[0], d)), sparse.csr_array(np.eye(d))
    term = PenaltyTerm(BoxLasso(zeros, zeros + lower, zeros + upper), zeros, identity, identity)
    problem = replace(problem, term=term)
    solution = solved(problem)
    assert solution.risk == approx(ConicSolver("clarabel").solve(problem).risk, rel=1e-4, abs=1e-6)
    assert np.abs(solution.model).max() < 5
