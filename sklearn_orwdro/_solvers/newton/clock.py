"""Counts Newton steps across the solver's phases, and reports them."""

from collections.abc import Callable

from ..._arrays import Array
from ..._problem.solution import Status


class Clock:
    def __init__(self, max_iter: int, on_step: Callable[[Array, float], bool]) -> None:
        self.max_iter, self.on_step = max_iter, on_step
        self.n_iter = 0
        self.stopped: Status | None = None

    def tick(self, x: Array, gap: float) -> None:
        """Record a step that reached `x`, with an estimate of its relative gap."""
        self.n_iter += 1
        if self.on_step(x, gap):
            self.stopped = Status.STOPPED
        elif self.n_iter >= self.max_iter:
            self.stopped = Status.MAX_ITER
