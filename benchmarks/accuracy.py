"""Test accuracy under the defaults, on real tables whose training rows are partly corrupted.

Usage: python benchmarks/accuracy.py, which rewrites docs/results/accuracy.rst.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import real_tables
import rivals
from joblib import Parallel, delayed
from real_tables import CLASSIFICATION_FAULTS, REGRESSION_FAULTS, Faults, load, median_regression
from reporting import table, write
from scoring import geometric_mean, measured_columns
from sklearn.base import clone, is_classifier
from sklearn.multioutput import MultiOutputRegressor

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor


@dataclass(frozen=True)
class Trial:
    fault: str = "clean"
    share: float = 0.0
    rows_per_column: float | None = None  # cuts the training rows down, if given
    training_noise: float = 0.0  # on every measured feature, in its standard deviations
    test_noise: float = 0.0


def scores(models: dict[str, Any], name: str, seed: int, trials: list[Trial]) -> np.ndarray:
    """(models, trials): accuracy, or the test error over that of a fit on the unspoilt rows."""
    warnings.filterwarnings("ignore", module="sklearn[.]")
    warnings.filterwarnings("ignore", ".* rows were set aside")
    X, y = load(name)
    measured = measured_columns(X)
    order, cut = np.random.default_rng(seed).permutation(len(y)), int(0.7 * len(y))
    classify, test = is_classifier(next(iter(models.values()))), order[cut:]
    reference = None if classify else median_regression(X[order[:cut]], y[order[:cut]])
    results = np.empty((len(models), len(trials)))
    for column, trial in enumerate(trials):
        rng = np.random.default_rng(seed)
        train = order[: min(cut, int((trial.rows_per_column or cut) * X.shape[1]))]
        bad = rng.choice(len(train), int(trial.share * len(train)), replace=False)
        spoilt = Faults(X[train], y[train], bad, measured, rng)
        getattr(spoilt, trial.fault)()
        new = X[test]
        for rows, noise in ((spoilt.X, trial.training_noise), (new, trial.test_noise)):
            rows[:, measured] += (noise * X.std(axis=0) * rng.normal(size=rows.shape))[:, measured]
        for row, model in enumerate(models.values()):
            predicted = clone(model).fit(spoilt.X, spoilt.y).predict(new)
            if reference is None:
                results[row, column] = np.mean(predicted == y[test])
            else:
                error, least = (
                    np.abs(p - y[test]).mean(axis=0) for p in (predicted, reference(new))
                )
                results[row, column] = np.mean(error / least)
    return results


def run(models: dict[str, Any], names: list[str], trials: list[Trial]) -> np.ndarray:
    """(models, trials, tables × two splits)."""
    jobs = (delayed(scores)(models, name, seed, trials) for name, seed in product(names, (0, 1)))
    return np.stack(Parallel(n_jobs=-1)(jobs), axis=-1)


def summary(ratios: np.ndarray) -> str:
    return f"{geometric_mean(ratios.ravel()):.3f} ({ratios.max():.1f})"


def by_fault(title: str, models: dict[str, Any], names: list[str], share: float) -> str:
    results = run(models, names, [Trial(fault, share) for fault in REGRESSION_FAULTS])
    rows = [
        [name, *map(summary, own), summary(own)] for name, own in zip(models, results, strict=True)
    ]
    return table(f"{title}, {share:.0%} bad rows", ["Model", *REGRESSION_FAULTS, "all"], rows)


def by_trial(title: str, models: dict[str, Any], trials: dict[str, Trial]) -> str:
    results = run(models, real_tables.REGRESSION, list(trials.values()))
    rows = [[name, *map(summary, own)] for name, own in zip(models, results, strict=True)]
    return table(title, ["Model", *trials], rows)


def classification(models: dict[str, Any]) -> str:
    trials = [Trial(fault, 0.1) for fault in CLASSIFICATION_FAULTS]
    means = run(models, real_tables.CLASSIFICATION, trials).mean(axis=-1)
    rows = [
        [name, *(f"{mean:.3f}" for mean in own)] for name, own in zip(models, means, strict=True)
    ]
    return table("Classification, 10% bad rows", ["Model", *CLASSIFICATION_FAULTS], rows)


def main() -> None:
    ours = {"ORWDRO": ORWDRORegressor(), "our pilot alone": rivals.PilotAlone()}
    few = {name: rivals.REGRESSORS[name] for name in ("Huber", "RANSAC")}
    multi = {**ours, "ORWDRO": ORWDROMultiRegressor()}
    multi.update({name: MultiOutputRegressor(model) for name, model in few.items()})
    scaled = {
        f'metric="scaled", rho={rho}': ORWDRORegressor(metric="scaled", rho=rho)
        for rho in (0.1, 0.4)
    }
    wide = {
        f"{rows} a column, {fault}": Trial(fault, 0.1, rows_per_column=rows)
        for rows, fault in product((1.2, 3), ("clean", "leverage"))
    }
    noisy = {
        f"{before} then {after}": Trial("leverage", 0.1, None, before, after)
        for before, after in ((0, 0), (0.3, 0), (0.3, 0.3), (0, 0.3), (0, 0.6))
    }
    write(
        "accuracy.rst",
        by_fault("Regression", {**ours, **rivals.REGRESSORS}, real_tables.REGRESSION, 0.1),
        by_fault("Regression", {**ours, **rivals.REGRESSORS}, real_tables.REGRESSION, 0.25),
        by_fault("Twelve more tables", {**ours, **few}, real_tables.MORE_REGRESSION, 0.1),
        by_fault("Several outputs", multi, real_tables.MULTI_OUTPUT, 0.1),
        classification({"ORWDRO": ORWDROClassifier(), **rivals.CLASSIFIERS}),
        by_trial("Few training rows", {**ours, **few}, wide),
        by_trial(
            "Noise on every row, in training and then at test", {**ours, **scaled, **few}, noisy
        ),
    )


if __name__ == "__main__":
    main()
