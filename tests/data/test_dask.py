"""Fits on Dask. The limits for a tiny and a small table are lowered, so that these are large."""

import _thread
import pickle
import subprocess
import sys
import time

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import wait
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV

from sklearn_orwdro import (
    ORWDROClassifier,
    ORWDROMultiRegressor,
    ORWDRORegressor,
    RobustImputer,
    RobustMean,
)
from sklearn_orwdro._data.dask import blocks, dataset, source
from sklearn_orwdro._fit import context
from sklearn_orwdro._fit.progress import Progress
from sklearn_orwdro._problem import rows
from sklearn_orwdro.inference import coef_table
from sklearn_orwdro.tuning import trimmed_scorer

N, COEF, NOISE = 12_000, np.array([1.0, -2.0, 0.5]), 0.5
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(N, 3))
CLEAN = X @ COEF + NOISE * RANDOM.normal(size=N)
BAD = np.arange(N) // 1000 == 4  # one whole chunk
y = np.where(BAD, 40 + CLEAN, CLEAN)
Y = np.column_stack([y, X[:, 0] + NOISE * RANDOM.normal(size=N)])
NOISY = CLEAN + RANDOM.logistic(size=N)
TWO, THREE = NOISY > 0, np.array(["low", "mid", "top"])[np.digitize(NOISY, [-1, 1])]
WEIGHTS = RANDOM.uniform(0, 2, N) * (np.arange(N) // 1000 != 7)  # one chunk has none
STANDARD_ERROR = 1.25 * NOISE / np.sqrt(N)  # of a slope under the absolute loss
GIVEN = {"epsilon": 0.1, "rho": 0.05, "sigma": 4.0, "metric": "euclidean"}


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(source, "TINY_CELLS", 1000)
    monkeypatch.setattr(source, "SMALL_CELLS", 10_000)
    monkeypatch.setattr(dataset, "_SAMPLE_ROWS", 6000)
    monkeypatch.setattr(context, "_NOISE_SAMPLE_SIZE", 1000)


def chunked(values, rows=4000):
    return da.from_array(values, chunks=(rows, *values.shape[1:]))


def of_unknown_sizes(values, rows=4000):
    return chunked(values, rows)[chunked(np.ones(len(values), dtype=bool), rows)]


def frame(columns, npartitions=3):
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(pd.DataFrame(columns), npartitions=npartitions)


def assert_same_risk(estimator, target, weights=None):
    n_targets = 0 if isinstance(estimator, ORWDROClassifier) else target.size // N
    estimator.set_params(center=np.zeros(3 + n_targets), **GIVEN)
    local = clone(estimator).fit(X, target, weights)
    weights = None if weights is None else chunked(weights, 5000)
    estimator.fit(chunked(X, (5000, 2000, 1000, 4000)), chunked(target, 2500), weights)
    assert estimator.worst_case_risk_ == pytest.approx(local.worst_case_risk_, 1e-5)
    assert_allclose(estimator.coef_, local.coef_, atol=STANDARD_ERROR)


@pytest.mark.parametrize(
    ("estimator", "target"),
    [
        (ORWDRORegressor(), y),
        (ORWDRORegressor(loss="quantile", quantile=0.8, p=2), y),
        (ORWDRORegressor(loss="huber"), y),
        (ORWDROMultiRegressor(), Y),
        (ORWDROMultiRegressor(loss="max"), Y),
        (ORWDROClassifier(loss="log_loss"), TWO),
        (ORWDROClassifier(class_weight="balanced"), THREE),
    ],
    ids=lambda value: getattr(value, "loss", ""),
)
def test_the_risk_is_that_of_the_fit_in_memory(estimator, target):
    assert_same_risk(estimator, target, WEIGHTS)


def test_the_risk_on_a_cluster_that_has_no_room_for_the_rows(client, monkeypatch):
    monkeypatch.setattr(blocks, "_ROOM", np.inf)
    monkeypatch.setattr(rows, "_CELLS_WORTH_A_ROUND_TRIP", 0)
    assert_same_risk(ORWDRORegressor(), y)


@pytest.fixture(scope="module")
def local():
    return ORWDRORegressor().fit(X, y)


def test_defaults_agree_whatever_the_chunking(local):
    by_thousands = ORWDRORegressor().fit(chunked(X, 1000), chunked(y, 1000))
    assert_allclose(by_thousands.coef_, local.coef_, atol=STANDARD_ERROR / 2)
    assert not by_thousands.inlier_mask_[BAD].any()
    assert by_thousands.inlier_mask_[~BAD].mean() > 0.99
    assert_allclose(by_thousands.predict_interval(X[:9]), local.predict_interval(X[:9]), atol=0.1)
    for features, target in [
        (da.from_array(X, chunks=((0, 1, 7000, 0, 4999), 2)), y.tolist()),
        (of_unknown_sizes(X), of_unknown_sizes(y, 700)),
        (frame(X), frame({"y": y}, 5)["y"]),
        (chunked(X).map_blocks(sparse.csr_array), pd.Series(y)),
    ]:
        model = ORWDRORegressor().fit(features, target)
        assert_allclose(model.coef_, by_thousands.coef_, atol=STANDARD_ERROR / 10)
        assert_array_equal(model.inlier_mask_, by_thousands.inlier_mask_)


def test_the_client_gets_few_rows_and_verbose_counts_the_passes(monkeypatch, capsys):
    reads, received, run = [], [], blocks.Session.run

    def read(chunk):
        reads.append(len(chunk))
        return chunk

    def spy(*arguments):
        values, kept = run(*arguments)
        received.append(len(pickle.dumps(values)))
        return values, kept

    monkeypatch.setattr(blocks, "_ROOM", np.inf)
    monkeypatch.setattr(blocks.Session, "run", spy)
    features = RANDOM.normal(size=(100_000, 10))
    target = features[:, 0] + RANDOM.normal(size=len(features))
    ORWDRORegressor(verbose=1).fit(chunked(features, 50_000).map_blocks(read, meta=X), target)
    passes = capsys.readouterr().out.count("over the rows")
    assert sum(reads) == passes * len(features)
    assert passes <= 20
    assert max(received) < features.nbytes / 5


def test_the_workers_merge_results_in_order_and_a_few_at_a_time():
    def merge(texts):
        return f"({''.join(texts)})"

    with blocks.Session() as session:
        merged = session.constants("abcdefghijklmnopqr").merged(merge, str.upper)
    assert merged == "((ABCDEFGHIJKLMNOP)(QR))"


def test_rows_sorted_by_class_with_a_rare_one_and_one_without_weight():
    order = np.argsort(THREE, kind="stable")
    features, labels = X[order], THREE[order].astype(object)
    features[-5:] += 6
    labels[-5:], labels[:3] = "rare", "void"
    estimator = ORWDROClassifier(class_weight={"void": 0})
    local = clone(estimator).fit(features, labels)
    estimator.fit(frame(features, 4), frame({"y": labels})["y"])
    assert_array_equal(estimator.classes_, local.classes_)
    assert (estimator.predict(X) == local.predict(X)).mean() > 0.98
    assert np.abs(estimator.predict_proba(X) - local.predict_proba(X)).mean() < 0.01
    assert (estimator.predict(features[-5:]) == "rare").all()
    assert not estimator.inlier_mask_[:3].any()


def test_a_trend_in_time_and_a_rare_level_in_one_chunk(monkeypatch):
    monkeypatch.setattr(dataset, "_SAMPLE_ROWS", 500)
    level = np.isin(np.arange(N), range(9000, 9008))
    features = np.column_stack([X, np.linspace(0, 10, N), level])
    target = y + 3 * features[:, 3] + 20 * level
    model = ORWDRORegressor().fit(chunked(features), chunked(target))
    assert model.inlier_mask_[level].all()
    assert_allclose(model.coef_[:4], [*COEF, 3], atol=4 * STANDARD_ERROR)
    assert model.coef_[4] == pytest.approx(20, abs=1)


def test_repeated_rows_count_once_in_rho():
    features, target = np.tile(X[:200], (60, 1)), np.tile(y[:200], 60)
    model = ORWDRORegressor().fit(chunked(features), chunked(target))
    assert model.rho_ == pytest.approx(ORWDRORegressor().fit(features, target).rho_, rel=0.02)


@pytest.mark.parametrize("mean", [RobustMean(), RobustMean(trim=0), RobustMean("filter")], ids=repr)
def test_robust_mean(mean):
    table = np.column_stack([X, y])
    local = clone(mean).fit(table, sample_weight=WEIGHTS)
    mean.fit(chunked(table), sample_weight=chunked(WEIGHTS, 1000))
    # Filtering has only the sample.
    share = 0.1 if mean.method == "trimmed" else 5
    assert_allclose((mean.location_ - local.location_) / local.scale_, 0, atol=share / np.sqrt(N))
    assert_allclose(mean.scale_, local.scale_, rtol=0.05)
    assert_allclose(mean.inverse_transform(mean.transform(chunked(table))).compute(), table)


def test_methods_work_chunk_by_chunk(local, client):
    features, target = of_unknown_sizes(X), chunked(y, 5000)
    for method, rest, in_memory in [
        (local.predict, {}, {}),
        (local.predict_interval, {"confidence": 0.5}, {"confidence": 0.5}),
        (local.outlier_distance, {"y": target}, {"y": y}),
        (local.outlier_contributions, {"y": target}, {"y": y}),
    ]:
        result = method(features, **rest)
        assert isinstance(result, da.Array)
        assert_allclose(result.compute(), method(X, **in_memory), atol=1e-9)
    assert local.score(features, target, WEIGHTS) == pytest.approx(local.score(X, y, WEIGHTS))


def test_the_other_estimators_methods():
    classifier = ORWDROClassifier(loss="log_loss").fit(X[:300], THREE[:300])
    assert_array_equal(classifier.predict(chunked(X)).compute(), classifier.predict(X))
    assert_allclose(classifier.predict_proba(chunked(X)).compute(), classifier.predict_proba(X))
    score = classifier.score(chunked(X, 1000), chunked(THREE), chunked(WEIGHTS))
    assert score == pytest.approx(classifier.score(X, THREE, WEIGHTS))
    model = ORWDROMultiRegressor().fit(X[:300], Y[:300])
    for target in (Y, np.column_stack([y, np.full(N, 0.5)])):
        assert model.score(chunked(X), target) == pytest.approx(r2_score(target, model.predict(X)))


@pytest.mark.parametrize("n", [200, 2000], ids=["tiny", "small"])
def test_a_small_table_gives_numpy_arrays_and_may_use_anything(n):
    features, target = chunked(X[:n], n // 2), chunked(y[:n], n // 2)
    model = ORWDRORegressor(moment="covariance").fit(features, target)
    assert_array_equal(model.coef_, clone(model).fit(X[:n], y[:n]).coef_)
    assert type(model.predict(features)) is np.ndarray
    assert_allclose(model.outlier_distance(features, target), model.outlier_distance(X[:n], y[:n]))
    assert model.worst_case_distribution(features, target).weight.sum() == pytest.approx(1)


def test_what_needs_memory_is_refused_before_the_table_is_read(local):
    def unreadable(chunk):
        raise AssertionError

    features = chunked(X).map_blocks(unreadable, meta=X)
    with pytest.raises(ValueError, match="'clarabel' needs the whole.*Only solver='newton'"):
        ORWDRORegressor(norm=1).fit(features, y)
    with pytest.raises(ValueError, match="Only moment='trace'"):
        ORWDRORegressor(moment="covariance").fit(features, y)
    with pytest.raises(ValueError, match="Pass a sample of the rows"):
        local.worst_case_distribution(features, y)
    with pytest.raises(ValueError, match="Pass a sample of the rows"):
        coef_table(local, features, y)
    with pytest.raises(ValueError, match="Pass a sample of the rows"):
        RobustImputer().fit(features)


def spoilt(values, cell):
    values = values.astype(type(cell) if isinstance(cell, float) else object)
    values[(9000, 1)[: values.ndim]] = cell
    return values


@pytest.mark.parametrize(
    ("features", "target", "weights", "message"),
    [
        (spoilt(X, np.nan), y, None, "Column 1 of X has missing values.*rows 8,000 to 11,999"),
        (spoilt(X, "n/a"), y, None, "Column 1 of X looks numeric, but holds text"),
        (X, spoilt(y, np.inf), None, "y contains infinity"),
        (X, y[1:], None, "inconsistent numbers of samples: 12000 and 11999"),
        (X, y, spoilt(WEIGHTS, -1.0), "Negative values in sample_weight"),
        (X, y, 0 * WEIGHTS, "Every weight in sample_weight is zero"),
        (X, None, None, "requires y to be passed"),
    ],
    ids=["nan", "text", "target", "length", "negative", "weightless", "none"],
)
def test_bad_input_gives_the_usual_error(features, target, weights, message):
    model = ORWDRORegressor()
    with pytest.raises(ValueError, match=message):
        model.fit(chunked(features), target, weights)
    assert not hasattr(model, "n_features_in_")


def test_bad_labels_give_the_usual_error():
    with pytest.raises(ValueError, match="Unknown label type"):
        ORWDROClassifier().fit(chunked(X), chunked(y))
    with pytest.raises(ValueError, match="only one class"):
        ORWDROClassifier().fit(chunked(X), chunked(np.ones(N)))
    mixed = np.array([1] * 4000 + ["a"] * 8000, dtype=object)
    with pytest.raises(ValueError, match="mixes text and numbers"):
        ORWDROClassifier().fit(chunked(X), chunked(mixed))


def test_caches_tell_tables_apart_by_every_row(tmp_path, capsys):
    model = ORWDRORegressor(memory=tmp_path, warm_start=True, verbose=1)
    for target, is_solved in [(y, True), (y, False), (spoilt(y, 99.0), True)]:
        model.fit(chunked(X), chunked(target))
        assert ("step" in capsys.readouterr().out) == is_solved
    assert not model.inlier_mask_[9000]


def test_a_callback_sees_the_passes_and_can_stop_the_fit():
    names = []

    class Stopper(pytest.importorskip("sklearn.callback").FitCallback):
        setup = teardown = on_fit_task_begin = lambda self, estimator, context: None

        def on_fit_task_end(self, estimator, context):
            names.append(context.task_name)
            return len(names) == 2

    model = ORWDRORegressor().set_callbacks(Stopper()).fit(chunked(X), y)
    assert names[:2] == ["pass over the rows"] * 2
    assert model.n_iter_ == 1


def test_a_fit_from_parquet_predicts_without_dask(client, tmp_path, local):
    frame({"a": X[:, 0], "b": X[:, 1], "c": X[:, 2], "y": y}).to_parquet(tmp_path / "table")
    table = dd.read_parquet(tmp_path / "table")
    model = ORWDRORegressor().fit(table[["a", "b", "c"]], table["y"])
    assert_allclose(model.coef_, local.coef_, atol=STANDARD_ERROR / 2)
    assert model.feature_names_in_.tolist() == ["a", "b", "c"]
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(table[["b", "a", "c"]])
    program = (
        "import pickle, sys; sys.modules.update(dask=None, distributed=None); "
        "print(pickle.load(sys.stdin.buffer).predict([[0, 0, 0]])[0])"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps(model), capture_output=True, check=True
    )
    assert float(done.stdout) == model.intercept_


def at_pass(monkeypatch, number, action):
    def count_pass(progress):
        progress.n_passes += 1
        if progress.n_passes == number:
            action()

    monkeypatch.setattr(Progress, "count_pass", count_pass)


def tasks_after_a_while(client, expected):
    deadline = time.monotonic() + 10
    while set(client.cluster.scheduler.tasks) != expected and time.monotonic() < deadline:
        time.sleep(0.02)
    return set(client.cluster.scheduler.tasks)


def test_ctrl_c_leaves_only_the_users_own_data(client, monkeypatch):
    features, gather = chunked(X).map_blocks(np.copy).persist(), client.gather
    wait(features)
    own = set(client.cluster.scheduler.tasks)

    def interrupted(futures):
        _thread.interrupt_main()
        return gather(futures)

    # The next graph is submitted, and the interrupt comes while the client waits for it.
    at_pass(monkeypatch, 5, lambda: monkeypatch.setattr(client, "gather", interrupted))
    with pytest.raises(KeyboardInterrupt) as caught:
        ORWDRORegressor().fit(features, y)
    assert tasks_after_a_while(client, own) == own
    assert caught.traceback  # which still refers to the fit's futures
    monkeypatch.setattr(client, "gather", gather)
    assert_array_equal(features.compute(), X)


def test_a_search_on_a_cluster_equals_a_local_one(client):
    grid = {"rho": [0.01, 0.1], "slack": [1.1, 2]}
    local = GridSearchCV(ORWDRORegressor(), grid, scoring=trimmed_scorer(0.15), cv=3)
    remote = clone(local).set_params(n_jobs=-1)

    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = executed()
    with joblib.parallel_config(backend="dask"):
        remote.fit(X[::10], y[::10])
    assert executed() > before
    local.fit(X[::10], y[::10])
    assert_allclose(remote.cv_results_["mean_test_score"], local.cv_results_["mean_test_score"])
    assert_allclose(remote.best_estimator_.coef_, local.best_estimator_.coef_)


def test_fits_that_are_tasks_themselves_do_not_starve_the_workers(client):
    def fit(seed):
        features = da.random.default_rng(seed).normal(size=(2**19 + 1, 2), chunks=(2**18, 2))
        return RobustMean().fit(features).location_

    assert_allclose([task.result(60) for task in client.map(fit, range(2))], 0, atol=0.01)


def test_a_lost_worker_changes_nothing(client, monkeypatch):
    features, target = chunked(X, 3000), chunked(y, 3000)
    undisturbed, lost = ORWDRORegressor().fit(features, target), []

    def kill_the_fullest_worker():
        held = client.has_what()
        address = max(held, key=lambda worker: len(held[worker]))
        lost.extend(held[address])
        (nanny,) = (w for w in client.cluster.workers.values() if w.worker_address == address)
        client.sync(nanny.process.process.kill)

    at_pass(monkeypatch, 8, kill_the_fullest_worker)
    model = ORWDRORegressor().fit(features, target)
    assert lost
    assert_array_equal(model.coef_, undisturbed.coef_)
    assert model.worst_case_risk_ == undisturbed.worst_case_risk_
