"""The time and the memory of one fit at each limit that docs/limits.rst states.

Usage: python benchmarks/limits.py, which rewrites docs/results/limits.rst. Each fit runs in a
process of its own, on one thread, and is ended if it takes too long. It needs Linux.
"""

from __future__ import annotations

import resource
import signal
import subprocess
import sys
import time
from typing import Any

import numpy as np
from reporting import hardware, table, write
from threadpoolctl import threadpool_limits

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor

MOST_SECONDS = 600
# The model, and its table's rows, columns, and outputs or classes.
CASES: dict[str, tuple[Any, int, int, int]] = {
    "5,000 columns": (ORWDRORegressor(), 6000, 5000, 1),
    "50,000 columns": (ORWDRORegressor(), 1000, 50_000, 1),
    "1,000 classes": (ORWDROClassifier(), 10_000, 10, 1000),
    "100 outputs": (ORWDROMultiRegressor(), 2000, 49, 100),
    '100 outputs, loss="max"': (ORWDROMultiRegressor(loss="max"), 2000, 49, 100),
    "covariance class": (ORWDRORegressor(moment="covariance"), 1000, 99, 1),
}


def measure(model: Any, n: int, d: int, k: int) -> None:
    """Print a fit's seconds and its process's peak. Ten columns matter, and 5% of y is wrong."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, d))
    y = X[:, :10] @ rng.normal(size=(10, k)) + rng.normal(size=(n, k))
    if isinstance(model, ORWDROClassifier):
        X += rng.normal(size=(k, d))[labels := np.arange(n) % k]
        y = np.where(np.arange(n) < n // 20, rng.permutation(labels), labels)
    else:
        y = np.squeeze(y + 50 * (np.arange(n) < n // 20)[:, None])
    signal.signal(signal.SIGPROF, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    start = time.process_time()
    try:
        with threadpool_limits(1):
            model.fit(X, y)
        print(f"{time.process_time() - start:,.0f}")
    except KeyboardInterrupt:
        print(f"over {MOST_SECONDS:,}")
    print(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.1f}")


def in_own_process(name: str) -> list[str]:
    cells = subprocess.check_output([sys.executable, __file__, name], text=True).splitlines()
    print(name, *cells, sep="; ", flush=True)
    return cells


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(*CASES[sys.argv[1]])
    else:
        rows = [
            [name, f"{n:,} × {d:,}", *in_own_process(name)] for name, (_, n, d, _) in CASES.items()
        ]
        header = ["Limit", "Table", "Seconds", "Peak GB"]
        write("limits.rst", table(f"One thread of {hardware()}", header, rows))
