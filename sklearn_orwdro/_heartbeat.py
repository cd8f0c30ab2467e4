"""Lets a long loop say that it is at work, without knowing who listens."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_INTERVAL = 1.0  # seconds between two reports, so that a quick fit makes none
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def heartbeat(work: str) -> None:
    if listener := _listener.get():
        listener(work)


@contextmanager
def reporting(log: Callable[[str], None]) -> Iterator[None]:
    """Pass this thread's heartbeats on to `log`, at most one in each interval."""
    last = time.perf_counter()

    def listen(work: str) -> None:
        nonlocal last
        if time.perf_counter() - last >= _INTERVAL:
            last = time.perf_counter()
            log(work)

    token = _listener.set(listen)
    try:
        yield
    finally:
        _listener.reset(token)
