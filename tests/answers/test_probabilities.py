"""`predict_proba` under the hinge, and for several classes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import softmax
from sklearn.metrics import log_loss

from sklearn_orwdro import ORWDROClassifier
from sklearn_orwdro._answers.probabilities import led_by_scores


def table(n, offsets, size=0.7):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 4))
    truth = softmax(size * X[:, : len(offsets)] + offsets, axis=1)
    return X, (truth.cumsum(axis=1) < rng.random((n, 1))).sum(axis=1), truth


@pytest.mark.parametrize("n_bad", [0, 200])
@pytest.mark.parametrize("offsets", [[0, 0], [0, -3], [0, 0, 0], [0, 0, -3]], ids=str)
def test_they_are_calibrated_and_agree_with_predict(offsets, n_bad):
    X, y, truth = table(2000, offsets)
    model = ORWDROClassifier().fit(np.vstack([-100 * X[:n_bad], X[n_bad:]]), y)
    assert log_loss(y, model.predict_proba(X)) < log_loss(y, truth) + 0.01
    anywhere = np.vstack([X, 5 * X, 1e6 * X])
    chances = model.predict_proba(anywhere)
    assert_array_equal(chances.argmax(axis=1), model.predict(anywhere))
    assert_allclose(chances.sum(axis=1), 1)
    assert_allclose(chances, np.exp(model.predict_log_proba(anywhere)))


def test_separable_classes_do_not_give_certainty():
    model = ORWDROClassifier().fit([[0], [1], [2], [7], [8], [9]], [0, 0, 0, 1, 1, 1])
    assert 0.6 < model.predict_proba([[7]])[0, 1] < 0.95


def test_repeated_rows_count_as_evidence():
    counts = [900, 100, 200, 800]
    model = ORWDROClassifier().fit([[0], [0], [1], [1]], [0, 1, 0, 1], counts)
    assert_allclose(model.predict_proba([[0], [1]])[:, 1], [0.1, 0.8], atol=0.01)


def test_the_form_of_the_table_changes_nothing():
    X, y, _ = table(300, [0, 0, 0], size=2)
    X[X < 0.5] = 0
    weights = np.arange(300) % 3
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(300), weights))
    expected = ORWDROClassifier().fit(X, y, weights).predict_proba(X)
    model = ORWDROClassifier().fit(sparse.csr_array(1e100 * X[rows]), y[rows])
    assert_allclose(model.predict_proba(sparse.csr_array(1e100 * X)), expected, atol=1e-3)


def test_the_leader_is_pooled_only_with_likelier_classes():
    logs = led_by_scores(np.log([[0.6, 0.1, 0.3]] * 3), np.eye(3))
    expected = [[0.6, 0.1, 0.3], [0.35, 0.35, 0.3], [0.45, 0.1, 0.45]]
    assert_allclose(np.exp(logs), expected, atol=1e-5)
    assert_array_equal(logs.argmax(axis=1), [0, 1, 2])
