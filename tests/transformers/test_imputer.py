"""RobustImputer replaces what is missing or wild, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.pipeline import make_pipeline

from sklearn_orwdro import ORWDRORegressor, RobustImputer
from sklearn_orwdro._screening.cells.normal_law import NormalLaw

rng = np.random.default_rng(0)
X = rng.normal(size=(1000, 6)) + rng.normal(size=(1000, 1)) + 10
y = X @ rng.normal(size=6) + rng.normal(size=1000)
BAD = rng.random(X.shape) < 0.05
GAPPY = np.where(BAD, np.nan, X)


@pytest.mark.parametrize("wrong", [np.nan, -np.inf, -999, -5, 1.7e308, 100 * X, X + 30])
def test_bad_cells_cost_as_little_as_if_they_were_known(wrong):
    dirty = np.where(BAD, wrong, X)
    given = dirty.copy()
    repaired = RobustImputer().fit(dirty[:700]).transform(dirty)
    assert_array_equal(dirty, given)
    assert_array_equal(repaired[~BAD], X[~BAD])
    # Given the five others, a column has the standard deviation √(7/6).
    assert np.mean(np.abs(repaired - X)[BAD]) < 1.15 * np.sqrt(7 / 6 * 2 / np.pi)


def test_new_rows_are_mended_after_a_clean_fit():
    pipeline = make_pipeline(RobustImputer(), ORWDRORegressor()).fit(X, y)
    assert_allclose(pipeline.predict(np.where(BAD, -999, X)), pipeline.predict(GAPPY))
    assert pipeline.score(GAPPY, y) > 0.9 * pipeline.score(X, y)


def test_a_gap_gets_its_conditional_mean():
    covariance, missing = np.cov(X.T), np.array([[True, False, True, False, False, False]])
    gaps, rest = missing[0], ~missing[0]
    slopes = covariance[gaps][:, rest] @ np.linalg.inv(covariance[rest][:, rest])
    filled = NormalLaw(np.ones(6), np.linalg.inv(covariance)).fill(X[:1], missing)
    assert_allclose(filled[0, gaps], 1 + slopes @ (X[0, rest] - 1))


COLUMNS = {
    "lognormal": rng.lognormal(size=1000),
    "exponential": rng.exponential(size=1000),
    "counts": rng.poisson(0.3, 1000),
    "mostly zero": rng.lognormal(size=1000) * (rng.random(1000) < 0.2),
    "rare dummy": np.arange(1000) < 4,
    "rare level": np.repeat([0, 1, 10], [900, 95, 5]),
    "two populations": rng.normal(size=1000) + 100 * (np.arange(1000) < 300),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_real_tails_and_rare_levels_stay_and_a_code_among_them_goes(name):
    table = np.c_[X, COLUMNS[name]]
    assert_array_equal(RobustImputer().fit_transform(table), table)
    coded = table.copy()
    coded[10::20, -1] = -999
    assert_array_equal(RobustImputer().fit_transform(coded) != coded, coded == -999)


def test_the_limits_move_in_only_where_most_columns_hold_strays():
    generator = np.random.default_rng(0)
    table = generator.normal(size=X.shape)
    dirty = table + BAD * generator.choice([-5, 5], X.shape)
    replaced = RobustImputer().fit_transform(dirty) != dirty
    assert replaced[BAD].mean() > 0.9
    assert replaced[~BAD].mean() < 0.005
    dirty[:, 2:] = table[:, 2:]
    assert (RobustImputer().fit_transform(dirty) != dirty)[BAD[:, 0], 0].mean() < 0.5


def test_a_few_far_values_in_each_short_column_are_no_strays():
    tables = np.random.default_rng(0).standard_t(3, size=(20, 150, 3))
    assert np.mean([RobustImputer().fit_transform(table) != table for table in tables]) < 0.002


@pytest.mark.parametrize("law", ["lognormal", "exponential", "laplace", "poisson"])
@pytest.mark.parametrize("share", [0, 1])
def test_neither_long_tails_nor_codes_in_all_columns_move_them(law, share):
    table = getattr(np.random.default_rng(0), law)(size=X.shape)
    coded = np.where(share * BAD, -999, table)
    assert ((RobustImputer().fit_transform(coded) != table) & (coded == table)).mean() < 0.001


def test_a_negative_code_among_large_values():
    incomes = np.where(BAD[:, :1], -999, 30_000 * np.exp(X[:, :1] - 10))
    assert RobustImputer().fit_transform(incomes).min() > 0


def test_the_row_tells_a_wrong_unit_from_a_real_tail():
    sizes = np.exp(np.random.default_rng(0).normal(size=(1000, 1)) + 0.1 * (X[:, :3] - 10))
    imputer = RobustImputer().fit(sizes)
    assert imputer.upper_.min() > 20
    real, wrong = imputer.transform([[20, 20, 20], [20, 2, 2]])
    assert_array_equal(real, 20)
    assert_allclose(wrong, 2, rtol=0.2)


def test_weights_units_and_sparse_input_change_nothing():
    weights, units = np.arange(1000) % 3, np.geomspace(1e-200, 1e200, 6)
    dirty = np.where(np.roll(BAD, 1), -999, GAPPY)
    expected = RobustImputer().fit(dirty.repeat(weights, axis=0)).transform(dirty)
    other = sparse.csr_array(dirty * units)
    assert_allclose(RobustImputer().fit_transform(other, sample_weight=weights) / units, expected)


@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_array])
def test_known_codes(form):
    coded = form(np.where(BAD, np.array([0, 9.9] * 3), X))
    repaired = RobustImputer(missing_values=[0, 9.9]).fit_transform(coded)
    assert_allclose(repaired, RobustImputer().fit_transform(GAPPY), rtol=1e-4)


@pytest.mark.parametrize("gap, dtype", [(pd.NA, "Float64"), (pd.NA, object), (" ", object)])
def test_other_ways_to_be_missing(gap, dtype):
    frame = pd.DataFrame(X).astype(dtype).mask(BAD, gap)
    assert_allclose(RobustImputer().fit_transform(frame), RobustImputer().fit_transform(GAPPY))


def test_a_long_table_with_an_almost_empty_column_and_an_empty_row():
    table = np.random.default_rng(0).normal(5, 1, (20_000, 2))
    table[3:, 1] = table[7] = np.nan
    assert_allclose(RobustImputer().fit_transform(table)[7], 5, atol=1.5)


@pytest.mark.parametrize(
    "parameters, table, message",
    [
        ({"add_indicator": "yes"}, X, "'add_indicator' parameter must be True or False"),
        ({"keep_empty_features": None}, X, "'keep_empty_features' parameter must be True or"),
        ({}, pd.DataFrame({"a": [1, 2], "b": ["u", "v"]}), "Column 'b' of X holds text"),
        ({}, np.ones((2, 1001)), "up to 1,000 columns"),
        ({"missing_values": "?"}, X, "must be a number or a list"),
    ],
)
def test_bad_input_leaves_an_earlier_fit(parameters, table, message):
    imputer = RobustImputer().fit(X)
    before = imputer.transform(GAPPY)
    with pytest.raises(ValueError, match=message):
        imputer.set_params(**parameters).fit(table)
    assert_array_equal(imputer.transform(GAPPY), before)


def test_a_known_code_in_a_float32_column_of_a_mixed_frame():
    frame = pd.DataFrame(np.where(BAD, -1.1, X - 10)).astype({0: "float32"})
    repaired = RobustImputer(missing_values=-1.1).fit_transform(frame)
    assert_array_equal(repaired != frame.to_numpy(), BAD)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_row_beyond_the_training_range_is_filled_with_a_sign_that_was_seen(sign):
    rng = np.random.default_rng(0)
    income = rng.lognormal(10.5, 0.5, 600)
    debt = 9e4 - income + rng.normal(0, 3e3, 600)
    table = np.c_[sign * income, debt, 2 * debt + rng.normal(0, 500, 600)]
    new = [[np.nan, 5e5, 1e6], [np.nan, -1e6, -2e6]]
    poor, rich = sign * RobustImputer().fit(table).transform(new)[:, 0]
    assert poor == income.min()
    assert rich == pytest.approx(1.09e6, rel=0.05)


def test_a_far_group_that_a_dummy_announces_is_left_alone():
    rng = np.random.default_rng(0)
    is_large = rng.random(2000) < 0.05
    X = np.c_[rng.normal(30 * is_large), is_large, rng.normal(size=2000)]
    assert (RobustImputer().fit_transform(X) == X)[is_large].all()
