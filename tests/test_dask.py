import joblib
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from sklearn_orwdro import ORWDRORegressor
from sklearn_orwdro.datasets import make_contaminated_regression
from sklearn_orwdro.tuning import trimmed_scorer


def test_a_search_on_a_cluster_equals_a_local_one():
    distributed = pytest.importorskip("distributed")
    data = make_contaminated_regression(2000, 5, noise=0.3, random_state=0)
    grid = {"rho": [0.01, 0.1], "slack": [1.1, 2]}
    local = GridSearchCV(ORWDRORegressor(), grid, scoring=trimmed_scorer(0.15), cv=3)
    remote = clone(local).set_params(n_jobs=-1)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        remote.fit(data.X, data.y)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 0
    local.fit(data.X, data.y)
    assert_allclose(remote.cv_results_["mean_test_score"], local.cv_results_["mean_test_score"])
    assert_allclose(remote.best_estimator_.coef_, local.best_estimator_.coef_)
