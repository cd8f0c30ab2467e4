"""Every form of a table gives the same model."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor, RobustMean
from sklearn_orwdro._data.table import CanonicalTable

RNG = np.random.default_rng(0)
X = np.c_[RNG.integers(-50, 50, (120, 2)), RNG.random(120) < 0.2].astype(float)
Y = X @ RNG.integers(1, 4, (3, 2)) + RNG.integers(-20, 20, (120, 2))
X[:10, 0] = -9999
NAMES = ["age", "size", "member"]
FRAME = pd.DataFrame(X, columns=NAMES)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"head" + array.tobytes(), offset=4).reshape(array.shape)


def with_split_entries(array):
    """A CSR matrix in which each cell is stored twice, as two halves."""
    half = sparse.csr_matrix(array / 2)
    return sparse.csr_matrix((half.data.repeat(2), half.indices.repeat(2), 2 * half.indptr))


FORMS = {
    "list": X.tolist(),
    "float32": X.astype(np.float32),
    "int16": X.astype(np.int16),
    "big-endian": X.astype(">f8"),
    "object": X.astype(object),
    "Fortran": np.asfortranarray(X),
    "strided": np.repeat(X, 2, axis=1)[:, ::2],
    "unaligned": unaligned(X),
    "read-only": read_only(X),
    "pandas": FRAME,
    "pandas nullable": FRAME.astype({"age": "Int64", "size": "Float64", "member": "boolean"}),
    "pandas mixed": FRAME.astype({"age": object, "size": int, "member": bool}),
    "pandas shuffled index": FRAME.set_axis(RNG.permutation(120)),
    "polars": pl.DataFrame(X, NAMES).cast({"age": pl.Int32, "member": pl.Boolean}),
    "pyarrow": pa.table(FRAME.astype({"age": int, "member": bool})),
    "csr_matrix": sparse.csr_matrix(X),
    "csc_array": sparse.csc_array(X),
    "coo of integers": sparse.coo_array(X.astype(int)),
    "csr with split entries": with_split_entries(X),
}


@pytest.fixture(
    params=[ORWDRORegressor(), ORWDROMultiRegressor(), ORWDROClassifier(), RobustMean()], ids=repr
)
def estimator(request):
    return clone(request.param)


def answers(estimator):
    if is_classifier(estimator):
        return Y[:, 0] > 0
    return Y if isinstance(estimator, ORWDROMultiRegressor) else Y[:, 0]


def output(estimator, table):
    method = next(m for m in ("decision_function", "predict", "transform") if hasattr(estimator, m))
    return getattr(estimator, method)(table)[10:]


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_x(estimator, form):
    expected = output(estimator.fit(X, answers(estimator)), X)
    estimator.fit(FORMS[form], answers(estimator))
    exact = not sparse.issparse(FORMS[form])  # sparse sums round differently
    assert_allclose(output(estimator, FORMS[form]), expected, atol=1e-9 if exact else 1e-3)
    if form != "pyarrow":  # whose names only recent versions of scikit-learn read
        named = form.startswith(("pandas", "polars"))
        assert list(getattr(estimator, "feature_names_in_", [])) == NAMES * named


@pytest.mark.parametrize(
    "layout", [unaligned, np.asfortranarray, lambda X: X[::-1], lambda X: X.astype(">f8")]
)
def test_a_block_of_rows_is_read_without_copying_the_table(layout):
    large = layout(np.random.default_rng(0).normal(size=(20_000, 10)))
    table = CanonicalTable.of_features(large, np.ones(len(large)))
    tracemalloc.start()
    table.features(slice(100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < large.nbytes / 10


@pytest.mark.parametrize(
    "convert", [list, pd.Series, pl.Series, pa.array, lambda y: pd.array(y, "Int64")]
)
def test_forms_of_y_and_the_weights(convert):
    weights = np.arange(120.0) % 3
    expected = ORWDRORegressor().fit(X, Y[:, 0], weights).coef_
    assert_array_equal(ORWDRORegressor().fit(X, convert(Y[:, 0]), convert(weights)).coef_, expected)


@pytest.mark.parametrize(
    "labels",
    [
        np.array(["no", "yes"]),
        np.array([-7, 3]),
        np.array([2.0, 5.0]),
        np.array([False, True], dtype=object),
        pd.Series(["no", "yes"], dtype="category"),
        pd.Series(["no", "yes"], dtype="string"),
        pd.Series([False, True], dtype="boolean"),
        pl.Series(["no", "yes"]),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_forms_of_labels(labels):
    codes = (Y[:, 0] > 0).astype(int)
    expected = ORWDROClassifier().fit(X, codes).predict(X)
    predicted = ORWDROClassifier().fit(X, labels[codes]).predict(X)
    assert predicted.tolist() == list(labels[expected])


def test_the_callers_arrays_are_not_changed(estimator):
    table, y, weights = X.copy(), answers(estimator).copy(), np.arange(120.0)
    matrix = with_split_entries(X)
    estimator.fit(table, y, weights).fit(matrix, y, weights)
    assert_array_equal(table, X)
    assert_array_equal(y, answers(estimator))
    assert_array_equal(weights, np.arange(120.0))
    assert_array_equal(matrix.data, with_split_entries(X).data)
