"""The dual objective, which at any point bounds that model's worst-case risk from above."""

import numpy as np

from ..._arrays import Array, dot
from .dual import TRANSPORT, Dual, Point
from .linearisation import Pairs
from .sweep import Sweeper


def safe_point(dual: Dual, x: Array, allowance: float) -> Point:
    """`x` with a safety margin on λ₂ that costs `allowance` at most."""
    x = x.copy()
    if dual.first_order and dual.bounded:
        # Where Λ is nearly singular, λ₂ must not fall short of ‖a‖ even by a rounding error.
        x[TRANSPORT] += allowance / dual.ambiguity.rho
    elif dual.first_order:
        x[TRANSPORT] = max(np.sqrt(dual.point(x).a_squared.max()), 1e-100)
    return dual.point(x)


def upper_bound(rows: Sweeper | Pairs, x: Array, allowance: float) -> float:
    """The objective at the safe point."""
    dual = rows.dual
    point = safe_point(dual, x, allowance)
    gains = rows.best_gains(point)
    if dual.drops:
        np.maximum(gains, 0.0, out=gains)
    kept = 1 - dual.ambiguity.epsilon
    return float(dual.budgets @ point.x) + dot(gains, rows.rows.weights) / kept
