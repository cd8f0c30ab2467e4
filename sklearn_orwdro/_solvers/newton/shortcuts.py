"""Quick ways from the optimum under one ambiguity set to that under a similar one.

Each poses one small problem, and its result counts only if it is certified on all rows.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..._problem.solution import Status
from . import interior
from .certificate import upper_bound
from .clock import Clock
from .dual import Dual
from .iterate import loosened
from .optimum import Ending, Forecast, Optimum
from .pooling import meets_sigma, pooled
from .result import Result, bound_allowance, verdict
from .scales import Scales
from .sweep import Sweeper
from .trace import TracePairs
from .working_set import Survey, WorkingSet, initial_singles

_CROWD = 0.22  # rows in reach of a change, over single rows; with more, the pools are often wrong


class Shortcuts:
    def __init__(self, dual: Dual, scales: Scales, tol: float, clock: Clock, last: Optimum) -> None:
        self.dual, self.scales, self.tol, self.clock, self.last = dual, scales, tol, clock, last
        self.sweeper = Sweeper(dual, dual.problem.rows)

    def resume(self, ending: Ending) -> Result | None:
        """Go on from the last iterate, with the same pools."""
        small = pooled(self.dual, ending.pools)
        if not meets_sigma(small):
            return None
        pairs = TracePairs(small, small.problem.rows, ending.pieces)
        iterate = self.last.resumed(ending, self.dual)
        outcome = interior.resume(
            pairs, self.scales, iterate, ending.parts, self.tol / 2, self.clock
        )
        return self._certified(pairs, outcome, ending.pools)

    def skip_smoothing(self, forecast: Forecast) -> Result | None:
        """Pool the rows at the forecast, if few of them are within its error of changing."""
        dual, scales, singles = self.dual, self.scales, initial_singles(self.dual)
        # As gains spread over about one loss, a long move is not worth a survey.
        if forecast.move * len(dual.problem.rows) > 3 * _CROWD * singles:
            return None
        survey = Survey.at(self.sweeper, dual.point(forecast.x), scales.squared_radius)
        reach = forecast.move * scales.loss / np.sqrt(2 * scales.squared_radius)
        if np.count_nonzero(survey.margins.min(axis=0) < reach) > _CROWD * singles:
            return None
        working_set = WorkingSet(self.sweeper, survey, scales, self.tol * scales.loss / 10, 0.0)
        pairs, gap = working_set.pairs(), forecast.gap * scales.loss
        start = loosened(dual, scales, forecast.x, gap)
        outcome = interior.minimise(pairs, scales, start, gap, self.tol / 2, self.clock)
        return self._certified(pairs, outcome, working_set.pools)

    def _certified(
        self, pairs: TracePairs, outcome: interior.Outcome, pools: Array
    ) -> Result | None:
        allowance = bound_allowance(outcome, self.scales, self.tol)
        risk = upper_bound(self.sweeper, outcome.x, allowance)
        status = verdict(risk, outcome, self.scales, self.tol, self.clock)
        if status is Status.STALLED:
            return None
        return Result(outcome.x, risk, status, self.last.approach, pairs, outcome, pools)
