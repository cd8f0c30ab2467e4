"""One interval and one p-value for each coefficient, which agree with each other and its error."""

from __future__ import annotations

import numpy as np
from scipy import stats

from .._arrays import Array
from .sandwich import Estimate


def summarise(
    coef: Array, reference: Estimate, wary: Estimate, confidence: float
) -> dict[str, Array]:
    """The interval spans the model's `coef` and the intervals of both estimates.

    So it leaves out zero only if all three lie on one side of it, and the p-value is the least
    1 - confidence at which they do. A coefficient within one standard error of zero must also pass
    the plain test by that error. Where it does not, the interval reaches zero.
    """
    std_error = np.hypot(reference.std_error, coef - reference.coef)
    held = np.array([coef, *reference.ends(confidence), *wary.ends(confidence)])
    lower, upper = held.min(axis=0), held.max(axis=0)
    p_value = np.maximum(*(each.p_value(np.sign(coef)) for each in (reference, wary)))
    near = np.abs(coef) < std_error
    p_value[near] = np.maximum(p_value[near], 2 * stats.norm.sf(abs(coef[near]) / std_error[near]))
    # Rounding must not part the two where an end is all but zero.
    has_zero = (p_value >= 1 - confidence) | (lower <= 0) & (upper >= 0)
    return {
        "coef": coef,
        "std_error": std_error,
        "lower": np.where(has_zero, np.minimum(lower, 0.0), lower),
        "upper": np.where(has_zero, np.maximum(upper, 0.0), upper),
        "p_value": np.where(has_zero, np.maximum(p_value, 1 - confidence), p_value),
    }
