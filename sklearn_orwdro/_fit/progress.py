"""Progress reports: printed lines, and scikit-learn's callbacks where it has them.

The callbacks are experimental, so no other module touches them.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from .._arrays import Array

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:

    class CallbackSupportMixin:  # type: ignore[no-redef]
        """Before scikit-learn 1.9 there are no callbacks."""

    def with_callbacks(method: Any) -> Any:
        return method


__all__ = ["CallbackSupportMixin", "Progress", "with_callbacks"]

# Finds the slopes and the intercepts, should a callback ask for a model.
Coefficients = Callable[[], tuple[Array, Array]] | None


class Progress:
    """Create it inside a method that is decorated with `with_callbacks`."""

    def __init__(
        self, estimator: Any = None, X: Any = None, y: Any = None, as_attributes: Any = None
    ) -> None:
        """`as_attributes` turns slopes and intercepts into what the estimator's `predict` needs."""
        self.verbose, self.as_attributes = getattr(estimator, "verbose", 0), as_attributes
        self.estimator, self.started, self.n_steps = estimator, time.perf_counter(), 0
        self.n_passes, self.asked_to_stop = 0, False
        # How weights reach a callback is private and changes between versions, so none are passed.
        self.data = {"estimator": estimator, "X": X, "y": y}
        self.context = None
        if hasattr(estimator, "_init_callback_context"):
            self.context = estimator._init_callback_context(max_subtasks=None)
            self.context.call_on_fit_task_begin(**self.data)

    def log(self, message: str) -> None:
        if self.verbose:
            seconds = time.perf_counter() - self.started
            print(f"[{type(self.estimator).__name__}] {seconds:7.2f} s  {message}", flush=True)

    def step(self, stage: str, gap: float, coefficients: Coefficients) -> bool:
        """Report a Newton step. Returns whether a callback asks to stop."""
        self.n_steps += 1
        self.log(f"step {self.n_steps} ({stage}), relative gap about {gap:.1e}")
        attributes = coefficients and (lambda: self.as_attributes(*coefficients()))
        return self._run_callbacks("Newton step", attributes)

    def count_pass(self) -> None:
        """Report a pass over a Dask table. A request to stop waits for the next Newton step."""
        self.n_passes += 1
        self.log(f"pass {self.n_passes} over the rows")
        self._run_callbacks("pass over the rows", None)

    def _run_callbacks(self, name: str, attributes: Any) -> bool:
        if self.context is None:
            return False
        task = self.context.subcontext(task_name=name)
        task.call_on_fit_task_begin(**self.data)
        stop = task.call_on_fit_task_end(**self.data, reconstruction_attributes=attributes)
        self.asked_to_stop |= bool(stop)
        return self.asked_to_stop

    def finish(self) -> None:
        if self.context is not None:
            self.context.call_on_fit_task_end(**self.data, reconstruction_attributes={})
