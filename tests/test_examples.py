"""Every example, tutorial and page of the manual runs, and shows what it claims to."""

import os
import re
import runpy
import subprocess
import sys
import textwrap
from pathlib import Path
from types import SimpleNamespace

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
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
    """The script's global names. It has to draw a picture, for the gallery."""
    plt.switch_backend("Agg")
    plt.close("all")
    names = runpy.run_path(path, run_name="__main__")
    assert plt.get_fignums()
    plt.close("all")
    return SimpleNamespace(**names)


def numbers(line):
    return [float(word.replace(",", "")) for word in re.findall(r"-?\d[\d,]*\.?\d*", line)]


def quickstart(lines, script):
    ours, huber, ransac = (numbers(line)[0] for line in lines[1:4])
    assert ours < min(huber, ransac)
    assert "with 33 of the 33 bad ones" in lines[5]
    blamed = {line.split()[0]: numbers(line)[0] for line in lines if "at fault" in line}
    assert (blamed["bmi"], blamed["bp"]) == (17, 16)
    assert "Of five new rows, row 3 has a suspect bmi." in lines
    assert ours < script.bound.risk < 1.15 * ours
    assert 0.1 < script.bound.flagged_share < 0.15


def dirty_cells(lines, script):
    alone, mended = map(numbers, lines)
    assert alone[1] > 50 * alone[0]
    assert mended[0] == alone[0] and mended[-1] < 2 * alone[0]


def pipeline_search(lines, script):
    by_r2, by_trimmed_error = (numbers(line)[-1] for line in lines)
    assert by_trimmed_error < 0.95 * by_r2


def dask_fit(lines, script):
    flagged, score = numbers(lines[-2])
    assert 9.5 < flagged < 10.5
    assert score > 0.9
    assert numbers(lines[-1])[0] < 0.01


def dask_search(lines, script):
    assert numbers(lines[-1])[-1] < 0.5


def plots(lines, script):
    assert np.flatnonzero(~script.model.inlier_mask_).tolist() == list(range(20))
    used = np.count_nonzero(script.path.coefs, axis=1)
    assert used[0] > used[len(used) // 2] >= used[-1]


def newsvendor(lines, script):
    clean, too_large, few_zeros, many_zeros = (numbers(line[16:])[1::2] for line in lines[-4:])
    for _, _, dropped, robust, _ in (clean, too_large, few_zeros):
        assert robust > clean[0] - 0.3 and dropped == pytest.approx(robust, abs=0.3)
    assert few_zeros[3] > max(few_zeros[:2]) + 0.3
    assert many_zeros[-1] > max(many_zeros[:-1]) + 1


def portfolio(lines, script):
    clean, *spoilt = map(numbers, lines[-3:])
    for average, plain, dropped, robust in spoilt:
        assert robust < min(average, plain) - 0.4
        assert [dropped, robust, clean[-1]] == pytest.approx([clean[0]] * 3, abs=0.1)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(path, tmp_path, capsys):
    if path.stem.startswith("dask"):  # its workers import the main script
        script, output = None, run(path, folder=tmp_path)
        assert (ROOT / "docs" / "results" / f"example_{path.stem}.png").exists()
    else:
        script, output = run_in_this_process(path), capsys.readouterr().out
    globals()[path.stem](output.splitlines(), script)


def tutorial(name):
    return run_in_this_process(ROOT / "docs" / "tutorials" / f"{name}.py")


def test_what_the_first_tutorial_says():
    page = tutorial("a_dirty_table")
    assert page.model.coef_[:3] == pytest.approx([0, 1, 0], abs=0.1)
    assert -1 < page.slopes["LinearRegression"][0] < -0.8
    assert page.review.index[0] == 12
    blame = page.blame.loc[12]
    assert list(blame.index[blame > 3]) == ["height", "weight"]
    assert 50 < page.repaired.loc["Ada", "reported_weight"] < 65
    lower, upper = page.pipeline[-1].predict_interval(page.pipeline[0].transform(page.X)).T
    assert 0.85 < page.y.between(lower, upper).mean() < 0.95


def test_what_the_classifiers_tutorial_says():
    page = tutorial("classification")
    test = page.X_test, page.y_test
    assert page.model.loss_ == "hinge"
    assert page.model.score(*test) > max(0.95, page.logistic.score(*test) + 0.05)
    found = (page.spoilt != "nothing") & ~page.model.inlier_mask_
    assert found.sum() >= 18 and (page.blamed[found] == page.spoilt[found]).all()


def test_what_the_wide_tutorial_says():
    page = tutorial("a_wide_table")
    ours, ridge, on_clean_rows = page.errors.values()
    assert ours < min(1.2 * on_clean_rows, 0.8 * ridge)
    assert page.flagged[:9].all() and page.flagged[9:].sum() <= 2
    assert page.model.alpha_ == 0 and page.model.coef_.all()
    assert np.count_nonzero(page.sparse.coef_) < 50
    assert page.sparse.score(page.X_test, page.y_test) < page.model.score(page.X_test, page.y_test)
    assert (page.sparse.inlier_mask_ == page.model.inlier_mask_).all()


def test_what_the_tutorial_on_bounds_says():
    page = tutorial("tolerance_to_bound")
    assert page.slopes["default"].argmax() == 0 and page.slopes["with drift"].argmax() == 1
    default, with_drift = (page.errors[name] / bound.risk for name, bound in page.bounds.items())
    assert default["as they are"] < 1 < default.drop("as they are").min()
    assert with_drift.drop("worst").max() < 0.95
    assert 0.95 < with_drift["worst"] <= 1
    assert all(page.flagged[name] <= bound.flagged_share for name, bound in page.bounds.items())
    assert page.errors.idxmin(axis=1)[["as they are", "worst"]].tolist() == list(page.models)


def code_blocks(name):
    text = (ROOT / name).read_text(encoding="utf-8")
    blocks = re.findall(r"(?m)^\.\. code-block:: python\n\n((?:    .*\n|\n)+)", text)
    return list(map(textwrap.dedent, blocks))


def test_the_readmes_example(tmp_path):
    (code,) = code_blocks("README.rst")
    shown = re.search(r"text\n\n((?:    .*\n)+)", (ROOT / "README.rst").read_text("utf-8"))[1]
    printed = run("-c", code, folder=tmp_path)
    assert re.findall("[a-zA-Z]+", printed) == re.findall("[a-zA-Z]+", shown)
    assert numbers(printed) == pytest.approx(numbers(shown), abs=0.11)  # one step of its last digit


# The manual's pages. Each check gets an iterator, which runs the page's next block of code and
# gives the names that it has so far.
PAGES = {}


def check_of(name):
    return lambda check: PAGES.setdefault(name, check)


def flagged(model):
    return np.flatnonzero(~model.inlier_mask_).tolist()


def covered(y, lower, upper):
    return np.mean((lower <= y) & (y <= upper))


@check_of("flagging")
def _(blocks):
    *_, p = blocks
    assert flagged(p.model) == [3, 7]
    assert p.review[["row", "column"]].to_numpy().tolist() == [[3, "bmi"], [7, "target"]]
    assert p.review["value"][0] == 253
    assert p.blame.loc[[3, 7]].idxmax(axis=1).tolist() == ["bmi", "target"]
    with pytest.warns(UserWarning, match="epsilon=0 is under the share of far rows"):
        p.y[10:30] += 1000
        assert len(flagged(p.model.set_params(epsilon=0).fit(p.X, p.y))) == 22


@check_of("preparing")
def _(blocks):
    p = next(blocks)
    assert p.replaced.to_numpy().sum() == p.replaced["bp"][:5].sum() == 5
    p = next(blocks)
    assert p.lower.min() > 0 and 0.85 < covered(p.wage, p.lower, p.upper) < 0.95
    assert p.model.predict(p.X).sum() < 0.95 * p.wage.sum()
    p = next(blocks)
    misses = np.abs(p.forecasts - p.y[168:]).drop(170)  # months 171 and 182 have a wrong lag
    assert misses.mean() < 2.5 and misses[[171, 182]].max() < 6


@check_of("intervals")
def _(blocks):
    p = next(blocks)
    assert 0.83 < covered(p.y[300:], p.lower, p.upper) < 0.97
    assert 0.83 < covered(p.y[300:], *p.intervals.T) < 0.97


@check_of("uncertainty")
def _(blocks):
    p = next(blocks)
    assert (p.clustered.std_error > 1.3 * p.independent.std_error).all()


@check_of("risk")
def _(blocks):
    p = next(blocks)
    errors = np.abs(p.model.predict(p.X[300:]) - p.y[300:]) + 5 * abs(p.model.coef_[3])
    assert errors.mean() < p.bound.risk < 1.25 * errors.mean()


@check_of("classes")
def _(blocks):
    p = next(blocks)
    assert p.model.loss_ == "log_loss" and sorted(p.suspects["row"][:5]) == [0, 1, 2, 3, 4]


@check_of("coefficients")
def _(blocks):
    p = next(blocks)
    assert list(p.X.columns[p.sparse.coef_ != 0]) == ["sex", "bmi", "bp", "s3", "s5"]
    assert min(p.bounded.coef_[[0, 4]]) >= 0 and p.bounded.coef_[2] == 4
    assert p.rising.coef_.min() == 0
    p = next(blocks)
    assert flagged(p.wide) == list(range(5))
    assert p.wide.coef_[:3].all() and np.count_nonzero(p.wide.coef_) < 50


@check_of("parameters")
def _(blocks):
    *_, p = blocks
    assert -45 < p.search.best_score_ < -25 and any(Path("cache").iterdir())
    assert p.path.coefs[0].any() and not p.path.coefs[-1].any()


@check_of("dask")
def _(blocks):
    rng, slopes = np.random.default_rng(0), [2, 30, -1]
    sales = pd.DataFrame(rng.normal(size=(600, 3)), columns=["area", "rooms", "age"])
    sales["price"] = sales @ slopes + rng.normal(0, 0.1, 600) + 1000 * (sales.index < 9)
    dd.from_pandas(sales, npartitions=3).to_parquet("sales")
    p = next(blocks)
    result = p.t.compute()
    assert result["p"].to_numpy() == pytest.approx(result[p.columns] @ slopes, abs=0.2)
    assert set(range(9)) <= set(index := next(blocks).flagged.index) and len(index) < 15


@check_of("beyond_estimators")
def _(blocks):
    p = next(blocks)
    assert 85 < p.order.value < 100 and p.worst.risk == pytest.approx(p.risk, rel=1e-4)
    *_, p = blocks
    assert p.demand.epsilon == pytest.approx(0.2) and not p.demand.inlier_mask[-2:].any()
    assert p.dearest.risk == pytest.approx(p.sales["price"].mean() + 0.1 * 0.5)
    assert p.scores[p.best_rho] < p.scores[30]


@check_of("stored_models")
def _(blocks):
    p = next(blocks)
    assert (p.restored.predict(p.X) == p.model.predict(p.X)).all()


@check_of("production")
def _(blocks):
    p = next(blocks)
    assert p.alarms["column"][:10].tolist() == ["bp"] * 10 and len(p.alarms) < 14
    pytest.importorskip("skl2onnx", reason="the export to ONNX needs the dev extra")
    onnxruntime = pytest.importorskip("onnxruntime")
    session = onnxruntime.InferenceSession(next(blocks).graph.SerializeToString())
    (exported,) = session.run(None, {"X": p.X.to_numpy("float32")})
    assert exported.ravel() == pytest.approx(p.model.predict(p.X), rel=1e-4)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", PAGES)
def test_what_a_page_says(name, tmp_path, monkeypatch):
    def run_blocks():
        names = {}
        for code in code_blocks(f"docs/{name}.rst"):
            exec(code, names)
            yield SimpleNamespace(**names)

    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    PAGES[name](blocks := run_blocks())
    plt.close("all")
    assert next(blocks, None) is None


def test_every_page_with_code_has_a_check():
    names = {path.stem for path in ROOT.glob("docs/*.rst") if code_blocks(path)}
    assert names - {"index"} == set(PAGES)  # the front page has only a sketch
