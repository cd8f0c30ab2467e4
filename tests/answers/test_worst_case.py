"""The worst-case distribution lies in the ambiguity set, and attains the certified risk."""

import pickle
from copy import copy

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.special import huber
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor

CASES = {
    "absolute": (ORWDRORegressor, {}, 1),
    "quantile": (ORWDRORegressor, {"loss": "quantile", "quantile": 0.7}, 1),
    "huber": (ORWDRORegressor, {"loss": "huber"}, 1),
    "l1": (ORWDROMultiRegressor, {}, 2),
    "max": (ORWDROMultiRegressor, {"loss": "max"}, 3),
    "hinge": (ORWDROClassifier, {"loss": "hinge"}, 2),
    "three classes": (ORWDROClassifier, {"loss": "hinge"}, 3),
    "log_loss": (ORWDROClassifier, {"loss": "log_loss"}, 2),
}


def fitted(case, n=30, **parameters):
    kind, own, k = CASES[case] if isinstance(case, str) else case
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 2)) * [1, 3]
    y = (X @ rng.normal(size=(2, k)) + rng.normal(size=(n, k))) * np.arange(1, k + 1)
    if kind is ORWDROClassifier:
        y = np.array(list("abc"))[np.argsort(np.argsort(y[:, 0])) * k // n]
    elif kind is ORWDRORegressor:
        y = y[:, 0]
    X[: n // 10] *= -10
    X[-1], y[-1] = X[-2], y[-2]
    weights = rng.uniform(1, 2, n) * (np.arange(n) != 5)
    model = kind(**{"epsilon": 0.2, "rho": 0.2, **own, **parameters})
    return model.fit(X, y, weights), X, y, weights / weights.sum()


def losses(model, X, y):
    if is_classifier(model):
        scores, own = model.decision_function(X), y[:, None] == model.classes_
        if scores.ndim == 1:
            margin = np.where(own[:, 1], scores, -scores)
        else:
            margin = scores[own] - np.where(own, -np.inf, scores).max(axis=1)
        return np.maximum(0, 1 - margin) if model.loss == "hinge" else np.logaddexp(0, -margin)
    errors = (y - model.predict(X)).reshape(len(y), -1)
    if model.loss == "huber":
        return huber(1.35 * model.scale_, errors[:, 0]) / (1.35 * model.scale_)
    if model.loss == "quantile":
        return np.maximum(model.quantile * errors, (model.quantile - 1) * errors)[:, 0]
    return np.abs(errors).max(axis=1) if model.loss == "max" else np.abs(errors).sum(axis=1)


def assert_attains(model, worst):
    risk = worst.weight @ losses(model, worst.X, worst.y)
    assert risk <= model.worst_case_risk_ * (1 + 1e-6)
    tangents = 0.0013 * (model.loss == "log_loss") + 0.0027 * getattr(model, "scale_", 0)
    assert risk == approx(model.worst_case_risk_, rel=1e-4, abs=tangents)


def assert_shares_are_kept(model, worst, weights):
    assert worst.weight.min() > 0
    assert worst.weight.sum() == approx(1)
    kept = np.bincount(worst.source, worst.weight, len(weights)) * (1 - model.epsilon_)
    assert np.all(kept <= weights * (1 + 1e-4))


def assert_in_euclidean_set(model, worst, X, y, weights):
    assert_shares_are_kept(model, worst, weights)
    if is_classifier(model):
        assert np.all(worst.y == y[worst.source])
        rows, atoms = X, worst.X
    else:
        rows, atoms = np.c_[X, y], np.c_[worst.X, worst.y]
    moved = np.linalg.norm(atoms - rows[worst.source], model.norm, axis=1)
    assert worst.weight @ moved**model.p <= model.rho_**model.p * (1 + 1e-4) + 1e-14
    centred = atoms - model.center_
    spread = np.linalg.eigvalsh(centred.T * worst.weight @ centred)
    assert (spread.sum() if model.moment == "trace" else spread[-1]) <= model.sigma_**2 * (1 + 1e-4)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"p": 2},
        {"moment": "covariance"},
        {"moment": "covariance", "p": 2},
        {"rho": 0},
        {"rho": 0, "slack": 1},
        {"slack": 1, "fit_intercept": False},
        {"sigma": np.inf},
        {"n": 3000},
        {"n": 3000, "p": 2},
        {"n": 20, "solver": "clarabel"},
        {"n": 20, "p": 1.5, "norm": 1},
    ],
    ids=str,
)
def test_in_the_set_and_attains_the_risk(case, parameters):
    model, X, y, weights = fitted(case, metric="euclidean", **parameters)
    worst = model.worst_case_distribution(X, y, weights)
    assert_in_euclidean_set(model, worst, X, y, weights)
    assert_attains(model, worst)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("metric", ["auto", "scaled"])
@pytest.mark.parametrize("n", [40, 2000])
def test_other_metrics_after_pickling(case, metric, n):
    model, X, y, weights = fitted(case, n, metric=metric, epsilon="auto", rho="auto")
    model = pickle.loads(pickle.dumps(model))
    worst = model.worst_case_distribution(X, y, weights)
    assert_shares_are_kept(model, worst, weights)
    model._state["metric"] |= {"judge": None}  # the adversary's moves are not screened again
    distances = model.outlier_distance(worst.X, worst.y)
    assert worst.weight @ distances**2 <= model.sigma_**2 * (1 + 1e-4)
    moved = np.abs(distances - model.outlier_distance(X, y)[worst.source])
    assert worst.weight @ moved <= model.rho_ * (1 + 1e-4)
    assert_attains(model, worst)


def test_sparse_rows():
    model, X, y, weights = fitted("absolute")
    X = sparse.csr_array(X * (np.arange(30)[:, None] % [1, 4] == 0))
    assert_attains(model.fit(X, y), model.worst_case_distribution(X, y))


def test_many_outputs_get_one_adversary_each():
    model, X, Y, weights = fitted((ORWDROMultiRegressor, {}, 12), n=60)
    worst = model.worst_case_distribution(X, Y, weights)
    own_errors = np.abs(worst.y - model.predict(worst.X))[np.arange(len(worst.part)), worst.part]
    assert 12 * worst.weight @ own_errors == approx(model.worst_case_risk_, rel=1e-4)
    assert worst.weight @ losses(model, worst.X, worst.y) < model.worst_case_risk_


def test_eight_outputs_share_one_adversary():
    model, X, Y, weights = fitted((ORWDROMultiRegressor, {}, 8), n=40)
    assert_attains(model, model.worst_case_distribution(X, Y, weights))


@pytest.mark.parametrize("case", ["absolute", "l1", "hinge"])
@pytest.mark.parametrize("max_iter", [1, 4])
@pytest.mark.parametrize(
    "parameters", [{}, {"n": 3000}, {"moment": "covariance"}, {"solver": "clarabel"}], ids=str
)
def test_an_unfinished_fit_warns_and_its_risk_is_still_a_bound(case, max_iter, parameters):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model, X, y, weights = fitted(case, max_iter=max_iter, metric="euclidean", **parameters)
    worst = model.worst_case_distribution(X, y, weights)
    assert_in_euclidean_set(model, worst, X, y, weights)
    assert worst.weight @ losses(model, worst.X, worst.y) <= model.worst_case_risk_ < np.inf


@pytest.mark.parametrize("case", CASES)
def test_the_atoms_drift_the_worst_way(case):
    drift = np.array([0.1, 0.0])
    model, X, y, weights = fitted(case, 60, rho=0.02, drift=drift)
    worst = model.worst_case_distribution(X, y, weights)
    at_rest = copy(model)
    at_rest._state = model._state | {"settings": model._state["settings"] | {"drift": None}}
    before = at_rest.worst_case_distribution(X, y, weights)
    assert (np.abs(worst.X - before.X) <= drift + 1e-12).all()
    corners = [losses(model, before.X + sign * drift, before.y) for sign in (-1, 1)]
    reached = losses(model, worst.X, worst.y)
    assert reached == approx(np.max(corners, axis=0), abs=0.01)  # the tangents' error
    assert before.weight @ losses(model, before.X, before.y) < worst.weight @ reached
    assert worst.weight @ reached <= model.worst_case_risk_ * (1 + 1e-6)
    if case == "absolute":
        assert_attains(model, worst)
