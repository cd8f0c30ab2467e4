"""The estimators and the imputer know the same codes."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor, RobustImputer

pytestmark = pytest.mark.filterwarnings("error")
COLUMNS = {
    "-999 in an income": lambda rng: (rng.lognormal(10.5, 0.6, 500).round(), -999),
    "-1 in an age": lambda rng: (rng.integers(18, 90, 500), -1),
    "99 in a rating": lambda rng: (rng.integers(1, 6, 500), 99),
    "9999 in a temperature": lambda rng: (rng.normal(12, 8, 500), 9999),
}


@pytest.mark.parametrize("name", COLUMNS)
@pytest.mark.parametrize(("seed", "effect"), [(0, 1), (1, 1), (2, 0)])
def test_a_code_is_found_by_all_whether_or_not_its_column_matters(name, seed, effect):
    rng = np.random.default_rng(seed)
    column, code = COLUMNS[name](rng)
    X = np.column_stack([rng.normal(size=(500, 5)), column])
    y = rng.normal(X[:, :5].sum(axis=1) + effect * (column - column.mean()) / column.std())
    X[:30, -1] = code
    assert_array_equal(RobustImputer().fit_transform(X) != X, code == X)
    for model, target in [
        (ORWDRORegressor(), y),
        (ORWDROMultiRegressor(), np.column_stack([y, rng.normal(-y)])),
        (ORWDROClassifier(), y > 0),
    ]:
        mask = model.fit(X, target).inlier_mask_
        assert not mask[:30].any()
        assert mask[30:].mean() > 0.97
