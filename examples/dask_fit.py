"""
One fit over a table on Dask
============================

The rows stay on the cluster's workers, which need not have room for them all. This needs the
``dask`` and ``plot`` extras.

For a real table, put ``dask.dataframe.read_parquet`` in place of the random numbers. For more
machines, give `Client` your scheduler's address in place of the local cluster.

.. image:: /results/example_dask_fit.png
   :alt: The first rows of the table, with the flagged ones far below the others
"""

# sphinx_gallery_thumbnail_path = "results/example_dask_fit.png"
import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
from distributed import Client, LocalCluster

from sklearn_orwdro import ORWDRORegressor

if __name__ == "__main__":
    n_rows, chunk, slopes = 400_000, 100_000, np.array([1.0, -2.0, 0.5, 0.0, 3.0])
    random = da.random.default_rng(0)
    X = random.normal(size=(n_rows, len(slopes)), chunks=(chunk, -1))
    is_bad = random.random(n_rows, chunks=chunk) < 0.1
    y = da.where(is_bad, -99.0, X @ slopes + random.normal(size=n_rows, chunks=chunk))

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster):
        model = ORWDRORegressor(verbose=1).fit(X, y)
        score = model.score(X, y, sample_weight=model.inlier_mask_)
        first_X, first_y = da.compute(X[:1000], y[:1000])
    print(f"Flagged {1 - model.inlier_mask_.mean():.1%} of the rows; R² on the rest {score:.3f}")
    print(f"Largest error of a slope: {np.abs(model.coef_ - slopes).max():.4f}")

    predictions, kept = model.predict(first_X), model.inlier_mask_[:1000]
    _, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    for name, rows in {"kept": kept, "flagged": ~kept}.items():
        ax.scatter(predictions[rows], first_y[rows], s=8, label=name)
    ax.set(title=f"The first 1,000 of {n_rows:,} rows", xlabel="Prediction", ylabel="Target")
    ax.legend()
    plt.show()
