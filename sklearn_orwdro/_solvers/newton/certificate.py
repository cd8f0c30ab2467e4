"""The dual objective, which at any point bounds that model's worst-case risk from above."""

import numpy as np

from ..._arrays import Array, dot
from .dual import TRANSPORT
from .linearisation import Pairs
from .sweep import Sweeper


def upper_bound(rows: Sweeper | Pairs, x: Array, allowance: float) -> float:
    """The objective at `x`, after a safety margin on λ₂ that costs `allowance` at most."""
    dual, x = rows.dual, x.copy()
    if dual.first_order and dual.bounded:
        # Where Λ is nearly singular, λ₂ must not fall short of ‖a‖ even by a rounding error.
        x[TRANSPORT] += allowance / dual.ambiguity.rho
    elif dual.first_order:
        x[TRANSPORT] = max(np.sqrt(dual.point(x).a_squared.max()), 1e-100)
    gains = rows.best_gains(dual.point(x))
    if dual.drops:
        np.maximum(gains, 0.0, out=gains)
    return float(dual.budgets @ x) + dot(gains, rows.rows.weights) / (1 - dual.ambiguity.epsilon)
