"""The distribution of least moment within reach, which decides whether the set is empty."""

from __future__ import annotations

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._arrays import Array
from ..._problem.solution import Atoms
from ..._robust.quantiles import lowest_mass
from .atoms import FEASIBLE, assign_mass, candidate_points, violation
from .backends import Backend
from .planes import FixedLoss
from .program import DualProgram, Goal
from .region import ROUNDING, Region

HORIZON = 1e4  # a row this many units away changes the least moment by one part in its square


def _unmoved(weights: Array, region: Region) -> Atoms:
    source = np.flatnonzero(weights)
    return Atoms(region.points[source], weights[source], source)


def unmoved_member(region: Region) -> Atoms | None:
    """The nearest rows in the support, unmoved: a member of the set if sigma is large enough."""
    outside = region.outside(region.points)
    distances = np.where(outside, np.inf, region.radii)
    kept = lowest_mass(distances, region.weights, 1 - region.ambiguity.epsilon)
    return None if kept[outside].any() else _unmoved(kept, region)


def least_moment_member(region: Region, backend: Backend) -> Atoms | None:
    """Ignore sigma. Return None if not enough mass can reach the support."""
    ambiguity, (n, dimension) = region.ambiguity, region.points.shape
    unbounded = region.with_sigma(np.inf)
    lengths = np.linalg.norm(region.points, ambiguity.norm, axis=1)
    cheapest = _unmoved(lowest_mass(lengths, region.weights, 1 - ambiguity.epsilon), region)
    centred = Atoms(np.zeros_like(cheapest.points), cheapest.weights, cheapest.source)
    if np.all(region.limits >= 0) and violation(centred, unbounded) <= ROUNDING:
        return centred

    best = unmoved_member(region)
    unit = region.sigma_of(best or cheapest) or unbounded.unit()
    region = region.with_sigma(unit)
    scaled = region.in_units(unit)
    nothing = FixedLoss(np.zeros((1, 1, dimension)), np.zeros((1, 1)), np.zeros(n, dtype=int))
    program = DualProgram(region, nothing, scaled.within(HORIZON), unit, Goal.LEAST_MOMENT)
    report, _ = program.solve(scaled, 1.0, backend)
    if report.unbounded and best is None:
        return None
    if report.has_point:
        atoms = assign_mass(*candidate_points(program.plan(), region), None, region)
        if atoms is not None and violation(atoms, unbounded) <= FEASIBLE:
            best, moment = atoms, (region.sigma_of(atoms) / unit) ** 2
            if abs(moment + program.value) <= max(backend.tol, FEASIBLE) * max(1.0, moment):
                return best
    if best is None:
        raise RuntimeError(
            f"{backend.name} could not tell whether the ambiguity set is empty (status "
            f"{report.status!r}). Raise max_iter, rho or epsilon, or try another solver."
        )
    warnings.warn(
        f"{backend.name} did not converge on the smallest sigma, so the value found is feasible "
        "but may be too large. Raise max_iter or try another solver.",
        ConvergenceWarning,
        stacklevel=2,
    )
    return best


def smallest_sigma(region: Region, backend: Backend) -> float:
    atoms = least_moment_member(region, backend)
    return np.inf if atoms is None else region.sigma_of(atoms)
