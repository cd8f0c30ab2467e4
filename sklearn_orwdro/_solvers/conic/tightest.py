"""The distribution of least moment within reach, which decides whether the set is empty."""

from __future__ import annotations

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._problem.feasibility import lowest_mass
from ..._problem.solution import Atoms
from .atoms import to_atoms, unmoved
from .backends import Backend
from .planes import FixedLoss
from .program import DualProgram, Goal, Plan
from .region import Region

HORIZON = 1e4  # a row this many units away changes the least moment by one part in its square


def resting(region: Region) -> Atoms | None:
    """The nearest rows in the support, unmoved: a member of the set if sigma is large enough."""
    outside = (region.points @ region.normals.T > region.limits).any(axis=1)
    distances = np.where(outside, np.inf, region.radii)
    kept = lowest_mass(distances, region.weights, 1 - region.ambiguity.epsilon)
    return None if kept[outside].any() else unmoved(kept, region)


def tightest(region: Region, backend: Backend) -> Atoms | None:
    """Ignore sigma. Return None if not enough mass can reach the support."""
    ambiguity, (n, dimension) = region.ambiguity, region.points.shape
    lengths = np.linalg.norm(region.points, ambiguity.norm, axis=1)
    kept = lowest_mass(lengths, region.weights, 1 - ambiguity.epsilon)
    distance = np.linalg.norm(kept ** (1 / ambiguity.p) * lengths, ambiguity.p)
    if distance <= ambiguity.rho and np.all(region.limits >= 0):
        atoms = unmoved(kept, region)
        return Atoms(np.zeros_like(atoms.points), atoms.weights, atoms.source)

    start = resting(region)
    guess = start or unmoved(region.nearest, region)
    unit = np.sqrt(region.moment(guess.points, guess.weights)) or region.with_sigma(np.inf).unit()
    region = region.with_sigma(unit)
    scaled = region.in_units(unit)
    nothing = FixedLoss(np.zeros((1, 1, dimension)), np.zeros((1, 1)), np.zeros(n, dtype=int))
    program = DualProgram(region, nothing, scaled.within(HORIZON), unit, Goal.TIGHTEST)
    report, lower_bound = program.solve(scaled, 1.0, backend)
    if report.unbounded and start is None:
        return None
    if report.has_point and program.is_finite() and np.isfinite(lower_bound):
        plan = program.plan()
        atoms = to_atoms(Plan(plan.masses, unit * plan.flows), region)
        if abs(region.moment(atoms.points, atoms.weights) / unit**2 + program.value) <= max(
            backend.tol, 1e-6
        ) * max(1.0, -program.value):
            return atoms
        start = atoms
    if start is None:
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
    return start


def smallest_sigma(region: Region, backend: Backend) -> float:
    atoms = tightest(region, backend)
    return np.inf if atoms is None else float(np.sqrt(region.moment(atoms.points, atoms.weights)))
