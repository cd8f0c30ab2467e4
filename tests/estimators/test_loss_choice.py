"""The classifier leaves a hinge that falls short, or says so if that loss was asked for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.special import expit
from sklearn.datasets import make_blobs

from sklearn_orwdro import ORWDROClassifier

pytestmark = pytest.mark.filterwarnings("error")


def grades(seed, n):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    return X, np.searchsorted([-3, -1, 1, 3], rng.logistic(X[:, 0]))


def few_positives(seed, n):
    """About 18% of the rows. It also returns their true chances."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    log_odds = 1.3 * X[:, 0] - 2
    return X, rng.logistic(log_odds) > 0, expit(log_odds)


@pytest.mark.parametrize("seed", range(3))
def test_overlapping_grades_are_told_better_than_by_the_commonest(seed):
    X, y = grades(seed, 5000)
    model, commonest = ORWDROClassifier().fit(X[:1000], y[:1000]), np.bincount(y[1000:]).argmax()
    assert model.loss_ == "log_loss"
    assert model.score(X[1000:], y[1000:]) >= np.mean(y[1000:] == commonest)
    assert_array_equal(model.predict(X), model.predict_proba(X).argmax(axis=1))


@pytest.mark.parametrize("seed", range(3))
def test_the_likely_rows_of_a_small_class_are_predicted(seed):
    X, y, chances = few_positives(seed, 6000)
    model, likely = ORWDROClassifier().fit(X[:1500], y[:1500]), X[chances > 0.75]
    assert model.predict(likely).mean() > 0.9
    assert model.predict_proba(likely)[:, 1].mean() > 0.65


@pytest.mark.parametrize(
    ("table", "loss"),
    [(make_blobs(200, centers=3, random_state=1), "hinge"), (few_positives(0, 1500), "log_loss")],
)
def test_the_model_and_its_certificate_are_those_of_the_loss_that_is_named(table, loss):
    chosen, given = (ORWDROClassifier(loss=each).fit(*table[:2]) for each in ("auto", loss))
    assert (chosen.loss, chosen.loss_, given.loss_) == ("auto", loss, loss)
    assert_allclose(chosen.coef_, given.coef_)
    assert chosen.worst_case_risk_ == approx(given.worst_case_risk_)


def test_a_hinge_that_ignores_the_features_says_so_and_is_kept():
    X, y, _ = few_positives(0, 1500)
    with pytest.warns(UserWarning, match=r"ignores the features.*Use loss='log_loss'") as caught:
        model = ORWDROClassifier(loss="hinge").fit(X, y)
    assert caught[0].filename == __file__
    assert model.loss_ == "hinge"
    assert not model.predict(X).any()
    assert ORWDROClassifier(loss="hinge", class_weight="balanced").fit(X, y).predict(X).any()


def test_a_hinge_that_ignores_a_class_names_it():
    X, y, _ = few_positives(0, 1500)
    labels = np.where(y, "rare", "common")
    X[:400, 1], labels[:400] = X[:400, 1] + 10, "apart"
    with pytest.warns(UserWarning, match="ignores a class: it never predicts 'rare'"):
        model = ORWDROClassifier(loss="hinge").fit(X, labels)
    assert set(model.predict(X)) == {"apart", "common"}
    assert "rare" in model.set_params(loss="log_loss").fit(X, labels).predict(X)


def test_the_euclidean_metric_stays_with_the_papers_hinge():
    X, y, _ = few_positives(0, 1500)
    with pytest.warns(UserWarning, match="ignores the features"):
        assert ORWDROClassifier(metric="euclidean").fit(X, y).loss_ == "hinge"


def test_a_radius_that_leaves_no_slopes_says_so():
    X, y, _ = few_positives(0, 300)
    with pytest.warns(UserWarning, match="log loss's optimum ignores the features"):
        ORWDROClassifier(rho=5).fit(X, y)


def test_bounds_that_the_joint_hinge_could_evade_bind_or_are_warned_of():
    X, y = make_blobs(200, centers=3, random_state=1)
    model = ORWDROClassifier(positive=True).fit(X, y)
    assert model.loss_ == "log_loss"
    assert model.coef_.min() == 0
    with pytest.warns(UserWarning, match="restrain nothing"):
        model.set_params(loss="hinge").fit(X, y)


def test_a_tiny_class_of_codes_does_no_harm_or_is_named():
    X = np.random.default_rng(0).normal(size=(300, 3))
    y = np.where(X.sum(axis=1) > 0, "high", "low").astype(object)
    X[:3], y[:3] = 99999, "unknown"
    assert ORWDROClassifier().fit(X, y).score(X, y) > 0.97
    with pytest.warns(UserWarning, match="small class 'unknown' lies .* code"):
        ORWDROClassifier(loss="log_loss").fit(X, y)
    cured = ORWDROClassifier(loss="log_loss", class_weight={"unknown": 0}).fit(X, y)
    assert cured.score(X[3:], y[3:]) > 0.97
