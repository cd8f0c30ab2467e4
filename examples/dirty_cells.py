"""
Bad cells in new rows
=====================

A robust fit ignores a training row that holds the code -999, but ``predict`` cannot ignore a new
one. ``RobustImputer`` mends the cells of both. This needs the ``plot`` extra.

With 5% of the cells bad, most rows are. The model alone then shrinks its slopes to almost nothing,
so the codes hurt it less, but it has learnt nothing either.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import mean_absolute_error
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from sklearn_orwdro import ORWDRORegressor, RobustImputer

rng = np.random.default_rng(0)
X = rng.normal(size=(2000, 20)) + rng.normal(size=(2000, 1))
y = X @ rng.normal(size=20) + rng.normal(size=2000)

shares = [0, 0.01, 0.02, 0.05]
models = {
    "ORWDRORegressor alone": ORWDRORegressor(),
    "after RobustImputer": make_pipeline(RobustImputer(), ORWDRORegressor()),
}
warnings.filterwarnings("ignore", ".* rows were set aside")  # the model alone warns, as it should
draws = rng.random(X.shape)
_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for name, model in models.items():
    errors = []
    for share in shares:
        spoilt = np.where(draws < share, -999, X)
        X_train, X_test, y_train, y_test = train_test_split(spoilt, y, random_state=0)
        errors.append(mean_absolute_error(y_test, model.fit(X_train, y_train).predict(X_test)))
    print(f"{name:22}", *(f"{error:7.2f}" for error in errors))
    ax.plot(100 * np.array(shares), errors, marker="o", label=name)
ax.set(xlabel="Bad cells (%)", ylabel="Mean absolute test error", yscale="log")
ax.legend()
plt.show()
