"""Normalise, run the backend, and decide from the certificate whether it succeeded."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._problem.solution import Status
from .backends import Backend, BackendReport
from .certificate import Multipliers, certify, gains_from_moving
from .compiled_programs import program_for
from .planes import PiecewiseLoss
from .program import DualProgram, Goal, TransportPlan
from .region import Region

# Rows beyond this many units are left out at first. That only weakens the adversary, so the
# backend's lower bound stands, and the certificate shows whether they mattered.
FIRST_HORIZON = 1e2
LAST_HORIZON = 10  # over tol; a farther row shifts the mean by under a tenth of the tolerance
# A risk below this share of the loss's size is held to an absolute tolerance.
SMALL_RISK = 1e-2


@dataclass(frozen=True)
class MinimaxResult:
    decision: Any
    risk: float  # an upper bound; inf if the backend gave nothing to certify
    scale: float  # what errors in the risk are relative to
    status: Status
    report: BackendReport
    plans: tuple[TransportPlan, ...] = ()  # one for each attempt, if the goal is the atoms
    gains: Array | None = None  # (n,), from letting each row move, if only some could


def minimax(
    region: Region, loss: PiecewiseLoss, backend: Backend, goal: Goal, moving: Array | None = None
) -> MinimaxResult:
    """If `moving` marks some rows, the backend holds the others in place. See `moving_rows`."""
    unit, size = region.unit(), loss.size(region)
    scaled = region.in_units(unit)
    best: MinimaxResult | None = None
    plans = []
    lower, n_iter, held = -np.inf, 0, 0
    for horizon in (FIRST_HORIZON, LAST_HORIZON / backend.tol):
        near = scaled.within(horizon)
        if near.sum() <= held:
            continue
        held = near.sum()
        if moving is None:
            program = program_for(region, loss, near, unit, goal)
        else:
            in_place = near & ~moving & ~region.outside(region.points)
            program = DualProgram(region, loss, near & moving, unit, goal, in_place)
        report, bound = program.solve(scaled, 1 / size, backend)
        solved = report.has_point
        candidate = loss.read(program.planes, unit, 1 / size, solved)
        decision, risk, gains = None, np.inf, None
        if candidate is not None:
            blank = Multipliers(np.zeros((region.points.shape[1],) * 2), 1.0)
            groups = loss.groups(near)
            decision = candidate.decision
            planes = candidate.slopes[groups] * (unit / size), candidate.constants[groups] / size
            multipliers = program.multipliers() if solved else blank
            risk = candidate.cost + size * certify(scaled, *planes, multipliers)
            if solved and moving is not None:
                gains = gains_from_moving(scaled, *planes, multipliers)
        if solved and goal is Goal.ATOMS:
            plans.append(program.plan())
        n_iter += report.n_iter
        status = Status.MAX_ITER if report.exhausted else Status.STALLED
        scale = max(abs(risk), SMALL_RISK * size)
        result = MinimaxResult(decision, risk, scale, status, report, gains=gains)
        if best is None or risk < best.risk:
            best = result
        # A lower bound above a certified risk is wrong, and so proves nothing.
        if size * bound <= best.risk + backend.tol * best.scale:
            lower = max(lower, size * bound)
        if np.isfinite(best.risk) and best.risk - lower <= backend.tol * best.scale:
            best = replace(best, status=Status.OPTIMAL)
            break
        if report.exhausted or report.infeasible:
            break
    assert best is not None
    return replace(best, report=replace(best.report, n_iter=n_iter), plans=tuple(plans))
