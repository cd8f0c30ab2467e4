"""`alpha`, `positive`, `coef_bounds` and `drift`, on every estimator and loss."""

from itertools import product
from typing import Any, NamedTuple

import cvxpy as cp
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from sklearn.base import clone, is_classifier
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import QuantileRegressor

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor
from sklearn_orwdro._data.dask import source

# Under a strong restraint the hinge gives up the middle one of three classes, and says so.
pytestmark = pytest.mark.filterwarnings("ignore:The hinge loss's optimum ignores a class")

NAMES, UNITS = ["heat", "load", "age", "dust"], np.array([1.0, 30.0, 0.01, 1.0])
DRIFT = np.array([0.2, 3.0, 0.0, 0.0])
BOUNDS = [-0.3, -0.01, None, 0.1], [0.3, 0.01, None, None]
RESTRAINTS = {"alpha": 0.02, "coef_bounds": ([None, None, None, 0.1], 1.5), "drift": DRIFT}
NO_AMBIGUITY = {"epsilon": 0, "rho": 0, "sigma": np.inf}


class Case(NamedTuple):
    """Only the first two columns matter. The last two rows of a dirty table are garbage."""

    estimator: Any
    n_columns_of_y: int = 0
    n_classes: int = 0

    def table(self, n_rows=120, dirty=True):
        rng = np.random.default_rng(0)
        X = rng.normal(size=(n_rows, 4))
        Y = X[:, :2] @ [[2, -1], [-1.5, 2]] + 0.7 * rng.normal(size=(n_rows, 2))
        y = Y if self.n_columns_of_y else Y[:, 0]
        if self.n_classes:
            y = np.digitize(y, [0] if self.n_classes == 2 else [-1, 1])
        X[-2:, 0] *= 1000 if dirty else 1
        return (X + 1) * UNITS, y

    def model(self, **parameters):
        return clone(self.estimator).set_params(**parameters)


CASES = {
    "absolute": Case(ORWDRORegressor()),
    "huber": Case(ORWDRORegressor(loss="huber")),
    "quantile": Case(ORWDRORegressor(loss="quantile", quantile=0.7)),
    "l1": Case(ORWDROMultiRegressor(), n_columns_of_y=2),
    "max": Case(ORWDROMultiRegressor(loss="max"), n_columns_of_y=2),
    "hinge": Case(ORWDROClassifier(loss="hinge"), n_classes=2),
    "log loss": Case(ORWDROClassifier(loss="log_loss"), n_classes=2),
    "hinge, 3 classes": Case(ORWDROClassifier(loss="hinge"), n_classes=3),
    "log loss, 3 classes": Case(ORWDROClassifier(loss="log_loss"), n_classes=3),
}
ONE_OF_EACH = ["absolute", "l1", "hinge"]


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def slopes(model):
    return np.atleast_2d(model.coef_)


def objective(model, X):
    """What a fit minimises, where the metric gives all outputs one unit."""
    deviations = X[model.inlier_mask_].std(axis=0)
    return model.worst_case_risk_ + model.alpha * (np.abs(slopes(model)) @ deviations).sum()


def losses(model, X, y):
    """Each row's loss, from the losses' definitions."""
    if is_classifier(model):
        scores = model.decision_function(X).reshape(len(X), -1)
        own = y[:, None] == model.classes_[-scores.shape[1] :]
        margins = np.where(own, scores, -scores)
        if model.loss == "log_loss":
            return np.logaddexp(0, -margins).sum(axis=1)
        leads = margins[:, 0]
        if scores.shape[1] > 1:
            leads = scores[own] - np.where(own, -np.inf, scores).max(axis=1)
        return np.maximum(0, 1 - leads)
    errors = (y - model.predict(X)).reshape(len(X), -1)
    sizes = np.abs(errors)
    if model.loss == "quantile":
        sizes = np.maximum(model.quantile * errors, (model.quantile - 1) * errors)
    if model.loss == "huber":
        bend = 1.35 * model.scale_
        sizes = np.where(sizes < bend, sizes**2 / (2 * bend), sizes - bend / 2)
    return sizes.max(axis=1) if model.loss == "max" else sizes.sum(axis=1)


def test_alpha_gives_exact_zeros_that_select_columns(case):
    X, y = case.table(300)
    selector = SelectFromModel(case.model(alpha=0.12), threshold=1e-300).fit(X, y)
    assert selector.get_support().tolist() == [True, True, False, False]
    assert not slopes(selector.estimator_)[:, 2:].any()
    assert np.all(selector.estimator_.alpha_ == 0.12)


def test_alpha_is_the_penalty_of_quantile_regression_on_standardised_columns():
    X, y = CASES["quantile"].table(dirty=False)
    ours = CASES["quantile"].model(alpha=0.05, **NO_AMBIGUITY).fit(X, y)
    theirs = QuantileRegressor(quantile=0.7, alpha=0.05).fit(X / X.std(axis=0), y)
    assert_allclose(ours.coef_ * X.std(axis=0), theirs.coef_, atol=1e-3)
    assert ours.worst_case_risk_ == approx(losses(ours, X, y).mean(), rel=1e-5)


def test_bounds_hold_exactly(case):
    X, y = case.table(dirty=False)
    coef = slopes(case.model(coef_bounds=BOUNDS).fit(X, y))
    assert np.abs(coef[:, :2]).max(axis=0).tolist() == [0.3, 0.01]
    assert coef[:, 3].min() >= 0.1


def test_positive_sets_a_falling_slope_to_zero(case):
    coef = slopes(case.model(positive=True).fit(*case.table(dirty=False)))
    assert coef.min() >= 0 and coef.any()
    # The joint hinge reads only the differences of the scores, so all can rise together.
    assert coef.min() == 0 or case is CASES["hinge, 3 classes"]


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_equal_bounds_fix_a_coefficient(name):
    X, y = CASES[name].table()
    model = CASES[name].model(coef_bounds=({2: 0.7}, {2: 0.7})).fit(X, y)
    assert np.all(slopes(model)[:, 2] == 0.7)


def test_each_output_may_have_its_own_bounds():
    X, Y = CASES["l1"].table()
    upper = [[1, None, None, None], [None, 0.01, None, None]]
    model = ORWDROMultiRegressor(coef_bounds=(None, upper)).fit(X, Y)
    assert model.coef_.diagonal().tolist() == [1, 0.01]


@pytest.mark.parametrize(("name", "by_name"), [*product(ONE_OF_EACH, [dict]), ("l1", pd.Series)])
def test_values_by_column_name(name, by_name):
    X, y = CASES[name].table()
    bounds = {"dust": 0.1, "load": -0.01, "heat": -0.3}, {"load": 0.01, "heat": 0.3}
    drift = by_name({"load": 3.0, "heat": 0.2})
    named = CASES[name].model(coef_bounds=tuple(map(by_name, bounds)), drift=drift)
    by_position = CASES[name].model(coef_bounds=BOUNDS, drift=DRIFT).fit(X, y)
    named.fit(pd.DataFrame(X, columns=NAMES), y)
    assert_allclose(named.coef_, by_position.coef_)
    assert named.worst_case_risk_ == approx(by_position.worst_case_risk_)


@pytest.mark.parametrize("name", ONE_OF_EACH)
@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"coef_bounds": ({"age": 2}, 1)}, "column 'age' is at least 2 and at most 1. Widen"),
        ({"coef_bounds": (None, {"load": -1}), "positive": True}, "'load'.*positive=False"),
        ({"coef_bounds": (np.inf, None)}, "at least inf"),
        ({"coef_bounds": ({"hat": 0}, None)}, "names.*'hat'.*Its columns are.*'heat'"),
        ({"coef_bounds": (0, 1, 2)}, "a pair"),
        ({"coef_bounds": ([0, 0], None)}, "4 numbers"),
        ({"drift": {"hat": 1}}, "drift names.*'hat'"),
        ({"drift": -1}, "at least 0"),
        ({"drift": [0, 0, np.inf, 0]}, "finite"),
        ({"drift": {"age": np.nan}}, "drift must be"),
        ({"alpha": -1}, "alpha"),
    ],
)
def test_bad_restraints_are_named(name, parameters, message):
    X, y = CASES[name].table()
    with pytest.raises(ValueError, match=message):
        CASES[name].model(**parameters).fit(pd.DataFrame(X, columns=NAMES), y)


def test_names_need_a_table_that_has_them():
    with pytest.raises(ValueError, match="no column names, so use positions"):
        ORWDRORegressor(drift={"heat": 1}).fit(*CASES["absolute"].table())


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_empty_restraints_change_nothing(name):
    case = CASES[name]
    X, y = case.table()
    default = case.model().fit(X, y)
    empty = case.model(alpha=0, coef_bounds=(None, np.inf), drift={0: 0}).fit(X, y)
    assert_array_equal(empty.coef_, default.coef_)
    assert empty.worst_case_risk_ == default.worst_case_risk_
    assert not np.any(default.alpha_)


@pytest.mark.parametrize(
    ("name", "moment"),
    [*product(list(CASES)[:-1], ["trace"]), ("absolute", "covariance"), ("hinge", "covariance")],
)
def test_newton_and_a_conic_solver_agree(name, moment):
    X, y = CASES[name].table(24)
    X /= UNITS
    model = CASES[name].model(metric="euclidean", moment=moment, alpha=0.02)
    model.set_params(coef_bounds=([-1, -1, None, 0.1], 1), drift=DRIFT / UNITS)
    newton, conic = (clone(model).set_params(solver=s).fit(X, y) for s in ("newton", "clarabel"))
    assert objective(newton, X) == approx(objective(conic, X), rel=1e-5)
    for fitted in (newton, conic):
        assert np.abs(slopes(fitted)[:, :2]).max() <= 1
        assert slopes(fitted)[:, 3].min() >= 0.1


@pytest.mark.parametrize("name", ["absolute", "hinge"])
def test_the_solvers_agree_about_a_pilot(name):
    X, y = CASES[name].table(40)
    model = CASES[name].model(**RESTRAINTS)
    newton, conic = (clone(model).set_params(solver=s).fit(X, y) for s in ("newton", "clarabel"))
    assert objective(newton, X) == approx(objective(conic, X), rel=1e-5)


def test_dask_gives_the_fit_in_memory(case, monkeypatch):
    monkeypatch.setattr(source, "TINY_CELLS", 10)  # or else the table would be collected
    monkeypatch.setattr(source, "SMALL_CELLS", 100)
    X, y = case.table(200)
    # Dask refits a pilot pass by pass. In the scaled metric both solve the very same problem.
    model = case.model(**RESTRAINTS, metric="scaled")
    local = clone(model).fit(X, y)
    model.fit(da.from_array(X, chunks=(120, 4)), da.from_array(y, chunks=100))
    assert objective(model, X) == approx(objective(local, X), rel=1e-5)
    assert_array_equal(model.coef_ == 0, local.coef_ == 0)
    assert slopes(model)[:, 3].min() == 0.1


def test_the_optimum_with_drift_is_that_of_the_papers_dual():
    X, y = CASES["absolute"].table(30, dirty=False)
    X, y[:2], drift = X / UNITS, y[:2] + 30, np.array([0.3, 0.9, 0, 0.1])
    epsilon, rho, sigma, center = 0.1, 0.1, 4.0, np.append(np.ones(4), 0)
    model = ORWDRORegressor(epsilon=epsilon, rho=rho, sigma=sigma, center=center, drift=drift)
    model.set_params(metric="euclidean").fit(X, y)

    # For each sign of the error, its slope in (x, y) is split between transport and the moment.
    w, b, level = cp.Variable(4), cp.Variable(), cp.Variable()
    on_transport, on_moment = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    slope, worst, constraints = cp.hstack([w, -1]), cp.Variable(len(y)), []
    for sign, (row, point) in product((1, -1), enumerate(np.c_[X, y] - center)):
        moved = cp.Variable(5)
        rest = cp.quad_over_lin(sign * slope - moved, 4 * on_moment)
        gain = sign * (slope @ center + b) + moved @ point + rest
        constraints += [worst[row] >= gain, cp.norm(moved) <= on_transport]
    risk = level + cp.mean(cp.pos(worst - level)) / (1 - epsilon)
    risk += rho * on_transport + sigma**2 * on_moment + drift @ cp.abs(w)
    least = cp.Problem(cp.Minimize(risk), constraints).solve(cp.CLARABEL)
    assert model.worst_case_risk_ == approx(least, rel=1e-5)
    assert_allclose(model.coef_, w.value, atol=0.01)


def test_the_risk_covers_rows_that_have_drifted(case):
    """With no other ambiguity the bound has no room to spare, and the absolute loss attains it."""
    X, y = case.table(dirty=False)
    model, plain = (case.model(drift=drift, **NO_AMBIGUITY).fit(X, y) for drift in (DRIFT, None))
    # A convex loss is greatest at a corner of the box that a row may move in.
    corners = [X + DRIFT * signs for signs in product((-1, 1), (-1, 1), [0], [0])]
    worst = np.max([losses(model, moved, y) for moved in corners], axis=0).mean()
    assert plain.worst_case_risk_ < worst <= model.worst_case_risk_ * (1 + 1e-9)
    assert (np.abs(slopes(model)) @ DRIFT).sum() < (np.abs(slopes(plain)) @ DRIFT).sum()
    if model.loss == "absolute":
        assert worst == approx(model.worst_case_risk_, rel=1e-5)


def test_the_risk_covers_the_kept_rows_of_a_dirty_table_after_a_drift(case):
    X, y = case.table()
    model = case.model(drift=DRIFT).fit(X, y)
    corners = [X + DRIFT * signs for signs in product((-1, 1), (-1, 1), [0], [0])]
    worst = np.max([losses(model, moved, y) for moved in corners], axis=0)
    assert not model.inlier_mask_[-2:].any()
    assert worst[model.inlier_mask_].mean() <= model.worst_case_risk_


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_a_column_that_drifts_too_far_is_dropped(name):
    X, y = CASES[name].table()
    coef = slopes(CASES[name].model(drift={1: 10 * UNITS[1]}).fit(X, y))
    assert not coef[:, 1].any()
    assert coef[:, 0].any()


def test_a_tight_bound_lets_no_garbage_in():
    model = ORWDRORegressor(coef_bounds=BOUNDS).fit(*CASES["absolute"].table())
    assert not model.inlier_mask_[-2:].any()
    assert model.coef_[0] > 0.15  # kept, those rows take it from its bound of 0.3 to nothing
