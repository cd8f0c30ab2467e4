"""How often the limits of `risk_bound` hold on new rows, and how far above the truth they lie.

Usage: python benchmarks/bounds.py, which rewrites docs/results/bounds.rst.
"""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_tables import CLASSIFICATION_FAULTS, REGRESSION_FAULTS, Faults
from reporting import table, write
from scipy import special
from survey_tables import tasks

from sklearn_orwdro import ORWDROClassifier, ORWDRORegressor

LONG = 1500  # rows; those that a fit has not seen then stand for the truth
REPEATS = 3


class Case(NamedTuple):
    n_rows: int
    garbage: float = 0.0
    weighted: bool = False  # whether rows are drawn with unequal chances, and weighted back
    n_columns: int = 0  # columns of noise are added up to so many
    settings: dict[str, Any] | None = None  # of the regressor; the classifier skips such a case


CASES = {
    "100 rows": Case(100),
    "100 rows, 10% bad": Case(100, 0.1),
    "500 rows": Case(500),
    "500 rows, 10% bad": Case(500, 0.1),
    "500 rows, sampling weights": Case(500, weighted=True),
    "60 rows, 200 columns": Case(60, n_columns=200),
    "the same, ``alpha=0.01``": Case(60, n_columns=200, settings={"alpha": 0.01}),
    "100 rows, Huber's loss": Case(100, settings={"loss": "huber"}),
    "100 rows, 0.9 quantile": Case(100, settings={"loss": "quantile", "quantile": 0.9}),
    "500 rows, 0.99 quantile": Case(500, settings={"loss": "quantile", "quantile": 0.99}),
}


def losses(model: Any, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    if isinstance(model, ORWDRORegressor):
        errors = y - model.predict(X)
        if model.loss == "quantile":
            return errors * (model.quantile - (errors < 0))
        if model.loss == "huber":
            return special.huber(bend := 1.35 * model.scale_, errors) / bend
        return np.abs(errors)
    scores, own = model.decision_function(X), y[:, None] == model.classes_
    if scores.ndim == 1:
        margins = (scores * (2 * own[:, 1] - 1))[:, None]
    elif model.loss_ == "hinge" and model.coef_.size <= 500:  # the joint hinge
        margins = (scores[own] - np.where(own, -np.inf, scores).max(axis=1))[:, None]
    else:
        margins = scores * (2 * own - 1)
    each = np.maximum(1 - margins, 0) if model.loss_ == "hinge" else np.logaddexp(0, -margins)
    return each.sum(axis=1)


def trial(X: np.ndarray, y: np.ndarray, classify: bool, case: Case, seed: int) -> dict[str, float]:
    """Each limit and its truth. Test rows are never spoilt."""
    warnings.filterwarnings("ignore", category=UserWarning)
    rng = np.random.default_rng(seed)
    measured = np.flatnonzero([len(set(column)) > 2 for column in X.T])
    X = np.hstack([X, rng.normal(size=(len(X), max(case.n_columns - X.shape[1], 0)))])
    order = rng.permutation(len(y))
    pool, test = order[: case.n_rows], order[case.n_rows :]
    weights = np.ones(case.n_rows)
    if case.weighted:  # of the rows over the median, only a quarter is drawn
        weights = np.where(y[pool] > np.median(y), 4.0, 1.0)
        weights *= rng.random(case.n_rows) * weights < 1
    faults = (CLASSIFICATION_FAULTS if classify else REGRESSION_FAULTS)[1:]
    spoilt = Faults(X[pool], y[pool], np.arange(int(case.garbage * case.n_rows)), measured, rng)
    if len(set(y[pool][weights > 0])) < 2 or case.garbage and not len(measured):
        return {}
    getattr(spoilt, faults[seed % len(faults)] if case.garbage else "clean")()
    model = ORWDROClassifier() if classify else ORWDRORegressor(**case.settings or {})
    model.fit(spoilt.X, spoilt.y, weights)
    kept = test[model.outlier_distance(X[test], y[test]) <= model.outlier_threshold_]
    truth = {
        "flagged_share": 1 - len(kept) / len(test),
        "risk": losses(model, X[kept], y[kept]).mean(),
        "error_rate": np.mean(model.predict(X[kept]) != y[kept]),
    }
    limits = model.risk_bound()
    return dict(limits) | {f"true {name}": truth[name] for name in limits}


def summary(results: pd.DataFrame) -> list[str]:
    cells = []
    for name in ("flagged_share", "risk", "error_rate"):
        if name in results:
            limit, truth = results[name], results[f"true {name}"]
            excess = (limit / truth - 1 if name == "risk" else limit - truth).median()
            above = f"{excess:.0%}" if name == "risk" else f"{100 * excess:.1f} points"
            cells.append(f"{(truth <= limit).mean():.1%} ({above})")
    return cells


def coverage(classify: bool) -> str:
    tables = [(X, y) for _, X, y in tasks(classify) if len(y) >= LONG]
    rows = []
    for name, case in CASES.items():
        if classify and case.settings:
            continue
        each = enumerate(tables * REPEATS)
        jobs = (delayed(trial)(X, y, classify, case, seed) for seed, (X, y) in each)
        rows.append([name, *summary(pd.DataFrame(Parallel(n_jobs=-1)(jobs)).dropna())])
    model = "ORWDROClassifier" if classify else "ORWDRORegressor"
    title = (
        f"How often {model}'s 95% limits hold on {len(tables)} tables, and in brackets the median "
        "by which they exceed the truth"
    )
    names = ["``flagged_share``", "``risk``", "``error_rate``"][: 2 + classify]
    return table(title, ["Trained on", *names], rows)


if __name__ == "__main__":
    write("bounds.rst", coverage(classify=False), coverage(classify=True))
