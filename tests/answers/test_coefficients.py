"""`coef_table`."""

import threading
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import sparse, stats
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor
from sklearn_orwdro.inference import coef_table


def table(n, classify=False, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    return X, rng.random(n) < expit(X[:, 0]) if classify else X[:, 0] + rng.normal(size=n)


def model_for(classify, **settings):
    return (
        ORWDROClassifier(loss="log_loss", **settings) if classify else ORWDRORegressor(**settings)
    )


def widths(result):
    return result.upper - result.lower


def test_intervals_cover_under_uneven_noise_and_garbage():
    hits = []
    for seed in range(40):
        X, y = table(100, seed=seed)
        y = X[:, 0] + (y - X[:, 0]) * np.exp(X[:, 1] / 2)
        y[:10] = 50
        result = coef_table(ORWDRORegressor().fit(X, y), X, y, confidence=0.8)
        hits.append((result.lower <= [1, 0, 0, 0]) & (result.upper >= [1, 0, 0, 0]))
    assert np.mean(hits) == approx(0.8, abs=0.09)


@pytest.mark.parametrize("loss, level", [("absolute", 0.5), ("quantile", 0.9), ("huber", None)])
def test_on_clean_rows_it_agrees_with_statsmodels(loss, level):
    X, y = table(2000)
    ours = coef_table(ORWDRORegressor(loss=loss, quantile=level or 0.5).fit(X, y), X, y)
    columns = sm.add_constant(X, prepend=False)
    theirs = sm.QuantReg(y, columns).fit(level) if level else sm.RLM(y, columns).fit()
    assert (abs(ours.coef - theirs.params) < 1.5 * theirs.bse).all()
    ratios = widths(ours) / np.ptp(theirs.conf_int(), axis=1)
    assert ratios[:3].min() > 0.8 and ratios[:3].mean() < 1.15 and 0.8 < ratios[3] < 1.5


def test_a_majority_of_exact_rows_does_not_make_the_slopes_certain():
    """The other rows come in pairs above and below the plane, which least squares then finds."""
    X, noise = table(300)
    X[240:], noise[:180], noise[240:] = X[180:240], 0.0, -noise[180:240]
    y = X[:, 0] + noise
    assert coef_table(ORWDRORegressor(epsilon=0).fit(X, y), X, y).std_error.min() > 1e-4


def test_the_interval_of_a_skewed_column_covers():
    """The price follows the logarithm of the area, so a few large lots decide the slope."""
    rng = np.random.default_rng(0)
    X = rng.lognormal(0, 0.8, size=(5000, 1))
    y = np.log(X[:, 0]) + rng.normal(size=5000)
    truth, covered = ORWDRORegressor().fit(X, y).coef_[0], 0
    for rows in rng.choice(5000, (30, 200)):
        result = coef_table(ORWDRORegressor().fit(X[rows], y[rows]), X[rows], y[rows])
        covered += result.lower[0] <= truth <= result.upper[0]
    assert covered >= 26


def test_the_coefficient_of_a_noisy_site():
    """One row in seven is measured with six times the noise."""
    rng, covered, errors = np.random.default_rng(0), [], []
    for _ in range(30):
        X = np.column_stack([np.arange(280) % 7 == 0, rng.normal(size=280)])
        y = X[:, 1] + rng.normal(0, np.where(X[:, 0], 6, 1))
        result = coef_table(ORWDRORegressor().fit(X, y), X, y)
        covered.append(result.p_value[0] > 0.05)
        errors.append(widths(result)[0] / 4)
    assert sum(covered) >= 27
    # An error that swings from table to table covers too seldom, even if it is right on average.
    assert np.mean(errors) == approx(1.1 * 6 / np.sqrt(40), rel=0.15)
    assert np.std(errors) < 0.22 * np.mean(errors)


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_fit_is_not_significant(seed):
    """The median of a count that is mostly 0 is 0, though its mean follows a column."""
    X, _ = table(800, seed=seed)
    y = np.random.default_rng(seed).poisson(0.3 * np.exp(X[:, 0] / 2))
    result = coef_table(ORWDRORegressor().fit(X, y), X, y)
    assert abs(result.coef[0]) < 0.01 * result.std_error[0]
    assert (result.lower <= 0).all() and (result.upper >= 0).all() and (result.p_value > 0.9).all()
    assert "gap to a smooth fit" in result.note[0]


def test_rounding_in_an_exact_fit_is_not_significant():
    X, _ = table(50)
    y = 2 * X[:, 0]
    result = coef_table(ORWDRORegressor().fit(X, y), X, y)
    assert_array_equal(result.p_value < 0.05, [True, False, False, False])
    assert widths(result).max() < 1e-6


@pytest.mark.parametrize(
    "model, options",
    [
        (ORWDRORegressor(), {}),
        (ORWDRORegressor(metric="scaled", rho=1), {}),
        (ORWDRORegressor(alpha=0.1), {"groups": np.arange(150) % 12}),
        (ORWDROClassifier(loss="log_loss"), {}),
        (ORWDROClassifier(loss="hinge"), {"n_resamples": 2, "verbose": 0}),
    ],
    ids=["default", "shrunk", "lasso in groups", "log loss", "refits"],
)
def test_the_columns_tell_one_story(model, options):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 8))
    y = X @ np.linspace(-0.3, 1, 8) + rng.normal(size=150)
    y = y > 0 if isinstance(model, ORWDROClassifier) else y
    first = coef_table(model.fit(X, y), X, y, **options)
    assert_allclose(first.lower + first.upper, 2 * first.coef, atol=1e-12)
    assert (widths(first) > 2 * 1.96 * first.std_error).all()
    # At the confidence 1 - p, an interval just reaches zero.
    k = np.abs(first.p_value - 0.3).argmin()
    result = coef_table(model, X, y, 1 - first.p_value[k], **options)
    assert widths(result)[k] / 2 == approx(abs(first.coef[k]))
    assert_array_equal(first.p_value < 0.05, first.lower * first.upper > 0)


def test_a_level_that_lies_wholly_in_the_tails_stays_determined():
    X, y = table(200)
    X, y[:2] = np.column_stack([X, np.arange(200) < 2]), X[:2, 0] + [-3, 3]
    assert np.isfinite(widths(coef_table(ORWDRORegressor().fit(X, y), X, y))).all()


def test_a_quantile_has_its_asymptotic_error():
    X, y = table(5000)
    result = coef_table(ORWDRORegressor(loss="quantile", quantile=0.9).fit(X, y), X, y)
    expected = np.sqrt(0.9 * 0.1 / 5000) / 0.1755  # the normal density at that quantile
    assert widths(result) / 2 / 1.96 == approx([expected] * 4, rel=0.2)


def test_log_odds_of_counts_have_the_textbook_error():
    X, y, counts = [[0], [0], [1], [1]], [0, 1, 0, 1], np.array([300, 200, 150, 350])
    model = model_for(True, epsilon=0, rho=0, sigma=np.inf).fit(X, y, counts)
    result = coef_table(model, X, y, sample_weight=counts)
    gaps = result.coef - np.log([300 * 350 / 200 / 150, 200 / 300])
    errors = np.sqrt([np.sum(1 / counts), 1 / 300 + 1 / 200] + gaps**2)
    assert widths(result) / 2 / 1.96 == approx(errors, rel=0.01)
    assert stats.norm.isf(result.p_value[1] / 2) == approx(-result.coef[1] / errors[1], rel=0.02)


def test_shrinkage_is_allowed_for():
    X, y = table(1000)
    result = coef_table(ORWDRORegressor(metric="scaled", rho=0.8).fit(X, y), X, y)
    assert result.coef[0] < 0.7 and result.upper[0] > 1 and "gap" in result.note[0]
    assert result.std_error[0] > 0.25


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("classify", [False, True])
def test_undetermined_coefficients_are_marked(classify, form):
    X, y = table(200, classify)
    # A copy of a column, an empty one, and a level whose rows all have one label.
    level = (np.arange(200) < 20) & (y > 0)
    X = form(np.column_stack([X, 2 * X[:, 1], np.zeros(200), level]))
    result = coef_table(model_for(classify).fit(X, y), X, y)
    free = [False, True, False, True, True, classify, False]
    assert_array_equal(np.isinf(result.std_error), free)
    assert_array_equal(np.isinf(widths(result)), free)


@pytest.mark.parametrize("classify", [False, True])
def test_nothing_is_determined_by_wide_or_separable_rows(classify):
    X = np.random.default_rng(0).normal(size=(40, 2 if classify else 50))
    y = X[:, 0] > 0 if classify else X[:, 0]
    assert np.isinf(coef_table(model_for(classify).fit(X, y), X, y).std_error).all()


def test_a_level_with_one_row_is_as_unsure_as_that_row():
    X, y = table(200)
    X = np.column_stack([X, np.arange(200) == 0])
    assert 1 < coef_table(ORWDRORegressor().fit(X, y), X, y).std_error[3] < 2


@pytest.mark.parametrize("n_resamples", [None, 2])
@pytest.mark.parametrize("classify", [False, True])
def test_weights_are_repeated_rows_in_any_order_and_units(classify, n_resamples):
    X, y = table(90, classify)
    weights, options = np.arange(90) % 3, {"n_resamples": n_resamples, "verbose": 0}
    model = model_for(classify).fit(X, y, weights)
    expected = coef_table(model, X, y, sample_weight=weights, **options)
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(90), weights))
    X, y = 1e100 * X[rows], y[rows]
    result = coef_table(model_for(classify).fit(X, y), X, y, **options)
    for key in ("std_error", "lower", "upper"):
        assert_allclose(result[key] * [1e100, 1e100, 1e100, 1], expected[key], atol=1e-3)


def test_class_weights_add_no_information():
    X, y = table(200, True)
    light, heavy = (model_for(True, class_weight={0: w, 1: w}).fit(X, y) for w in (1, 100))
    assert_allclose(coef_table(heavy, X, y).lower, coef_table(light, X, y).lower, atol=1e-3)


def test_the_bootstrap_agrees_with_the_formula(capsys):
    X, y = table(100)
    model = ORWDRORegressor().fit(X, y)
    result = coef_table(model, X, y, n_resamples=30)
    assert "30 out of  30" in capsys.readouterr().err
    assert result.std_error.mean() == approx(coef_table(model, X, y).std_error.mean(), rel=0.3)
    assert_allclose(result.lower + result.upper, 2 * result.coef)


def test_a_class_without_weight_has_undetermined_coefficients():
    X, y = table(150)
    y = np.array(list("abc"))[np.digitize(y, [-0.5, 0.5])]
    model = ORWDROClassifier(class_weight={"b": 0}).fit(X, y)
    result = coef_table(model, X, y, n_resamples=3, verbose=0)
    assert result.name[[0, -1]].tolist() == ["a: x0", "c: intercept"]
    assert_array_equal(np.isinf(result.std_error), np.repeat([False, True, False], 4))


def test_names_and_shapes():
    X, y = table(100)
    frame = pd.DataFrame({"size": X[:, 0], "kind": np.where(X[:, 1] > 0, "new", "old")})
    encode = make_column_transformer(
        (StandardScaler(), ["size"]),
        (OneHotEncoder(drop="first"), ["kind"]),
        verbose_feature_names_out=False,
    )
    pipeline = make_pipeline(encode, ORWDRORegressor()).fit(frame, y)
    result = pd.DataFrame(coef_table(pipeline, frame, y))
    assert list(result) == ["name", "coef", "std_error", "lower", "upper", "p_value", "note"]
    assert result.name.tolist() == ["size", "kind_old", "intercept"]
    assert_array_equal(result.coef, [*pipeline[-1].coef_, pipeline[-1].intercept_])

    Y = np.column_stack([y, X[:, 2] - y])
    nameless = make_pipeline(FunctionTransformer(), ORWDROMultiRegressor(fit_intercept=False))
    result = coef_table(nameless.fit(X[:, :2], Y), X[:, :2], Y)
    assert result.name.tolist() == ["0: x0", "0: x1", "1: x0", "1: x1"]


def test_bad_calls():
    X, y = table(30)
    model = ORWDRORegressor().fit(X, y)
    with pytest.raises(NotFittedError):
        coef_table(ORWDRORegressor(), X, y)
    with pytest.raises(ValueError, match="needs an ORWDRO estimator"):
        coef_table(Ridge().fit(X, y), X, y)
    with pytest.raises(ValueError, match="Pass the training rows"):
        coef_table(model, X[1:], y[1:])
    with pytest.raises(ValueError, match="'confidence' parameter"):
        coef_table(model, X, y, 95)


def test_the_bootstrap_refits_with_the_fitted_parameters():
    X, y = table(60)
    model, options = ORWDRORegressor().fit(X, y), {"n_resamples": 3, "verbose": 0}
    before = coef_table(model, X, y, **options).std_error
    model.set_params(rho=50, metric="scaled", center=np.ones(4), loss="huber")
    assert_array_equal(coef_table(model, X, y, **options).std_error, before)


def test_a_bootstrap_in_threads_leaves_the_warning_filters_alone(monkeypatch):
    X, y = table(60, classify=True)
    model, threads, enter = ORWDROClassifier().fit(X, y), set(), warnings.catch_warnings.__enter__

    def spy(context):
        threads.add(threading.current_thread())
        return enter(context)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", spy)
    with joblib.parallel_config(backend="threading"):
        coef_table(model, X, y, n_resamples=4, n_jobs=2, verbose=0)
    assert threads <= {threading.current_thread()}
