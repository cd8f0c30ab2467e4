"""Redraw the five plots of Nietert, Goldfeld and Shafiee (2023), with the authors' settings.

Usage: python benchmarks/paper_figures.py. It rewrites docs/results/paper_*.png.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from joblib import Parallel, delayed
from reporting import RESULTS
from sklearn.utils import Bunch

from sklearn_orwdro import (
    ORWDROClassifier,
    ORWDROMultiRegressor,
    ORWDRORegressor,
    RobustMean,
    datasets,
)

EPSILON = RHO = 0.1
SIZES, DIMENSIONS = (10, 20, 50, 75, 100), (5, 10, 25, 40)
Settings = Callable[[int, int], dict[str, Any]]  # of the rows and the dimension


@dataclass(frozen=True)
class Plot:
    title: str
    kind: type
    draw: Callable[..., Bunch]  # of a value on the horizontal axis, and random_state
    values: Sequence[int]
    runs: int
    curves: dict[str, Settings]


def plain(n: int, d: int) -> dict[str, Any]:
    return {"epsilon": 0, "sigma": np.inf}


def robust(epsilon: float, rho: float = RHO, factor: float = 2) -> Settings:
    """The printed program solves for twice the sigma that it is given, hence the factor."""
    return lambda n, d: {"epsilon": epsilon, "rho": rho, "sigma": factor * d**0.5}


def by_class(moment: str, factor: float = 1) -> Settings:
    def settings(n: int, d: int) -> dict[str, Any]:
        sigma = (1 + 3 * np.sqrt(d * np.log(d) / n)) * (d**0.5 if moment == "trace" else 1)
        return {"epsilon": 2 * EPSILON, "moment": moment, "sigma": factor * sigma}

    return settings


def in_dimension(d: int, random_state: int) -> Bunch:
    return datasets.make_contaminated_regression(20, d - 1, scale=100, random_state=random_state)


PLOTS = {
    "regression": Plot(
        "Regression",
        ORWDRORegressor,
        datasets.make_contaminated_regression,
        SIZES,
        20,
        {
            "plain WDRO": plain,
            "ε̂ = 0": robust(0),
            "ε̂ = ε": robust(EPSILON),
            "ε̂ = 2ε": robust(2 * EPSILON),
            "ε̂ = ε, σ not doubled": robust(EPSILON, factor=1),
        },
    ),
    "rho": Plot(
        "Regression, varied radius",
        ORWDRORegressor,
        datasets.make_contaminated_regression,
        SIZES,
        20,
        {"plain WDRO": plain, **{f"ρ̂ = {k:g}ρ": robust(EPSILON, k * RHO) for k in (0.5, 1, 2)}},
    ),
    "dimension": Plot(
        "Regression on 20 rows",
        ORWDRORegressor,
        in_dimension,
        DIMENSIONS,
        10,
        {
            "trace, σ doubled as printed": by_class("trace", 2),
            "trace": by_class("trace"),
            "covariance": by_class("covariance"),
        },
    ),
    "classification": Plot(
        "Classification",
        ORWDROClassifier,
        datasets.make_contaminated_classification,
        SIZES,
        20,
        {"plain WDRO": plain, "ε̂ = 2ε": robust(2 * EPSILON)},
    ),
    "multivariate": Plot(
        "Regression on three outputs",
        ORWDROMultiRegressor,
        datasets.make_contaminated_multiregression,
        SIZES,
        10,
        {"plain WDRO": plain, "ε̂ = ε": robust(EPSILON), "ε̂ = 2ε": robust(2 * EPSILON)},
    ),
}


def excess_risk(plot: Plot, settings: Settings, value: int, seed: int) -> float:
    """On the clean rows, over the true coefficients. NaN stands for an empty ambiguity set."""
    warnings.filterwarnings("ignore", message=".*share of far rows")
    data = plot.draw(value, random_state=seed)
    n, d = data.X.shape[0], data.X.shape[1] + (data.y.ndim == 1)
    model = plot.kind(metric="euclidean", center=RobustMean(trim=2 * EPSILON), fit_intercept=False)
    try:
        model.set_params(**{"rho": RHO, **settings(n, d)}).fit(data.X, data.y)
    except ValueError as error:
        if "ambiguity set is empty" in str(error):
            return np.nan
        raise

    def risk(coef: np.ndarray) -> float:
        scores = (data.X_clean @ coef.T).reshape(data.y_clean.shape)
        if plot.kind is ORWDROClassifier:
            return float(np.maximum(0, 1 - data.y_clean * scores).mean())
        return float(np.abs(scores - data.y_clean).sum() / n)

    return risk(model.coef_) - risk(data.coef)


def band(risks: np.ndarray) -> np.ndarray:
    """The mean, and the 10% and 90% quantiles of 100 bootstrap means, of the feasible runs."""
    risks = risks[~np.isnan(risks)]
    if not len(risks):
        return np.full(3, np.nan)
    means = np.random.default_rng(0).choice(risks, (100, len(risks))).mean(axis=1)
    return np.array([risks.mean(), *np.quantile(means, [0.1, 0.9])])


def draw(name: str, plot: Plot) -> None:
    figure, ax = plt.subplots(figsize=(6.4, 4.6), layout="constrained")
    for label, settings in plot.curves.items():
        run = delayed(partial(excess_risk, plot, settings))
        jobs = (run(value, seed) for value in plot.values for seed in range(plot.runs))
        risks = np.reshape(Parallel(n_jobs=-1)(jobs), (len(plot.values), plot.runs))
        mean, low, high = np.transpose([band(row) for row in risks])
        if empty := np.isnan(risks).sum():
            label += f" (empty set in {empty} of {risks.size} runs)"
        (line,) = ax.plot(plot.values, mean, marker="o", label=label)
        ax.fill_between(plot.values, low, high, color=line.get_color(), alpha=0.2)
        print(f"{name}, {label}: {np.round(mean, 3)}", flush=True)
    ax.set(
        title=plot.title,
        ylabel="Excess risk",
        xlabel="Rows" if plot.values == SIZES else "Dimension",
    )
    if plot.kind is not ORWDROClassifier:
        ax.set_yscale("log")
    figure.legend(loc="outside lower center", ncols=2, fontsize="small")
    figure.savefig(RESULTS / f"paper_{name}.png", dpi=90)


if __name__ == "__main__":
    for name, plot in PLOTS.items():
        draw(name, plot)
