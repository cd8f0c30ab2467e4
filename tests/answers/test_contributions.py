"""outlier_contributions points at the cell that is wrong."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor

rng = np.random.default_rng(0)
X = rng.normal(size=(400, 5)) + rng.normal(size=(400, 1))
Y = X @ rng.normal(size=(5, 2)) + 0.3 * rng.normal(size=(400, 2))
LABELS = np.arange(400) % 3
CLUSTERS = X + 4 * np.eye(5)[LABELS] - 4 * np.eye(5)[LABELS + 2]
MODELS = [
    (ORWDRORegressor(), X, Y[:, 0]),
    (ORWDRORegressor(metric="scaled"), X, Y[:, 0]),
    (ORWDRORegressor(metric="euclidean"), X, Y[:, 0]),
    (ORWDRORegressor(), X, X.sum(axis=1)),
    (ORWDROMultiRegressor(), X, Y),
    (ORWDROClassifier(), CLUSTERS, LABELS),
]


@pytest.mark.parametrize("size", [15, 1e12])
@pytest.mark.parametrize("model, features, y", MODELS)
def test_a_wrong_feature_takes_all_the_blame(model, features, y, size):
    wrong, spoilt = np.arange(20) % 5, features.copy()
    spoilt[np.arange(20), wrong] += size
    entries = model.fit(spoilt, y).outlier_contributions(spoilt, y)
    assert entries.shape == (400, 5 + np.ndim(y))
    assert np.isfinite(entries).all() and entries.min() >= 0
    assert_array_equal(entries[:20].argmax(axis=1), wrong)
    assert entries[:20, 5:].max() < 4
    assert np.mean(entries[20:] > 3) < 0.02


def test_a_wrong_target_is_measured_in_noise_levels():
    model = ORWDROMultiRegressor().fit(X, Y)
    entries = model.outlier_contributions(X, Y + [0, 30])
    assert (entries.argmax(axis=1) == 6).all()
    assert_allclose(entries[:, 6], 30 / 0.3, rtol=0.15)


def test_two_wrong_cells_are_both_found():
    entries = (
        ORWDRORegressor().fit(X, Y[:, 0]).outlier_contributions(X + [0, 1.7e308, 0, 20, 0], Y[:, 0])
    )
    assert (np.argsort(-entries)[:, :2] == [1, 3]).all()


def test_a_cell_that_only_its_neighbour_contradicts():
    features = np.c_[X, X[:, 0] + 0.1 * np.sin(np.arange(400))]
    model = ORWDRORegressor().fit(features, Y[:, 0])
    largest = model.outlier_contributions(features + 2 * np.eye(6)[0], Y[:, 0]).argmax(axis=1)
    assert np.mean(largest == 0) > 0.95


def test_a_rare_level_is_not_blamed_for_its_target():
    features, y = np.c_[X, np.arange(400) < 3], Y[:, 0]
    entries = ORWDRORegressor().fit(features, y).outlier_contributions(features[:3], y[:3] + 2.5)
    assert (entries.argmax(axis=1) != 5).all() and entries[:, 5].max() < 4


def test_faults_that_the_fit_keeps_do_not_excuse_each_other():
    spoilt = np.random.default_rng(0).normal(size=(400, 5))
    spoilt[:2, 0] = 4.7, -4.7
    model = ORWDROClassifier().fit(spoilt, spoilt[:, 1] > 0)
    assert model.inlier_mask_[:2].all()
    assert model.outlier_contributions(spoilt[:2], spoilt[:2, 1] > 0)[:, 0].min() > 4


def test_a_wrong_label():
    model = ORWDROClassifier().fit(CLUSTERS, LABELS)
    assert (
        np.mean(model.outlier_contributions(CLUSTERS, (LABELS + 1) % 3).argmax(axis=1) == 5) > 0.95
    )
    assert np.mean(model.outlier_contributions(CLUSTERS, LABELS)[:, 5] == 0) > 0.95
    unseen = model.outlier_contributions(CLUSTERS[:3], [7, 7, 7])
    assert np.isinf(unseen[:, 5]).all() and unseen[:, :5].max() < 4


def test_weights_units_and_sparse_input_change_nothing():
    weights, y, units = np.arange(400) % 3, Y[:, 0], np.geomspace(1e-6, 1e6, 5)
    repeated = ORWDRORegressor().fit(X.repeat(weights, axis=0), y.repeat(weights))
    other = sparse.csr_array(X * units)
    entries = ORWDRORegressor().fit(other, y, weights).outlier_contributions(other, y)
    assert_allclose(entries, repeated.outlier_contributions(X, y), atol=1e-5)


def test_a_wide_model_stays_small():
    wide = np.random.default_rng(0).normal(size=(60, 200))
    model = ORWDRORegressor().fit(wide, wide[:, 0])
    assert len(pickle.dumps(model)) < 200 * 100
    assert model.outlier_contributions(wide[:1] + 50 * np.eye(200)[7], wide[:1, 0]).argmax() == 7


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_without_a_current_fit_it_says_to_fit():
    with pytest.raises(NotFittedError):
        ORWDRORegressor().outlier_contributions(X, Y[:, 0])
    path = Path(__file__).parents[1] / "data" / "stored" / "1-ORWDRORegressor-default.pkl"
    model, features, y, *_ = pickle.loads(path.read_bytes())
    with pytest.raises(ValueError, match="Refit it"):
        model.outlier_contributions(features, y)


def test_a_code_among_larger_values_takes_the_blame():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=300), rng.lognormal(10, 0.5, 300).round()])
    y = X[:, 0] + rng.normal(size=300)
    X[:15, 1] = -999
    blame = ORWDRORegressor().fit(X, y).outlier_contributions(X[:15], y[:15])
    assert (blame[:, 1] > 10).all()
    assert (blame.argmax(axis=1) == 1).all()


def test_a_very_wide_table_needs_no_square_matrix():
    X = np.random.default_rng(0).normal(size=(30, 20_000))
    model, wrong = ORWDRORegressor().fit(X, 5 * X[:, 0]), X[:2].copy()
    wrong[:, 7] += 100
    tracemalloc.start()
    blame = model.outlier_contributions(wrong, 5 * X[:2, 0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert blame.argmax(axis=1).tolist() == [7, 7]
    assert peak < 20 * X.nbytes
