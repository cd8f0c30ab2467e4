"""How well prediction intervals, coefficients' intervals and probabilities keep their word.

Usage: python benchmarks/uncertainty.py, which rewrites intervals.rst, uncertainty.rst and
probabilities.rst in docs/results.
"""

from __future__ import annotations

import warnings
from itertools import islice, product

import numpy as np
import pandas as pd
import rivals
import statsmodels.api as sm
from joblib import Parallel, delayed
from real_tables import Faults
from reporting import table, write
from scipy import optimize, special, stats
from sklearn.base import clone, is_classifier
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from survey import trials
from survey_tables import tasks

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor
from sklearn_orwdro.inference import coef_table

CONFIDENCES = 0.5, 0.9, 0.99
MANY_FLAGGED = 0.1  # of a table as it comes

SLOPES, INTERCEPT = np.array([1, -1, 0.5, -0.5, 0.25, 0, 0, 0, 0]), 0.5
SIZES, REPEATS = (100, 1000), 60
MODELS = {
    "normal noise": ORWDRORegressor(),
    "heavy noise": ORWDRORegressor(),
    "widening noise": ORWDRORegressor(),
    "Huber's loss": ORWDRORegressor(loss="huber"),
    "0.9 quantile": ORWDRORegressor(loss="quantile", quantile=0.9),
    "log loss": ORWDROClassifier(loss="log_loss"),
}
# These go by the bootstrap, which is so much slower that it gets fewer tables and refits.
RESAMPLED = {
    "hinge": ORWDROClassifier(loss="hinge"),
    "max of two outputs": ORWDROMultiRegressor(loss="max"),
}
RESAMPLED_REPEATS, RESAMPLES = 30, 20
CASES = MODELS | RESAMPLED
# The faults that take turns, in a regression and in a classification.
GARBAGE = {
    "Clean": (["clean"], ["clean"]),
    "10% far": (["leverage", "wrong_unit", "sentinel"], ["far_side", "sentinel", "far_flipped"]),
    "10% near": (["shifted_y", "mirrored_y"], ["flipped"]),
}


def interval_scores(number: int, X: np.ndarray, y: np.ndarray) -> list[dict[str, float]]:
    """For a table as it comes, and with 10% bad training rows."""
    warnings.filterwarnings("ignore", category=UserWarning)
    results = []
    for trial in islice(trials(number, X, y), 2):
        model = ORWDRORegressor().fit(trial.X, trial.y)
        result = {"table": number, "share": trial.share, "flagged": model.epsilon_}
        for confidence in CONFIDENCES:
            lower, upper = model.predict_interval(trial.X_test, confidence).T
            result[f"{confidence:.0%}"] = np.mean((lower <= trial.y_test) & (trial.y_test <= upper))
        results.append({**result, "width": np.diff(model.predict_interval(trial.X_test)).mean()})
    return results if len(results) == 2 else []


def prediction_intervals() -> str:
    jobs = (delayed(interval_scores)(k, X, y) for k, (_, X, y) in enumerate(tasks(classify=False)))
    results = pd.DataFrame([result for own in Parallel(n_jobs=-1)(jobs) for result in own])
    clean, dirty = (own.set_index("table") for _, own in results.groupby("share"))
    many, levels = clean.flagged > MANY_FLAGGED, [f"{level:.0%}" for level in CONFIDENCES]
    parts = {
        "all": clean.index,
        f"up to {MANY_FLAGGED:.0%} flagged as they come": clean.index[~many],
        "more flagged": clean.index[many],
    }
    rows = []
    for name, chosen in parts.items():
        for training, own in (("as they come", clean), ("10% bad", dirty)):
            coverage = map("{:.1%}".format, own.loc[chosen, levels].mean())
            width = (own.width / clean.width)[chosen].median()
            rows.append([f"{name} ({len(chosen)})", training, *coverage, f"{width:.2f}"])
    title = "Mean coverage of test rows, and the median width at 90% over that without bad rows"
    return table(title, ["Tables", "Training rows", *levels, "Width"], rows)


def minimiser_of_the_hinge(slopes: np.ndarray, intercept: float) -> np.ndarray:
    """Under normal columns its slopes are a multiple of the log odds' slopes."""
    scores = np.linalg.norm(slopes) * stats.norm.ppf(np.linspace(0, 1, 20_001)[1:-1])
    chances = special.expit(np.outer([1, -1], scores + intercept))

    def risk(model: np.ndarray) -> float:
        margins = np.outer([1, -1], model[0] * scores + model[1])
        return (chances * np.maximum(1 - margins, 0)).mean()

    factor, offset = optimize.minimize(risk, [1, intercept], method="Nelder-Mead").x
    return np.append(factor * slopes, offset)


def true_coefficients(name: str) -> np.ndarray:
    """Those that minimise the loss on endless clean rows."""
    if name == "hinge":
        return minimiser_of_the_hinge(SLOPES, INTERCEPT)
    truth = np.append(SLOPES, INTERCEPT + stats.norm.ppf(0.9) * (name == "0.9 quantile"))
    return np.tile(truth, 2 if name == "max of two outputs" else 1)


def simulated(name: str, n_rows: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    X = rng.normal(size=(n_rows, len(SLOPES)))
    scores = X @ SLOPES + INTERCEPT
    noise = rng.standard_t(3, n_rows) if name == "heavy noise" else rng.normal(size=n_rows)
    if is_classifier(CASES[name]):
        return X, np.where(rng.random(n_rows) < special.expit(scores), 1, -1)
    if name == "max of two outputs":
        return X, np.column_stack([scores + noise, scores + rng.normal(size=n_rows)])
    return X, scores + noise * (np.exp(X[:, 0] / 2) if name == "widening noise" else 1)


def their_widths(model: ORWDRORegressor, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Those of statsmodels' RLM for Huber's loss, and otherwise of its QuantReg."""
    X = sm.add_constant(X, prepend=False)
    fit = sm.RLM(y, X).fit() if model.loss == "huber" else sm.QuantReg(y, X).fit(model.quantile)
    return np.ptp(fit.conf_int(), axis=1)


def coefficient_coverage(name: str, n_rows: int, garbage: str) -> str:
    warnings.filterwarnings("ignore", category=UserWarning)
    rng = np.random.default_rng([list(CASES).index(name), n_rows, list(GARBAGE).index(garbage)])
    model, truth = CASES[name], true_coefficients(name)
    repeats, resamples = (RESAMPLED_REPEATS, RESAMPLES) if name in RESAMPLED else (REPEATS, None)
    faults, covered = GARBAGE[garbage][is_classifier(model)], []
    ratios = []
    for repeat in range(repeats):
        X, y = simulated(name, n_rows, rng)
        spoilt = Faults(X, y, np.arange(n_rows // 10), np.arange(len(SLOPES)), rng)
        getattr(spoilt, faults[repeat % len(faults)])()
        result = coef_table(clone(model).fit(X, y), X, y, n_resamples=resamples, verbose=0)
        hits = (result.lower <= truth) & (truth <= result.upper)
        covered.extend(hits[np.isfinite(result.std_error)])
        if garbage == "Clean" and isinstance(model, ORWDRORegressor):
            ratios.extend((result.upper - result.lower) / their_widths(model, X, y))
    return f"{np.mean(covered):.1%}" + (f" ({np.median(ratios):.2f})" if ratios else "")


def coefficient_intervals() -> str:
    cases = list(product(CASES, SIZES))
    jobs = (delayed(coefficient_coverage)(*case, garbage) for case in cases for garbage in GARBAGE)
    shares = np.reshape(Parallel(n_jobs=-1)(jobs), (len(cases), -1))
    rows = [[*case, *own] for case, own in zip(cases, shares, strict=True)]
    title = "Coverage by 95% intervals (and their median width over that of QuantReg or RLM)"
    return table(title, ["Case", "Rows", *GARBAGE], rows)


def excess_log_loss(X: np.ndarray, y: np.ndarray) -> float:
    warnings.filterwarnings("ignore", module="sklearn[.]")
    X, X_test, y, y_test = train_test_split(X, y, test_size=0.3, random_state=0, stratify=y)
    ours, theirs = (
        log_loss(y_test, model.fit(X, y).predict_proba(X_test))
        for model in (ORWDROClassifier(), clone(rivals.CLASSIFIERS["LogisticRegression"]))
    )
    return ours - theirs


def probabilities() -> str:
    tables = [(X, y) for _, X, y in tasks(classify=True)]
    excess = np.array(Parallel(n_jobs=-1)(delayed(excess_log_loss)(X, y) for X, y in tables))
    two = np.array([y.max() == 1 for _, y in tables])
    rows = [
        [name, len(own), f"{own.mean():+.4f}", f"{np.median(own):+.4f}", f"{own.max():+.2f}"]
        for name, own in (("any number", excess), ("two", excess[two]), ("more", excess[~two]))
    ]
    title = "Test log loss of the default, minus that of LogisticRegression"
    return table(title, ["Classes", "Tables", "Mean", "Median", "Worst"], rows)


if __name__ == "__main__":
    write("intervals.rst", prediction_intervals())
    write("uncertainty.rst", coefficient_intervals())
    write("probabilities.rst", probabilities())
