"""`predict_interval`."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import sparse
from sklearn.exceptions import NotFittedError

from sklearn_orwdro import ORWDROMultiRegressor, ORWDRORegressor


def table(n, d=3, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    return X, X[:, 0] + rng.normal(size=n)


def covered(intervals, y):
    return (intervals[..., 0] <= y) & (y <= intervals[..., 1])


@pytest.mark.parametrize(
    "settings", [{}, {"loss": "huber"}, {"loss": "quantile", "quantile": 0.9}], ids=str
)
def test_garbage_does_not_widen_the_interval(settings):
    X, y = table(2000)
    y[:200] += 50
    intervals = ORWDRORegressor(**settings).fit(X, y).predict_interval(X[:50])
    assert np.mean(intervals - X[:50, :1], axis=0) == approx([-1.645, 1.645], abs=0.12)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_many_ordinary_rows_that_break_an_identity_are_covered():
    X, _ = table(1000)
    y = np.append(np.roll(X[:250, 0], 1), X[250:, 0])
    model = ORWDRORegressor().fit(X, y)
    assert not model.inlier_mask_[:250].any()
    assert covered(model.predict_interval(X), y).mean() == approx(0.9, abs=0.03)
    assert np.ptp(ORWDRORegressor(epsilon=0.25).fit(X, y).predict_interval(X[:1])) < 0.01


def test_as_many_rows_with_odd_targets_are_not():
    X, _ = table(1000)
    y = np.append(2.5 * -np.sign(X[:250, 0]), X[250:, 0])
    assert np.ptp(ORWDRORegressor().fit(X, y).predict_interval(X[:1])) < 0.01


def test_it_follows_noise_that_grows_and_is_skewed():
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 10, size=(40_000, 1))
    y = X[:, 0] * (5 + rng.gamma(4, 0.25, len(X)))
    intervals = ORWDRORegressor().fit(X[:10_000], y[:10_000]).predict_interval(X)
    for part in np.array_split(np.argsort(X[:, 0]), 4):
        assert np.mean(y[part] < intervals[part, 0]) == approx(0.05, abs=0.025)
        assert np.mean(y[part] > intervals[part, 1]) == approx(0.05, abs=0.025)


@pytest.mark.parametrize("n, d", [(30, 8), (30, 60)])
def test_few_rows_do_not_make_it_too_narrow(n, d):
    shares = []
    for seed in range(10):
        X, y = table(n + 500, d, seed)
        intervals = ORWDRORegressor().fit(X[:n], y[:n]).predict_interval(X[n:])
        shares.append(covered(intervals, y[n:]).mean())
    assert np.mean(shares) == approx(0.9, abs=0.05)


def test_it_widens_with_confidence_and_with_distance():
    model = ORWDRORegressor().fit(*table(50))
    widths = [np.ptp(model.predict_interval([[0, 0, 0]], c)) for c in (0.5, 0.9, 0.999, 0.99999)]
    assert np.all(np.diff(widths) > 0)
    assert np.ptp(model.predict_interval([[0, 50, 0]])) > 3 * widths[1]


def test_rows_that_epsilon_keeps_are_covered():
    X, y = table(400)
    y[:80] += 30
    assert covered(ORWDRORegressor(epsilon=0.2).fit(X, y).predict_interval(X), y)[:80].sum() == 0
    with pytest.warns(UserWarning, match="epsilon=0"):
        model = ORWDRORegressor(epsilon=0).fit(X, y)
    assert covered(model.predict_interval(X), y).mean() == approx(0.9, abs=0.03)


def test_each_output_has_its_own_interval():
    X, y = table(1000)
    Y = np.column_stack([y, 1e6 * (X[:, 1] + 0.1 * table(1000, seed=1)[1])])
    intervals = ORWDROMultiRegressor().fit(X, Y).predict_interval(X, confidence=0.8)
    assert intervals.shape == (1000, 2, 2)
    assert covered(intervals, Y).mean(axis=0) == approx([0.8, 0.8], abs=0.02)


def test_the_form_of_the_table_changes_nothing():
    X, y = table(200)
    X[X < 0.7] = 0
    weights = np.arange(200) % 3
    expected = ORWDRORegressor().fit(X, y, weights).predict_interval(X)
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(200), weights))
    for form in (sparse.csr_array, lambda X: pd.DataFrame(X, columns=list("abc"))):
        model = pickle.loads(pickle.dumps(ORWDRORegressor().fit(form(X[rows]), y[rows])))
        assert_allclose(model.predict_interval(form(X)), expected, atol=1e-4)
    model = ORWDRORegressor().fit(1e100 * (X + 5), 1e-100 * y, weights)
    assert_allclose(1e100 * model.predict_interval(1e100 * (X + 5)), expected, atol=1e-4)


def test_an_exact_fit_has_no_width():
    X, _ = table(30)
    intervals = ORWDRORegressor().fit(X, 2 * X[:, 0]).predict_interval(X)
    assert_allclose(intervals, 2 * X[:, [0, 0]], atol=1e-4)


def test_bad_calls():
    X, y = table(30)
    with pytest.raises(NotFittedError):
        ORWDRORegressor().predict_interval(X)
    with pytest.raises(ValueError, match=r"'confidence' parameter must be a number in \(0, 1\)"):
        ORWDRORegressor().fit(X, y).predict_interval(X, 90)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("confidence", [0.5, 0.99])
def test_real_claims_among_zeros_are_covered(confidence, seed):
    X, _ = table(5000, seed=seed)
    rng = np.random.default_rng(seed + 10)
    y = np.where(rng.random(5000) < 0.12, rng.lognormal(7, 0.5, 5000), 0.0)
    intervals = ORWDRORegressor().fit(X[:1000], y[:1000]).predict_interval(X[1000:], confidence)
    # The solver leaves a flat fit a little off zero.
    assert covered(intervals + [-1e-3, 1e-3], y[1000:]).mean() > confidence - 0.02


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("metric", ["auto", "euclidean"])
def test_it_follows_a_column_that_sets_the_noise(form, metric):
    X, _ = table(8000)
    rng = np.random.default_rng(1)
    noisy = rng.random(8000) < 0.2
    X[:, 2] = 0.01 * noisy
    y = X[:, 0] + np.where(noisy, 5, 1) * rng.normal(size=8000)
    model = ORWDRORegressor(metric=metric, epsilon="auto" if metric == "auto" else 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "epsilon=0 is under")
        model.fit(form(X[:2000]), y[:2000])
    hits = covered(model.predict_interval(form(X[2000:])), y[2000:])
    for group in (noisy[2000:], ~noisy[2000:]):
        assert hits[group].mean() == approx(0.9, abs=0.04)


def test_it_covers_on_a_wide_table():
    shares = []
    for seed in range(8):
        X, _ = table(560, 200, seed)
        y = X[:, : 2 + seed].sum(axis=1) + np.random.default_rng(seed + 10).normal(size=560)
        intervals = ORWDRORegressor().fit(X[:60], y[:60]).predict_interval(X[60:])
        shares.append(covered(intervals, y[60:]).mean())
    assert np.mean(shares) > 0.85


@pytest.mark.parametrize("d, alpha", [(80, 0.01), (40, 1e-3), (31, 1e-4), (80, 1.0)])
def test_a_wide_lasso_has_intervals_and_a_bound_of_the_right_size(d, alpha):
    """With 31 columns, a fit to four fifths of the rows would pass through all of them."""
    X, y = table(1040, d)
    model = ORWDRORegressor(alpha=alpha).fit(X[:40], y[:40])
    intervals, errors = model.predict_interval(X[40:]), np.abs(model.predict(X) - y)[40:]
    assert covered(intervals, y[40:]).mean() > 0.85
    assert np.diff(intervals).mean() < 2.5 * 2 * np.quantile(errors, 0.9)
    assert errors.mean() < model.risk_bound().risk < 3 * errors.mean()
