"""What a route to the optimum returns, and whether that is good enough."""

from __future__ import annotations

from dataclasses import dataclass

from ..._arrays import Array
from ..._problem.solution import Status
from .clock import Clock
from .interior import Outcome
from .linearisation import Pairs
from .scales import Scales
from .smoothing import Approach


@dataclass(frozen=True)
class Result:
    x: Array
    risk: float  # the dual objective at x on all rows, and so an upper bound
    status: Status
    approach: Approach  # a start for a similar problem
    pairs: Pairs  # the last small problem,
    outcome: Outcome  # its solution,
    pools: Array  # and for each row, the small problem's row that stands for it


def bound_allowance(outcome: Outcome, scales: Scales, tol: float) -> float:
    """The part of the tolerance that the upper bound may spend on its safety margin."""
    return tol * scales.magnitude(outcome.value) / 8


def verdict(risk: float, outcome: Outcome, scales: Scales, tol: float, clock: Clock) -> Status:
    """Compare the upper bound `risk` with the small problem's optimum."""
    lower = outcome.value if outcome.error <= tol else 0.0  # no loss is negative
    if risk - lower <= tol * scales.magnitude(risk):
        return Status.OPTIMAL
    return clock.stopped or Status.STALLED
