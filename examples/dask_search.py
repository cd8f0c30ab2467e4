"""
A grid search on a Dask cluster
===============================

Each fit of the search runs on one of the cluster's workers. This needs the ``dask`` and ``plot``
extras.

For more machines, give `Client` your scheduler's address in place of the local cluster.

.. image:: /results/example_dask_search.png
   :alt: The cross-validated error against sigma, for two values of rho
"""

# sphinx_gallery_thumbnail_path = "results/example_dask_search.png"
import joblib
import matplotlib.pyplot as plt
from distributed import Client, LocalCluster
from sklearn.model_selection import GridSearchCV

from sklearn_orwdro import ORWDRORegressor
from sklearn_orwdro.datasets import make_contaminated_regression
from sklearn_orwdro.tuning import doubling_grid, trimmed_scorer

if __name__ == "__main__":
    data = make_contaminated_regression(5000, 10, noise=0.5, random_state=0)
    model = ORWDRORegressor(metric="euclidean", epsilon=0.15)
    grid = {**doubling_grid(model, data.X, data.y, cv=3), "rho": [0.01, 0.1]}
    search = GridSearchCV(model, grid, scoring=trimmed_scorer(0.15), cv=3, n_jobs=-1)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        search.fit(data.X, data.y)
    print(f"Best: {search.best_params_}, with a trimmed error of {-search.best_score_:.3f}")

    results = search.cv_results_
    _, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    for rho in grid["rho"]:
        own = results["param_rho"] == rho
        ax.plot(results["param_sigma"][own], -results["mean_test_score"][own], "o-", label=rho)
    ax.set_xscale("log", base=2)
    ax.set(xlabel="sigma", ylabel="Trimmed error in cross-validation")
    ax.legend(title="rho")
    plt.show()
