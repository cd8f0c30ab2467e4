"""Each thread's last compiled program.

It lives here and not on a solver, so that it outlasts cloned estimators and is never pickled.
A cvxpy problem holds its parameters and its answer, so threads must not share one.
"""

import threading

import joblib
import numpy as np

from ..._arrays import Array
from .planes import PiecewiseLoss
from .program import DualProgram, Goal
from .region import Region

_last = threading.local()


def program_for(
    region: Region, loss: PiecewiseLoss, near: Array, unit: float, goal: Goal
) -> DualProgram:
    fingerprint = loss.fingerprint()
    if fingerprint is None:
        return DualProgram(region, loss, near, unit, goal)
    ambiguity = region.ambiguity
    cones = (float(ambiguity.p), float(ambiguity.norm), ambiguity.moment)
    edges = (bool(ambiguity.rho > 0), bool(np.isfinite(ambiguity.sigma)))
    data = (region.points, region.weights, region.normals, region.limits, near, unit)
    key = joblib.hash((fingerprint, cones, edges, data, goal.name))
    if getattr(_last, "key", None) != key:
        _last.key = _last.program = None  # free the old program before building the new one
        _last.program = DualProgram(region, loss, near, unit, goal)
        _last.key = key
    return _last.program
