"""What a fit stores for `predict_proba`, and whether its scores serve the classes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from .._arrays import dot
from .._uncertainty.genuine_rows import row_count
from .._uncertainty.probabilities import doubt, fit_softmax, led_by_scores, tempered
from .class_scores import for_each_class
from .context import FitContext
from .deletions import FittedSample, in_units
from .problems import FitResult

# Scores whose leads vary by under a hundredth of a log odds, or of the hinge's margin, are a
# constant but for the solver's noise.
_FLAT = 1e-2
# In log loss a row. On the survey any value from half to twice this gives the same accuracy.
_HARMLESS_COST = 0.01


class Shortfall(NamedTuple):
    """How a model's predictions fall behind those of a logistic regression on its own scores."""

    is_flat: bool = False  # whether it ignores the features
    ignored: tuple[int, ...] = ()  # the groups that only the logistic regression ever predicts
    cost: float = 0.0  # the log loss that is added by having to agree with `predict`

    @property
    def matters(self) -> bool:
        return self.is_flat or self.cost > _HARMLESS_COST


def calibrate_classes(
    context: FitContext, result: FitResult, sample: FittedSample
) -> tuple[dict[str, Any] | None, Shortfall]:
    """The score of two classes under the log loss is a log odds already, and only gets a limit."""
    n_groups, units = sample.rows.n_groups, context.builder.metric.feature_scales
    if n_groups == 1:
        constant = {"slopes": 0 * result.slopes, "intercepts": np.zeros(1), "n_rows": 1.0}
        return None if context.loss["name"] == "log_loss" else constant, Shortfall()
    weights = sample.rows.weights * (sample.rows.squared_radii <= sample.cutoff**2)
    index = np.flatnonzero(weights)
    counts = weights[index] * row_count(context.dataset.encoded.weights, len(context.rows))
    features, labels = in_units(sample.table.features(index), units), sample.table.labels[index]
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
