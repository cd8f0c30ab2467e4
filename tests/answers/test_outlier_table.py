"""outlier_table lists the wrong rows and their wrong cells, in the user's own terms."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor, make_column_selector
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import VarianceThreshold
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import FeatureUnion, make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MaxAbsScaler,
    MinMaxScaler,
    OneHotEncoder,
    RobustScaler,
    StandardScaler,
)

from sklearn_orwdro import (
    ORWDROClassifier,
    ORWDROMultiRegressor,
    ORWDRORegressor,
    RobustImputer,
    RobustMean,
)
from sklearn_orwdro.inference import outlier_table

rng = np.random.default_rng(0)
NAMES = ["area", "rooms", "age"]
CLEAN = (rng.normal(size=(300, 3)) + rng.normal(size=(300, 1)) + 10) * [10, 1, 3]
PRICES = CLEAN @ [1, 8, -2] + rng.uniform(-1, 1, 300)
X, y = pd.DataFrame(CLEAN.copy(), columns=NAMES), pd.Series(PRICES.copy(), name="price")
X.loc[5, "rooms"] *= 10
y[9] += 60
X.index = y.index = np.arange(300)[::-1] + 1000
TOWNS = X.assign(town=pd.Categorical(np.resize(["a", "b", "c"], 300)), note="text")
FIELDS = ["row", "score", "flagged", "column", "value", "expected"]


def assert_finds_both(table, columns=("rooms", "price")):
    assert table.row.tolist() == [5, 9]
    assert table.column.tolist() == list(columns)
    assert table.value.tolist() == [10 * CLEAN[5, 1], PRICES[9] + 60]
    assert_allclose(table.expected, [CLEAN[5, 1], PRICES[9]], rtol=0.03)


def test_the_flagged_rows_come_with_the_cell_at_fault():
    model = ORWDRORegressor().fit(X, y)
    assert_finds_both(table := outlier_table(model, X, y))
    assert list(pd.DataFrame(table)) == FIELDS
    everyone = pd.DataFrame(outlier_table(model, X, y, rows="all"))
    assert everyone["score"].is_monotonic_decreasing and everyone.notna().all(axis=None)
    pd.testing.assert_frame_equal(everyone[:2], pd.DataFrame(table), rtol=1e-12)
    in_order = everyone.sort_values("row")
    assert_array_equal(in_order["flagged"], ~model.inlier_mask_)
    worst = model.outlier_contributions(X, y).argmax(axis=1)
    assert_array_equal(in_order["column"], np.array([*NAMES, "price"])[worst])


def test_no_flagged_row_gives_an_empty_table():
    model = make_pipeline(StandardScaler(), ORWDRORegressor())
    model = TransformedTargetRegressor(model, transformer=StandardScaler()).fit(X, y)
    for targets in y[:3], None:
        table = pd.DataFrame(outlier_table(model, X[:3], targets))
        assert list(table) == FIELDS and table.empty


def test_each_of_two_wrong_cells_is_judged_without_the_other():
    wrong = X[:1] * [1, 50, 10]
    table = outlier_table(ORWDRORegressor().fit(X, y), wrong, y[:1])
    assert table.column.tolist() == ["rooms"]
    assert table.expected == pytest.approx(CLEAN[0, 1], rel=0.1)


@pytest.mark.parametrize(
    "steps",
    [
        [StandardScaler(copy=False), "passthrough", MinMaxScaler()],
        [None, RobustScaler(), FunctionTransformer(), MaxAbsScaler()],
        [make_pipeline(KNNImputer(), RobustMean()), VarianceThreshold()],
        [FeatureUnion([("all", StandardScaler())], transformer_weights={"all": 3})],
        [ColumnTransformer([("last", StandardScaler(), [-1, 1])], remainder="passthrough")],
        [
            ColumnTransformer(
                [("run", MinMaxScaler(), slice("area", "rooms"))], remainder=RobustScaler()
            )
        ],
        [ColumnTransformer([("mask", "passthrough", [False, True, True]), ("pca", PCA(), [0])])],
    ],
)
def test_steps_that_keep_a_column_show_its_own_name_and_value(steps):
    model = make_pipeline(*steps, ORWDRORegressor()).fit(X.copy(), y)
    assert_finds_both(outlier_table(model, X, y))


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_a_table_with_text_in_a_search(output):
    numbers = make_pipeline(SimpleImputer(add_indicator=True), StandardScaler())
    columns = ColumnTransformer(
        [
            ("towns", OneHotEncoder(sparse_output=False), ["town"]),
            ("numbers", numbers, make_column_selector(dtype_include="number")),
        ]
    )
    pipeline = make_pipeline(columns, ORWDRORegressor()).set_output(transform=output)
    search = GridSearchCV(pipeline, {"orwdroregressor__rho": [0.0]}, cv=2).fit(TOWNS, y)
    assert_finds_both(outlier_table(search, TOWNS.iloc[:, ::-1], y))
    table = outlier_table(search, TOWNS[5:6])
    assert (table.column[0], table.value[0]) == ("rooms", 10 * CLEAN[5, 1])


@pytest.mark.filterwarnings("ignore:Skipping features")
def test_an_imputed_cell_shows_what_the_user_passed():
    steps = SimpleImputer(strategy="constant", fill_value=500), ORWDRORegressor()
    gappy = X.astype("Float64").assign(empty=np.nan).iloc[:, ::-1]
    gappy.iloc[5, 2] = pd.NA
    table = outlier_table(make_pipeline(*steps).fit(gappy, y), gappy, y)
    assert table.column[0] == "rooms" and np.isnan(table.value[0])
    mended = make_pipeline(RobustImputer(), ORWDRORegressor()).fit(X, y)
    assert 5 not in outlier_table(mended, X).row


def test_after_another_step_it_shows_what_reaches_the_model():
    roots = FunctionTransformer(np.sqrt, feature_names_out=lambda _, names: "root_" + names)
    model = make_pipeline(roots, StandardScaler(), ORWDRORegressor()).fit(X, y)
    table = outlier_table(model, X)
    assert (table.column[0], table.value[0]) == ("root_rooms", model[:-1].transform(X)[5, 1])


def test_a_transformed_target_is_shown_in_its_own_units():
    model = TransformedTargetRegressor(ORWDRORegressor(), func=np.log, inverse_func=np.exp)
    table = outlier_table(model.fit(X, np.exp(y / 50)), X, np.exp(y / 50))
    assert (table.column[1], table.value[1]) == ("price", np.exp(y / 50).iloc[9])
    assert table.expected[1] == pytest.approx(model.predict(X)[9])


def test_several_outputs():
    Y = pd.DataFrame({"rent": CLEAN[:, 0] + np.sin(np.arange(300)), "price": y})
    assert_finds_both(outlier_table(ORWDROMultiRegressor().fit(X, Y), X, Y))
    mixed = TransformedTargetRegressor(ORWDROMultiRegressor(), transformer=PCA()).fit(X, Y)
    wrong = mixed.transformer_.inverse_transform(mixed.regressor_.predict(X[:1]) + [0, 99])
    table = outlier_table(mixed, X[:1], wrong)
    assert table.column.tolist() == ["transformed y1"]
    assert table.value - table.expected == pytest.approx(99)


@pytest.mark.parametrize("form", [sparse.coo_matrix, sparse.csc_array, np.ndarray.tolist])
@pytest.mark.parametrize("steps", [[], [MaxAbsScaler()]])
def test_tables_without_names(form, steps):
    table, targets = form(X.to_numpy()), y.tolist()
    model = make_pipeline(*steps, ORWDRORegressor()).fit(table, targets)
    assert_finds_both(outlier_table(model, table, targets), ("x1", "y"))
    assert outlier_table(model, table).column[0] == "x1"


def test_polars():
    polars = pytest.importorskip("polars")
    table, targets = polars.DataFrame(X.to_dict("list")), polars.Series("price", y.tolist())
    model = make_pipeline(StandardScaler(), ORWDRORegressor()).set_output(transform="polars")
    assert_finds_both(outlier_table(model.fit(table, targets), table, targets))


def test_a_wrong_label_comes_with_the_likeliest_class():
    kinds = np.arange(300) % 3
    features = rng.normal(size=(300, 3)) + 10 * np.eye(3)[kinds]
    labels = pd.Series(np.array(["ash", "elm", "oak"])[kinds], name="tree")
    labels[0], features[1, 2] = "oak", 500
    model = ORWDROClassifier().fit(features, labels)
    labels[2] = "yew"
    table = pd.DataFrame(outlier_table(model, features, labels)).set_index("row")
    assert table.loc[0, "column":].tolist() == ["tree", "oak", "ash"]
    assert table.loc[2, "column":].tolist() == ["tree", "yew", "oak"]
    assert table.loc[1, "column":].tolist() == ["x2", 500, pytest.approx(0, abs=1)]


def test_without_labels_a_rare_class_is_not_suspect():
    labels = np.arange(2000) < 8
    features = np.random.default_rng(1).normal(size=(2, 2000, 3)) + 12 * labels[:, None]
    table = outlier_table(ORWDROClassifier().fit(features[0], labels), features[1])
    assert table.row.min() >= 8 and len(table.row) < 30


@pytest.mark.parametrize("n, d", [(1000, 8), (100, 30), (40, 2000)])
def test_without_targets_few_sound_rows_are_flagged_and_a_wrong_cell_is(n, d):
    rng = np.random.default_rng(0)
    rows = rng.standard_t(10, size=(n + 1000, d))
    model = ORWDRORegressor().fit(rows[:n], 5 * rows[:n, 0] + rng.normal(size=n))
    assert len(outlier_table(model, rows[n:]).row) <= 20
    table = outlier_table(model, rows[n : n + 50] + 60 * (np.arange(d) == 3))
    assert table.column.tolist() == ["x3"] * 50
    assert np.abs(table.expected).mean() < 1


def test_without_targets_a_value_can_be_wrong_for_its_level():
    rng = np.random.default_rng(0)
    levels = np.arange(1200) % 120
    rows = np.c_[levels + rng.normal(size=1200), np.eye(120)[levels]]
    model = ORWDRORegressor().fit(rows[:960], rows[:960, 0] + rng.normal(size=960))
    assert len(outlier_table(model, new := rows[960:]).row) <= 5
    new[:, 0] = (new[:, 0] + 60) % 120
    table = outlier_table(model, new)
    assert len(table.row) == 240
    blamed = table.column == "x0"  # some other level may explain the value just as well
    assert blamed.mean() > 0.5
    assert_allclose(table.expected[blamed], levels[table.row[blamed]], atol=2)


def test_a_dummy_is_at_fault_only_if_its_other_level_would_do():
    rows = np.c_[CLEAN, np.arange(300) % 2]
    model = ORWDRORegressor().fit(rows, prices := PRICES + 200 * rows[:, 3])
    assert "x3" not in outlier_table(model, rows, prices + 30).column
    table = outlier_table(model, np.c_[CLEAN, 1 - rows[:, 3]], prices)
    assert table.column.tolist() == ["x3"] * 300
    assert_allclose(table.expected, rows[table.row, 3], atol=1e-12)


def test_without_targets_weights_are_repeats():
    weights = np.arange(300) % 3
    repeated = ORWDRORegressor().fit(CLEAN.repeat(weights, axis=0), PRICES.repeat(weights))
    weighted = ORWDRORegressor().fit(CLEAN, PRICES, weights)
    scores = [outlier_table(each, CLEAN, rows="all").score for each in (repeated, weighted)]
    assert_allclose(*scores, rtol=1e-6)


@pytest.mark.parametrize("targets", [y, None])
def test_dask_lists_the_rows_without_collecting_them(targets, monkeypatch):
    frames = pytest.importorskip("dask.dataframe")
    for name in "TINY_CELLS", "SMALL_CELLS":
        monkeypatch.setattr(f"sklearn_orwdro._data.dask.source.{name}", 10)
    model = make_pipeline(StandardScaler(), ORWDRORegressor()).fit(X, y)
    whole = X.assign(price=y)[::-1]  # the wrong rows are in the last partition
    lazy = frames.from_pandas(whole, npartitions=3)
    tables = [
        pd.DataFrame(outlier_table(model, each[NAMES], None if targets is None else each["price"]))
        for each in (whole, lazy)
    ]
    assert tables[1]["row"][0] == 294
    pd.testing.assert_frame_equal(*tables)


def test_errors():
    model = ORWDRORegressor().fit(X, y)
    for unfitted in clone(model), make_pipeline(StandardScaler(), clone(model)):
        with pytest.raises(NotFittedError):
            outlier_table(unfitted, X)
    for targets in y, None:
        with pytest.raises(ValueError, match="seen at fit time, yet now missing"):
            outlier_table(model, X[NAMES[:2]], targets)
    with pytest.raises(ValueError, match="inconsistent numbers of samples"):
        outlier_table(model, X, y[:5])
    with pytest.raises(ValueError, match="'rows' parameter"):
        outlier_table(model, X, rows="some")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["ORWDRORegressor", "ORWDROClassifier"])
@pytest.mark.parametrize("stored_format", [1, 2, 3])
def test_an_earlier_model_answers_or_asks_for_a_refit(stored_format, name):
    path = Path(__file__).parents[1] / "data" / "stored" / f"{stored_format}-{name}-default.pkl"
    model, features, targets, *_ = pickle.loads(path.read_bytes())
    with pytest.raises(ValueError, match="needs a refit"):
        outlier_table(model, features, targets if stored_format == 1 else None)
    if stored_format > 1:
        listed = np.sort(outlier_table(model, features, targets).row)
        assert_array_equal(listed, np.flatnonzero(~model.inlier_mask_))


def test_without_targets_a_thinly_filled_column_raises_no_false_alarm():
    words = sparse.random(600, 400, 0.01, format="csr", random_state=0)
    words.data = np.random.default_rng(0).lognormal(size=words.nnz)
    model = ORWDRORegressor(alpha=0).fit(words[:200], np.sin(np.arange(200)))
    assert len(outlier_table(model, words[200:]).row) <= 8
