import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_orwdro._problem.rows import ScaledRows

from ..solvers.problems import make_problem

ROWS = make_problem("classes", 30, is_sparse=True).rows


def test_products_with_sparse_features_count_their_offsets():
    rng, points = np.random.default_rng(0), ROWS.points()
    slopes, weights = rng.normal(size=(2, 3)), rng.normal(size=(2, 30))
    assert_allclose(ROWS.project(slopes), slopes @ points.T)
    assert_allclose(ROWS.feature_sums(weights), weights @ points)
    assert_allclose(ROWS.feature_gram(weights[0]), points.T * weights[0] @ points)


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("count", [2, 5])  # fewer and more than the features
def test_several_gram_matrices_at_once(count, is_sparse):
    rows = make_problem("classes", 30, is_sparse=is_sparse).rows
    weights, points = np.random.default_rng(0).normal(size=(count, 30)), rows.points()
    assert_allclose(
        rows.feature_grams(weights), np.einsum("mn,ni,nj->mij", weights, points, points)
    )


def test_chunks_keep_to_one_group_and_stack_again_in_any_order():
    chunks = ROWS.chunks(4)
    assert all((chunk.labels == group).all() for group, _, chunk in chunks)
    stacked, order = ScaledRows.stack([chunk for _, _, chunk in chunks[::-1]])
    source = np.hstack([np.arange(30)[span] for _, span, _ in chunks[::-1]])[order]
    assert_array_equal(stacked.labels, ROWS.labels)
    assert_allclose(stacked.points(), ROWS.points(source))
    assert_array_equal(stacked.weights, ROWS.weights[source])
