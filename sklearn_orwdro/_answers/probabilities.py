"""Class probabilities: `calibrate_classes` runs in a fit, and `log_probabilities` reads it.

A logistic regression of the labels on the model's scores gives them, as in Platt scaling. They are
then moved as little as it takes for the predicted class to be the likeliest.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import log_expit, log_softmax, logit

from .._arrays import Array, Matrix, dot
from .._data.targets import for_each_class
from .._fit.context import FitContext
from .._fit.problems import Optimum
from .._fit.rules import Shortfall
from .._fit.state import FittedState
from .._robust.logistic import Classes
from .._robust.ridge_path import standard_deviations
from .calibration_sample import CalibrationSample, divided_in_place, row_count

# Scores whose leads vary by under a hundredth of a log odds, or of the hinge's margin, are a
# constant but for the solver's noise.
_FLAT = 1e-2
_NULL_DIRECTION = 1e-9  # of the largest singular value; under it is rounding
# Where probabilities are pooled, this much of the scores still orders the rows and the classes.
_TRACE_OF_SCORES = 1e-6
_UNSEEN_ROWS = 0.5  # as in Jeffreys's prior for a share
_BEYOND_LIMIT = 0.1  # even a score of a thousand then adds under 1 to the log odds
_LEAST_LEAD = 1e-12  # in log probability; it outlasts rounding


def calibrate_classes(
    context: FitContext, result: Optimum, sample: CalibrationSample
) -> tuple[dict[str, Any] | None, Shortfall]:
    """The score of two classes under the log loss is a log odds already, and only gets a limit."""
    n_groups, units = sample.rows.n_groups, context.builder.metric.feature_scales
    if n_groups == 1:
        constant = {"slopes": 0 * result.slopes, "intercepts": np.zeros(1), "n_rows": 1.0}
        return None if context.loss["name"] == "log_loss" else constant, Shortfall()
    weights = sample.rows.weights * (sample.rows.squared_radii <= sample.cutoff**2)
    index = np.flatnonzero(weights)
    counts = weights[index] * row_count(context.dataset.encoded.weights, len(context.rows))
    features, labels = (
        divided_in_place(sample.table.features(index), units),
        sample.table.labels[index],
    )
    own, shares = for_each_class((result.slopes * units).T).T, counts / counts.sum()
    scores = features @ own.T + for_each_class(result.intercepts[None])
    leads = scores - scores.mean(axis=1, keepdims=True)
    is_flat = bool(np.sqrt(shares @ (leads - shares @ leads) ** 2).max() < _FLAT)
    findings = context.prepared.geometry.findings
    if context.loss["name"] == "log_loss" and n_groups == 2:
        least = np.clip(findings.wrong_share, doubt(counts.sum()), 0.5)
        is_chosen = result.ambiguity.rho == findings.rho
        limit = {
            "surest": -float(logit(least)),
            "factor": findings.sharpening if is_chosen else 1.0,
        }
        return None if findings.rho is None else limit, Shortfall(is_flat)
    slopes, intercepts = fit_softmax(features, labels, counts, own)
    calibration = {
        "slopes": slopes / units,
        "intercepts": intercepts,
        "n_rows": counts.sum().item(),
        "floor": findings.wrong_share / (n_groups - 1),
    }
    free = tempered(features @ slopes.T + intercepts, counts.sum())
    ignored = np.setdiff1d(free.argmax(axis=1), scores.argmax(axis=1))
    lost = (free - led_by_scores(free, scores))[np.arange(len(labels)), labels]
    return calibration, Shortfall(is_flat, tuple(ignored.tolist()), dot(shares, lost))


def log_probabilities(state: FittedState, X: Matrix, scores: Array) -> Array:
    """(n, classes), for the rows X (n, d) and their `scores`. A weightless class has -inf."""
    is_group, calibration = state.coding.is_group, state.calibration
    scores = for_each_class(scores)[:, is_group]
    logs = np.full((len(scores), len(is_group)), -np.inf)
    if calibration is None:  # each score is the log odds of a class against the rest
        logs[:, is_group] = log_softmax(log_expit(scores), axis=1)
    elif "surest" in calibration:
        log_odds = limited(calibration["factor"] * scores, calibration["surest"])
        logs[:, is_group] = log_expit(log_odds)
    else:
        logits = X @ calibration["slopes"].T + calibration["intercepts"]
        free = tempered(logits, calibration["n_rows"], calibration.get("floor", 0.0))
        # Two classes each hold their one score, which doubles the lead.
        logs[:, is_group] = led_by_scores(free, scores / 2 if len(is_group) == 2 else scores)
    return logs


def fit_softmax(
    features: Matrix, labels: Array, counts: Array, slopes: Array
) -> tuple[Array, Array]:
    """Logistic regression on the scores of `slopes` (classes, d): its slopes and intercepts.

    It has the usual ridge of 1 on the slopes of standardised columns, which keeps it modest where
    the scores separate the classes. Only the span of the scores matters, and not their size.
    """
    shares = counts / counts.sum()
    origin = shares @ features
    deviations = standard_deviations(features, shares)
    standardised = (slopes - slopes.mean(axis=0)) * deviations
    _, sizes, axes = np.linalg.svd(standardised, full_matrices=False)
    axes = axes[sizes > _NULL_DIRECTION * sizes[0]] / np.where(deviations > 0, deviations, np.inf)
    scores = features @ axes.T - origin @ axes.T
    # Two classes split their one score in halves, which would halve the ridge.
    units = np.full(len(axes), np.sqrt(2) if len(slopes) == 2 else 1.0)
    classes = Classes(scores, labels, len(slopes), np.zeros(len(axes)), units, True)
    model = classes.fit(counts, classes.blank_model())
    fitted = model[:, :-1] / units @ axes
    if len(slopes) == 2 and np.vdot(fitted * deviations, standardised) < 0:
        # The probability must not fall as the score rises.
        return np.zeros_like(slopes), np.log(np.bincount(labels, shares, minlength=2))
    return fitted, model[:, -1] - fitted @ origin


def doubt(n_rows: float) -> float:
    """A share of the labels that is too small for so many rows to rule out."""
    return _UNSEEN_ROWS / (n_rows + _UNSEEN_ROWS)


def tempered(logits: Array, n_rows: float, floor: float = 0.0) -> Array:
    """Log probabilities that allow for half a row in `n_rows` having any label at all.

    The rows cannot show that a label is rarer than that, however far out a score lies. Where
    labels were wrong, no probability is much under the `floor` that those give each class.
    """
    logs = np.log1p(-doubt(n_rows)) + log_softmax(logits, axis=1)
    if floor:
        logs = log_softmax(np.maximum(logs, np.log(floor)), axis=1)
    return np.logaddexp(logs, np.log(doubt(n_rows) / logits.shape[1]))


def limited(log_odds: Array, limit: float) -> Array:
    """The log odds up to the limit. Beyond it they grow just enough to keep their order."""
    excess = np.maximum(np.abs(log_odds) - limit, 0.0)
    return np.clip(log_odds, -limit, limit) + np.sign(log_odds) * _BEYOND_LIMIT * np.log1p(excess)


def led_by_scores(logs: Array, scores: Array) -> Array:
    """The log probabilities nearest to `logs` that have the argmax of `scores`.

    Nearest in Kullback-Leibler divergence: the leader is pooled with the classes that are likelier,
    and they share their probability equally.
    """
    others, leader = np.exp(logs), (np.arange(len(scores)), scores.argmax(axis=1))
    own, others[leader] = others[leader][:, None], 0.0
    pooled = own + np.cumsum(-np.sort(-others, axis=1), axis=1)
    level = np.maximum(own, pooled / np.arange(2, scores.shape[1] + 2)).max(axis=1)
    logs = np.minimum(logs, np.log(level)[:, None])
    logs[leader] = np.log(level) + _LEAST_LEAD
    return log_softmax(logs + _TRACE_OF_SCORES * (scores - scores[leader][:, None]), axis=1)
