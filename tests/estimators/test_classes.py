"""The classifier against logistic regression, its flags, and targets of several labels."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit
from sklearn.datasets import load_digits
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import MultiOutputClassifier

from sklearn_orwdro import ORWDROClassifier
from sklearn_orwdro._robust.logistic_path import LogisticPath
from sklearn_orwdro.inference import outlier_table


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def both(X, y):
    return ORWDROClassifier().fit(X, y), LogisticRegression(max_iter=500).fit(X, y)


def test_a_rare_class_is_found_as_often(rng):
    X = rng.normal(size=(60_000, 4))
    y = rng.logistic(3 * X[:, 0] + 2 * X[:, 1] - 10) > 0
    ours, theirs = (model.predict(X[y]).mean() for model in both(X[:8000], y[:8000]))
    assert ours > 0.92 * theirs > 0.1


def test_rows_that_are_equal_by_chance_all_count_as_evidence(rng):
    X = rng.integers(2, size=(20_000, 3))
    chances = expit(X @ [1, -1, 0.5])
    model = ORWDROClassifier().fit(X, rng.random(len(X)) < chances)
    assert np.abs(model.predict_proba(X)[:, 1] - chances).mean() < 0.025


def test_many_weak_columns_in_one_unit_are_shrunk_alike(rng):
    chances = rng.lognormal(0, 0.5, (2, 800)) / np.arange(5, 805)
    y = np.arange(2300) % 2
    counts = rng.multinomial(30, (chances / chances.sum(axis=1, keepdims=True))[y])
    X = TfidfTransformer().fit_transform(sparse.csr_array(counts))
    ours, theirs = both(X[:300], y[:300])
    assert ours.score(X[300:], y[300:]) > theirs.score(X[300:], y[300:]) - 0.02
    losses = [log_loss(y[300:], model.predict_proba(X[300:])) for model in (ours, theirs)]
    assert losses[0] < losses[1]


def test_digits_are_told_as_well():
    X, y = load_digits(return_X_y=True)
    X, is_new = X / 16, np.arange(len(y)) % 2 == 0
    ours, theirs = (model.score(X[is_new], y[is_new]) for model in both(X[~is_new], y[~is_new]))
    assert ours > theirs - 0.01


def test_the_radius_is_larger_where_the_rows_say_less(rng):
    X, noise = rng.normal(size=(300, 10)), rng.logistic(size=300)
    weak, strong = (ORWDROClassifier().fit(X, size * X[:, 0] > noise) for size in (0.7, 10))
    assert weak.rho_ > 1.5 * strong.rho_ > 0


@pytest.mark.parametrize("shape", [(60, 4), (40, 120)])
def test_leave_one_out_scores_are_near_those_of_refits(rng, shape):
    X, ones = rng.normal(size=shape), np.ones(shape[0])
    y = 1.0 * (rng.random(len(X)) < expit(X[:, 0]))

    def scores(rows):
        model = LogisticRegression(C=0.1, tol=1e-8).fit(X[rows], y[rows])
        return model.decision_function(X)

    fitted, path = scores(ones > 0), LogisticPath(X, ones, fit_intercept=True)
    assert_allclose(path.design @ path.fit(y, 10.0, path.blank_model(y)), fitted, atol=0.01)
    shifts = [scores(np.arange(len(X)) != row)[row] - fitted[row] for row in range(10)]
    assert_allclose(path.left_out_shifts(y, fitted, 10.0, ones)[:10], shifts, rtol=0.1)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_new_rows_with_wrong_labels_are_flagged_and_come_first(rng, form):
    truth = np.arange(900) % 3
    X = form(rng.normal(size=(900, 3)) + 6 * np.eye(3)[truth])
    is_wrong = np.arange(900) % 20 == 0
    y = (truth + is_wrong) % 3
    model = pickle.loads(pickle.dumps(ORWDROClassifier().fit(X[:600], y[:600])))
    flagged = model.outlier_distance(X, y) > model.outlier_threshold_
    assert_array_equal(flagged[:600], ~model.inlier_mask_)
    assert flagged[is_wrong].all()
    assert flagged[~is_wrong].mean() < 0.01
    table = outlier_table(model, X[600:], y[600:], rows="all")
    assert is_wrong[600:][table["row"][:15]].all()
    assert_array_equal(table["expected"][:15], truth[600:][table["row"][:15]])


@pytest.mark.parametrize("wrapper", [MultiOutputClassifier, OneVsRestClassifier])
def test_several_labels_a_row_need_the_wrapper_that_the_error_names(rng, wrapper):
    X = rng.normal(size=(200, 3))
    labels = 1 * (X[:, :2] > 0)
    for form in (np.asarray, sparse.csr_array, np.ndarray.tolist):
        with pytest.raises(ValueError, match=wrapper.__name__):
            ORWDROClassifier().fit(X, form(labels))
    assert np.mean(wrapper(ORWDROClassifier()).fit(X, labels).predict(X) == labels) > 0.95
