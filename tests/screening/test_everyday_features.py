"""Seasonal terms, splines, levels and second modes, whose real values can look like garbage."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from sklearn_orwdro import ORWDROClassifier, ORWDRORegressor, RobustImputer

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def later_error(model, X, y, n_train):
    model.fit(X[:n_train], y[:n_train])
    return np.mean(np.abs(y[n_train:] - model.predict(X[n_train:])))


def waves(n_steps, *periods):
    turns = np.arange(n_steps)[:, None] / np.array(periods)
    return np.hstack([wave(2 * np.pi * turns) for wave in (np.sin, np.cos)])


def behind_the_imputer():
    return make_pipeline(RobustImputer(), ORWDRORegressor())


def test_the_near_zeros_of_a_quarterly_wave_set_no_scale(rng):
    X = waves(104, 4)
    assert later_error(ORWDRORegressor(), X, rng.normal(X @ [4, 3]), 80) < 1.5


def test_a_classifier_keeps_the_hours_of_the_day(rng):
    X = np.column_stack([waves(31 * 24, 24, 12, 8, 6), rng.normal(size=31 * 24)])
    y = rng.normal(4 * X.sum(axis=1)) > 0
    model = ORWDROClassifier().fit(X[:600], y[:600])
    assert model.score(X[600:], y[600:]) > 0.85
    assert model.inlier_mask_.mean() > 0.98


def test_the_imputer_leaves_a_quarterly_wave(rng):
    X = np.column_stack([waves(80, 4), rng.normal(size=80)])
    assert_array_equal(RobustImputer().fit_transform(X), X)


def test_the_one_large_value_of_a_spline_is_no_code(rng):
    scores = rng.permutation(np.repeat([0, 1, 2, 3, 4, 5, 6.02, 9], [40] * 6 + [100, 60]))
    X, model = SplineTransformer(n_knots=4).fit_transform(scores[:, None]), ORWDRORegressor()
    assert later_error(model, X, rng.normal(scores**0.5), 300) < 1.1
    assert model.inlier_mask_.mean() > 0.98


def test_a_series_that_moves_to_a_new_level_is_followed_or_told(rng):
    series = rng.normal(np.repeat([50, 80], [250, 110]))
    lags = np.lib.stride_tricks.sliding_window_view(series[:-1], 2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", ".*may be real")
        error = later_error(ORWDRORegressor(), lags, series[2:], 298)
    assert error < 3 or caught


def test_rare_levels_keep_their_large_effects(rng):
    odds = 1 / np.arange(1, 151)
    X = np.column_stack([rng.normal(size=3000), rng.multinomial(1, odds / odds.sum(), 3000)])
    y = rng.normal(X @ np.append(1, 5 * rng.lognormal(0, 1.5, 150)))
    ours, plain = (later_error(kind(), X, y, 1000) for kind in (ORWDRORegressor, LinearRegression))
    assert ours < 1.25 * plain


def test_the_imputer_leaves_a_second_mode_that_a_dummy_announces(rng):
    running = rng.random(1200) < 0.15
    power = rng.normal(1, np.where(running, 0.2, 0.1)) * np.where(running, 50, 0.5)
    X, model = np.column_stack([power, running]), behind_the_imputer()
    assert later_error(model, X, rng.normal(power / 2), 600) < 1.2
    assert model[0].upper_[0] < 50
    real, wild = model[0].transform([[75, 1], [500, 1]])
    assert_array_equal(real, [75, 1])
    assert wild == pytest.approx([50, 1], rel=0.1)


def test_the_imputer_leaves_columns_that_outgrow_their_range_together(rng):
    size = 100 * 1.03 ** np.arange(160)
    X, model = np.column_stack([size, rng.normal(2, 0.02, 160) * size]), behind_the_imputer()
    assert later_error(model, X, rng.normal(size), 100) < 10
    assert_array_equal(model[0].transform(X), X)


def test_a_far_cell_of_a_new_row_stays_only_if_its_row_confirms_it(rng):
    X = rng.normal(10, 1, (300, 1)) * [1, 2, 3] + rng.normal(0, 0.05, (300, 3))
    imputer, far = RobustImputer().fit(X), np.array([[40.0, 80, 120], [40, 20, 30]])
    assert (far[0] > imputer.upper_).all()
    assert imputer.transform(far) == pytest.approx(np.array([far[0], [10, 20, 30]]), abs=0.1)
