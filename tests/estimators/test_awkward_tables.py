"""Seeded properties on awkward tables: rounding changes nothing, and no table breaks a fit."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor, RobustImputer

from .awkward_tables import COLUMNS, TARGETS, features, rounded_otherwise, targets

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*rows were set aside", "ignore:Skipping")
MODELS = [ORWDRORegressor(), ORWDROMultiRegressor(), ORWDROClassifier()]
each_estimator = pytest.mark.parametrize("estimator", [*MODELS, RobustImputer()], ids=repr)
CAUSES = "only one class|Every weight .* is zero|overflow|underflow|Every row of .* vastly far"


def verdict(estimator, X, y):
    """What is flagged or replaced, and the output in a unit of its own."""
    fitted = clone(estimator).fit(X, y)
    if isinstance(fitted, RobustImputer):
        repaired = fitted.transform(X)
        return repaired != X, repaired / np.maximum(np.abs(X).max(axis=0), 1e-9)
    if is_classifier(fitted):
        scores = fitted.decision_function(X)  # of several, only the differences are fixed
        leads = scores if scores.ndim == 1 else np.diff(scores)
        return ~fitted.inlier_mask_, leads / leads.std()
    return ~fitted.inlier_mask_, fitted.predict(X) / y.std()


@each_estimator
@pytest.mark.parametrize("kind", COLUMNS)
def test_rounding_errors_change_nothing(estimator, kind):
    rng = np.random.default_rng(list(COLUMNS).index(kind))
    # The normal columns keep the rows distinct. Equal rows count as one, until an error parts them.
    X = features(rng, 120, [kind, "normal"])
    y = targets(rng, estimator, X, "noisy" if is_classifier(estimator) else "wild")
    flags, output = verdict(estimator, X, y)
    for dtype in (np.float64, np.float32):
        other_flags, other_output = verdict(estimator, rounded_otherwise(rng, X, dtype), y)
        assert_array_equal(other_flags, flags)
        assert_allclose(other_output, output, atol=0.02)


@each_estimator
def test_a_wave_of_large_amplitude_in_single_precision(estimator):
    rng = np.random.default_rng(0)
    angles = np.pi / 2 * np.arange(120)
    X = np.c_[325 * np.sin(angles), 325 * np.cos(angles), rng.normal(size=120)]
    y = targets(rng, estimator, X, "noisy")
    flags, output = verdict(estimator, X, y)
    other_flags, other_output = verdict(estimator, rounded_otherwise(rng, X, np.float32), y)
    assert_array_equal(other_flags, flags)
    assert_allclose(other_output, output, atol=0.02)


def test_rounding_errors_get_no_slope_when_a_columns_one_value_is_flagged():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(30, 2)), 1e-16 * rng.normal(size=30)]
    Y = rng.normal(X[:, :2], 0.1)
    X[0, 1:] = 1e9, 1
    model = ORWDROMultiRegressor().fit(X, Y)
    assert not model.inlier_mask_[0]
    assert_allclose(model.coef_, np.eye(2, 3), atol=0.1)


def any_table(rng, estimator):
    n = rng.choice([1, 2, 3, 5, 8, 20, 40])
    X = features(rng, n, rng.choice(list(COLUMNS), rng.integers(1, 4)))
    y = targets(rng, estimator, X, rng.choice(list(TARGETS)))
    has_units, has_wild_cells, has_repeats, has_weights, is_sparse = rng.random(5) < 0.25
    if has_units:
        X *= 10.0 ** rng.choice([-280, -20, 0, 20, 280], X.shape[1])
    if has_wild_cells:
        X[rng.random(X.shape) < 0.1] = rng.choice([5e-324, 9999, 1e30, -1.7e308])
    rows = rng.integers(n, size=2 * n) if has_repeats else np.arange(n)
    weights = rng.choice([0, 0, 1e-9, 1, 2, 1e6], len(rows)) if has_weights else None
    return sparse.csr_array(X[rows]) if is_sparse else X[rows], y[rows], weights


@each_estimator
@pytest.mark.parametrize("seed", range(30))
def test_a_finite_table_is_fitted_or_refused_with_a_cause(estimator, seed):
    X, y, weights = any_table(np.random.default_rng(seed), estimator)
    warnings.filterwarnings("ignore", ".*ignores the features")  # some tables say nothing
    try:
        fitted = clone(estimator).fit(X, y, weights)
    except ValueError as error:
        assert re.search(CAUSES, str(error))
    else:
        is_imputer = isinstance(fitted, RobustImputer)
        result = fitted.transform(X) if is_imputer else np.append(fitted.coef_, fitted.intercept_)
        assert np.isfinite(result).all()


@pytest.mark.parametrize("estimator", MODELS, ids=repr)
def test_a_vast_cell_in_every_row_is_refused(estimator):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 20))
    y = targets(rng, estimator, X, "noisy")
    with pytest.raises(ValueError, match=r"Every row of .* vastly far .*RobustImputer"):
        clone(estimator).fit(X + 1e30 * np.eye(20), y)


def test_a_class_whose_rows_all_hold_a_code():
    X = np.random.default_rng(0).normal(size=(300, 3))
    y = np.where(np.arange(300) < 3, 2, X[:, 0] + X[:, 1] > 0)
    coded = np.where(np.eye(300, 3), -999, X)
    coded[10:20, 1] = 1e30
    assert ORWDROClassifier().fit(coded, y).score(X, y) > 0.95
    for vast in (1e8, 1e300):
        with pytest.raises(ValueError, match="Every row of one class"):
            ORWDROClassifier().fit(np.where(np.eye(300, 3), vast, X), y)


@pytest.mark.parametrize(
    ("x_unit", "y_unit", "message"),
    [(1e307, 1, "column 0 of X"), (1, 1e307, "column 0 of y"), (1e200, 1e-200, "underflow")],
)
def test_units_that_no_float_can_hold_are_refused(x_unit, y_unit, message):
    x = np.random.default_rng(0).normal(size=30)
    with pytest.raises(ValueError, match=message):
        ORWDRORegressor().fit(x_unit * x[:, None], y_unit * x)


def test_the_imputer_takes_a_column_of_the_smallest_floats():
    X = np.c_[np.arange(20.0), np.where(np.arange(20) < 3, 5e-324, 0)]
    assert_array_equal(RobustImputer().fit_transform(X), X)
