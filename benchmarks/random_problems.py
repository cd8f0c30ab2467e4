"""Seeded problems that cover sizes, conditioning, losses, orders and the solver's edges."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor
from sklearn_orwdro._estimators.base import settings_of
from sklearn_orwdro._fit.context import context_for
from sklearn_orwdro._fit.problems import ProblemBuilder
from sklearn_orwdro._fit.rules import resolve_ambiguity
from sklearn_orwdro._problem.ambiguity_parameters import Ambiguity
from sklearn_orwdro._solvers.newton import NewtonSolver

LOSSES = ["absolute"] * 4 + ["hinge"] * 3 + ["l1", "l1", "max", "quantile", "log_loss", "classes"]
HUBER_SEEDS = 4  # one absolute loss in so many becomes Huber's, which has many more pieces


def random_problem(
    seed: int, sizes: tuple[int, int] = (8, 40), penalised: bool = False
) -> tuple[ProblemBuilder, Ambiguity]:
    """What an estimator would hand to its solver, with a number of rows between the `sizes`."""
    rng = np.random.default_rng([seed, *sizes])

    def pick(*options: Any) -> Any:
        return options[rng.integers(len(options))]

    loss = pick(*LOSSES)
    if loss == "absolute" and seed % HUBER_SEEDS == 0:
        loss = "huber"
    n, d = int(np.exp(rng.uniform(*np.log(sizes)))), rng.integers(1, 5 if sizes[1] < 100 else 12)
    mixing = np.linalg.qr(rng.normal(size=(d, d)))[0] * np.geomspace(1, pick(1, 1, 0.1, 1e-3), d)
    X = pick(rng.normal(size=(n, d)), rng.standard_t(3, size=(n, d))) @ mixing.T
    X = pick(X, X, X, np.round(2 * X) / 2) + pick(0, 0, 3)
    Y = X @ rng.normal(size=(d, 3)) * pick(1, 1, 1, 0.01) + rng.normal(size=(n, 3)) * pick(
        0, 0.1, 1
    )
    estimator, y = _estimator_and_answers(loss, Y, pick)
    share = pick(0, 0.1, 0.1, 0.2)
    X[: int(share * n)] *= pick(-3, 10, 1e3)
    estimator.set_params(
        epsilon=pick("auto", share, share + 0.1, 0),
        rho=pick("auto", "auto", 0, 1e-3, 0.1, 1),
        slack=pick(1, 1.05, 1.3, 3, 100),
        p=pick(1, 1, 2),
        moment=pick("trace", "trace", "covariance") if n < 3000 and loss != "log_loss" else "trace",
        metric=pick("euclidean", "euclidean", "scaled", "auto"),
        fit_intercept=pick(True, True, False),
    )
    data = {"X": X, "y": y, "sample_weight": pick(None, None, rng.uniform(0.2, 2, n))}
    edge = pick(*[None] * 6, "no bound", "tight bound")
    if penalised:
        data["X"] = X = np.hstack([X, rng.normal(size=(n, pick(0, 0, 3, 3, 80 * (n < 50))))])
        wanted = _restraints(X.shape[1], rng, pick)
        estimator.set_params(**wanted, **({"moment": "trace"} if X.shape[1] > 10 else {}))
    estimator.set_params(sigma=np.inf if edge == "no bound" else "auto")
    context = context_for(settings_of(estimator), **data)
    solver, provisional = NewtonSolver(), context.provisional
    ambiguity = resolve_ambiguity(context.settings, context.rows, provisional, solver)
    if edge == "tight bound":
        least = solver.smallest_sigma(context.rows, provisional)
        if least > 0.01 * provisional.rho:
            ambiguity = replace(ambiguity, sigma=1.001 * least)
    return context.builder, ambiguity


def _restraints(d: int, rng: np.random.Generator, pick: Any) -> dict[str, Any]:
    lower = np.where(rng.random(d) < 0.5, rng.normal(0, 0.3, d), -np.inf)
    widths = rng.choice([0, 0.2, 1, 1e6, np.inf], d)
    upper = np.where(np.isfinite(lower), lower, rng.normal(size=d)) + widths
    bounds = [{}, {}, {"positive": True}, {"coef_bounds": (-0.5, 0.5)}]
    return {
        "alpha": pick("auto", 0, 1e-4, 0.01, 0.1, 2),
        "drift": pick(None, None, rng.choice([0, 0.01, 0.3, 3], d)),
        **pick(*bounds, {"coef_bounds": (lower, upper)}),
    }


def separable_problem(seed: int, sizes: tuple[int, int]) -> tuple[ProblemBuilder, Ambiguity]:
    """Nearly separable classes, and an epsilon that just covers some rows in a wrong unit."""
    rng = np.random.default_rng([seed, *sizes])
    n, share = 10 * int(rng.integers(*sizes) / 10), rng.choice([0.1, 0.2, 0.2, 0.3])
    X = rng.normal(size=(n, 3))
    y = X @ [1, 2, 3] + rng.choice([0, 0.1, 0.1, 0.5]) * rng.normal(size=n) > 0
    X[: round(share * n)] *= rng.choice([1e2, 1e3, 1e3, 1e5])
    context = context_for(settings_of(ORWDROClassifier(loss="hinge", epsilon=share)), X, y)
    provisional, solver = context.provisional, NewtonSolver()
    return context.builder, resolve_ambiguity(context.settings, context.rows, provisional, solver)


def _estimator_and_answers(loss: str, Y: np.ndarray, pick: Any) -> tuple[Any, np.ndarray]:
    if loss in ("absolute", "huber", "quantile"):
        quantile = 0.5 if loss != "quantile" else pick(0.1, 0.7, 0.95)
        return ORWDRORegressor(loss=loss, quantile=quantile), Y[:, 0]
    if loss in ("l1", "max"):
        return ORWDROMultiRegressor(loss=loss), Y[:, : pick(2, 2, 3)]
    ranks = np.argsort(np.argsort(Y[:, 0], kind="stable")) / len(Y)
    if loss == "classes":
        return ORWDROClassifier(), (3 * ranks).astype(int)
    return ORWDROClassifier(loss=loss), ranks < pick(0.5, 0.5, 0.2)
