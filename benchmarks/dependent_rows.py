"""Coefficients' intervals for grouped rows and under sampling weights, beside statsmodels'.

Usage: python benchmarks/dependent_rows.py, which rewrites docs/results/dependent_rows.rst.

Each figure comes from 100 simulated tables of about 600 rows (2,000 in 100 groups), or from 30
tables where the intervals take refits. Unequal groups have lognormal sizes. "Not told" leaves out
`groups` and `weight_type`.
"""

from __future__ import annotations

import warnings
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import statsmodels.api as sm
from joblib import Parallel, delayed
from real_tables import Faults
from reporting import table, write
from scipy import special, stats
from sklearn.base import clone, is_classifier
from uncertainty import GARBAGE, minimiser_of_the_hinge

from sklearn_orwdro import ORWDROClassifier, ORWDRORegressor
from sklearn_orwdro.inference import coef_table

# The first two columns are the same throughout a group, and the others half so.
SLOPES, INTERCEPT, SHARED = np.array([0.5, 0, 1, -0.5, 0]), 0.5, np.array([1, 1, 0.5, 0.5, 0.5])
SHARED_NOISE = 0.5  # of the noise's variance
MEAN_SIZE, N_ROWS = 20, 600  # of a group, and of a table without groups
DESIGNS = ["30 equal groups", "30 unequal groups", "100 unequal groups", "sampling weights"]
MODELS = {
    "absolute": ORWDRORegressor(),
    "0.9 quantile": ORWDRORegressor(loss="quantile", quantile=0.9),
    "log loss": ORWDROClassifier(loss="log_loss"),
}
# The bootstrap is so much slower that it gets fewer tables and refits.
RESAMPLED = {"absolute, refits": ORWDRORegressor(), "hinge, refits": ORWDROClassifier(loss="hinge")}
REPEATS, RESAMPLED_REPEATS, RESAMPLES = 100, 30, 20
CASES = MODELS | RESAMPLED


class Sample(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray | None
    groups: np.ndarray | None


def simulated(design: str, classify: bool, rng: np.random.Generator) -> Sample:
    """Each row on its own has normal columns, and normal or logistic noise."""
    is_grouped = design.endswith("groups")
    groups = np.arange(N_ROWS)
    if is_grouped:
        sizes = rng.lognormal(0, float("unequal" in design), int(design.split()[0]))
        groups = np.repeat(
            np.arange(len(sizes)), np.ceil(MEAN_SIZE * sizes / sizes.mean()).astype(int)
        )
    shared = np.append(SHARED, SHARED_NOISE)
    of_groups, of_rows = rng.normal(size=(2, len(groups), len(shared)))
    cells = np.sqrt(shared) * of_groups[groups] + np.sqrt(1 - shared) * of_rows
    weights = None
    if design == "sampling weights":
        # Rows with low noise are drawn more often, so a fit without the weights would be biased.
        # A normal variable that is drawn with the mean -m has the weight exp(m x).
        cells[:, -1] -= 0.5
        weights = 50 * np.exp(0.5 * cells[:, -1]) * rng.lognormal(0, 0.75, len(groups))
    X, noise = cells[:, :-1].copy(), cells[:, -1]
    scores = X @ SLOPES + INTERCEPT
    y = np.sign(scores + special.logit(stats.norm.cdf(noise))) if classify else scores + noise
    return Sample(X, y, weights, groups if is_grouped else None)


def true_coefficients(name: str) -> np.ndarray:
    if name.startswith("hinge"):
        return minimiser_of_the_hinge(SLOPES, INTERCEPT)
    return np.append(SLOPES, INTERCEPT + stats.norm.ppf(0.9) * (name == "0.9 quantile"))


def our_ends(name: str, sample: Sample, **options: Any) -> np.ndarray:
    X, y, weights, groups = sample
    options = {"groups": groups, "weight_type": "sampling", "verbose": 0} | options
    resamples = RESAMPLES if name in RESAMPLED else None
    model = clone(CASES[name]).fit(X, y, weights)
    result = coef_table(model, X, y, sample_weight=weights, n_resamples=resamples, **options)
    return np.array([result.lower, result.upper])


def covers(ends: np.ndarray, name: str) -> np.ndarray:
    """For each table and coefficient. An infinite interval counts as a miss."""
    lower, upper, truth = ends[:, 0], ends[:, 1], true_coefficients(name)
    return (lower <= truth) & (truth <= upper) & np.isfinite(upper)


def coverage(name: str, design: str, garbage: str) -> str:
    warnings.filterwarnings("ignore", category=UserWarning)
    seed = [list(CASES).index(name), DESIGNS.index(design), list(GARBAGE).index(garbage)]
    rng, classify = np.random.default_rng(seed), is_classifier(CASES[name])
    faults, ends = GARBAGE[garbage][classify], []
    for repeat in range(RESAMPLED_REPEATS if name in RESAMPLED else REPEATS):
        sample = simulated(design, classify, rng)
        bad = rng.choice(len(sample.y), len(sample.y) // 10, replace=False)
        spoilt = Faults(sample.X, sample.y, bad, np.arange(len(SLOPES)), rng)
        getattr(spoilt, faults[repeat % len(faults)])()
        ends.append(our_ends(name, sample))
    shares = covers(np.array(ends), name).mean(axis=0)
    return f"{shares.mean():.1%}" + ("" if name in RESAMPLED else f" ({shares.min():.1%})")


def coverages() -> str:
    cases = [*product(MODELS, DESIGNS), *product(RESAMPLED, DESIGNS[1::2])]
    jobs = (delayed(coverage)(*case, garbage) for case in cases for garbage in GARBAGE)
    cells = np.reshape(Parallel(n_jobs=-1)(jobs), (len(cases), -1))
    title = "Coverage by 95% intervals, of all coefficients (and of the one that is covered least)"
    rows = [[*case, *own] for case, own in zip(cases, cells, strict=True)]
    return table(title, ["Loss", "Rows", *GARBAGE], rows)


def their_ends(classify: bool, sample: Sample) -> np.ndarray:
    """Least squares or logistic regression, with the sandwich formula that suits the rows."""
    X, y, weights, groups = sample
    X, weights = sm.add_constant(X, prepend=False), np.ones(len(y)) if weights is None else weights
    options: dict[str, Any] = {"cov_type": "HC3"}
    if groups is not None:
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}, "use_t": True}
    if classify:
        model = sm.GLM(y > 0, X, sm.families.Binomial(), var_weights=weights / weights.mean())
    else:
        model = sm.WLS(y, X, weights)
    return model.fit(**options).conf_int().T


def comparison(name: str, design: str) -> list[str]:
    warnings.filterwarnings("ignore", category=UserWarning)
    rng, classify = np.random.default_rng(0), is_classifier(CASES[name])
    samples = [simulated(design, classify, rng) for _ in range(REPEATS)]
    ours = np.array([our_ends(name, sample) for sample in samples])
    untold = np.array([our_ends(name, each, groups=None, weight_type=None) for each in samples])
    theirs = np.array([their_ends(classify, sample) for sample in samples])
    shares = (f"{covers(ends, name).mean():.1%}" for ends in (untold, ours, theirs))
    widths = np.median(np.diff(ours, axis=1) / np.diff(theirs, axis=1))
    return [name, design, *shares, f"{widths:.2f}"]


def comparisons() -> str:
    cases = product(["absolute", "log loss"], ["independent", *DESIGNS])
    rows = Parallel(n_jobs=-1)(delayed(comparison)(*case) for case in cases)
    header = ["Loss", "Rows", "Ours, not told", "Ours", "statsmodels", "Our width over theirs"]
    return table("Coverage by 95% intervals on clean tables", header, rows)


if __name__ == "__main__":
    write("dependent_rows.rst", coverages(), comparisons())
