"""Presses Ctrl-C in one fit for each solver named. Usage: cache_folder solver [solver ...].

`test_interrupts.py` runs this in a process of its own, where a stray press cannot end the suite.
"""

import ctypes
import signal
import sys
import threading

import pytest
import scs
from cvxpy.reductions.solvers.solving_chain import SolvingChain

from sklearn_orwdro import ORWDRORegressor
from sklearn_orwdro.datasets import make_contaminated_regression

# The handler that the operating system would call. `signal.getsignal` knows only Python's own.
installed_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(
    ("PyOS_getsig", ctypes.pythonapi)
)


def press_once_the_solver_listens(pythons_handler, solved):
    """ECOS loses a press in its last step, which a timer could hit."""
    while not solved.wait(0.001):
        if installed_handler(signal.SIGINT) != pythons_handler:
            signal.raise_signal(signal.SIGINT)
            return


def press_at_any_moment(pythons_handler, solved):
    """Clarabel leaves Python's handler in place, and that loses no press."""
    solved.wait(0.3)
    signal.raise_signal(signal.SIGINT)


def count_solves_of_an_interrupted_fit(model, X, y):
    # SCS also listens while it sets up, and discards that press.
    owner, name = (scs.SCS, "solve") if model.solver == "scs" else (SolvingChain, "solve_via_data")
    press = press_at_any_moment if model.solver == "clarabel" else press_once_the_solver_listens
    solve, pressers = getattr(owner, name), []

    def solve_beside_a_presser(*arguments, **options):
        solved = threading.Event()
        pressers.append(
            threading.Thread(target=press, args=(installed_handler(signal.SIGINT), solved))
        )
        pressers[-1].start()
        try:
            return solve(*arguments, **options)
        finally:
            solved.set()
            pressers[-1].join()

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, name, solve_beside_a_presser)
        model.fit(X, y)
    return len(pressers)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # A solve this large and exact lasts about a thousand times the presser's wait.
    data = make_contaminated_regression(1000, 10, noise=0.5, random_state=0)
    for solver in sys.argv[2:]:
        model = ORWDRORegressor(solver=solver, tol=1e-12, memory=sys.argv[1])
        n_solves = count_solves_of_an_interrupted_fit(model, data.X, data.y)
        assert n_solves == 1, f"{solver} solved {n_solves} times"
        assert not hasattr(model, "coef_"), solver
