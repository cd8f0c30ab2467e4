"""Gives Ctrl-C back to Python when the last running backend has returned.

ECOS and SCS put their own handler in place, and keep the one that they found in a single variable.
So two solves at once leave a backend's handler behind, as some of ECOS's breakdowns do too.
`signal.signal` works only in the main thread, so this goes through Python's C interface.
"""

import ctypes
import signal
import threading
from typing import Any


class _KeepCtrlC:
    def __init__(self) -> None:
        self.lock, self.n_running, self.handler = threading.Lock(), 0, None

    def __enter__(self) -> None:
        with self.lock:
            if not self.n_running:
                self.handler = _call("PyOS_getsig")
            self.n_running += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.n_running -= 1
            if not self.n_running and _call("PyOS_getsig") != self.handler:
                _call("PyOS_setsig", self.handler)


def _call(name: str, *handler: Any) -> Any:
    if not hasattr(ctypes, "pythonapi"):  # only CPython has it
        return None
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, *[ctypes.c_void_p] * len(handler))
    return prototype((name, ctypes.pythonapi))(signal.SIGINT, *handler)


KEEP_CTRL_C = _KeepCtrlC()
