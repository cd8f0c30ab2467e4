"""Each class's probability."""

from __future__ import annotations

import numpy as np
from scipy.special import log_expit, log_softmax

from .._arrays import Array, Matrix
from .._fit.class_scores import for_each_class
from .._fit.state import FittedState
from .._uncertainty.probabilities import led_by_scores, limited, tempered


def log_probabilities(state: FittedState, X: Matrix, scores: Array) -> Array:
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
