"""What `drift` gains when the strongest column goes wrong at test time, and costs when it does not.

Usage: python benchmarks/drift.py, which rewrites docs/results/drift.rst.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from reporting import table, write
from scoring import geometric_mean, mean_error, measured_columns, split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from survey_tables import tasks

from sklearn_orwdro import ORWDRORegressor

SIZES = 0.3, 1.0  # of the noise or the offset, in the column's standard deviations
COPIES = 5  # of each row, with fresh noise: of a test row, and of a training row for that rival


def moved(X: np.ndarray, column: int, moves: np.ndarray) -> np.ndarray:
    """One copy of X for each row of `moves`."""
    copies = np.tile(X, (len(moves), 1))
    copies[:, column] += np.broadcast_to(moves, (len(moves), len(X))).ravel()
    return copies


def ratios(number: int, X: np.ndarray, y: np.ndarray) -> Iterator[dict[str, Any]]:
    """Each model's test error over the default's, on the same test rows."""
    warnings.filterwarnings("ignore", ".* rows were set aside")
    rng, (train, test) = np.random.default_rng(number), split(len(y))
    X, y, X_test, y_test = X[train], y[train], X[test], y[test]
    if not len(measured := measured_columns(X)):
        return
    default = ORWDRORegressor().fit(X, y)
    column = int(measured[np.abs(default.coef_ * X.std(axis=0))[measured].argmax()])
    drop = FunctionTransformer(lambda rows: np.delete(rows, column, axis=1))
    without = make_pipeline(drop, ORWDRORegressor()).fit(X, y)
    for size in SIZES:
        amount = size * X[:, column].std()
        copies = moved(X, column, rng.normal(0, amount, (COPIES, len(X))))
        models = {
            "``drift``": ORWDRORegressor(drift={column: amount}).fit(X, y),
            "Column dropped": without,
            "Noisy copies": ORWDRORegressor().fit(copies, np.tile(y, COPIES)),
        }
        faults = {
            "noise": rng.normal(0, amount, (COPIES, len(X_test))),
            "offset": np.array([[-amount], [amount]]),
            "nothing": np.zeros((1, 1)),
        }
        for fault, moves in faults.items():
            rows = moved(X_test, column, moves), np.tile(y_test, len(moves))
            reference = mean_error(default, *rows)
            scores = {name: mean_error(model, *rows) / reference for name, model in models.items()}
            yield {"At test time": fault, "Size": size, **scores}


def main() -> None:
    warnings.filterwarnings("ignore", module="sklearn[.]")
    run = delayed(lambda *task: list(ratios(*task)))
    jobs = (run(number, X, y) for number, (_, X, y) in enumerate(tasks(classify=False)))
    by_table = [own for own in Parallel(n_jobs=-1)(jobs) if own]
    results = pd.DataFrame([row for own in by_table for row in own])
    groups = results.set_index(["At test time", "Size"]).groupby(level=[0, 1], sort=False)
    rows = [
        [fault, f"{size:g} sd"]
        + [f"{geometric_mean(own[name]):.3f} ({own[name].median():.3f})" for name in own]
        for (fault, size), own in groups
    ]
    title = f"Test error over the default's on {len(by_table)} tables: geometric mean (median)"
    write("drift.rst", table(title, list(results), rows))


if __name__ == "__main__":
    main()
