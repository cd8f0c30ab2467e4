"""What each loss promises: coverage, calibration, class weights, and any number of scores."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.special import expit, softmax
from sklearn.datasets import load_iris, make_blobs
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, recall_score

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor
from sklearn_orwdro._problem.losses import LogLoss

NOISES = {
    "normal": lambda rng, X: rng.normal(size=len(X)),
    "skewed": lambda rng, X: rng.exponential(size=len(X)),
    "heavy": lambda rng, X: rng.standard_t(3, size=len(X)),
    "widening": lambda rng, X: (0.2 + 2 * X[:, 0]) * rng.normal(size=len(X)),
}


def regression(noise, n, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 3))
    return X, X @ [3, -2, 1] + NOISES[noise](rng, X)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.parametrize("quantile", [0.05, 0.3, 0.9, 0.99])
@pytest.mark.parametrize("noise", NOISES)
def test_quantile_coverage(noise, quantile, share):
    X, y = regression(noise, 10_000, 0)
    y[: int(share * len(y))] += 200
    model = ORWDRORegressor(loss="quantile", quantile=quantile).fit(X, y)
    X, y = regression(noise, 100_000, 1)
    sampling_error = np.sqrt(quantile * (1 - quantile) / 10_000)
    assert np.mean(y <= model.predict(X)) == approx(quantile, abs=4 * sampling_error + 0.002)


def test_a_tail_quantile_drops_outliers_beyond_a_gap():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 2))
    y = X[:, 0] + rng.normal(size=1000) + 11 * (np.arange(1000) < 100)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*heavy tail")
        model = ORWDRORegressor(loss="quantile", quantile=0.975).fit(X, y)
    assert not model.inlier_mask_[:100].any()
    assert model.intercept_ == approx(1.96, abs=0.4)


def test_a_trimmed_tail_does_not_go_unnoticed():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 2))
    y = X[:, 0] + np.exp(1.5 * rng.normal(size=5000))
    model = ORWDRORegressor(loss="quantile", quantile=0.95)
    with pytest.warns(UserWarning, match="heavy tail.*epsilon=0"):
        model.fit(X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # no warning may advise a way back
        model.set_params(epsilon=0, sigma=np.inf).fit(X, y)
    assert np.mean(y <= model.predict(X)) == approx(0.95, abs=0.003)


def test_the_tangents_error_bound_is_tight():
    slopes, offsets, bound = LogLoss().lines()
    margins = np.linspace(-30, 30, 200_001)
    errors = np.logaddexp(0, -margins) - (np.outer(margins, slopes) + offsets).max(axis=1)
    assert errors.min() > -1e-12
    assert 0.99 * bound < errors.max() <= bound


@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_probabilities_are_calibrated(n_classes, share):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 4))
    truth = softmax(X @ rng.normal(size=(4, n_classes)) * 0.7, axis=1)
    labels = (truth.cumsum(axis=1) < rng.random((4000, 1))).sum(axis=1)
    dirty = X.copy()
    dirty[: int(share * 4000)] *= -100
    model = ORWDROClassifier(loss="log_loss").fit(dirty, labels)
    chances = model.predict_proba(X)
    assert_allclose(chances.sum(axis=1), 1)
    assert_allclose(np.log(chances), model.predict_log_proba(X))
    assert_array_equal(chances.argmax(axis=1), model.predict(X))
    assert np.abs(chances - truth).mean() < (0.02 if n_classes == 2 else 0.035)
    assert log_loss(labels, chances) < log_loss(labels, truth) + 0.015


def test_no_ambiguity_is_logistic_regression():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2))
    labels = rng.random(300) < expit(X @ [1, -1])
    ours = ORWDROClassifier(loss="log_loss", epsilon=0, rho=0, sigma=np.inf).fit(X, labels)
    theirs = LogisticRegression().fit(
        X, labels, sample_weight=np.full(300, 1e4)
    )  # all but unpenalised
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=0.01)
    assert 0 < ours.worst_case_risk_ - log_loss(labels, ours.predict_proba(X)) < 0.0013


def test_balanced_weights_find_the_small_class():
    rng = np.random.default_rng(0)
    labels = np.arange(1000) < 50
    X = rng.normal(size=(1000, 2)) + labels[:, None]
    balanced = ORWDROClassifier(class_weight="balanced").fit(X, labels)
    assert recall_score(labels, balanced.predict(X)) > 0.65
    assert recall_score(labels, ORWDROClassifier().fit(X, labels).predict(X)) < 0.2
    by_hand = ORWDROClassifier(class_weight={True: 19}).fit(X, labels)
    assert_allclose(by_hand.coef_, balanced.coef_, atol=1e-4)
    with pytest.raises(ValueError, match="keys"):
        ORWDROClassifier(class_weight={"yes": 2}).fit(X, labels)


def test_a_class_between_two_others():
    X, labels = load_iris(return_X_y=True)
    assert ORWDROClassifier().fit(X[:, 2:3], labels).score(X[:, 2:3], labels) > 0.93


def test_many_classes_bound_the_joint_hinge():
    X, labels = make_blobs(400, 20, centers=32, cluster_std=4, random_state=0)
    model = ORWDROClassifier(loss="hinge", epsilon=0).fit(X, labels)
    scores, own = model.decision_function(X), np.eye(32, dtype=bool)[labels]
    hinge = np.maximum(0, 1 - scores[own] + np.where(own, -np.inf, scores).max(axis=1))
    assert model.score(X, labels) > 0.95
    assert hinge.mean() <= model.worst_case_risk_


@pytest.mark.parametrize(("loss", "k"), [("l1", 1), ("l1", 5), ("l1", 20), ("max", 10)])
def test_any_number_of_outputs(loss, k):
    rng = np.random.default_rng(0)
    X, coef = rng.normal(size=(200, 3)), rng.normal(size=(k, 3))
    Y = X @ coef.T + 0.1 * rng.normal(size=(200, k))
    Y[np.arange(20), np.arange(20) % k] += 30
    model = ORWDROMultiRegressor(loss=loss).fit(X, Y)
    assert_allclose(model.coef_, coef, atol=0.06)
    assert_array_equal(np.flatnonzero(~model.inlier_mask_), np.arange(20))
