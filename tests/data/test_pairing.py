"""Each row of X keeps its own target, however Dask has planned the table."""

import pickle
import re

import dask
import dask.array as da
import dask.dataframe as dd
import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_orwdro import ORWDROClassifier, ORWDRORegressor, RobustMean
from sklearn_orwdro._data.dask import blocks, pairing, source
from sklearn_orwdro._data.dask.row_order import in_order, row_order
from sklearn_orwdro.inference import coef_table
from sklearn_orwdro.plotting import CellMapDisplay
from sklearn_orwdro.tuning import doubling_grid, trimmed_scorer

N, COLUMNS, SLOPES = 4000, list("abc"), [1, 2, 3]
RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(RANDOM.normal(size=(N, 3)), columns=COLUMNS)
TABLE = TABLE.assign(
    shop=RANDOM.integers(1500, size=N),
    y=TABLE @ SLOPES + 0.1 * RANDOM.normal(size=N),
    row=np.arange(N),
    **{f"unused{k}": TABLE.a * k for k in range(8)},
)
MODEL = ORWDRORegressor().fit(TABLE[COLUMNS], TABLE.y)
SHOPS = dd.from_pandas(pd.DataFrame({"shop": np.arange(1500), "floor": 1.0}), npartitions=2)
PLANS = {
    "merge": lambda table: table.merge(SHOPS, on="shop"),
    "sort": lambda table: table.sort_values("shop"),
    "index": lambda table: table.set_index("shop"),
    "groupby": lambda table: table.groupby("shop").mean(split_out=3),
    "filter": lambda table: table[table.row >= N // 2],
}
LIMITS = {"tiny": (2**20, 2**24), "small": (1000, 2**24), "large": (1000, 2000)}


@pytest.fixture(scope="module")
def parquet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    dd.from_pandas(TABLE, npartitions=8).to_parquet(folder)
    return dd.read_parquet(folder)


@pytest.fixture
def size(request, monkeypatch):
    tiny, small = LIMITS[getattr(request, "param", "large")]
    monkeypatch.setattr(source, "TINY_CELLS", tiny)
    monkeypatch.setattr(source, "SMALL_CELLS", small)


def assert_paired(X, y, weights=None):
    model = ORWDRORegressor().fit(X, y, weights)
    assert model.coef_ == approx(SLOPES, abs=0.02)
    assert model.epsilon_ < 0.01
    assert MODEL.score(X, y, weights) > 0.99


@pytest.mark.parametrize("size", ["tiny", "large"], indirect=True)
@pytest.mark.parametrize("plan", PLANS)
def test_a_reordered_table_gives_the_slopes(parquet, plan, size):
    table = PLANS[plan](parquet)
    assert_paired(table[COLUMNS], table["y"], 1 + table["a"].abs())
    assert np.mean(np.asarray(MODEL.outlier_distance(table[COLUMNS], table["y"]))) < 5


def test_on_a_cluster_that_reads_the_join_anew_in_each_pass(parquet, size, client, monkeypatch):
    monkeypatch.setattr(blocks, "_ROOM", np.inf)
    table = PLANS["merge"](parquet)
    assert_paired(table[COLUMNS], table["y"])


def test_rows_that_come_in_another_order_each_time(size, monkeypatch):
    monkeypatch.setattr(blocks, "_ROOM", np.inf)
    table = dd.from_pandas(TABLE, npartitions=3).map_partitions(lambda part: part.sample(frac=1))
    assert_paired(table[COLUMNS], table["y"])


def test_a_random_split_of_each_partition(parquet, size):
    """dask-ml's train_test_split draws one mask for each partition, of X and of y apart."""
    X, y = (c.random_split([0.8, 0.2], 0, shuffle=True)[0] for c in (parquet[COLUMNS], parquet.y))
    assert_paired(X, y)


@pytest.mark.parametrize("size", ["tiny", "large"], indirect=True)
def test_what_cannot_be_paired_is_refused_and_the_cure_works(parquet, size):
    table = PLANS["merge"](parquet)
    X, y = table[COLUMNS], table["y"]
    apart = X.persist(), dd.from_pandas(y.compute()[::-1], 2, sort=False).persist()
    for pair in [(X, y.compute()), (X.compute(), y), (X.values, y.values), (X, y.values), apart]:
        with pytest.raises(ValueError, match=r"cannot be paired.*table.persist\(\)"):
            ORWDRORegressor().fit(*pair)
    table = cured(table)
    assert_paired(table[COLUMNS], table["y"].compute())
    assert_paired(table[COLUMNS].persist(), table["y"].persist())


def cured(table):
    return eval(re.search(r"table = (.*?\.persist\(\))", pairing.PERSIST)[1])


def test_the_cure_works_on_a_subset_of_parquet_columns(parquet, size):
    table = cured(parquet[[*COLUMNS, "y"]])
    assert_paired(table[COLUMNS], table["y"].compute())


def test_the_cure_works_after_a_join_on_a_cluster(parquet, client):
    table = cured(PLANS["merge"](parquet))
    assert_paired(table[COLUMNS], table["y"].compute())


@pytest.mark.parametrize("method", ["disk", "tasks", "p2p"])
def test_every_kind_of_shuffle_is_noticed_in_frames_and_in_their_arrays(parquet, method):
    for table in (
        parquet.merge(SHOPS, on="shop", shuffle_method=method, broadcast=False),
        parquet.merge(SHOPS, on="shop", shuffle_method=method, broadcast=True),
        parquet.shuffle("shop", shuffle_method=method),
    ):
        for X in (table[COLUMNS], 2 * table[COLUMNS].values):
            with pytest.raises(ValueError, match="cannot be paired"):
                ORWDRORegressor().fit(X, TABLE.y)


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("size", ["tiny", "large"], indirect=True)
def test_arrays_keep_their_order_whatever_their_tasks_are_called(size):
    def shuffle_nothing(chunk):
        return chunk

    table = dd.from_pandas(TABLE, npartitions=2)
    X, y = (table[columns].to_dask_array(lengths=True) for columns in (COLUMNS, "y"))
    X_train, _, y_train, _ = train_test_split(X, y, random_state=0)
    mask = TABLE.shop.to_numpy() > 500
    assert_paired(X_train, y_train)
    assert_paired(X[mask], TABLE.y[mask])
    assert_paired(dd.from_dask_array(X_train, columns=COLUMNS), y_train.compute())
    assert_paired(X.map_blocks(shuffle_nothing), y)


def test_arrays_that_are_rechunked_between_workers(size, client):
    X = da.from_array(TABLE[COLUMNS].to_numpy(), chunks=(N, 1))
    assert_paired(X.rechunk((2000, 3), method="p2p"), TABLE.y)


def test_a_search_over_arrays():
    X, y = (da.from_array(TABLE[columns].to_numpy(), chunks=1000) for columns in (COLUMNS, "y"))
    search = GridSearchCV(ORWDRORegressor(), {"slack": [1.1]}, cv=2, error_score="raise")
    assert search.fit(X, y).best_score_ > 0.99


@pytest.mark.parametrize("rounding", [0, 1e-15, 1e-7])
def test_rows_are_put_back_despite_a_fill_value_and_ties(rounding):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=500), rng.integers(3, size=500)])
    X[:50, 0] = 1e20
    again = rng.permutation(X) * (1 + rounding * rng.uniform(-1, 1, X.shape))
    assert_allclose(in_order(again, row_order(X)), X, rtol=2 * rounding)


def test_rows_that_differ_by_no_more_than_their_rounding_are_refused():
    rng = np.random.default_rng(0)
    X = 1.7e9 + rng.uniform(0, 100, (500, 2))
    assert_array_equal(in_order(X[::-1], first := row_order(X)), X)
    for again in (X[::-1].astype(np.float32), X[::-1] + rng.normal(size=X.shape), X[1:]):
        with pytest.raises(ValueError, match="too alike to be told apart"):
            in_order(again, first)


def test_rows_that_change_between_passes_are_refused(size):
    def resampled(part):
        return part.sample(frac=1, replace=True)

    table = dd.from_pandas(TABLE, npartitions=3).map_partitions(resampled)
    with pytest.raises(ValueError, match="other rows when it was read again"):
        ORWDRORegressor().fit(table[COLUMNS], table["y"])


@pytest.mark.parametrize("size", LIMITS, indirect=True)
@pytest.mark.parametrize("plan", ["merge", "filter"])
def test_predictions_become_a_column_of_their_table(parquet, plan, size):
    table = PLANS[plan](parquet)
    classifier = ORWDROClassifier().fit(TABLE[COLUMNS][:99], np.where(TABLE.y[:99] > 0, "up", "no"))
    columns = {"p": MODEL.predict(table[COLUMNS]), "label": classifier.predict(table[COLUMNS])}
    columns["up"] = classifier.predict_proba(table[COLUMNS])[:, 1]
    columns["low"] = MODEL.predict_interval(table[COLUMNS])[..., 0]
    result = table.assign(**columns).compute()
    assert_allclose(result.up, classifier.predict_proba(result[COLUMNS])[:, 1])
    assert_allclose(result.low, MODEL.predict_interval(result[COLUMNS])[:, 0])
    assert_allclose(result.p, MODEL.predict(result[COLUMNS]))
    assert_array_equal(result.label, classifier.predict(result[COLUMNS]))


def test_such_predictions_are_still_arrays(parquet):
    predictions, expected = MODEL.predict(parquet[COLUMNS]), MODEL.predict(TABLE[COLUMNS])
    assert isinstance(predictions, np.ndarray)
    assert_allclose(TABLE.assign(p=predictions).p, expected)
    assert type(predictions.mean()) is np.float64
    assert type(pickle.loads(pickle.dumps(predictions))) is type(2 * predictions) is np.ndarray
    predictions[0] = 0
    with pytest.raises(TypeError, match="were changed"):
        parquet.assign(p=predictions)
    intervals = MODEL.predict_interval(parquet[COLUMNS])
    assert_allclose(pd.DataFrame(intervals), MODEL.predict_interval(TABLE[COLUMNS]))
    with pytest.raises(ValueError, match="one column of this result at a time"):
        parquet.assign(p=intervals)
    with pytest.raises(TypeError, match="were changed"):
        parquet.assign(p=intervals[::-1, 0])


def test_the_tools_take_a_small_table(parquet):
    table = PLANS["merge"](parquet)
    X, y = table[COLUMNS], table["y"]
    pipeline = make_pipeline(StandardScaler(), ORWDRORegressor()).fit(TABLE[COLUMNS], TABLE.y)
    assert coef_table(pipeline, X, y).coef[:3] == approx(SLOPES, abs=0.1)
    assert trimmed_scorer(0.1)(pipeline, X, y) == approx(-0.066, abs=0.005)
    model = ORWDRORegressor(epsilon=0.1)
    assert doubling_grid(model, X, y, cv=2) == doubling_grid(model, TABLE[COLUMNS], TABLE.y, cv=2)
    ax = matplotlib.figure.Figure().subplots()
    assert CellMapDisplay.from_estimator(MODEL, X, y + 9 * (table.row == 7), ax=ax).n_flagged >= 1


def test_filtering_refuses_a_wide_table_before_it_reads_it():
    def unreadable(chunk):
        raise AssertionError

    wide = dask.array.zeros((10_000, 6000), chunks=1000).map_blocks(
        unreadable, meta=np.zeros((0, 0))
    )
    with pytest.raises(ValueError, match="up to 5,000 columns"):
        RobustMean("filter").fit(wide)
