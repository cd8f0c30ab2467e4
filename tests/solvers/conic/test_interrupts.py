"""Ctrl-C raises KeyboardInterrupt under every solver, and leaves nothing in the cache."""

import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from sklearn_orwdro import ORWDRORegressor
from sklearn_orwdro.datasets import make_contaminated_regression

from .test_units import SOLVERS

ECOS_LEFT_THE_CONE = -3
INTERRUPTED_FITS = Path(__file__).with_name("interrupted_fits.py")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C is sent as a POSIX signal")


@posix_only
def test_ctrl_c(tmp_path):
    command = [sys.executable, INTERRUPTED_FITS, tmp_path, *SOLVERS]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert len(list(tmp_path.rglob("output.pkl"))) == 1  # the metric, and no solution


@pytest.mark.parametrize(("exit_flag", "n_iter"), [(-4, 0), (-4, 7), (10, 0), (11, 0), (12, 0)])
def test_each_way_in_which_ecos_reports_ctrl_c(monkeypatch, exit_flag, n_iter):
    """Which of them a real press gives depends on what ECOS finds in uninitialised memory."""
    ecos = pytest.importorskip("ecos")
    report = {"info": {"exitFlag": exit_flag, "iter": n_iter}}
    monkeypatch.setattr(ecos, "solve", lambda *arguments, **options: report)
    data = make_contaminated_regression(20, 2, random_state=0)
    with pytest.raises(KeyboardInterrupt):
        ORWDRORegressor(solver="ecos").fit(data.X, data.y)


@posix_only
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_ctrl_c_still_works_after_ecos_breaks_down(monkeypatch):
    ecos = pytest.importorskip("ecos")
    solve, exit_flags = ecos.solve, set()

    def recorded(*arguments, **options):
        raw = solve(*arguments, **options)
        exit_flags.add(raw["info"]["exitFlag"])
        return raw

    monkeypatch.setattr(ecos, "solve", recorded)
    # Rounding decides which tables break down. About one in eight does.
    for seed in range(200):
        data = make_contaminated_regression(60, 3, noise=0.5, random_state=seed)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(ORWDRORegressor(solver="ecos", tol=1e-12).fit, data.X, data.y).result()
        if ECOS_LEFT_THE_CONE in exit_flags:
            break
    assert ECOS_LEFT_THE_CONE in exit_flags
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@posix_only
def test_ctrl_c_still_works_after_two_ecos_fits_at_once(monkeypatch):
    ecos = pytest.importorskip("ecos")
    solve, both = ecos.solve, threading.Barrier(2)

    def together(*arguments, **options):
        with suppress(threading.BrokenBarrierError):
            both.wait(1)
        return solve(*arguments, **options)

    monkeypatch.setattr(ecos, "solve", together)
    data = make_contaminated_regression(300, 5, noise=0.5, random_state=0)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: ORWDRORegressor(solver="ecos").fit(data.X, data.y), range(4)))
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
