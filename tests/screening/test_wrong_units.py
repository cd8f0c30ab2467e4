"""A cell in a wrong unit is flagged, even where a fit could nearly do without its column."""

import pytest
from sklearn.datasets import load_diabetes

from sklearn_orwdro import ORWDRORegressor


@pytest.mark.parametrize("n_bad", [3, 30])
@pytest.mark.parametrize("column", [2, 3])
def test_a_useful_column_keeps_its_slope(column, n_bad):
    X, y = load_diabetes(return_X_y=True, scaled=False)
    clean = ORWDRORegressor().fit(X[n_bad:], y[n_bad:])
    X[:n_bad, column] *= 10
    model = ORWDRORegressor().fit(X, y)
    assert not model.inlier_mask_[:n_bad].any()
    # Kept, those rows take the slope to 0. The adversary may still keep a sliver of them.
    assert model.coef_[column] > clean.coef_[column] / 2
