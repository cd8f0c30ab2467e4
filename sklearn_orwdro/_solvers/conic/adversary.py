"""The worst-case distribution of a loss, checked against its certified risk."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._arrays import Array
from ..._problem.solution import Atoms
from ..._validation.parameters import EmptySetError
from .atoms import FEASIBLE, assign_mass, candidate_points, violation
from .backends import Backend
from .least_moment import least_moment_member, unmoved_member
from .minimax import MinimaxResult
from .region import Region

# Where there is room, atoms aim this far inside the moment bound, so that residuals stay in it.
MARGIN = FEASIBLE / 20
ATTAINED = 1e-4  # the relative gap to the risk that passes without a warning


def worst_atoms(
    result: MinimaxResult, values: Callable[[Array, Array], Array], region: Region, backend: Backend
) -> Atoms:
    """Atoms in the set. `values` gives the loss at points that came from the given rows."""
    atoms = member = _member(region, backend)
    attained = atoms.weights @ values(atoms.points, atoms.source)
    inner = region.with_sigma(max((1 - MARGIN) * region.ambiguity.sigma, region.sigma_of(member)))
    for plan in result.plans or [None]:
        points, source = candidate_points(plan, region)
        # The member's places keep the sharing feasible where the rows' own do not.
        moved = (member.points != region.points[member.source]).any(axis=1)
        points = np.vstack([points, member.points[moved]])
        source = np.concatenate([source, member.source[moved]])
        found = assign_mass(points, source, values(points, source), inner)
        if found is not None and violation(found, region) <= FEASIBLE:
            mean = found.weights @ values(found.points, found.source)
            if mean > attained:
                atoms, attained = found, mean
    if not abs(result.risk - attained) <= max(backend.tol, ATTAINED) * result.scale:
        warnings.warn(
            f"{backend.name} did not converge on the worst-case distribution: its expected loss is "
            f"{attained:.6g}, and the worst case is at most {result.risk:.6g}. Raise max_iter or "
            "try another solver.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return atoms


def _member(region: Region, backend: Backend) -> Atoms:
    """Any distribution in the set."""
    atoms = unmoved_member(region)
    if atoms is None or region.sigma_of(atoms) > region.ambiguity.sigma:
        # Without the caller's max_iter, so that there is something to return.
        atoms = least_moment_member(region, Backend(backend.name))
    if atoms is None or violation(atoms, region) > FEASIBLE:
        raise EmptySetError("The ambiguity set is empty. Raise sigma, epsilon or rho.")
    return atoms
