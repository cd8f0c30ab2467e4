"""How much a classifier shrinks its slopes, chosen by the leave-one-out log loss.

Each class is fitted against the rest under a ridge λ‖w‖²/2, for a few values of λ. Transport by ρ
adds ρ‖w‖ to the mean loss of n rows. The two penalties have the same gradient at the fit, and so
the same optimum, if nρ = λ‖w‖. That is the automatic radius.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._arrays import Array, dot
from ..._robust.logistic import Classes
from ..._robust.logistic_path import LogisticPath, softplus
from ..._robust.ridge import Regression
from ..._robust.shrinkage import is_wide, shrunk_fit

# The search starts at the ridge under which a typical row's log odds have this prior variance.
_PRIOR_VARIANCE = 10.0
_WIDEST_VARIANCE = 2.0  # of a scaled column; more is the distance between the classes
_STEP = 10**0.5  # between ridges; the score is flat near its least value
_STEPS_DOWN, _STEPS_UP = 6, 4
_STEP_COST = 0.6  # in log likelihood; each step must gain this, or rounding decides a flat score
CLEAR_GAIN = 3.0  # in log likelihood; a search turns back where it has lost so much
# In a wide table the ridge that ranks the rows best leaves log odds that are too small. So they are
# scored, and later read as probabilities, at the best of these multiples.
_SHARPENINGS = 1.0, 1.5, 2.0, 3.0, 4.0
_LEAST_VARIANCE = 1e-3  # of an indicator's errors, for classes that lie wholly apart


class Penalty(NamedTuple):
    """On the slopes of the scaled columns, beside the summed loss."""

    ridges: Array  # (d,), the pilot's for each column; inf for one that a lasso leaves out
    transport: float = 0.0  # nρ
    sharpening: float = 1.0  # the factor that makes log odds of the scores under that radius
    alpha: float = 0.0  # if every class chose a lasso: its weight, beside the mean loss
    score: float = 0.0  # the best ridge's summed leave-one-out log loss,
    squared_error: float = 0.0  # and the mean one of its leave-one-out probabilities
    models: Array | None = None  # (scores, coefficients): its fits; see LogisticPath


class _Candidate(NamedTuple):
    score: float
    ridge: float
    sharpening: float
    models: Array  # (scores, coefficients)
    squared_error: float


def choose_ridge(classes: Classes, weights: Array, left_out: Array) -> Penalty:
    """Rows without `weights` (n,) take no part. Each other one loses `left_out` (n,) at a time.

    The features must be in the metric's scales, and about zero if there is no intercept.
    """
    index, n_features = np.flatnonzero(weights), len(classes.units)
    path = LogisticPath(classes.features[index], weights[index], classes.fit_intercept)
    targets = 1.0 * (classes.labels[index] == _scored_classes(classes)[:, None])
    blank = np.array([path.blank_model(own) for own in targets])
    sharpenings = _SHARPENINGS if is_wide(len(weights), n_features) else _SHARPENINGS[:1]
    candidate = partial(_candidate, path, targets, left_out[index], sharpenings)

    best = first = candidate(_first_ridge(path), blank)
    for factor, n_steps in ((1 / _STEP, _STEPS_DOWN), (_STEP, _STEPS_UP)):
        last = first
        for steps in range(1, n_steps + 1):
            last = candidate(last.ridge * factor, last.models)
            last = last._replace(score=last.score + _STEP_COST * steps)
            best = min(best, last, key=lambda each: each.score)
            if last.score > best.score + CLEAR_GAIN:
                break
        if best is not first:
            break

    matching = best.ridge * np.linalg.norm(best.models[:, :n_features]) / np.sqrt(len(targets))
    # Further digits would depend on how the sums were rounded, in a sparse table or on Dask.
    transport = float(f"{matching:.3g}")
    ridges = np.full(n_features, best.ridge)
    return Penalty(
        ridges, transport, best.sharpening, 0.0, best.score, best.squared_error, best.models
    )


def _scored_classes(classes: Classes) -> Array:
    """Those that have a score of their own. Two classes share one."""
    return np.arange(int(classes.n_classes == 2), classes.n_classes)


def _candidate(
    path: LogisticPath,
    targets: Array,
    left_out: Array,
    sharpenings: tuple[float, ...],
    ridge: float,
    starts: Array,
) -> _Candidate:
    """The fits to the indicators `targets` (k, n) from `starts`, and their leave-one-out score."""
    models, scores = np.empty_like(starts), np.empty_like(targets)
    for place, own in enumerate(targets):
        models[place] = path.fit(own, ridge, starts[place])
        scores[place] = path.design @ models[place]
        scores[place] += path.left_out_shifts(own, scores[place], ridge, left_out)
    loss, factor = min((dot(path.weights, _losses(f * scores, targets)), f) for f in sharpenings)
    squares = ((expit(factor * scores) - targets) ** 2).mean(axis=0)
    return _Candidate(loss, ridge, factor, models, np.average(squares, weights=path.weights))


def _losses(scores: Array, targets: Array) -> Array:
    """(n,): the log losses. Several classes' probabilities (k, n) are divided by their sum."""
    if len(scores) == 1:
        return softplus((1 - 2 * targets[0]) * scores[0])
    totals = expit(scores).sum(axis=0) + np.finfo(float).tiny
    return softplus(-(targets * scores).sum(axis=0)) + np.log(totals)


def _first_ridge(path: LogisticPath) -> float:
    """From the rows' mean squared distance from their mean; a power of the step."""
    shares = path.weights / path.weights.sum()
    means = shares @ path.design
    spread = (shares @ (path.design * path.design) - means**2).clip(0.0, _WIDEST_VARIANCE).sum()
    return float(_STEP ** np.round(np.log(max(spread / _PRIOR_VARIANCE, 1.0)) / np.log(_STEP)))


def with_lasso(penalty: Penalty, classes: Classes, weights: Array) -> Penalty:
    """The penalty with a lasso, if each class's indicator prefers one, and they beat the ridge.

    It is chosen for least squares, which has a cheap path. As in discriminant analysis, the log
    odds are that fit over the variance σ² of its errors. A ridge k stands for the prior variance
    σ² / k of a slope, and so for 1 / kσ² in log odds.
    """
    variances, alpha, squared_error = np.zeros(len(classes.units)), 0.0, 0.0
    anchor = None if classes.fit_intercept else (classes.origin, 1 / classes.n_classes)
    shares, own = weights / weights.sum(), _scored_classes(classes)
    for label in own:
        targets = 1.0 * (classes.labels == label)
        fit = shrunk_fit(Regression(classes.features, targets, weights, anchor), weights, power=2)
        if not fit.lasso:
            return penalty
        variances += 1 / (fit.ridge * max(dot(shares, fit.errors**2), _LEAST_VARIANCE) * len(own))
        alpha += fit.lasso / weights.sum() / len(own)
        errors = targets - np.clip(targets - fit.errors, 0.0, 1.0)
        squared_error += dot(shares, errors**2) / len(own)
    if squared_error >= penalty.squared_error or not variances.any():
        return penalty
    with np.errstate(divide="ignore"):
        return penalty._replace(ridges=1 / variances, alpha=float(alpha))
