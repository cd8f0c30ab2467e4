"""Single bad cells: whether outlier_contributions finds them, and RobustImputer mends them.

Usage: python benchmarks/cells.py, which rewrites docs/results/cells.rst.
"""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from reporting import table, write
from scoring import LEAST_RATIO, geometric_mean, split
from sklearn.base import clone, is_classifier
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from survey_tables import tasks

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor, RobustImputer

Task = tuple[np.ndarray, np.ndarray]
Fault = Callable[[np.ndarray, np.random.Generator], np.ndarray]  # a wrong value for every cell

SPOILT_ROWS, FEATURE_SHARE = 0.1, 0.7  # the rows with a wrong cell, and how often it is a feature
OTHER_CLASS = "Other class"
BAD_SHARE = 0.05  # of the cells, for the imputer


def shift(deviations: float) -> Fault:
    return lambda cells, rng: (
        cells + deviations * cells.std(axis=0) * rng.choice([-1, 1], cells.shape)
    )


FAULTS: dict[str, Fault] = {
    "-999": lambda cells, rng: np.full_like(cells, -999),
    "× 100": lambda cells, rng: 100 * cells,
    "± 20 sd": shift(20),
    "± 5 sd": shift(5),
}
GAPS = {"NaN": lambda cells, rng: np.full_like(cells, np.nan)}


def simulated(correlation: float, outputs: int = 1) -> Iterator[Task]:
    """Five tables of 2,000 rows, with 20 normal columns and noise of variance 1."""
    covariance = correlation ** np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    for rng in map(np.random.default_rng, range(5)):
        X = rng.multivariate_normal(np.zeros(20), covariance, 2000, method="cholesky")
        yield X, np.squeeze(X @ rng.normal(size=(20, outputs)) + rng.normal(size=(2000, outputs)))


def is_measured(X: np.ndarray) -> np.ndarray:
    return np.array([len(np.unique(column)) > 2 for column in X.T])


def with_wrong_cells(
    X: np.ndarray, y: np.ndarray, rows: np.ndarray, classify: bool, rng: np.random.Generator
) -> tuple[Task, list[tuple[str, str, int]]]:
    """The table with one wrong cell in each of the rows; and its place, fault and column."""
    cells, d = np.column_stack([X, y]), X.shape[1]
    wrong = {name: fault(cells, rng) for name, fault in FAULTS.items()}
    wrong[OTHER_CLASS] = (
        (cells + rng.integers(1, y.max() + 1, cells.shape)) % (y.max() + 1) if classify else cells
    )
    measured, truth = np.flatnonzero(is_measured(X)), []
    for row in rows:
        fault = rng.choice(list(FAULTS))
        if len(measured) and rng.random() < FEATURE_SHARE:
            place, column = "feature", rng.choice(measured)
        elif classify:
            place, fault, column = "label", OTHER_CLASS, d
        else:
            place, column = "target", rng.integers(d, cells.shape[1])
        cells[row, column] = wrong[fault][row, column]
        truth.append((place, fault, column))
    return (cells[:, :d], cells[:, d:].reshape(y.shape)), truth


def blame(title: str, model: Any, tables: Iterable[Task]) -> list[list[str]]:
    """Of the rows that one wrong cell gets flagged, the share whose largest entry is that cell."""
    hits: dict[str, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    for seed, (X, y) in enumerate(tables):
        rng, sound = np.random.default_rng(seed), clone(model).fit(X, y).inlier_mask_
        rows = rng.choice(np.flatnonzero(sound), int(SPOILT_ROWS * len(y)), replace=False)
        spoilt, truth = with_wrong_cells(X, y, rows, is_classifier(model), rng)
        fitted = clone(model).fit(*spoilt)
        largest = fitted.outlier_contributions(*spoilt).argmax(axis=1)
        for row, (place, fault, column) in zip(rows, truth, strict=True):
            if not fitted.inlier_mask_[row]:
                hits[place][fault].append(largest[row] == column)
    names = [*FAULTS, OTHER_CLASS]
    return [
        [title, place, *(f"{np.mean(own[name]):.1%}" if own[name] else "–" for name in names)]
        for place, own in sorted(hits.items())
    ]


def mended(X: np.ndarray) -> np.ndarray:
    return RobustImputer().fit(X[split(len(X))[0]]).transform(X)


def error(X: np.ndarray, y: np.ndarray) -> float:
    """The mean absolute error on 30% of the rows, after a fit to the others."""
    train, test = split(len(y))
    return float(
        np.abs(ORWDRORegressor().fit(X[train], y[train]).predict(X[test]) - y[test]).mean()
    )


def mending(title: str, tables: Iterable[Task]) -> list[str]:
    """The error with RobustImputer, over that with IterativeImputer and the bad cells known."""
    ratios = []
    for seed, (X, y) in enumerate(tables):
        rng = np.random.default_rng(seed)
        bad = (rng.random(X.shape) < BAD_SHARE) & is_measured(X) & (X != 0)  # 100 × 0 is right
        known = error(
            IterativeImputer(skip_complete=True).fit_transform(np.where(bad, np.nan, X)), y
        )
        spoilt = (np.where(bad, fault(X, rng), X) for fault in (GAPS | FAULTS).values())
        ratios.append([error(mended(cells), y) / known for cells in spoilt])
    means = geometric_mean(np.maximum(ratios, LEAST_RATIO))
    pairs = zip(means, np.max(ratios, axis=0), strict=True)
    return [title, *(f"{mean:.3f} ({worst:.1f})" for mean, worst in pairs)]


def cost(tables: list[Task]) -> list[str]:
    """The error with RobustImputer over that without, on tables as they come."""
    ratios, changed = np.ones(len(tables)), np.zeros(len(tables))
    for k, (X, y) in enumerate(tables):
        repaired = mended(X)
        changed[k] = np.mean(repaired != X)
        if changed[k]:  # fits are deterministic, so the others need none
            ratios[k] = error(repaired, y) / error(X, y)
    shares = f"{np.mean(ratios > 1.1):.1%}", f"{ratios.max():.1f}", f"{np.mean(changed):.2%}"
    return [str(len(tables)), f"{geometric_mean(np.maximum(ratios, LEAST_RATIO)):.3f}", *shares]


def main() -> None:
    warnings.simplefilter("ignore")
    regression, classification = ([task[1:] for task in tasks(each)] for each in (False, True))
    write(
        "cells.rst",
        table(
            "Flagged rows in which the largest contribution is the one wrong cell",
            ["Tables", "Wrong cell", *FAULTS, OTHER_CLASS],
            [
                *blame("Survey, regression", ORWDRORegressor(), regression),
                *blame("Survey, classification", ORWDROClassifier(), classification),
                *blame("Simulated, three outputs", ORWDROMultiRegressor(), simulated(0.7, 3)),
            ],
        ),
        table(
            f"Test error with {BAD_SHARE:.0%} bad cells, over that with those cells known",
            ["Tables", *GAPS, *FAULTS],
            [
                mending("Simulated, independent", simulated(0)),
                mending("Simulated, correlated", simulated(0.7)),
                mending("Survey", regression[::8]),
            ],
        ),
        table(
            "Test error on the survey's tables as they come, over that without the imputer",
            ["Tables", "Mean ratio", "Over 1.1", "Worst", "Cells replaced"],
            [cost(regression)],
        ),
    )


if __name__ == "__main__":
    main()
