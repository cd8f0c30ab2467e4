"""A primal-dual interior-point method: where it starts, when it restarts and when it gives up."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from .certificate import upper_bound
from .clock import Clock
from .dual import MOMENT, TRANSPORT
from .iterate import Iterate, centred, loosened
from .linearisation import Linearisation, Pairs
from .optimality import Conditions
from .scales import Scales
from .step import take_step

_PATIENCE = 30  # steps without a better iterate before giving up
_HASTY_PATIENCE = 3  # the same where another start is still to come
_BLOCKED = 0.1  # a few steps in a row that are shorter than this call for a new start
_SOFT = 0.02  # λ₁ times a typical radius, over λ₂; below this, unlifted steps tend to stall


@dataclass(frozen=True)
class Outcome:
    iterate: Iterate
    parts: Array  # see centred
    local: Linearisation
    value: float  # the optimum, to within the relative `error`
    error: float
    x: Array  # the iterate's; or, if that missed the tolerance, the best of all steps


class Run:
    """Takes steps, and keeps the best of them and a record of the progress."""

    def __init__(self, now: Conditions, parts: Array, tol: float, clock: Clock) -> None:
        self.tol, self.clock, self.idle, self.trail = tol, clock, 0, [now.iterate.x]
        self.restart(now, parts)
        self.best = self._outcome()

    def restart(self, now: Conditions, parts: Array) -> None:
        self.now, self.parts, self.blocked, self.lowest = now, parts, 0, np.full(4, np.inf)

    def advance(self, patience: int) -> bool:
        """Take a step, unless the run is over or rounding forbids one."""
        if self.best.error <= self.tol or self.idle >= patience or self.clock.stopped:
            return False
        try:
            with np.errstate(all="raise", under="ignore"):
                self.now, length = take_step(self.now, self.parts, self.tol)
        except (FloatingPointError, np.linalg.LinAlgError):
            return False  # the caller sees the error that is left
        now, outcome = self.now, self._outcome()
        if outcome.error < self.best.error:
            self.best = outcome
        self.trail.append(outcome.x)
        self.clock.tick(outcome.x, outcome.error)
        errors = np.array([now.gap, now.infeasibility, outcome.error, now.residual])
        fell = errors < 0.8 * self.lowest
        self.idle = 0 if fell.any() else self.idle + 1
        self.lowest = np.where(fell, errors, self.lowest)
        self.blocked = self.blocked + 1 if length < _BLOCKED else 0
        return True

    def safest(self) -> tuple[float, Array]:
        """The lowest upper bound so far, and its point."""
        pairs, allowance = self.now.pairs, self.tol * self.now.scales.loss
        bounds = [upper_bound(pairs, x, allowance) for x in self.trail]
        lowest = min(range(len(bounds)), key=bounds.__getitem__)
        self.trail = [self.trail[lowest]]
        return bounds[lowest], self.trail[0]

    def result(self) -> Outcome:
        return self.best if self.best.error <= self.tol else replace(self.best, x=self.safest()[1])

    def _outcome(self) -> Outcome:
        now, error = self.now, self.now.error()
        if error <= self.tol and not now.threshold:
            # A pair whose mass is too small to show in the conditions still counts in the bound.
            magnitude = now.scales.magnitude(now.value)
            bound = upper_bound(now.pairs, now.iterate.x, self.tol * magnitude / 4)
            error = max(error, (bound - now.value) / magnitude)
        return Outcome(now.iterate, self.parts, now.local, now.value, error, now.iterate.x)


def minimise(
    pairs: Pairs,
    scales: Scales,
    x: Array,
    gap: float,
    tol: float,
    clock: Clock,
    *,
    blur: float = 0.0,
    threshold: bool = False,
) -> Outcome:
    """Step from `centred(x, gap, blur)` until the error is within `tol`; return the best step."""

    def start(x: Array, gap: float, blur: float, lifted: bool) -> tuple[Conditions, Array]:
        iterate, parts = centred(pairs, x, gap, blur, lifted)
        return Conditions(pairs, scales, iterate, threshold), parts

    lifted = pairs.dual.first_order
    # From a cold start there is no telling whether λ₁ will stay large.
    if lifted and gap < scales.loss and not threshold and _is_soft(pairs, scales, x):
        run = Run(*start(x, gap, blur, False), tol, clock)
        while run.advance(_HASTY_PATIENCE):
            if run.blocked == 2 or not _is_soft(pairs, scales, run.now.iterate.x):
                break
        if run.best.error <= tol or clock.stopped:
            return run.result()

    run, retreat, bound = Run(*start(x, gap, blur, lifted), tol, clock), 1, np.inf
    while run.advance(_PATIENCE):
        # Where restarts have not helped, short steps may be the only way on.
        if run.blocked < max(2, np.log2(retreat)):
            continue
        # The iterate has drifted to the boundary. Centre it again, further back each time.
        before, (bound, safest) = bound, run.safest()
        retreat = 4 if bound < 0.95 * before and not threshold else 4 * retreat
        # No loss is negative, so such a bound means that the pairs lack some needed pieces.
        if retreat > 1e6 or bound < -scales.loss and not threshold:
            break
        x, gap = run.now.iterate.x, retreat * max(run.now.gap, run.now.infeasibility)
        if gap > 10 * scales.magnitude(bound) and not threshold:  # it has run off
            x, gap = safest, 10 * scales.magnitude(bound) / np.sqrt(retreat)
        run.restart(*start(loosened(pairs.dual, scales, x, gap), gap, 0.0, lifted))
    return run.result()


def resume(
    pairs: Pairs, scales: Scales, iterate: Iterate, parts: Array, tol: float, clock: Clock
) -> Outcome:
    """Go on from the end of a similar run, for as long as that goes well."""
    run = Run(Conditions(pairs, scales, iterate), parts, tol, clock)
    while run.blocked < 2 and run.advance(_HASTY_PATIENCE):
        pass
    return run.result()


def _is_soft(pairs: Pairs, scales: Scales, x: Array) -> bool:
    """Whether the gains of order 1 are smooth enough in λ₂ for an iterate that is not lifted.

    That takes fewer and cheaper steps. But as λ₁ falls, λ₂ ≥ ‖a‖ becomes a wall.
    """
    if pairs.dual.covariance:
        return False
    return bool(x[MOMENT] * np.sqrt(scales.squared_radius) > _SOFT * x[TRANSPORT])
