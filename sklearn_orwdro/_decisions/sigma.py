"""Chooses an ambiguity set's bound on the second moment, or checks the user's."""

from __future__ import annotations

import numpy as np

from .._problem.ambiguity_parameters import DEFAULT_SLACK
from .._problem.rows import ScaledRows
from .._problem.solution import Atoms
from .._solvers.conic import ConicSolver
from .._solvers.conic.least_moment import smallest_sigma, unmoved_member
from .._solvers.conic.region import Region
from .._solvers.conic.user_problems import check_whole_size
from .._validation.parameters import EmptySetError

# The automatic sigma, in the samples' unit of length, where they all tie and rho is 0.
_TIED_SIGMA = 1e-6
_INTERIOR = 1.001  # a conic solver needs members that meet the bound strictly
_ROUNDING = 1e-9  # relative; a sigma this close to the least one is taken to equal it
_ADVICE_MARGIN = 1.02  # keeps an advised sigma feasible when it is printed to three digits


def choose_sigma(region: Region, solver: ConicSolver) -> float:
    """A bound that the rows meet as they are, and still meet after a move of rho in W_2.

    The rows may hold outliers that no screening can tell. So their spread counts only up to
    `DEFAULT_SLACK` times that of the 1 - epsilon share nearest the centre.
    """
    ambiguity, (n, dimension) = region.ambiguity, region.points.shape
    feasible = _feasible_sigma(region, solver, np.inf)
    whole = region.sigma_of(Atoms(region.points, region.weights, np.arange(n)))
    spread = np.clip(whole, feasible, DEFAULT_SLACK * feasible)
    # By the triangle inequality, a move adds at most its Euclidean length to the spread.
    room = ambiguity.rho * (np.sqrt(dimension) if ambiguity.norm == np.inf else 1.0)
    return float(_INTERIOR * (spread + room)) or _TIED_SIGMA * region.unit()


def check_sigma(region: Region, solver: ConicSolver) -> None:
    """Raise unless the region's sigma leaves it a member."""
    sigma = region.ambiguity.sigma
    feasible = _feasible_sigma(region, solver, sigma)
    if feasible > sigma * (1 + _ROUNDING):
        raise EmptySetError(
            f"The ambiguity set is empty: sigma={sigma:.6g} is below the smallest "
            f"feasible value, {feasible:.6g}. Use sigma={_ADVICE_MARGIN * feasible:.3g} or "
            "more, or sigma='auto', or raise epsilon or rho."
        )


def _feasible_sigma(region: Region, solver: ConicSolver, enough: float) -> float:
    """That of the nearest rows if it is at most `enough`, and otherwise the smallest one."""
    unmoved, n = unmoved_member(region), len(region.points)
    if unmoved is not None and (feasible := region.sigma_of(unmoved)) <= enough:
        return feasible
    if not len(region.limits):
        rows = ScaledRows(region.points, np.empty((n, 0)), region.weights, np.array([0, n]))
        return solver.smallest_sigma(rows, region.ambiguity)
    check_whole_size(region, 1)
    feasible = smallest_sigma(region, solver.backend)
    if np.isinf(feasible):
        share = region.weights @ region.outside(region.points)
        raise EmptySetError(
            f"The ambiguity set is empty: a share {share:.3g} of the samples lies outside the "
            "support. Raise epsilon to that share, raise rho, or widen bounds and support."
        )
    return feasible
