"""`coef_table` for rows that come in groups, or with sampling weights."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import sparse

from sklearn_orwdro import ORWDROClassifier, ORWDRORegressor
from sklearn_orwdro.inference import coef_table

BOTH_METHODS = pytest.mark.parametrize("method", [{}, {"n_resamples": 2, "verbose": 0}], ids=str)


def schools(seed=0):
    """Thirty of unequal size. The first column, and half of the noise, belong to the school."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(30), 2 + rng.geometric(0.1, 30))
    X = np.column_stack([rng.normal(size=30)[groups], rng.normal(size=len(groups))])
    return X, X[:, 1] + rng.normal(size=30)[groups] + rng.normal(size=len(groups)), groups


@pytest.fixture(scope="module")
def fitted():
    X, y, groups = schools()
    return ORWDRORegressor().fit(X, y), X, y, groups


def assert_same(result, expected, atol=1e-7):
    for key in ("std_error", "lower", "upper", "p_value"):
        assert_allclose(result[key], expected[key], atol=atol)


@pytest.mark.parametrize("classify", [False, True])
def test_a_column_without_effect_is_seldom_significant_in_groups(classify):
    model, p_values = ORWDROClassifier(loss="log_loss") if classify else ORWDRORegressor(), []
    for seed in range(20):
        X, y, groups = schools(seed)
        X[::12, 1] = -9999
        y = y > 0 if classify else y
        model.fit(X, y)
        p_values.append([coef_table(model, X, y, groups=g).p_value[:2] for g in (groups, None)])
    (false, true), (false_if_untold, _) = (np.array(p_values) < 0.05).sum(axis=0)
    assert false <= 2 and false_if_untold >= 5 and true == 20


def test_groups_of_one_row_are_independent_rows(fitted):
    model, X, y, _ = fitted
    alone = coef_table(model, X, y, groups=np.arange(len(y)))
    assert_allclose(alone.std_error, coef_table(model, X, y).std_error, rtol=0.05)


def test_the_bootstrap_draws_whole_groups(fitted):
    model, X, y, groups = fitted
    result = coef_table(model, X, y, groups=groups, n_resamples=20, verbose=0)
    assert_allclose(result.std_error, coef_table(model, X, y, groups=groups).std_error, rtol=0.4)
    assert result.std_error[0] > 1.5 * coef_table(model, X, y).std_error[0]


@BOTH_METHODS
def test_neither_labels_nor_the_order_of_the_rows_matter(fitted, method):
    model, X, y, groups = fitted
    expected = coef_table(model, X, y, groups=groups, **method)
    order = np.random.default_rng(0).permutation(len(y))
    mixed = [[str(g), ("site", g), frozenset([g]), -g][g % 4] for g in groups[order].tolist()]
    assert_same(coef_table(model, X[order], y[order], groups=mixed, **method), expected)


@pytest.mark.parametrize(
    "form",
    [
        pd.Categorical,
        pd.DataFrame,
        lambda groups: groups.astype("datetime64[D]"),
        lambda groups: pd.MultiIndex.from_arrays([groups // 7, groups % 7]),
        lambda groups: da.from_array(groups, chunks=100),
    ],
)
def test_forms_of_groups(fitted, form):
    model, X, y, groups = fitted
    result = coef_table(model, X, y, groups=form(groups), sample_weight=np.ones(len(y)))
    assert_same(result, coef_table(model, X, y, groups=groups))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_equal_rows_stay_in_their_own_groups(fitted, form):
    """A copy within its group tells nothing new. A copy in a new group halves the variance."""
    model, X, y, groups = fitted
    once = coef_table(model, X, y, groups=groups)
    X, y = form(np.tile(X, (2, 1))), np.tile(y, 2)
    model = ORWDRORegressor().fit(X, y)
    within, apart = (coef_table(model, X, y, groups=[*groups, *groups + k]) for k in (0, 30))
    assert_allclose(within.std_error, once.std_error, rtol=0.01)
    assert apart.std_error[0] == approx(once.std_error[0] / np.sqrt(2), rel=0.12)


@BOTH_METHODS
def test_what_one_group_determines_has_no_error(method):
    X, y, groups = schools()
    X = np.column_stack([X[:, 1], groups == 3, groups % 2])
    result = coef_table(ORWDRORegressor().fit(X, y), X, y, groups=groups, **method)
    assert_array_equal(np.isinf(result.std_error), [False, True, False, False])
    assert result.note.tolist() == ["", "one group alone determines it", "", ""]


def test_a_dummy_for_each_group_leaves_the_other_slopes_determined():
    X, y, groups = schools()
    X = np.column_stack([X[:, 1], np.eye(30)[groups, 1:]])
    result = coef_table(ORWDRORegressor().fit(X, y), X, y, groups=groups)
    assert 0.7 < result.lower[0] < 1 < result.upper[0] < 1.3
    assert np.isinf(result.std_error[1:]).all()


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda groups: groups[1:], "Pass one for each row"),
        (lambda groups: np.where(groups, groups, np.nan), "missing labels"),
        (lambda groups: [None, *groups[1:]], "missing labels"),
        (lambda groups: pd.array([pd.NA, *groups[1:]]), "missing labels"),
        (lambda groups: [("a", np.nan), *groups[1:]], "missing labels"),
        (lambda groups: 0 * groups, "one group"),
        (lambda groups: "school", "not its name"),
        (lambda groups: np.column_stack([groups, groups]), "one column"),
        (lambda groups: [[g] for g in groups], "one label for each row"),
    ],
)
def test_bad_groups(fitted, spoil, message):
    model, X, y, groups = fitted
    with pytest.raises(ValueError, match=message):
        coef_table(model, X, y, groups=spoil(groups))


def test_a_group_without_weight_does_not_count(fitted):
    model, X, y, groups = fitted
    with pytest.raises(ValueError, match="one group"):
        coef_table(model, X, y, groups=groups < 20, sample_weight=groups < 20)


def test_intervals_cover_under_sampling_weights():
    rng, hits = np.random.default_rng(0), []
    for _ in range(20):
        X, weights = rng.normal(size=(200, 3)), rng.lognormal(4, 1, 200)
        y = np.where(np.arange(200) < 20, 50, X[:, 0] + rng.normal(size=200))
        model = ORWDRORegressor().fit(X, y, weights)
        result = coef_table(model, X, y, 0.8, sample_weight=weights, weight_type="sampling")
        hits.append((result.lower <= [1, 0, 0, 0]) & (result.upper >= [1, 0, 0, 0]))
    assert 0.72 < np.mean(hits) < 0.95


@BOTH_METHODS
@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_equal_sampling_weights_of_any_size_are_no_weights(fitted, method, size):
    model, X, y, _ = fitted
    weights = {"sample_weight": np.full(len(y), size), "weight_type": "sampling"}
    result = coef_table(model, X, y, **weights, **method)
    assert_same(result, coef_table(model, X, y, **method), atol=1e-4)


def test_equal_rows_keep_their_own_sampling_weights():
    """Two shares, whose log odds have the variance Σ w² (y - p)² / (Σ w p (1 - p))² each."""
    rng = np.random.default_rng(0)
    X, y, weights = np.arange(2000)[:, None] % 2, rng.random(2000) < 0.3, rng.lognormal(3, 1, 2000)
    model = ORWDROClassifier(loss="log_loss", epsilon=0, rho=0, sigma=np.inf).fit(X, y, weights)
    variance, log_odds = 0, []
    for own, labels in ((weights[k::2], y[k::2]) for k in (0, 1)):
        p = np.average(labels, weights=own)
        variance += own**2 @ (labels - p) ** 2 / (own.sum() * p * (1 - p)) ** 2
        log_odds.append(np.log(p / (1 - p)))
    result = coef_table(model, X, y, sample_weight=weights, weight_type="sampling")
    variance += (result.coef[0] - (log_odds[1] - log_odds[0])) ** 2
    assert (result.upper - result.lower)[0] / 2 / 1.96 == approx(np.sqrt(variance), rel=0.01)


def test_weights_of_an_unknown_kind(fitted):
    model, X, y, _ = fitted
    weights = np.full(len(y), 2.5)
    with pytest.warns(UserWarning, match="weight_type='sampling'") as heard:
        untold = coef_table(model, X, y, sample_weight=weights)
    assert heard[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_same(untold, coef_table(model, X, y, sample_weight=weights, weight_type="frequency"))
        coef_table(model, X, y, sample_weight=2 * weights)
    with pytest.raises(ValueError, match="'frequency' or 'sampling'"):
        coef_table(model, X, y, sample_weight=weights, weight_type="survey")
