"""A classifier on Dask must draw the rows that it draws in memory."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_orwdro import ORWDROClassifier
from sklearn_orwdro._data import open_source
from sklearn_orwdro._data.dask import dataset, source

N, RANDOM = 12_000, np.random.default_rng(0)
X = RANDOM.normal(size=(N, 4))
y = np.where(RANDOM.random(N) < 0.1, 0, 1 * (X.sum(axis=1) + RANDOM.logistic(size=N) > 0))
TIED = np.column_stack([np.sign(X[:, :2]) * (X[:, 2:] > 0), X[:, 2] > 1, X[:, 3]])  # has -0.0
REPEATS = RANDOM.integers(N, size=2 * N)


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(source, "TINY_CELLS", 1000)
    monkeypatch.setattr(dataset, "_SAMPLE_ROWS", 2000)


@pytest.mark.parametrize(
    ("features", "labels", "weights", "class_weight"),
    [
        (X.astype(np.float32), y, None, "balanced"),
        (TIED, y, RANDOM.exponential(size=N) * (np.arange(N) >= 1000), None),
        (X[REPEATS], y[REPEATS], None, None),
        (np.sort(X[:, :1], axis=0), np.append(np.sort(y)[9:], [2] * 9), None, None),
        (X, np.where(np.arange(N) % 40, y, 2), None, {2: 0.01}),
    ],
    ids=[
        "balanced",
        "ties and weights",
        "repeated rows",
        "sorted, with a small class",
        "light class",
    ],
)
def test_the_sample_is_that_of_the_table_in_memory(features, labels, weights, class_weight):
    chunks = da.from_array(features, chunks=((1000, 1, 0, 7000, len(labels) - 8001), -1))

    def drawn(table):
        with open_source(table, labels, weights) as opened:
            return opened.read("classes", class_weight, lambda _: None).subsample(500)

    sample, expected = drawn(chunks), drawn(features)
    assert_array_equal(sample.features(), expected.features())
    assert_array_equal(sample.weights, expected.weights)


def test_a_default_classifier_is_that_of_the_fit_in_memory():
    local = ORWDROClassifier().fit(X, y)
    model = ORWDROClassifier().fit(da.from_array(X, chunks=(5000, -1)), y)
    assert_array_equal(model.inlier_mask_, local.inlier_mask_)
    assert_allclose(model.coef_, local.coef_, atol=0.1 / np.sqrt(N))
