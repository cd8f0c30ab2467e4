"""What `coef_table` says that it cannot tell."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor
from sklearn_orwdro.inference import coef_table

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(200, 3))
y = X @ [1, -1, 0] + RANDOM.normal(size=200)


def says(result, words):
    return [words in note for note in result.note]


@pytest.mark.parametrize("sparse_threshold", [0, 1])
def test_a_full_set_of_dummies_is_named_with_a_cure_that_works(sparse_threshold):
    frame = pd.DataFrame({"kind": list("abcd") * 50, "size": X[:, 0]})
    results = []
    for drop in (None, "first"):
        encode = make_column_transformer(
            (OneHotEncoder(drop=drop), ["kind"]),
            remainder="passthrough",
            sparse_threshold=sparse_threshold,
        )
        pipeline = make_pipeline(encode, ORWDRORegressor()).fit(frame, y)
        results.append(pd.DataFrame(coef_table(pipeline, frame, y)))
    full, cured = results
    assert says(full, 'drop="first"') == [True, True, True, True, False, True]
    assert_array_equal(full.note != "", np.isinf(full.std_error))
    assert (cured.note == "").all() and np.isfinite(cured.std_error).all()


def test_each_cause_of_an_infinite_error_has_its_note():
    labels = y > 0
    level = (np.arange(200) < 20) & labels
    features = np.column_stack([X, 2 * X[:, 2], np.zeros(200), level])
    result = coef_table(ORWDROClassifier(loss="log_loss").fit(features, labels), features, labels)
    assert result.note.tolist() == [
        *["", "", "collinear with other columns", "collinear with other columns"],
        *["constant column", "the classes do not overlap along it", ""],
    ]
    assert (result.p_value[2:6] == 1).all()


def test_a_column_that_varies_only_in_flagged_rows():
    features, targets = np.column_stack([X, np.arange(200) < 6]), y.copy()
    targets[:6] = [1e3, -1e4, 1e5, -1e6, 1e7, -1e8]
    result = coef_table(ORWDRORegressor().fit(features, targets), features, targets)
    assert says(result, "only flagged rows") == [False, False, False, True, False]


def test_after_selection_the_intervals_hold_the_full_fit():
    result = coef_table(ORWDRORegressor(alpha=0.1).fit(X, y), X, y)
    assert says(result, "selected") == [True, True, False, False]
    assert says(result, "set to 0 by alpha") == [False, False, True, False]
    full = coef_table(ORWDRORegressor().fit(X, y), X, y)
    assert (result.lower < full.coef).all() and (full.coef < result.upper).all()
    assert result.lower[2] < 0 < result.upper[2] and result.p_value[2] == 1


@pytest.mark.parametrize(
    "bounds", [{"positive": True}, {"coef_bounds": ({1: -0.6}, None)}], ids=str
)
def test_at_a_bound(bounds):
    model = ORWDRORegressor(**bounds).fit(X[:, :2], y)
    result = coef_table(model, X[:, :2], y)
    assert says(result, "at a bound") == [False, True, False]
    assert result.lower[1] < -1
    # Every refit would stick at the bound, and so claim an error of 0.
    refits = coef_table(model, X[:, :2], y, n_resamples=2, verbose=0)
    assert_array_equal(np.isinf(refits.std_error), [False, True, False])


def test_drift_and_bounds_for_several_outputs():
    Y = np.column_stack([y, -y])
    model = ORWDROMultiRegressor(drift=[0.1, 0], positive=True, fit_intercept=False)
    result = coef_table(model.fit(X[:, :2], Y), X[:, :2], Y)
    assert says(result, "drift") == [True, False, True, False]
    assert says(result, "at a bound") == [False, True, True, False]


def test_a_wide_table_needs_no_square_matrix_of_its_columns():
    wide = np.random.default_rng(0).normal(size=(30, 3000))
    model = ORWDRORegressor().fit(wide, wide[:, 0])
    tracemalloc.start()
    try:
        result = coef_table(model, wide, wide[:, 0])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 3000**2 / 10
    assert all(says(result, "too few rows")) and np.isinf(result.std_error).all()
