"""Capped weights, scales, codes and the change of basis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import sparse

from sklearn_orwdro import RobustMean
from sklearn_orwdro._data.sample import with_capped_weights
from sklearn_orwdro._data.table import CanonicalTable
from sklearn_orwdro._geometry.metric import Metric


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize(
    ("weights", "largest"),
    [
        (np.r_[1000, np.ones(99)], 0.04),
        (np.r_[np.full(10, 100), np.ones(90)], 0.04),
        (np.geomspace(1, 1000, 8), 1 / 8),
        (np.r_[2, np.ones(99)], 2 / 101),
    ],
)
def test_capped_weights(weights, largest):
    table = CanonicalTable.of_features(normal(len(weights), 1), weights)
    capped = with_capped_weights(table).weights
    assert capped.sum() == approx(1)
    assert capped.max() == approx(largest)
    light = capped < capped.max() * (1 - 1e-9)
    assert_allclose(capped[light], table.weights[light] * capped.min() / table.weights.min())


def test_a_column_that_spans_many_decades_gets_a_scale_near_its_top():
    x = np.random.default_rng(0).random(100)
    X = np.c_[np.exp(-2000 * (x - 0.5) ** 2), np.r_[1e-12, 0.1, np.zeros(98)]]
    assert np.abs(RobustMean().fit_transform(X)).max() < 15


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_scores_as_coordinates_are_a_change_of_basis(form):
    X, labels = normal(30, 4) * (normal(4, 30).T > 0.5), np.arange(30) % 3
    none, scales = np.zeros(0), np.array([1.0, 2, 3, 4])
    metric = Metric(
        normal(3, 4),
        scales,
        scales[:3],
        none,
        none,
        np.zeros((0, 4)),
        normal(2, 4),
        np.array([3, 1]),
    )
    table = CanonicalTable.distinct(form(X), np.zeros((30, 0)), labels, 3, np.ones(30))
    rows, X = metric.embed(table), X[table.index]
    points = rows.points()
    assert_allclose(metric.restore(points, table.labels)[0], X, atol=1e-9)
    assert_allclose(rows.column_squares(rows.weights), rows.weights @ points**2)

    model, score_map = normal(3, 5), metric.score_map(3, True)
    slopes, intercepts = metric.coefficients(model, True)
    for group, span in rows.groups():
        matrix, constant = score_map.affine(model, group)
        assert_allclose(points[span] @ matrix.T + constant, X[span] @ slopes.T + intercepts)
