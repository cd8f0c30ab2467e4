import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from sklearn_orwdro._problem.ambiguity_parameters import Ambiguity
from sklearn_orwdro._problem.least_sigma import feasible_sigma, smallest_trace_sigma
from sklearn_orwdro._problem.losses import Absolute, Hinge, LogLoss, Quantile
from sklearn_orwdro._problem.problem import Problem, ScoreMap
from sklearn_orwdro._problem.rows import FARTHEST, ScaledRows
from sklearn_orwdro._problem.solution import Status
from sklearn_orwdro._solvers.conic import ConicSolver, compiled_programs, least_moment
from sklearn_orwdro._solvers.conic.backends import Backend
from sklearn_orwdro._solvers.conic.region import Region

# Older than both solvers. tests/data/make_optimal_values.py recomputes the risks with cvxpy alone.
TABLES = json.loads((Path(__file__).parents[2] / "data" / "optimal-values.json").read_text())
KNOWN = [(table, fit) for table in TABLES for fit in table["fits"]]
ECOS = pytest.param(
    "ecos", marks=pytest.mark.skipif("ECOS" not in cp.installed_solvers(), reason="no ECOS")
)
CLARABEL = ConicSolver("clarabel")


def build(loss, X, y, center, ambiguity, fit_intercept=True, weights=None):
    X, y, center = np.array(X), np.array(y), np.array(center)
    n, d = X.shape
    weights = np.full(n, 1 / n) if weights is None else weights / weights.sum()
    if loss == "hinge":
        order = np.argsort(y, kind="stable")
        bounds = np.array([0, np.sum(y < 0), n])
        rows = ScaledRows(X[order] - center, np.empty((n, 0)), weights[order], bounds)
        anchors = np.tile(center, (2, 1))
        score_map = ScoreMap(np.ones(2), anchors, np.empty((1, 0)), np.zeros(1), fit_intercept)
        pieces = Hinge().parts(np.array([[-1.0], [1.0]]), 2)[0][1]
    else:
        y = y.reshape(n, -1)
        k = y.shape[1]
        rows = ScaledRows(X - center[:d], y - center[d:], weights, np.array([0, n]))
        score_map = ScoreMap(np.ones(1), center[None, :d], -np.eye(k), -center[d:], fit_intercept)
        pieces = Absolute().parts(np.ones((1, k)), 2)[0][1]
    return Problem(rows, score_map, pieces, ambiguity)


def known_problem(table, fit):
    ambiguity = Ambiguity(fit["epsilon"], fit["rho"], fit["sigma"], fit["p"], 2, fit["moment"])
    data = table["loss"], table["X"], table["y"], table["center"]
    return build(*data, ambiguity, fit["fit_intercept"])


def small_problem(loss="absolute", far=10.0, scale=1.0, noise=0.3, slack=1.3, **settings):
    """Sixteen rows, two of them bad, with unequal weights."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(16, 2))
    y = X @ [1.0, -2.0] + 0.5 + noise * rng.normal(size=16)
    weights = np.r_[1.0, 1.0, rng.uniform(1, 2, 14)]
    X[:2] *= far
    y[:2] *= -far
    if loss == "hinge":
        data = scale * X, np.sign(y), scale * np.array([0.1, -0.1])
    else:
        data = scale * X, scale * y, scale * np.array([0.1, -0.1, 0.4])
    ambiguity = replace(Ambiguity(0.15, 0.1 * scale, 1.0), **settings)
    problem = build(loss, *data, ambiguity, weights=weights)
    if "sigma" in settings:
        return problem
    sigma = slack * feasible_sigma(problem.rows, ambiguity.epsilon, ambiguity.moment)
    return changed(problem, sigma=sigma)


def changed(problem, **settings):
    return replace(problem, ambiguity=replace(problem.ambiguity, **settings))


def losses(problem, model, points, source):
    values = []
    for point, group in zip(points, problem.rows.group_of(source), strict=True):
        matrix, constant = problem.score_map.affine(model, group)
        scores = matrix @ point + constant
        values.append(np.max(problem.pieces.slopes[group] @ scores + problem.pieces.offsets))
    return np.array(values)


def assert_in_set(atoms, problem):
    rows, ambiguity = problem.rows, problem.ambiguity
    assert atoms.weights.min() > 0
    assert atoms.weights.sum() == approx(1, abs=1e-12)
    given = np.bincount(atoms.source, atoms.weights, len(rows))
    assert np.all(given * (1 - ambiguity.epsilon) <= rows.weights * (1 + 1e-6))
    moved = np.linalg.norm(atoms.points - rows.points(atoms.source), ambiguity.norm, axis=1)
    assert atoms.weights @ moved**ambiguity.p <= ambiguity.rho**ambiguity.p * (1 + 1e-6)
    spread = np.linalg.eigvalsh(atoms.points.T * atoms.weights @ atoms.points)
    moment = spread.sum() if ambiguity.moment == "trace" else spread.max()
    assert moment <= ambiguity.sigma**2 * (1 + 1e-6)


def attained_risk(problem, model, solver=CLARABEL):
    """A lower bound on the model's risk that trusts nothing in the solver."""
    atoms = solver.worst_case(replace(problem, fixed_model=model))
    assert_in_set(atoms, problem)
    return atoms.weights @ losses(problem, model, atoms.points, atoms.source)


def assert_solved(problem, solver=CLARABEL):
    solution = solver.solve(problem)
    assert solution.status is Status.OPTIMAL
    attained = attained_risk(problem, solution.model, solver)
    assert attained <= solution.risk * (1 + 1e-7)
    assert attained == approx(solution.risk, rel=1e-5, abs=0)
    return solution


@pytest.mark.parametrize("name", [ECOS, "scs"])
@pytest.mark.parametrize("table, fit", [each for each in KNOWN if each[1]["moment"] == "trace"])
def test_known_values_on_the_other_backends(name, table, fit):
    solution = ConicSolver(name).solve(known_problem(table, fit))
    assert solution.status is Status.OPTIMAL
    assert solution.risk == approx(fit["worst_case_risk"], rel=1e-5)


@pytest.mark.parametrize("moment", ["trace", "covariance"])
@pytest.mark.parametrize(
    "loss, settings",
    [
        ("absolute", {"p": 1, "norm": 1}),
        ("absolute", {"p": 1.5, "norm": 2}),
        ("absolute", {"p": 2, "norm": np.inf}),
        ("hinge", {"p": 1, "norm": np.inf}),
        ("hinge", {"p": 2, "norm": 2}),
        ("hinge", {"p": 3, "norm": 1}),
        ("absolute", {"epsilon": 0}),
        ("absolute", {"rho": 0}),
        ("absolute", {"rho": 50}),
        ("absolute", {"slack": 0.97}),
        ("absolute", {"slack": 1e6}),
        ("hinge", {"sigma": np.inf}),
    ],
)
def test_atoms_attain_the_risk(loss, settings, moment):
    assert_solved(small_problem(loss, moment=moment, **settings))


@pytest.mark.parametrize("name", [ECOS, "scs"])
def test_atoms_on_the_other_backends(name):
    assert_solved(small_problem(), ConicSolver(name))


@pytest.mark.parametrize("loss, table", [(Quantile(0.8), "absolute"), (LogLoss(), "hinge")])
def test_other_pieces(loss, table):
    signs = np.array([[-1.0], [1.0]] if table == "hinge" else [[1.0]])
    assert_solved(replace(small_problem(table), pieces=loss.parts(signs, 2)[0][1]))


@pytest.mark.parametrize("norm, dual", [(1, np.inf), (2, 2), (np.inf, 1)])
@pytest.mark.parametrize("p", [1, 1.2, 2, 4])
def test_plain_wasserstein_is_regularised_absolute_loss(p, norm, dual):
    problem = small_problem(epsilon=0, sigma=np.inf, p=p, norm=norm)
    rows, slopes, level = problem.rows, cp.Variable(2), cp.Variable()
    error = rows.weights @ cp.abs(rows.features @ slopes + level - rows.targets[:, 0])
    regularised = cp.Problem(cp.Minimize(error + 0.1 * cp.norm(cp.hstack([slopes, 1]), dual)))
    assert CLARABEL.solve(problem).risk == approx(regularised.solve("CLARABEL"), rel=1e-6)


def test_mass_escapes_when_no_row_is_on_the_steep_piece():
    problem = small_problem("hinge", far=-1.0, noise=0, epsilon=0, sigma=np.inf)
    model = 1e3 * np.array([[1.0, -2.0, 0.5]])
    rows = problem.rows
    unmoved = losses(problem, model, rows.points(), np.arange(len(rows)))
    kept = np.flatnonzero(unmoved == 0)
    problem = replace(problem, rows=rows.take(kept, rows.weights[kept]))
    assert attained_risk(problem, model) == approx(0.1 * np.linalg.norm(model[0, :2]), rel=1e-6)


def test_an_exact_fit_has_no_risk():
    problem = small_problem(far=-1.0, noise=0, rho=0, epsilon=0)
    problem = replace(problem, rows=problem.rows.take(np.arange(2, 16), np.ones(14)))
    solution = CLARABEL.solve(changed(problem, sigma=10.0))
    assert solution.status is Status.OPTIMAL
    assert 0 <= solution.risk < 1e-8
    assert_allclose(solution.model, [[1, -2, 0.5]], atol=1e-7)


@pytest.mark.parametrize("p", [1, 2])
def test_a_zero_model_has_hinge_loss_one(p):
    problem, model = small_problem("hinge", p=p), np.zeros((1, 3))
    solution = CLARABEL.solve(replace(problem, fixed_model=model))
    assert (solution.status, solution.risk) == (Status.OPTIMAL, approx(1, rel=1e-9))
    assert solution.model is model
    assert attained_risk(problem, model) == approx(1)


def test_a_constant_classifier_is_charged_for_the_smaller_class():
    problem = small_problem("hinge", slack=100)
    smaller = problem.rows.weights[: problem.rows.group_bounds[1]].sum()
    model = np.array([[1e-11, 0, 1]])
    assert attained_risk(problem, model) == approx(2 * smaller / 0.85, rel=1e-6)


@pytest.mark.parametrize("name", [ECOS, "clarabel"])
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_units_do_not_matter(name, scale):
    solver = ConicSolver(name)
    plain, scaled = solver.solve(small_problem()), assert_solved(small_problem(scale=scale), solver)
    assert scaled.risk / scale == approx(plain.risk, rel=1e-6)
    assert_allclose(scaled.model / [1, 1, scale], plain.model, atol=1e-4)
    hinge = solver.solve(small_problem("hinge", scale=scale))
    assert hinge.risk == approx(solver.solve(small_problem("hinge")).risk, rel=1e-6)


@pytest.mark.parametrize("far", [1e3, 1e6, 1e20, FARTHEST / 10])
@pytest.mark.parametrize(
    "settings", [{}, {"p": 2, "slack": 30}, {"rho": 0}, {"moment": "covariance", "norm": 1}]
)
def test_far_rows_fade(far, settings):
    problem = small_problem(far=far, **settings)
    solution = assert_solved(problem)
    good = problem.rows.weights[2:]
    rows = problem.rows.take(np.arange(2, 16), good)
    without = changed(replace(problem, rows=rows), epsilon=1 - 0.85 / good.sum())
    excess = solution.risk - CLARABEL.solve(without).risk
    assert -1e-6 <= excess <= 1e-6 + 10 * problem.ambiguity.sigma**2 / far


def test_sparse_rows_with_offsets():
    problem = small_problem("hinge")
    offsets = np.array([[1.0, 2.0], [-3.0, 0.5]])
    rows = problem.rows
    features = sparse.csr_array(rows.features + offsets[rows.group_of(np.arange(16))])
    shifted = replace(problem, rows=replace(rows, features=features, offsets=offsets))
    assert CLARABEL.solve(shifted).risk == approx(CLARABEL.solve(problem).risk, rel=1e-6)


@pytest.mark.parametrize("name", [ECOS, "clarabel", "scs"])
@pytest.mark.parametrize("max_iter", [1, 4])
@pytest.mark.parametrize("settings", [{}, {"p": 2, "far": 1e20}, {"sigma": np.inf}, {"rho": 0}])
def test_the_risk_is_an_upper_bound_after_a_forced_stop(name, max_iter, settings):
    problem = small_problem(**settings)
    solution = ConicSolver(name, max_iter=max_iter).solve(problem)
    assert (solution.status, solution.n_iter) == (Status.MAX_ITER, max_iter)
    assert attained_risk(problem, solution.model) <= solution.risk * (1 + 1e-7) < np.inf


@pytest.mark.parametrize("settings", [{"moment": "covariance"}, {"p": 3, "norm": np.inf}])
def test_a_forced_stop_warns_about_the_atoms(settings):
    problem, solver = small_problem(**settings), ConicSolver("clarabel", max_iter=1)
    solution = solver.solve(problem)
    with pytest.warns(ConvergenceWarning, match="worst-case distribution"):
        stopped = attained_risk(problem, solution.model, solver)
    assert stopped < attained_risk(problem, solution.model) <= solution.risk


@pytest.mark.parametrize("name", [ECOS, "clarabel"])
def test_an_empty_set_is_not_solved(name):
    with pytest.raises(ValueError, match="empty"):
        ConicSolver(name).solve(small_problem(slack=0.3))


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("rho", [0, 0.3, 50])
def test_smallest_sigma_matches_the_closed_form(p, rho):
    problem = small_problem(far=1e20, p=p, rho=rho)
    rows, ambiguity = problem.rows, problem.ambiguity
    region = Region.on_whole_space(rows.points(), rows.weights, ambiguity)
    found = least_moment.smallest_sigma(region, Backend("clarabel"))
    assert found == approx(smallest_trace_sigma(rows, ambiguity), rel=1e-6)


@pytest.mark.parametrize("norm", [1, 2, np.inf])
@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_smallest_covariance_sigma_of_a_cross(p, norm):
    points = np.vstack([np.eye(2), -np.eye(2), [[1e3, 1e3]]])
    rows = ScaledRows(points, np.empty((5, 0)), np.full(5, 0.2), np.array([0, 5]))
    found = CLARABEL.smallest_sigma(rows, Ambiguity(0.2, 0.2, np.inf, p, norm, "covariance"))
    assert found == approx((1 - 0.2) / np.sqrt(2), rel=1e-5)


@pytest.mark.parametrize("settings", [{"moment": "covariance"}, {"p": 3}, {"norm": np.inf}])
def test_smallest_sigma_is_the_threshold(settings):
    problem = small_problem(**settings)
    sigma = CLARABEL.smallest_sigma(problem.rows, problem.ambiguity)
    assert_solved(changed(problem, sigma=1.001 * sigma))
    with pytest.raises(ValueError, match="empty"):
        CLARABEL.solve(changed(problem, sigma=0.999 * sigma))


def test_a_path_compiles_once_across_solvers(monkeypatch):
    built = []
    program = compiled_programs.DualProgram
    monkeypatch.setattr(
        compiled_programs, "DualProgram", lambda *args: built.append(1) or program(*args)
    )
    path = [(0.15, 0.1, 3.0), (0.2, 0.01, 2.5), (0.3, 0.5, 6.0), (0.0, 0.1, 12.0)]
    problems = [small_problem(noise=0.31, epsilon=e, rho=r, sigma=s) for e, r, s in path]
    risks = [ConicSolver("clarabel").solve(problems[0]).risk]
    # cvxpy needs the expression tree only to compile.
    with monkeypatch.context() as patch:
        patch.setattr(cp.Problem, "_construct_chain", None)
        risks += [ConicSolver("clarabel").solve(problem).risk for problem in problems[1:]]
    assert len(built) == 1

    for problem, risk in zip(problems, risks, strict=True):
        assert CLARABEL.solve(small_problem(noise=0.32)).risk != approx(risk)
        assert CLARABEL.solve(problem).risk == approx(risk, rel=1e-9)
    assert len(built) == 1 + 2 * len(problems)


def test_threads_share_nothing_and_pickles_hold_no_program():
    problems = [small_problem(rho=rho) for rho in np.linspace(0.01, 0.5, 12)]
    solver = ConicSolver("clarabel")
    unused = pickle.dumps(solver)
    expected = [solver.solve(problem).risk for problem in problems]
    assert pickle.dumps(solver) == unused

    def solve(problem):
        return solver.solve(problem).risk, compiled_programs._last.program

    with ThreadPoolExecutor(3) as pool:
        risks, programs = zip(*pool.map(solve, problems), strict=True)
    assert_allclose(risks, expected, rtol=1e-9)
    assert compiled_programs._last.program not in programs


def blank_problem(n, d, **settings):
    ambiguity = replace(Ambiguity(0.1, 0.1, 1.0), **settings)
    return build("absolute", np.zeros((n, d)), np.zeros(n), np.zeros(d + 1), ambiguity)


@pytest.mark.parametrize(
    "admitted, refused, moment",
    [
        ((5_000, 10), (100_000, 10), "trace"),
        ((500, 50), (500, 900), "trace"),
        ((200, 10), (20, 40), "covariance"),
        ((1_000, 2), (20_000, 2), "covariance"),
    ],
)
def test_size_limits(admitted, refused, moment):
    CLARABEL.check(blank_problem(*admitted, moment=moment))
    with pytest.raises(ValueError, match="too large.*limit is.*solver='newton'"):
        CLARABEL.check(blank_problem(*refused, moment=moment))


@pytest.mark.parametrize(
    "installed, settings, message",
    [
        (["CLARABEL"], {}, "not installed.*clarabel"),
        (["ECOS"], {"moment": "covariance"}, "semidefinite.*clarabel"),
        (["ECOS"], {"p": 3}, "power cone.*clarabel"),
    ],
)
def test_ecos_refusals(monkeypatch, installed, settings, message):
    monkeypatch.setattr(cp, "installed_solvers", lambda: installed)
    with pytest.raises(ValueError, match=message):
        ConicSolver("ecos").check(blank_problem(10, 2, **settings))


def test_the_package_does_not_import_cvxpy():
    code = "import sys, sklearn_orwdro.datasets; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
