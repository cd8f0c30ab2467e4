"""The solver's one loop.

    start -> solve a working set -> bound the risk on all rows -> done, or recover and solve again

The objective at any point is an upper bound on its model's risk, and the optimum of a working set
is a lower bound on the best risk. The loop ends when the two meet. A small problem is a working set
that holds everything, and a warm start is only another first state.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..._problem.rows import RowBlocks, ScaledRows
from ..._problem.solution import Status
from . import constants, interior_point
from .aggregation import WorkingSet
from .dual import Dual, Point
from .monitor import IterationMonitor
from .smoothing import approach
from .start import Scales, Start, WarmStart, exact_start, fingerprint, loosened


class Loop:
    """After `minimise`, `x` is the best point found and `risk` its objective on all rows."""

    start: Start  # of the next run of the interior-point method
    run: interior_point.Run  # the last one
    smoothed: Start | None  # see WarmStart
    point: Point  # `x` with its cushion

    def __init__(
        self, dual: Dual, rows: RowBlocks, scales: Scales, tol: float, monitor: IterationMonitor
    ) -> None:
        self.dual, self.rows, self.scales, self.tol, self.monitor = dual, rows, scales, tol, monitor
        self.working_set = WorkingSet(dual, rows, scales, tol)
        self.x, self.risk, self.lower_bound = scales.guess, np.inf, dual.floor
        self.n_setbacks = 0  # runs that got stuck since the last real progress

    def minimise(self, earlier: WarmStart | None = None) -> Status:
        self.begin(earlier)
        while True:
            before = self.risk
            self.solve_working_set()
            miss = self.certify()
            if status := self.status():
                if not hasattr(self, "point"):
                    raise FloatingPointError("The solver found no model whose risk is a number.")
                return status
            self.recover(miss, before - self.risk)

    def begin(self, earlier: WarmStart | None) -> None:
        """Choose the first start, and fill the working set there unless it holds everything."""
        dual, scales = self.dual, self.scales
        near, self.smoothed = Start(scales.guess, scales.cold_gap), None
        if earlier:
            near, self.smoothed = earlier.start(dual, self.rows, scales), earlier.smoothed
        firm = not dual.moves  # without transport, the optimal multipliers are mostly moderate
        if self.working_set.complete:
            self.start_at(near.x, near.gap, firm)
            return
        if scales.exact:  # all rows tie, and smoothing would only blur that
            exact = exact_start(dual, scales)
            near = replace(exact, x=near.x) if earlier else exact
        elif near.gap > constants.NEAR_GAP * scales.loss:
            self.smoothed, near, _ = approach(dual, self.rows, scales, self.monitor, self.smoothed)
        self.working_set.refine(dual.point(near.x, near.friction), near.risk, True, near.width)
        gap = constants.SMOOTHED_GAP * near.gap
        self.start = Start(loosened(dual, dual.finite(near.x), gap), gap, ramp=near.ramp, firm=firm)

    def start_at(self, x: Array, gap: float, firm: bool) -> None:
        self.start = Start(loosened(self.dual, x, gap), gap, firm=firm)

    def solve_working_set(self) -> None:
        # Where new starts have not helped, short steps may be the only way on.
        patience = max(constants.BLOCKED_STEPS, int(constants.PATIENCE * self.n_setbacks))
        self.run = interior_point.solve(
            self.working_set.pairs, self.scales, self.start, self.tol, self.monitor, patience
        )

    def certify(self) -> float:
        """Update both bounds, in one pass. Returns what the working set missed."""
        run, dual = self.run, self.dual
        risk = run.point.outside_rows() + self.rows.blocks.total(_row_total, run.point)
        if risk <= self.risk:
            self.x, self.point, self.risk = dual.feasible(run.x), run.point, max(risk, dual.floor)
        if run.error <= self.tol:
            self.lower_bound = max(self.lower_bound, run.closest.value)
        if self.lower_bound > self.risk + self.tol * self.scales.magnitude(self.risk):
            self.lower_bound = dual.floor  # an estimate, which the exact upper bound refutes
        return risk - run.objective

    def status(self) -> Status | None:
        """Why the loop ends, if it does."""
        if self.risk - self.lower_bound <= self.tol * self.scales.magnitude(self.risk):
            return Status.OPTIMAL
        if self.monitor.stopped:
            return self.monitor.stopped
        if self.n_setbacks <= constants.MAX_SETBACKS:
            return None
        # Only rounding can keep the bounds apart once a complete working set is solved.
        return Status.NUMERICAL if self.run.status is Status.OPTIMAL else self.run.status

    def recover(self, miss: float, progress: float) -> None:
        """Give the working set what it missed, and start again, from further back if need be."""
        run, magnitude = self.run, self.scales.magnitude(self.risk)
        allowed = max(constants.POOLING_TOL * self.tol, constants.MISS_SHARE * min(run.error, 1))
        missed = miss > allowed * magnitude and not self.working_set.complete
        close = miss < max(self.start.gap / constants.MISS_GAP, constants.CLOSE_MISS * magnitude)
        # Where new starts do not help, the working set may lack a pair that bounds its optimum.
        if missed or (self.n_setbacks > 1 and not self.working_set.complete):
            self.working_set.refine(run.point, self.risk, is_reference=close)
        # A working set that lacks much may have no optimum. The start was not to blame then.
        start_was_good = missed and (
            run.status is Status.OPTIMAL or run.objective < self.dual.floor
        )
        if not start_was_good:
            self.retreat(progress)
        elif close:
            gap = min(constants.MISS_GAP * miss, max(self.start.gap, miss))
            self.start_at(run.x, gap, self.start.firm)

    def retreat(self, progress: float) -> None:
        """Start again at the best point, with a wider gap than at the last setback."""
        run, still_open = self.run, max(self.risk - self.run.closest.value, 0.0)
        negligible = self.tol * self.scales.magnitude(self.risk)
        if progress > constants.RETREAT_PROGRESS * still_open + negligible:
            self.n_setbacks = 0
        self.n_setbacks += 1
        gap = min(constants.RETREAT**self.n_setbacks * run.last_gap, self.scales.cold_gap)
        self.start_at(self.x, gap, firm=run.error < constants.DRIFT_ERROR and not self.start.firm)

    def warm_start(self) -> WarmStart:
        dual, known = self.dual, fingerprint(self.dual, self.rows)
        return WarmStart(self.x, self.risk, dual.budgets, dual.kept, known, self.smoothed)


def _row_total(rows: ScaledRows, point: Point) -> float:
    return point.row_total(point.best_excess_losses(rows), rows)
