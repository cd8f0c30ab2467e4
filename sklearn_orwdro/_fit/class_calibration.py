"""What a fit stores for `predict_proba`, and whether its scores serve the classes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, dot
from .._uncertainty.genuine_rows import row_count, with_tail
from .._uncertainty.probabilities import fit_softmax, led_by_scores, tempered
from .class_scores import for_each_class
from .context import FitContext
from .deletions import FittedSample, in_units
from .problems import FitResult

# The hinge's margin is 1. Scores whose leads vary by under a hundredth of that are a constant, but
# for the solver's noise or a trace of the pilot.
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
    """No calibration for the log loss of two classes, whose score is a log odds already."""
    n_groups, units = sample.rows.n_groups, context.builder.metric.feature_scales
    if context.loss["name"] == "log_loss" and n_groups <= 2:
        return None, Shortfall()
    if n_groups == 1:
        return {"slopes": 0 * result.slopes, "intercepts": np.zeros(1), "n_rows": 1.0}, Shortfall()
    weights = with_tail(sample.rows, sample.cutoff)
    index = np.flatnonzero(weights)
    counts = weights[index] * row_count(context.dataset.encoded.weights, len(context.rows))
    features, labels = in_units(sample.table.features(index), units), sample.table.labels[index]
    own = for_each_class((result.slopes * units).T).T
    slopes, intercepts = fit_softmax(features, labels, counts, own)
    calibration = {
        "slopes": slopes / units,
        "intercepts": intercepts,
        "n_rows": counts.sum().item(),
    }
    scores = features @ own.T + for_each_class(result.intercepts[None])
    free = tempered(features @ slopes.T + intercepts, counts.sum())
    return calibration, _shortfall(scores, free, labels, counts / counts.sum())


def _shortfall(scores: Array, free: Array, labels: Array, shares: Array) -> Shortfall:
    leads = scores - scores.mean(axis=1, keepdims=True)
    deviations = np.sqrt(shares @ (leads - shares @ leads) ** 2)
    ignored = np.setdiff1d(free.argmax(axis=1), scores.argmax(axis=1))
    lost = (free - led_by_scores(free, scores))[np.arange(len(labels)), labels]
    return Shortfall(bool(deviations.max() < _FLAT), tuple(ignored.tolist()), dot(shares, lost))
