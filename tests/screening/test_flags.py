"""A regression's flags are the screening's verdict, whatever else the table holds."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from sklearn_orwdro import ORWDROMultiRegressor, ORWDRORegressor

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def with_rare_levels(rng, n=800):
    """Forty dummies, some of them set by a single row. The first 20 targets are wrong."""
    level = np.minimum(rng.geometric(0.12, n), 40) - 1
    X = np.c_[rng.normal(size=(n, 2)), np.eye(40)[level]]
    y = X[:, :2].sum(axis=1) + rng.normal(size=40)[level] + rng.normal(0, 0.2, n)
    y[:20] += 2
    return X, y, np.bincount(level)[level] > 3


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_rare_levels_hide_no_error(rng, form):
    X, y, is_common = with_rare_levels(rng)
    flagged = ~ORWDRORegressor().fit(form(X), y).inlier_mask_
    assert flagged[:20][is_common[:20]].all()
    assert flagged[20:].mean() < 0.01


def test_noisy_rows_hide_no_error_among_the_quiet_ones(rng):
    x = rng.lognormal(0, 1, 600)
    y, bad = x * rng.normal(1, 0.05, 600), np.argsort(x)[100:300:20]
    y[bad] *= 3
    flagged = ~ORWDRORegressor().fit(x[:, None], y).inlier_mask_
    assert flagged[bad].all()
    assert np.delete(flagged, bad).mean() < 0.01


@pytest.mark.parametrize("alpha", [0.05, 0.3, 10])
def test_a_penalty_changes_no_flag(rng, alpha):
    X, y, _ = with_rare_levels(rng, 400)
    plain, penalised = (ORWDRORegressor(alpha=each).fit(X, y) for each in ("auto", alpha))
    assert_array_equal(penalised.inlier_mask_, plain.inlier_mask_)


@pytest.mark.parametrize("scaler", [MinMaxScaler(), StandardScaler()])
def test_a_scaler_hides_no_code(rng, scaler):
    X = rng.normal(size=(300, 3))
    y = rng.normal(X[:, 1])
    X[:30, 0] = -999
    assert not ORWDRORegressor().fit(scaler.fit_transform(X), y).inlier_mask_[:30].any()


@pytest.mark.parametrize("estimator", [ORWDRORegressor, ORWDROMultiRegressor])
def test_the_distance_gives_the_flags_of_old_and_new_rows(rng, estimator):
    X, y, is_common = with_rare_levels(rng, 3000)
    y = y if estimator is ORWDRORegressor else np.c_[rng.normal(X[:, 0]), y]
    model = pickle.loads(pickle.dumps(estimator().fit(X[10:], y[10:])))
    flagged = model.outlier_distance(X, y) > model.outlier_threshold_
    assert_array_equal(flagged[10:], ~model.inlier_mask_)
    assert flagged[:10][is_common[:10]].all()


def test_dask_gives_the_same_flags():
    da = pytest.importorskip("dask.array")
    X, y, _ = with_rare_levels(np.random.default_rng(0), 30_000)
    chunked = da.from_array(X, (7000, -1)), da.from_array(y, 7000)
    model = ORWDRORegressor().fit(*chunked)
    flagged = np.asarray(model.outlier_distance(*chunked)) > model.outlier_threshold_
    assert_array_equal(flagged, ~model.inlier_mask_)
    assert flagged[:20].all()
    assert flagged[20:].mean() < 0.005
