"""Turn a backend's nearly feasible plan into atoms that lie in the ambiguity set."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from ..._arrays import Array
from ..._problem.solution import Atoms
from .program import Plan
from .region import Region

NOISE = 1e-8  # the total mass, and the relative shift of the mean, that pruning may lose


def to_atoms(plan: Plan, region: Region) -> Atoms:
    """Meet the bounds on mass, transport and support. The moment is left to `blend`."""
    ambiguity = region.ambiguity
    masses = np.maximum(plan.masses, 0.0)
    shifts = np.linalg.norm(masses[:, :, None] * region.points[:, None] + plan.flows, axis=2)
    share = NOISE * region.weights[:, None]
    source, piece = np.nonzero((masses > share) | (shifts > share * shifts.sum()))
    masses, flows = masses[source, piece], plan.flows[source, piece]
    if ambiguity.p == 1 and np.isinf(ambiguity.sigma):
        # The supremum may need a vanishing mass to go infinitely far. A tiny one comes close.
        masses = np.maximum(masses, share[source, 0])
    carrying = masses > 0
    source, masses, flows = source[carrying], masses[carrying], flows[carrying]
    moves = flows / masses[:, None]
    masses = _fit_capacities(masses, source, region)

    if ambiguity.rho > 0:
        lengths = np.linalg.norm(moves, ambiguity.norm, axis=1) / ambiguity.rho
        moves /= max(1.0, np.linalg.norm(masses ** (1 / ambiguity.p) * lengths, ambiguity.p))
    points = region.points[source] + moves
    for atom in np.flatnonzero((points @ region.normals.T > region.limits).any(axis=1)):
        points[atom] = _project(points[atom], region)
    return Atoms(points, masses, source)


def blend(atoms: Atoms, tighter: Atoms, region: Region) -> Atoms:
    """Mix in just enough of a distribution of smaller moment to meet sigma."""
    high, low = (region.moment(each.points, each.weights) for each in (atoms, tighter))
    share = min(1.0, (high - region.ambiguity.sigma**2) / (high - low))
    weights = np.concatenate([(1 - share) * atoms.weights, share * tighter.weights])
    source = np.concatenate([atoms.source, tighter.source])
    order = np.argsort(source, kind="stable")
    order = order[weights[order] > 0]
    return Atoms(np.vstack([atoms.points, tighter.points])[order], weights[order], source[order])


def unmoved(weights: Array, region: Region) -> Atoms:
    source = np.flatnonzero(weights)
    return Atoms(region.points[source], weights[source], source)


def violation(atoms: Atoms, region: Region) -> float:
    """The largest relative excess over the bounds on mass, transport and moment."""
    ambiguity = region.ambiguity
    given = np.bincount(atoms.source, atoms.weights, len(region.weights))
    lengths = np.linalg.norm(atoms.points - region.points[atoms.source], ambiguity.norm, axis=1)
    moved = np.linalg.norm(atoms.weights ** (1 / ambiguity.p) * lengths, ambiguity.p)
    return max(
        float(np.maximum(given - region.capacities, 0.0).sum()),
        float(moved - ambiguity.rho) / max(ambiguity.rho, 1e-3 * region.unit()),
        np.sqrt(region.moment(atoms.points, atoms.weights)) / ambiguity.sigma - 1,
    )


def _fit_capacities(masses: Array, source: Array, region: Region) -> Array:
    """Rescale so that the masses sum to one and no row gives more than it has."""
    given = np.bincount(source, masses)[source]
    limits = region.capacities[source] * (masses / given)
    masses = np.minimum(masses, limits)
    # Growing in proportion to the mass keeps far rows light.
    room = np.minimum(limits - masses, masses)
    if masses.sum() < 1 and room.sum() > 0:
        masses = masses + room * min(1.0, (1 - masses.sum()) / room.sum())
    return masses / masses.sum()


def _project(point: Array, region: Region) -> Array:
    """The nearest point of the support, by Lawson and Hanson's least-distance method."""
    excess = region.normals @ point - region.limits
    scale = excess.max()
    if scale <= 0:
        return point
    system = np.vstack([-region.normals.T, excess / scale])
    target = np.eye(len(system))[-1]
    residual = system @ nnls(system, target)[0] - target
    return point - scale * residual[:-1] / residual[-1] if residual[-1] < 0 else point
