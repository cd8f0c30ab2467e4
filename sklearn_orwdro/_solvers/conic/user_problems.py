"""The worst case and the best decision for a user's loss."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace

import cvxpy as cp
import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._arrays import Array
from ..._problem.solution import Atoms, Status
from .adversary import worst_atoms
from .backends import Backend
from .capacity import check_size
from .concave_loss import ConcaveLoss
from .decision_loss import DecisionLoss, DecisionSpace
from .minimax import MinimaxResult, minimax
from .moving_rows import MovingRows, can_stay_in_place, most_moving_rows
from .planes import FixedLoss, PiecewiseLoss
from .program import Goal
from .region import Region
from .user_pieces import UserPieces, at_current_values

# A decision is solved for again if its loss differs from the assumed size by this factor. Each
# solve corrects the size by about 1 / tol, and a loss that is 0 at the optimum never settles.
SIZE_MISMATCH = 10.0
MAX_SOLVES = 4
# A backend that stalls at one scale often converges at a nearby one.
SIZE_NUDGE = 2.0

Minimax = Callable[[Region, PiecewiseLoss, Backend, Goal], MinimaxResult]


def check_region_size(region: Region) -> None:
    """Refuse a set that is too large for any loss."""
    if not most_moving_rows(region, 1):
        check_whole_size(region, 1)


def _minimax_for_affine_pieces(region: Region, n_pieces: int) -> Minimax:
    most = most_moving_rows(region, n_pieces)
    if most and can_stay_in_place(region):
        return MovingRows(region, most).minimax
    check_whole_size(region, n_pieces)
    return minimax


def check_whole_size(region: Region, n_pieces: int, extra: int = 0) -> None:
    """Refuse a program in which every row may move, if it is too large."""
    n, dimension = region.points.shape
    cure = "Use fewer samples, columns or pieces"
    cure += ", or moment='trace'." if region.ambiguity.moment == "covariance" else "."
    check_size(region.ambiguity, n, n_pieces, dimension, cure, extra + len(region.limits))


def find_worst_case(
    pieces: UserPieces, region: Region, bounds: tuple[Array, Array], backend: Backend
) -> tuple[float, Atoms]:
    loss: FixedLoss | ConcaveLoss
    if pieces.are_affine():
        loss = at_current_values(*pieces.coefficients(region.unit()), len(region.points))
        method = _minimax_for_affine_pieces(region, loss.n_pieces)
    else:
        loss = ConcaveLoss(pieces, region, bounds)
        method = minimax
        check_whole_size(region, loss.n_pieces, loss.n_multipliers)
        # Refuse a loss that is not finite before the backend meets it.
        inside = np.flatnonzero(~region.outside(region.points))
        loss.values(region.points[inside], inside)
    result = _solve(method, region, loss, backend, Goal.ATOMS)
    _warn_unless_optimal(result, backend)
    return result.risk, worst_atoms(result, loss.values, region, backend)


def find_decision(
    pieces: UserPieces, constraints: Iterable[cp.Constraint], region: Region, backend: Backend
) -> float:
    """Leave the best decision in the user's variables, and return its risk."""
    if not pieces.are_affine():
        raise ValueError(
            "minimize needs pieces that are affine in the point for a fixed decision, and affine "
            "in the decision for a fixed point. Split a maximum into pieces, bound a convex cost "
            "by a new variable in constraints, and multiply the point by a Parameter's .value."
        )
    unit = region.unit()
    space = DecisionSpace(*pieces.coefficients(unit), list(constraints), unit)
    method = _minimax_for_affine_pieces(region, space.constants.size)
    try:
        result = _solve_at_own_size(method, space, region, backend)
    except BaseException:
        space.compiled.clear()
        raise
    space.compiled.store(*result.decision)
    _warn_unless_optimal(result, backend)
    return result.risk


def _solve_at_own_size(
    method: Minimax, space: DecisionSpace, region: Region, backend: Backend
) -> MinimaxResult:
    """Tolerances are relative to the size of the loss, which is known only with the decision."""
    size, result = space.guess_size(), None
    for _ in range(MAX_SOLVES):
        latest = _solve(method, region, DecisionLoss(space, size), backend, Goal.RISK)
        if latest.status is Status.OPTIMAL and latest.report.primal_residual > backend.tol:
            latest = replace(latest, status=Status.STALLED)
        if latest.decision is not None:
            result, found = latest, space.size_at(latest.decision, region) or size
            if not size / SIZE_MISMATCH < found < size * SIZE_MISMATCH:
                size = found
                continue
        elif result is not None:
            result = replace(result, status=Status.STALLED)
        report = latest.report
        if latest.status is not Status.STALLED or report.infeasible or report.unbounded:
            break
        size /= SIZE_NUDGE
    if result is None:
        raise _failure(latest, backend)
    return result


def _solve(
    method: Minimax, region: Region, loss: PiecewiseLoss, backend: Backend, goal: Goal
) -> MinimaxResult:
    try:
        return method(region, loss, backend, goal)
    except cp.SolverError as error:
        raise ValueError(
            f"solver={backend.name!r} lacks a cone that the pieces or constraints need. "
            "Use solver='clarabel'."
        ) from error


def _failure(result: MinimaxResult, backend: Backend) -> Exception:
    if result.report.infeasible:
        return ValueError("No decision meets the constraints. Relax them.")
    if result.report.unbounded:
        return ValueError("The risk has no lower bound. Add constraints that bound the decision.")
    return RuntimeError(
        f"{backend.name} found no decision (status {result.report.status!r}). Raise max_iter, "
        "rescale the decision or try another solver."
    )


def _warn_unless_optimal(result: MinimaxResult, backend: Backend) -> None:
    if result.status is not Status.OPTIMAL:
        caveat = "" if result.decision is None else ", and the decision may miss its constraints"
        bound = "an upper bound that may be loose" if np.isfinite(result.risk) else "unknown"
        warnings.warn(
            f"{backend.name} did not converge: {result.status.value}. The risk is {bound}"
            f"{caveat}. Raise max_iter or tol, or try another solver.",
            ConvergenceWarning,
            stacklevel=4,
        )
