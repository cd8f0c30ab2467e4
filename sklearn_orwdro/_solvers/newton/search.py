"""The two routes to the optimum, each of which certifies its result on all rows."""

from __future__ import annotations

import numpy as np

from ..._problem.solution import Status
from . import interior
from .certificate import safe_point, upper_bound
from .clock import Clock
from .covariance import CovariancePairs
from .dual import MOMENT, TRANSPORT, Dual
from .iterate import loosened
from .linearisation import Pairs
from .optimum import Forecast, Optimum
from .result import Result, bound_allowance, verdict
from .scales import Scales
from .shortcuts import Shortcuts
from .smoothing import Approach
from .start import adapted, levelled, near_optimum
from .sweep import Sweeper
from .trace import TracePairs
from .working_set import Survey, WorkingSet, initial_singles

# An Approach serves any problem with as many unknowns.
Start = Approach | Optimum


def all_pairs(dual: Dual) -> Pairs:
    rows = dual.problem.rows
    pieces = np.arange(dual.n_pieces)[:, None] + dual.n_pieces * rows.group_of(np.arange(len(rows)))
    return (CovariancePairs if dual.covariance else TracePairs)(dual, rows, pieces)


def cold_gap(dual: Dual, scales: Scales) -> float:
    return 5 * scales.moment_cost(dual)


def find_optimum(
    dual: Dual, tol: float, clock: Clock, earlier: Start | None
) -> tuple[Result, Start]:
    """The result, and a start for the next problem."""
    last = earlier if isinstance(earlier, Optimum) and earlier.serves(dual) else None
    approach = earlier.approach if isinstance(earlier, Optimum) else earlier
    if approach and len(approach.x) != dual.size:
        approach = None
    scales = Scales.of(dual, last.scales if last else None)
    forecast = last.forecast(dual) if last else None

    result = None
    if last and last.ending and last.ambiguity.epsilon == dual.ambiguity.epsilon:
        result = Shortcuts(dual, scales, tol, clock, last).resume(last.ending)
    elif last and forecast and not (scales.exact or _is_small(dual)):
        result = Shortcuts(dual, scales, tol, clock, last).skip_smoothing(forecast)
    if result is None and _is_small(dual):
        result = _solve_outright(dual, scales, tol, clock, approach, forecast)
    result = result or _solve_by_working_set(dual, scales, tol, clock, approach)

    if dual.problem.key is None or result.status is not Status.OPTIMAL:
        return result, result.approach
    return result, Optimum.of(dual, scales, result, forecast)


def _is_small(dual: Dual) -> bool:
    """Whether pooling would not pay, or, in the covariance class, is not possible."""
    n, singles = len(dual.problem.rows), initial_singles(dual)
    small = n * dual.n_pieces <= 6 * singles + 500 or n <= singles and dual.n_pieces <= 64
    return small or dual.covariance


def _solve_outright(
    dual: Dual,
    scales: Scales,
    tol: float,
    clock: Clock,
    earlier: Approach | None,
    forecast: Forecast | None,
) -> Result:
    pairs = all_pairs(dual)
    x, gap = scales.start, cold_gap(dual, scales)
    if earlier is not None:
        gap = min(0.1, forecast.gap if forecast else 1) * scales.loss
        x = forecast.x if forecast else adapted(dual, scales, earlier.x)
        x = loosened(dual, scales, x, gap)
    outcome = interior.minimise(pairs, scales, levelled(pairs, x), gap, tol / 2, clock)
    x = outcome.x
    risk = upper_bound(pairs, x, bound_allowance(outcome, scales, tol))
    status = verdict(risk, outcome, scales, tol, clock)
    if status is Status.STALLED and earlier is not None:
        # An earlier optimum lies at the boundary, where the iterate can get trapped.
        cold = _solve_outright(dual, scales, tol, clock, None, None)
        if cold.status is Status.OPTIMAL or cold.risk < risk:
            return cold
        status = cold.status
    approach = Approach(x, 0.05 * scales.loss, 1e-3 * scales.loss, 0.0)
    return Result(x, risk, status, approach, pairs, outcome, np.arange(len(pairs.rows)))


def _solve_by_working_set(
    dual: Dual, scales: Scales, tol: float, clock: Clock, earlier: Approach | None
) -> Result:
    sweeper = Sweeper(dual, dual.problem.rows)
    approach = near_optimum(sweeper, scales, clock, earlier)
    survey = Survey.at(sweeper, dual.point(approach.x, approach.friction), scales.squared_radius)
    start = approach.x.copy()
    if approach.friction:
        # λ₂ takes over what the friction charged for the longest move.
        share = approach.friction / (approach.friction + start[MOMENT])
        start[TRANSPORT] += share * max(0.0, survey.tension.max())
    working_set = WorkingSet(sweeper, survey, scales, tol * scales.loss / 10, approach.smoothing)
    x, risk, gap, blur = start, np.inf, 10 * approach.gap, 0.3 * approach.smoothing
    while True:
        pairs = working_set.pairs()
        outcome = interior.minimise(pairs, scales, start, gap, tol / 2, clock, blur=blur)
        allowance = bound_allowance(outcome, scales, tol)
        reached = upper_bound(sweeper, outcome.x, allowance)
        close = reached < min(risk, outcome.value + approach.gap)
        if reached < risk:
            x, risk = outcome.x, reached
        status = verdict(risk, outcome, scales, tol, clock)
        cold = start is scales.start
        if status is not Status.STALLED or working_set.complete and cold:
            return Result(x, risk, status, approach, pairs, outcome, working_set.pools)
        if outcome.error > tol and not cold or working_set.complete:
            start, gap, blur = scales.start, cold_gap(dual, scales), 0.0
        point = safe_point(dual, outcome.x, allowance)
        working_set.refine(Survey.at(sweeper, point, scales.squared_radius), close)
