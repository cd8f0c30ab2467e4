"""What an estimator that was stored in an earlier format can say of its uncertainty."""

import pickle
from pathlib import Path

import pytest

from sklearn_orwdro.inference import coef_table

STORED = Path(__file__).parents[1] / "data" / "stored"
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def stored(name):
    return pickle.loads((STORED / f"1-{name}.pkl").read_bytes())[:3]


@pytest.mark.parametrize(
    "name, method, error",
    [
        ("ORWDRORegressor-default", "predict_interval", ValueError),
        ("ORWDROMultiRegressor-default", "predict_interval", ValueError),
        ("ORWDROClassifier-default", "predict_proba", AttributeError),
    ],
)
def test_it_says_to_refit_but_has_a_table_of_coefficients(name, method, error):
    estimator, X, y = stored(name)
    table = coef_table(estimator, X, y, n_resamples=2 if error is AttributeError else None)
    assert len(table.coef) == estimator.coef_.size + estimator.coef_.size // 3
    with pytest.raises(error, match="refit"):
        getattr(estimator, method)(X)
    assert len(getattr(estimator.fit(X, y), method)(X)) == len(X)


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("[12]-ORWDRO*.pkl")), ids=lambda path: path.stem
)
def test_it_has_a_threshold_and_says_to_refit_for_a_bound(path):
    estimator, X, y = pickle.loads(path.read_bytes())[:3]
    within = estimator.outlier_distance(X, y) <= estimator.outlier_threshold_
    assert within.tolist() == estimator.inlier_mask_.tolist()
    with pytest.raises(ValueError, match="Refit"):
        estimator.risk_bound()
    assert estimator.drift is None
    assert estimator.fit(X, y).risk_bound().risk > 0
