"""The columns that RobustImputer returns are those that SimpleImputer's users expect."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.impute import SimpleImputer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_orwdro import ORWDRORegressor, RobustImputer
from sklearn_orwdro.plotting import CellMapDisplay

rng = np.random.default_rng(0)
FULL = pd.DataFrame(
    rng.normal(size=(200, 4)) + rng.normal(size=(200, 1)) + 10,
    index=np.arange(1000, 1200),
    columns=["age", "unasked", "height", "pulse"],
)
y = FULL.age + FULL.height + 0.3 * rng.normal(size=200)
GAPPY = FULL.assign(unasked=np.nan, pulse=FULL.pulse.mask(np.arange(200) % 9 == 0))
CODED = GAPPY.assign(age=FULL.age.mask(np.arange(200) % 20 == 3, -999))
skipping = pytest.mark.filterwarnings("ignore:Skipping features without any observed values")


@skipping
@pytest.mark.parametrize("add_indicator", [False, True])
@pytest.mark.parametrize("keep_empty_features", [False, True])
@pytest.mark.parametrize("new", [GAPPY, FULL, FULL.assign(height=np.nan)], ids=range(3))
def test_only_the_fills_differ_from_the_simple_imputer(add_indicator, keep_empty_features, new):
    options = {"add_indicator": add_indicator, "keep_empty_features": keep_empty_features}
    ours, simple = (
        kind(**options).set_output(transform="pandas").fit(GAPPY).transform(new)
        for kind in (RobustImputer, SimpleImputer)
    )
    assert np.isfinite(ours).all(axis=None)
    filled = new.drop(columns="unasked").isna().reindex(columns=simple.columns, fill_value=False)
    pd.testing.assert_frame_equal(ours.mask(filled), simple.mask(filled))


@pytest.mark.parametrize("gap", [np.nan, np.inf, -1])
def test_an_empty_column_is_dropped_with_a_warning_and_changes_no_other(gap):
    imputer = RobustImputer(missing_values=-1).fit(CODED.assign(unasked=gap))
    with pytest.warns(UserWarning, match=r"\['unasked'\]. Set keep_empty_features=True"):
        repaired = imputer.transform(CODED.assign(unasked=1e6 * FULL.unasked))
    without = RobustImputer().fit_transform(CODED.drop(columns="unasked"))
    assert_allclose(repaired, without, rtol=1e-3)
    assert imputer.lower_.shape == imputer.upper_.shape == (4,)


def test_a_wholly_empty_table():
    empty = np.full((5, 2), np.nan)
    assert_array_equal(RobustImputer(keep_empty_features=True).fit_transform(empty), 0)
    with pytest.warns(UserWarning, match=r"\[0, 1\]"):
        assert RobustImputer().fit_transform(empty).shape == (5, 0)


@skipping
def test_a_column_that_is_empty_in_one_fold():
    rare = FULL.assign(unasked=FULL.unasked.where(np.arange(200) < 30))
    model = make_pipeline(RobustImputer(), ORWDRORegressor())
    assert cross_val_score(model, rare, y, error_score="raise").min() > 0.9


@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_array])
def test_the_indicator_marks_wild_cells_as_it_does_missing_ones(form):
    table = form(CODED.to_numpy())
    imputer = RobustImputer(add_indicator=True, keep_empty_features=True).fit(table)
    result = imputer.transform(table)
    assert result.dtype == table.dtype
    assert_array_equal(imputer.indicator_.features_, [0, 1, 3])
    assert_array_equal(result[:, 4:], (CODED != FULL).drop(columns="height"))
    assert_array_equal(result[:, :4], RobustImputer(keep_empty_features=True).fit_transform(table))
    assert list(imputer.get_feature_names_out()[3:5]) == ["x3", "missingindicator_x0"]
    assert imputer.get_feature_names_out(list("abcd"))[-1] == "missingindicator_d"


def test_one_wild_cell_of_a_long_table_gets_its_indicator():
    table = np.random.default_rng(0).normal(size=(60_000, 5))
    table[59_000, 4] = 1e4
    marks = RobustImputer(add_indicator=True).fit_transform(table)[:, 5:]
    assert np.argwhere(marks).tolist() == [[59_000, 0]]


@skipping
def test_rows_without_weight_decide_no_column():
    table = pd.concat([GAPPY, FULL[:1].assign(height=np.nan)])
    imputer = RobustImputer(add_indicator=True).fit(table, sample_weight=[1] * 200 + [0])
    expected = RobustImputer(add_indicator=True).fit(GAPPY).transform(table)
    assert_allclose(imputer.transform(table), expected)


@skipping
@pytest.mark.parametrize("marker", [pd.NA, None])
def test_the_missing_value_of_pandas_can_be_named(marker):
    repaired = RobustImputer(missing_values=marker).fit_transform(GAPPY.astype("Float64"))
    assert_array_equal(repaired, RobustImputer().fit_transform(GAPPY))


@skipping
def test_a_dask_frame_gives_the_same_columns():
    dd = pytest.importorskip("dask.dataframe")
    frame, imputer = dd.from_pandas(CODED, npartitions=3), RobustImputer(add_indicator=True)
    expected, names = imputer.fit_transform(CODED), imputer.get_feature_names_out()
    assert_array_equal(imputer.fit_transform(frame), expected)
    assert_array_equal(imputer.get_feature_names_out(), names)


@skipping
def test_the_cell_map_names_the_columns_that_reach_the_model():
    wrong = y + 50 * (y.index == 1007)
    model = make_pipeline(RobustImputer(add_indicator=True), ORWDRORegressor()).fit(GAPPY, wrong)
    display = CellMapDisplay.from_estimator(model, GAPPY, wrong, ax=Figure().subplots())
    indicators = ["missingindicator_unasked", "missingindicator_pulse"]
    assert display.column_names[:-1] == ["age", "height", "pulse", *indicators]
    assert (display.row_names[0], display.contributions[0].argmax()) == ("1007", 5)
