"""Problems that are built without the geometry, so that they stay the same when it changes."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from sklearn_orwdro._problem.ambiguity_parameters import Ambiguity
from sklearn_orwdro._problem.least_sigma import feasible_sigma
from sklearn_orwdro._problem.losses import (
    Absolute,
    Hinge,
    Huber,
    Largest,
    LogLoss,
    Pieces,
    Quantile,
)
from sklearn_orwdro._problem.problem import Problem, ScoreMap
from sklearn_orwdro._problem.rows import ScaledRows
from sklearn_orwdro._solvers.newton import NewtonSolver

# The loss, its scores, and the classes; none for a regression.
LOSSES = {
    "absolute": (Absolute(), 1, 0),
    "quantile": (Quantile(0.8), 1, 0),
    "huber": (Huber(0.7), 1, 0),
    "outputs": (Absolute(), 3, 0),
    "largest": (Largest(), 2, 0),
    "hinge": (Hinge(), 1, 2),
    "log": (LogLoss(), 1, 2),
    "classes": (Hinge(), 3, 3),
}


def make_problem(loss, n, d=3, noise=0.5, is_sparse=False, **ambiguity):
    """Noisy linear rows, of which a tenth are far. Sigma leaves a fifth of room unless given."""
    rng, (loss, k, n_classes) = np.random.default_rng(n), LOSSES[loss]
    X = rng.normal(size=(n, d)) * (rng.random((n, d)) < (0.4 if is_sparse else 1))
    scores = X @ rng.normal(size=(d, k)) + noise * rng.normal(size=(n, k))
    X[: n // 10] *= 10
    labels, signs, targets = np.zeros(n, int), np.ones((1, k)), scores
    if n_classes:
        labels = np.argsort(np.argsort(scores[:, 0])) * n_classes // n
        signs, targets = (2 * np.eye(n_classes) - 1)[:, -k:], scores[:, :0]
    order, weights = np.argsort(labels, kind="stable"), rng.uniform(1, 2, n)
    centres = np.array([np.median(X[labels == g], axis=0) for g in range(len(signs))]) + 0.1
    features = sparse.csr_array(X[order]) if is_sparse else (X - centres[labels])[order]
    bounds = np.searchsorted(labels[order], np.arange(len(signs) + 1))
    offsets = centres if is_sparse else None
    rows = ScaledRows(features, targets[order], weights / weights.sum(), bounds, offsets)

    spreads, on_targets = 1 + 0.2 * np.arange(len(signs)), -np.eye(k, targets.shape[1])
    score_map = ScoreMap(spreads, centres, on_targets, np.zeros(k), fit_intercept=True)
    chosen = replace(Ambiguity(epsilon=0.12, rho=0.1, sigma=0.0), **ambiguity)
    sigma = chosen.sigma or 1.2 * feasible_sigma(rows, chosen.epsilon, chosen.moment)
    return Problem(rows, score_map, loss.parts(signs, d)[0][1], replace(chosen, sigma=sigma))


def loop_for(problem, tol=1e-6, **options):
    return NewtonSolver(**options)._loop(problem, tol)


def hard_problems():
    """Small problems on which some version of the method has failed, by name."""

    def arrays(fields):
        return {name: np.array(value) for name, value in fields.items()}

    stored = json.loads((Path(__file__).parents[1] / "data" / "hard-problems.json").read_text())
    return {
        case["name"]: Problem(
            ScaledRows(**arrays(case["rows"])),
            ScoreMap(**arrays(case["score_map"])),
            Pieces(**arrays(case["pieces"])),
            Ambiguity(**case["ambiguity"]),
            in_noise_units=case["in_noise_units"],
        )
        for case in stored
    }
