"""Ctrl-C raises KeyboardInterrupt under every solver, and leaves nothing in the cache."""

import subprocess
import sys
from pathlib import Path

import pytest

from .test_units import SOLVERS

INTERRUPTED_FITS = Path(__file__).with_name("interrupted_fits.py")


@pytest.mark.skipif(sys.platform == "win32", reason="there the solvers do not listen for signals")
def test_ctrl_c(tmp_path):
    command = [sys.executable, INTERRUPTED_FITS, tmp_path, *SOLVERS]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert len(list(tmp_path.rglob("output.pkl"))) == 1  # the metric, and no solution
