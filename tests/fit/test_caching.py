"""`memory` and `warm_start` save work, and never change a result."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pytest import approx
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from sklearn_orwdro import ORWDROClassifier, ORWDRORegressor, RobustMean
from sklearn_orwdro._fit import preparation
from sklearn_orwdro._fit.problems import ProblemBuilder
from sklearn_orwdro.datasets import make_contaminated_regression

DATA = make_contaminated_regression(120, 3, noise=0.3, random_state=0)
X, y = DATA.X, DATA.y


@pytest.fixture
def calls(monkeypatch):
    counts = {"fit_geometry": 0, "solve": 0}

    def count(owner, name):
        original = getattr(owner, name)

        def counted(*arguments):
            counts[name] += 1
            return original(*arguments)

        monkeypatch.setattr(owner, name, counted)

    count(preparation, "fit_geometry")
    count(ProblemBuilder, "solve")
    return counts


@pytest.mark.parametrize(
    "form", [str, lambda path: path, lambda path: joblib.Memory(path, verbose=0)]
)
def test_a_repeated_fit_is_a_look_up(calls, tmp_path, form):
    first = ORWDRORegressor(memory=form(tmp_path)).fit(X, y)
    again = clone(first).fit(np.asfortranarray(X), y)
    assert calls == {"fit_geometry": 1, "solve": 1}
    assert_array_equal(again.coef_, ORWDRORegressor().fit(X, y).coef_)
    assert_array_equal(again.inlier_mask_, first.inlier_mask_)


def test_a_search_preprocesses_each_fold_once(calls, tmp_path):
    grid = {"rho": [0.01, 0.1], "slack": [1.1, 1.5]}
    GridSearchCV(ORWDRORegressor(memory=tmp_path), grid, cv=3, refit=False).fit(X, y)
    assert calls == {"fit_geometry": 3, "solve": 12}


@pytest.mark.parametrize("cache", ["memory", "warm_start"])
def test_every_change_is_noticed(tmp_path, cache):
    model = ORWDRORegressor(**{cache: tmp_path if cache == "memory" else True}).fit(X, y)
    table, targets, weights = X.copy(), y.copy(), np.ones(120)

    def assert_fresh():
        fresh = clone(model).set_params(memory=None).fit(table, targets, weights)
        model.fit(table, targets, weights)
        assert model.worst_case_risk_ == approx(fresh.worst_case_risk_, rel=1e-5)
        assert_array_equal(model.center_, fresh.center_)

    for array in (table, targets, weights):
        array[:30] *= 1.5
        assert_fresh()
    for change in [
        {"fit_intercept": False},
        {"metric": "scaled"},
        {"center": RobustMean(trim=0.2)},
        {"center": np.zeros(4)},
        {"loss": "quantile"},
        {"quantile": 0.6},
        {"p": 2},
        {"moment": "covariance"},
        {"sigma": np.inf},
        {"sigma": "auto", "solver": "clarabel", "moment": "trace"},
        {"solver": "newton"},
    ]:
        model.set_params(**change)
        assert_fresh()
    table = table[:, :2]
    model.set_params(center="auto")
    assert_fresh()


def test_cached_labels_and_class_weights(tmp_path):
    model = ORWDROClassifier(memory=tmp_path).fit(X, y > 0)
    assert model.fit(X, np.where(y > 0, "up", "down")).classes_.tolist() == ["down", "up"]
    weighted = model.set_params(class_weight={"up": 9}).fit(X, np.where(y > 0, "up", "down"))
    assert_array_equal(weighted.coef_, ORWDROClassifier().fit(X, y > 0, 1 + 8 * (y > 0)).coef_)


def test_an_unfinished_solve_is_not_cached(calls, tmp_path):
    for _ in range(2):
        with pytest.warns(ConvergenceWarning):
            ORWDRORegressor(memory=tmp_path, max_iter=1).fit(X, y)
    assert calls == {"fit_geometry": 1, "solve": 2}


@pytest.mark.parametrize("n", [200, 30_000])
def test_a_warm_path_takes_fewer_steps(calls, n):
    data = make_contaminated_regression(n, 5, noise=0.5, random_state=0)
    warm, saved = ORWDRORegressor(warm_start=True), 0
    for rho in np.geomspace(0.02, 0.2, 5):
        warm.set_params(rho=rho).fit(data.X, data.y)
        cold = ORWDRORegressor(rho=rho).fit(data.X, data.y)
        assert warm.worst_case_risk_ == approx(cold.worst_case_risk_, rel=2e-6)
        assert_array_equal(warm.inlier_mask_, cold.inlier_mask_)
        saved += cold.n_iter_ - warm.n_iter_
    assert saved > 0
    assert calls["fit_geometry"] == 1 + 5


@pytest.mark.filterwarnings("ignore:.*flagged just beyond the 0.95 quantile")
def test_a_warm_fit_blames_cells_as_a_cold_one_does_when_the_cutoff_changes():
    warm = ORWDRORegressor(loss="quantile", warm_start=True)
    targets = y + np.where(np.arange(len(y)) % 6, 0, np.linspace(1, 5, len(y)))
    blamed = []
    for quantile in (0.5, 0.95, 0.5):
        cold = clone(warm.set_params(quantile=quantile).fit(X, targets)).fit(X, targets)
        blamed.append(warm.outlier_contributions(X, targets))
        assert_array_equal(blamed[-1], cold.outlier_contributions(X, targets))
    assert not np.allclose(blamed[0], blamed[1])
