"""Every example runs, and shows what it claims to."""

import os
import re
import runpy
import subprocess
import sys
import textwrap
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parent.parent


def run(*arguments, folder):
    environment = {**os.environ, "MPLBACKEND": "Agg", "PYTHONUTF8": "1", "OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_in_this_process(path):
    """The script's global names."""
    plt.switch_backend("Agg")
    names = runpy.run_path(path, run_name="__main__")
    plt.close("all")
    return SimpleNamespace(**names)


def numbers(line):
    return [float(word.replace(",", "")) for word in re.findall(r"-?\d[\d,]*\.?\d*", line)]


def quickstart(lines, folder):
    ours, huber, ransac = (numbers(line)[0] for line in lines[1:4])
    assert ours < min(huber, ransac)
    assert "with 33 of the 33 bad ones" in lines[5]
    blamed = {line.split()[0]: len(numbers(line)) for line in lines if "at fault" in line}
    assert (blamed["bmi"], blamed["bp"]) == (17, 16)


def dirty_cells(lines, folder):
    alone, mended = map(numbers, lines)
    assert alone[1] > 50 * alone[0]
    assert mended[0] == alone[0] and mended[-1] < 2 * alone[0]


def pipeline_search(lines, folder):
    by_r2, by_trimmed_error = (numbers(line)[-1] for line in lines)
    assert by_trimmed_error < 0.95 * by_r2


def dask_fit(lines, folder):
    flagged, score = numbers(lines[-2])
    assert 9.5 < flagged < 10.5
    assert score > 0.9
    assert numbers(lines[-1])[0] < 0.01


def dask_search(lines, folder):
    assert numbers(lines[-1])[-1] < 0.5


def plots(lines, folder):
    assert len(list(folder.glob("*.png"))) == 4


def newsvendor(lines, folder):
    average, plain, robust = numbers(lines[-1])[2::2]
    assert robust > max(average, plain) + 3


def portfolio(lines, folder):
    average, plain, robust = numbers(next(line for line in lines if "jumps" in line))
    assert robust < min(average, plain) - 3


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(path, tmp_path, monkeypatch, capsys):
    if path.stem.startswith("dask"):  # its workers import the main script
        output = run(path, folder=tmp_path)
    else:
        monkeypatch.setattr(sys, "argv", [str(path), str(tmp_path)])
        run_in_this_process(path)
        output = capsys.readouterr().out
    globals()[path.stem](output.splitlines(), tmp_path)


def tutorial(name):
    return run_in_this_process(ROOT / "docs" / "tutorials" / f"{name}.py")


def test_what_the_first_tutorial_says():
    page = tutorial("a_dirty_table")
    assert page.model.coef_[:3] == pytest.approx([0, 1, 0], abs=0.1)
    assert -1 < page.slopes["LinearRegression"][0] < -0.8
    blame = page.blame[page.flagged].loc[12]
    assert list(blame.index[blame > 3]) == ["height", "weight"]
    assert 50 < page.repaired.loc["Ada", "reported_weight"] < 65
    lower, upper = page.pipeline[-1].predict_interval(page.pipeline[0].transform(page.X)).T
    assert 0.85 < page.y.between(lower, upper).mean() < 0.95


def test_what_the_classifiers_tutorial_says():
    page = tutorial("classification")
    test = page.X_test, page.y_test
    assert page.model.score(*test) > max(0.95, page.logistic.score(*test) + 0.05)
    found = (page.spoilt != "nothing") & ~page.model.inlier_mask_
    assert found.sum() >= 18 and (page.blamed[found] == page.spoilt[found]).all()


def test_the_readmes_example(tmp_path):
    text = (ROOT / "README.rst").read_text(encoding="utf-8")
    code = re.search(r"code-block:: python\n\n((?:    .*\n|\n)+)", text)[1]
    score, any_kept, risk = run("-c", textwrap.dedent(code), folder=tmp_path).split()
    assert f"# {float(score):.2f}," in code
    assert f"# {any_kept}:" in code
    assert float(risk) > 0
