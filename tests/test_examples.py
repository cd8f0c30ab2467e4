"""Every example runs, and shows what it claims to."""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def run(*arguments, folder):
    environment = {**os.environ, "MPLBACKEND": "Agg", "PYTHONUTF8": "1", "OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def numbers(line):
    return [float(word.replace(",", "")) for word in re.findall(r"-?\d[\d,]*\.?\d*", line)]


def quickstart(lines, folder):
    ours, huber, ransac = (numbers(line)[0] for line in lines[1:4])
    assert ours < min(huber, ransac)
    assert "with 33 of the 33 bad ones" in lines[5]


def pipeline_search(lines, folder):
    by_r2, by_trimmed_error = (numbers(line)[-1] for line in lines)
    assert by_trimmed_error < 0.95 * by_r2


def dask_search(lines, folder):
    assert numbers(lines[-1])[-1] < 0.5


def plots(lines, folder):
    assert len(list(folder.glob("*.png"))) == 3


def newsvendor(lines, folder):
    average, plain, robust = numbers(lines[-1])[2::2]
    assert robust > max(average, plain) + 3


def portfolio(lines, folder):
    average, plain, robust = numbers(next(line for line in lines if "jumps" in line))
    assert robust < min(average, plain) - 3


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(path, tmp_path):
    globals()[path.stem](run(path, tmp_path, folder=tmp_path).splitlines(), tmp_path)


def test_the_readmes_example(tmp_path):
    text = (ROOT / "README.rst").read_text(encoding="utf-8")
    code = re.search(r"code-block:: python\n\n((?:    .*\n|\n)+)", text)[1]
    score, any_kept, risk = run("-c", textwrap.dedent(code), folder=tmp_path).split()
    assert f"# {float(score):.2f}," in code
    assert f"# {any_kept}:" in code
    assert float(risk) > 0
