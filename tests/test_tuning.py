import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from pytest import approx
from scipy import sparse
from sklearn.base import clone
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    ShuffleSplit,
    TunedThresholdClassifierCV,
    cross_validate,
)
from sklearn.pipeline import make_pipeline

from sklearn_orwdro import ORWDROClassifier, ORWDRORegressor, RobustMean
from sklearn_orwdro._fit.problems import ProblemBuilder
from sklearn_orwdro.datasets import make_contaminated_regression
from sklearn_orwdro.tuning import doubling_grid, trimmed_scorer

DATA = make_contaminated_regression(80, 3, noise=0.2, random_state=0)
X, y = DATA.X, DATA.y
pytestmark = pytest.mark.filterwarnings("ignore:.*far rows")


@pytest.mark.parametrize("parameters", [{}, {"p": 2}, {"moment": "covariance"}, {"p": 3}], ids=str)
@pytest.mark.parametrize(
    ("param", "other"), [("sigma", {"epsilon": 0.05}), ("epsilon", {"sigma": 2})]
)
def test_doubling_finds_the_first_feasible_rung(parameters, param, other):
    model = ORWDRORegressor(metric="euclidean", rho=0.1, **parameters, **other)
    found = getattr(model.set_params(**{param: "doubling"}).fit(X, y), f"{param}_")
    assert np.log2(found) % 1 == 0
    with pytest.raises(ValueError, match="empty"):
        model.set_params(**{param: found / 2}).fit(X, y)


@pytest.mark.parametrize("cv", [None, ShuffleSplit(4, train_size=0.4, random_state=0)])
@pytest.mark.parametrize(
    ("estimator", "param", "answers"),
    [
        (ORWDRORegressor(epsilon=0.1, metric="euclidean"), "sigma", y),
        (ORWDRORegressor(sigma=2.5, metric="euclidean"), "epsilon", y),
        (make_pipeline(RobustMean(), ORWDROClassifier(epsilon=0.1)), "sigma", y > 0),
    ],
)
def test_a_grid_is_feasible_on_every_fold(estimator, param, answers, cv, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(ProblemBuilder, "solve")  # the feasibility test must be enough
        grid = doubling_grid(estimator, X, answers, param, cv=cv)
    ((name, values),) = grid.items()
    assert len(values) > 1
    assert values[1] == min(2 * values[0], 0.49 if param == "epsilon" else np.inf)
    GridSearchCV(estimator, grid, cv=cv, error_score="raise").fit(X, answers)
    if cv is not None:
        with pytest.raises(ValueError, match="empty"):
            GridSearchCV(estimator, {name: [values[0] / 2]}, cv=cv, error_score="raise").fit(
                X, answers
            )


def arrow_table(array):
    return pa.table(list(array.T), names=list("abc"))


@pytest.mark.parametrize(
    "convert", [np.ndarray.tolist, pd.DataFrame, pl.DataFrame, sparse.coo_array, arrow_table]
)
def test_a_grid_from_any_table(convert):
    model = ORWDRORegressor(epsilon=0.1, metric="euclidean")
    assert doubling_grid(model, convert(X), pd.Series(y), cv=3) == doubling_grid(model, X, y, cv=3)


def test_a_grid_for_arrow_labels():
    model, labels = ORWDROClassifier(epsilon=0.1), np.where(y > 0, "up", "down")
    found = doubling_grid(model, arrow_table(X), pa.chunked_array([labels]))
    assert found == doubling_grid(model, X, labels)


def test_a_grid_for_folds_by_group():
    model, groups = (
        ORWDRORegressor(epsilon=0.05, metric="euclidean"),
        np.abs(y).argsort().argsort() // 20,
    )
    grid = doubling_grid(model, X, y, cv=GroupKFold(4), groups=groups)
    assert grid == doubling_grid(model, X, y, cv=list(GroupKFold(4).split(X, y, groups)))
    GridSearchCV(model, grid, cv=GroupKFold(4), error_score="raise").fit(X, y, groups=groups)


def test_bad_requests():
    with pytest.raises(ValueError, match="'param'"):
        doubling_grid(ORWDRORegressor(), X, y, "rho")
    with pytest.raises(ValueError, match="number for sigma"):
        doubling_grid(ORWDRORegressor(), X, y, "epsilon")
    with pytest.raises(ValueError, match="needs an ORWDRO estimator"):
        doubling_grid(DummyRegressor(), X, y)
    with pytest.raises(ValueError, match="'trim'"):
        trimmed_scorer(1)


def test_trimmed_scores():
    rows = np.zeros((5, 1))
    zero = DummyRegressor().fit(rows, np.zeros(5))
    assert trimmed_scorer(0.2)(zero, rows, [1, -2, 3, 2, 1e300]) == approx(-2)
    assert trimmed_scorer(0.25)(zero, rows, [1, 4, 9, 9, 9], [2, 1, 1, 0, 0]) == approx(-2)
    zeros = clone(zero).fit(rows, np.zeros((5, 2)))
    assert trimmed_scorer(0.2)(zeros, rows, [[1, -2]] * 4 + [[0, 50]]) == approx(-3)
    always_a = DummyClassifier().fit(rows, list("aaaab"))
    assert trimmed_scorer(0.2)(always_a, rows, list("aaabb")) == approx(0.75)


def test_the_estimator_and_not_the_values_decides_the_metric():
    rows, labels = np.zeros((4, 1)), np.array([0.0, 0.0, 0.0, 3.0])
    assert trimmed_scorer(0)(DummyClassifier().fit(rows, labels), rows, labels) == 0.75
    median = DummyRegressor(strategy="median").fit(rows, labels)
    assert trimmed_scorer(0)(median, rows, labels) == -0.75


def test_weights_reach_the_scorer():
    weights, (train, test) = 1.0 * ~DATA.outlier_mask, np.split(np.arange(80), 2)
    fitted = ORWDRORegressor().fit(X[train], y[train], weights[train])
    expected = trimmed_scorer(0.02)(fitted, X[test], y[test], weights[test])
    assert expected > -1 > trimmed_scorer(0.02)(fitted, X[test], y[test])

    with sklearn.config_context(enable_metadata_routing=True):
        model = ORWDRORegressor().set_fit_request(sample_weight=True)
        arguments = {"cv": [(train, test)], "params": {"sample_weight": weights}}
        with pytest.raises(ValueError, match="sample_weight"):
            cross_validate(model, X, y, scoring=trimmed_scorer(0.02), **arguments)
        scorer = pickle.loads(
            pickle.dumps(trimmed_scorer(0.02).set_score_request(sample_weight=True))
        )
        for scoring in (scorer, {"score": scorer}):
            assert cross_validate(model, X, y, scoring=scoring, **arguments)[
                "test_score"
            ] == approx(expected)

    scoring = {"trimmed": trimmed_scorer(0.02), "r2": "r2"}
    search = GridSearchCV(ORWDRORegressor(), {}, scoring=scoring, refit=False, cv=[(train, test)])
    assert search.fit(X, y, sample_weight=weights).cv_results_["mean_test_trimmed"] == approx(
        expected
    )


def test_the_scorer_tunes_a_threshold():
    ours, plain = (
        TunedThresholdClassifierCV(ORWDROClassifier(), scoring=scoring, cv=2).fit(X, y > 0.5)
        for scoring in (trimmed_scorer(0), "accuracy")
    )
    assert ours.best_score_ == approx(plain.best_score_)


def test_the_scorer_monitors_a_fit():
    monitor = pytest.importorskip("sklearn.callback").ScoringMonitor(scoring=trimmed_scorer(0.2))
    model = ORWDRORegressor().set_callbacks(monitor).fit(X, y)
    scores = [step["score"] for step in monitor.get_logs().data if "score" in step]
    assert trimmed_scorer(0.2)(model, X, y) in scores


def test_a_scorer_stored_by_the_first_release_opens():
    stored = (
        b"ccopy_reg\n_reconstructor\np0\n(csklearn_orwdro.tuning\n_TrimmedScorer\np1\nc__builtin__"
        b"\nobject\np2\nNtp3\nRp4\n(dp5\nVtrim\np6\nF0.25\nsb."
    )
    rows = np.zeros((4, 1))
    zero = DummyRegressor().fit(rows, np.zeros(4))
    assert pickle.loads(stored)(zero, rows, [1, -2, 3, 999]) == approx(-2)


def test_r2_picks_the_model_that_bends_to_outliers_and_the_trimmed_score_does_not():
    model, grid = ORWDRORegressor(metric="scaled"), {"epsilon": [0, 0.2]}
    assert GridSearchCV(model, grid).fit(X, y).best_params_ == {"epsilon": 0}
    search = GridSearchCV(model, grid, scoring=trimmed_scorer(0.25)).fit(X, y)
    assert search.best_params_ == {"epsilon": 0.2}
