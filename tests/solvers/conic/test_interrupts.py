"""Ctrl-C raises KeyboardInterrupt under every solver, and leaves nothing in the cache."""

import subprocess
import sys

import pytest

from .test_units import SOLVERS

# A timer presses the key once a solve is under way. A fit this exact would take many seconds.
INTERRUPTED_FITS = """
import os, signal, subprocess, sys
import pytest, scs
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from sklearn_orwdro import ORWDRORegressor
from sklearn_orwdro.datasets import make_contaminated_regression

signal.signal(signal.SIGINT, signal.default_int_handler)
timers = []

def under_a_timer(solve):
    def timed(*arguments, **options):
        timers.append(subprocess.Popen(["sh", "-c", f"sleep 0.1; kill -INT {os.getpid()}"]))
        try:
            return solve(*arguments, **options)
        finally:
            timers[-1].wait()
    return timed

data = make_contaminated_regression(400, 10, noise=0.5, random_state=0)
for solver in sys.argv[2:]:
    model = ORWDRORegressor(solver=solver, tol=1e-12, memory=sys.argv[1])
    # SCS discards a press while it sets up, which on a busy machine outlasts any timer.
    owner, name = (scs.SCS, "solve") if solver == "scs" else (SolvingChain, "solve_via_data")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, name, under_a_timer(getattr(owner, name)))
        model.fit(data.X, data.y)
    assert not hasattr(model, "coef_")
assert len(timers) == len(sys.argv[2:]), "a solve was restarted"
"""


@pytest.mark.skipif(sys.platform == "win32", reason="the timer needs a POSIX shell")
def test_ctrl_c(tmp_path):
    command = [sys.executable, "-c", INTERRUPTED_FITS, str(tmp_path), *SOLVERS]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert len(list(tmp_path.rglob("output.pkl"))) == 1  # the metric, and no solution
