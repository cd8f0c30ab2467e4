"""The worst-case distribution of a loss, checked against its certified risk."""

from __future__ import annotations

import warnings
from collections.abc import Callable

from sklearn.exceptions import ConvergenceWarning

from ..._arrays import Array
from ..._problem.solution import Atoms
from .atoms import blend, to_atoms, violation
from .backends import Backend
from .minimax import Outcome
from .region import Region
from .tightest import resting, tightest

ROUNDING = 1e-8  # the relative excess over a bound that is not worth more atoms
ATTAINED = 1e-4  # the relative gap to the risk that passes without a warning


def worst_atoms(
    outcome: Outcome, values: Callable[[Array, Array], Array], region: Region, backend: Backend
) -> Atoms:
    """Atoms in the set. `values` gives the loss at points that came from the given rows."""
    atoms = None
    if outcome.plan is not None and outcome.plan.masses.max() > 0:
        atoms = _meet_sigma(to_atoms(outcome.plan, region), region, backend)
    if atoms is None or violation(atoms, region) > max(backend.tol, 100 * ROUNDING):
        atoms = _inner(region, backend)
    attained = atoms.weights @ values(atoms.points, atoms.source)
    if not abs(outcome.risk - attained) <= max(backend.tol, ATTAINED) * outcome.scale:
        warnings.warn(
            f"{backend.name} did not converge on the worst-case distribution: its expected loss is "
            f"{attained:.6g}, and the worst case is at most {outcome.risk:.6g}. Raise max_iter or "
            "try another solver.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return atoms


def _meet_sigma(atoms: Atoms, region: Region, backend: Backend) -> Atoms:
    moment = region.moment(atoms.points, atoms.weights)
    if moment**0.5 <= region.ambiguity.sigma * (1 + ROUNDING):
        return atoms
    inner = _inner(region, backend)
    # With sigma at its threshold there is no room to mix in.
    if region.moment(inner.points, inner.weights) ** 0.5 >= region.ambiguity.sigma:
        return atoms
    return blend(atoms, inner, region)


def _inner(region: Region, backend: Backend) -> Atoms:
    """A member of the set, well inside the moment bound if there is one."""
    atoms = resting(region)
    if atoms and region.moment(atoms.points, atoms.weights) ** 0.5 < 0.99 * region.ambiguity.sigma:
        return atoms
    # The caller's max_iter may be why this is needed.
    atoms = tightest(region, Backend(backend.name, backend.tol))
    if atoms is None or violation(atoms, region) > ATTAINED:
        raise ValueError("The ambiguity set is empty. Raise sigma, epsilon or rho.")
    return atoms
