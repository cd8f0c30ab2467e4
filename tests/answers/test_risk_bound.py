"""`risk_bound` and `outlier_threshold_`."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import sparse, stats
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor
from sklearn_orwdro._answers.risk import MeanLoss, Share
from tests.answers.test_worst_case import losses

ESTIMATORS = [
    ORWDRORegressor(),
    ORWDRORegressor(loss="huber"),
    ORWDRORegressor(loss="quantile", quantile=0.7),
    ORWDRORegressor(metric="scaled"),
    ORWDROMultiRegressor(),
    ORWDROMultiRegressor(loss="max"),
    ORWDROClassifier(loss="hinge"),
    ORWDROClassifier(loss="log_loss"),
    ORWDROClassifier(loss="hinge", class_weight="balanced"),
]


def table(estimator, n, d=3, seed=0):
    """A twentieth of the rows is garbage."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    Y = X[:, :2] * [3, 2] + rng.normal(size=(n, 2))
    X[rng.random(n) < 0.05] += 100
    if isinstance(estimator, ORWDROMultiRegressor):
        return X, Y
    return X, Y[:, 0] > 1.5 if is_classifier(estimator) else Y[:, 0]


def truth(model, X, y):
    kept = model.outlier_distance(X, y) <= model.outlier_threshold_
    found = {"flagged_share": 1 - kept.mean(), "risk": losses(model, X[kept], y[kept]).mean()}
    if is_classifier(model):
        found["error_rate"] = 1 - model.score(X[kept], y[kept])
    return found


def test_the_limits_are_the_textbook_ones():
    marks, ones = np.arange(40) < 3, np.ones(40)
    exact = stats.binomtest(3, 40, alternative="less").proportion_ci(0.9).high
    assert Share.of(1.0 * marks, ones).upper_limit(0.9) == approx(exact)
    assert Share.of(ones, ones).upper_limit(0.9) == 1
    values = np.linspace(1, 2, 40)
    more = np.append(values, 2)
    assert MeanLoss.of(values, ones)[:2] == approx((more.mean(), stats.sem(more)), rel=1e-3)
    assert MeanLoss.of(values[:1], ones[:1]).upper_limit(0.9) == np.inf


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_on_many_rows_they_lie_just_above_the_truth(estimator):
    X, y = table(estimator, 23_000)
    model = clone(estimator).fit(X[:3000], y[:3000])
    within = model.outlier_distance(X[:3000], y[:3000]) <= model.outlier_threshold_
    assert np.array_equal(within, model.inlier_mask_)
    limits = pickle.loads(pickle.dumps(model)).risk_bound(0.999)
    true = truth(model, X[3000:], y[3000:])
    assert limits.keys() == true.keys()
    for name, limit in limits.items():
        assert true[name] < limit < 1.5 * true[name]
        assert model.risk_bound(0.5)[name] < limit


@pytest.mark.parametrize("n, d", [(80, 10), (50, 100)])
@pytest.mark.parametrize("estimator", [ORWDRORegressor(), ORWDROClassifier()], ids=repr)
def test_on_few_rows_they_allow_for_overfitting(estimator, n, d):
    held = []
    for seed in range(12):
        X, y = table(estimator, n + 2000, d, seed)
        model = clone(estimator).fit(X[:n], y[:n])
        if model.loss == "auto":
            model.loss = model.loss_
        true = truth(model, X[n:], y[n:])
        held.append([true[name] <= limit for name, limit in model.risk_bound().items()])
    assert np.sum(held, axis=0).min() >= 10


@pytest.mark.parametrize("estimator", [ESTIMATORS[k] for k in (0, 4, 7)], ids=repr)
def test_they_hold_for_rows_that_have_drifted(estimator):
    X, y = table(estimator, 11_000)
    drift = np.array([0.1, 0.1, 0.0])
    model = clone(estimator).set_params(drift=drift).fit(X[:1000], y[:1000])
    X, y = X[1000:], y[1000:]
    harmful = np.where(y, -1, 1) if is_classifier(model) else np.sign(model.predict(X) - y)
    moved = X + drift * np.column_stack([harmful, harmful, harmful])[:, :3]
    true, limits = truth(model, moved, y), model.risk_bound(0.999)
    assert true["risk"] > 1.05 * truth(model, X, y)["risk"]
    assert all(true[name] < limit for name, limit in limits.items())


@pytest.mark.parametrize("estimator", [ORWDRORegressor(), ORWDROClassifier()], ids=repr)
def test_the_form_of_the_table_changes_nothing(estimator):
    X, y = table(estimator, 200)
    counts = np.arange(200) % 3
    limits = clone(estimator).fit(X, y, counts).risk_bound()
    for rows in (
        (X.repeat(counts, axis=0), y.repeat(counts)),
        (sparse.csr_array(X), y, counts),
        (X, y, 1000 * counts),
    ):
        assert clone(estimator).fit(*rows).risk_bound() == approx(limits, rel=1e-3)


def test_a_class_without_weight_and_a_single_row_have_limits():
    X, y = table(ORWDROClassifier(), 100)
    assert ORWDROClassifier().fit(X, y, 1.0 * y).risk_bound().error_rate < 0.2
    assert ORWDRORegressor().fit([[1.0]], [2.0]).risk_bound().risk == np.inf


def test_a_tail_quantile_that_overfits():
    ratios = []
    for seed in range(5):
        X, y = table(ORWDRORegressor(), 5300, 10, seed)
        model = ORWDRORegressor(loss="quantile", quantile=0.99).fit(X[:320], y[:320])
        ratios.append(model.risk_bound().risk / truth(model, X[320:], y[320:])["risk"])
    assert min(ratios) > 1 and max(ratios) < 4


def test_rows_that_may_not_reach_beyond_the_quantile_give_no_limit():
    model = ORWDRORegressor(loss="quantile", quantile=0.99).fit(*table(ORWDRORegressor(), 100))
    with pytest.warns(UserWarning, match="it takes 299 rows"):
        assert model.risk_bound().risk == np.inf
    assert np.isfinite(model.risk_bound(0.6).risk)


def test_bad_calls():
    with pytest.raises(NotFittedError):
        ORWDRORegressor().risk_bound()
    with pytest.raises(ValueError, match="confidence"):
        ORWDRORegressor().fit(*table(ORWDRORegressor(), 30)).risk_bound(95)
