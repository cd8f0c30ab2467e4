"""The defaults' test accuracy on some 400 public tables, as they come and with bad rows put in.

Usage: python benchmarks/survey.py, which rewrites docs/results/survey.rst. With --lmrob it runs R's
lmrob instead, which needs Rscript and robustbase, and rewrites docs/results/survey_lmrob.rst.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import rivals
from joblib import Parallel, delayed
from real_tables import REGRESSION_FAULTS, Faults
from reporting import table, write
from scoring import LEAST_RATIO, fit_and_listen, measured_columns, split
from sklearn.base import clone
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split
from survey_tables import tasks

from sklearn_orwdro import ORWDROClassifier, ORWDRORegressor
from sklearn_orwdro._answers.outliers import diagnose_rows

SHARES = {0.0: "As they come", 0.1: "10% bad rows", 0.25: "25% bad rows"}


class Trial(NamedTuple):
    share: float
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    reference: float  # Huber's test error, from the unspoilt training rows

    def error(self, predicted: np.ndarray) -> float:
        return float(np.abs(predicted - self.y_test).mean())

    def result(self, model: str, predicted: np.ndarray, **more: Any) -> dict[str, Any]:
        ratio = np.maximum(self.error(predicted) / self.reference, LEAST_RATIO)
        return {"model": model, "share": self.share, "ratio": ratio, **more}


def trials(number: int, X: np.ndarray, y: np.ndarray) -> Iterator[Trial]:
    """The tables take turns at the faults. Test rows are never spoilt."""
    warnings.filterwarnings("ignore", module="sklearn[.]")
    train, test = split(len(y))
    huber = clone(rivals.REGRESSORS["Huber"]).fit(X[train], y[train])
    reference = np.abs(huber.predict(X[test]) - y[test]).mean()
    measured = measured_columns(X[train])
    faults = REGRESSION_FAULTS[1:]
    for share in SHARES if len(measured) else [0.0]:
        rng = np.random.default_rng(number)
        bad = rng.choice(len(train), int(share * len(train)), replace=False)
        spoilt = Faults(X[train], y[train], bad, measured, rng)
        getattr(spoilt, faults[number % len(faults)] if share else "clean")()
        yield Trial(share, spoilt.X, spoilt.y, X[test], y[test], reference)


def python_models(trial: Trial) -> list[dict[str, Any]]:
    model, warned = fit_and_listen(ORWDRORegressor(), trial.X, trial.y)
    predicted = model.predict(trial.X_test)
    unflagged = diagnose_rows(model, trial.X_test, trial.y_test).inlier_mask
    errors = np.abs(predicted - trial.y_test)
    ours = trial.result(
        "ORWDRO",
        predicted,
        warned=warned,
        flagged=model.epsilon_,
        covered=errors.mean() <= model.worst_case_risk_,
        covered_unflagged=errors[unflagged].sum() <= unflagged.sum() * model.worst_case_risk_,
    )
    others = {"our pilot alone": rivals.PilotAlone(), "Huber": rivals.REGRESSORS["Huber"]}
    return [ours] + [
        trial.result(name, clone(other).fit(trial.X, trial.y).predict(trial.X_test))
        for name, other in others.items()
    ]


def lmrob(trial: Trial) -> list[dict[str, Any]]:
    return [trial.result("lmrob", rivals.lmrob_predictions(trial.X, trial.y, trial.X_test))]


def regression(run: Callable[[Trial], list[dict[str, Any]]]) -> pd.DataFrame:
    def results(number: int, X: np.ndarray, y: np.ndarray) -> list[dict[str, Any]]:
        return [result for trial in trials(number, X, y) for result in run(trial)]

    jobs = (delayed(results)(k, X, y) for k, (_, X, y) in enumerate(tasks(classify=False)))
    return pd.DataFrame([result for own in Parallel(n_jobs=-1)(jobs) for result in own])


def ratios(results: pd.DataFrame) -> str:
    rows = []
    for name, own in results.dropna(subset="ratio").groupby("model", sort=False):
        means = np.exp(np.log(own.ratio).groupby(own.share).mean())
        clean = own.ratio[own.share == 0]
        tail = [f"{(clean > limit).mean():.1%}" for limit in (1.25, 2)]
        rows.append([name, *(f"{mean:.3f}" for mean in means), *tail, f"{clean.max():.1f}"])
    count = (results.share == 0).sum() // results.model.nunique()
    title = f"Test error over that of Huber on the unspoilt rows, on {count} tables"
    return table(title, ["Model", *SHARES.values(), "Over 1.25", "Over 2", "Worst"], rows)


def conduct(results: pd.DataFrame) -> str:
    ours = results[results.model == "ORWDRO"]
    figures = {
        "rows flagged": ours.flagged,
        "fits that warn": ours.warned,
        "ratio over 2, with no warning": (ours.ratio > 2) & ~ours.warned.astype(bool),
        "``worst_case_risk_`` covers the test error": ours.covered,
        "the same, on unflagged test rows": ours.covered_unflagged,
    }
    rows = [
        [name, *(f"{mean:.1%}" for mean in values.astype(float).groupby(ours.share).mean())]
        for name, values in figures.items()
    ]
    return table("Flags, warnings and the certificate", ["Share of", *SHARES.values()], rows)


def leads(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Our test accuracy and, for two classes, AUC, minus those of logistic regression."""
    warnings.filterwarnings("ignore", module="sklearn[.]")
    X, X_test, y, y_test = train_test_split(X, y, test_size=0.3, random_state=0, stratify=y)
    scores = []
    for model in (ORWDROClassifier(), clone(rivals.CLASSIFIERS["LogisticRegression"])):
        decisions = model.fit(X, y).decision_function(X_test)
        auc = roc_auc_score(y_test, decisions) if decisions.ndim == 1 else np.nan
        scores.append([model.score(X_test, y_test), auc])
    return np.subtract(*scores)


def classification() -> str:
    jobs = (delayed(leads)(X, y) for _, X, y in tasks(classify=True))
    results = pd.DataFrame(Parallel(n_jobs=-1)(jobs), columns=["accuracy", "AUC"])
    rows = []
    for name in results:
        own = results[name].dropna()
        rows.append(
            [
                name,
                len(own),
                f"{own.mean():+.4f}",
                f"{(own < -0.1).mean():.1%}",
                f"{own.min():+.2f}",
            ]
        )
    header = ["Score", "Tables", "Mean", "Over 0.1 under", "Worst"]
    return table("ORWDROClassifier minus LogisticRegression, as the tables come", header, rows)


if __name__ == "__main__":
    if "--lmrob" in sys.argv:
        results = regression(lmrob)
        failed = f"{results.ratio.isna().mean():.1%} of its fits failed, and are left out.\n"
        write("survey_lmrob.rst", ratios(results), failed)
    else:
        results = regression(python_models)
        write("survey.rst", ratios(results), conduct(results), classification())
