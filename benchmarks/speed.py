"""Time whole fits against their rivals, on the paper's corruption model.

Usage: python benchmarks/speed.py [--huge]. It rewrites docs/results/speed.rst and speed.png.
--huge adds 10,000,000 rows from a memory map, which needs 2 GB of disk and 8 GB of memory.
R's lmrob and rq are timed too if Rscript has robustbase and quantreg.
"""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from reporting import RESULTS, hardware, table, write
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import (
    HuberRegressor,
    LassoCV,
    LogisticRegression,
    QuantileRegressor,
    RANSACRegressor,
)
from sklearn.svm import LinearSVC
from sklearn.utils import Bunch
from threadpoolctl import threadpool_limits

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor
from sklearn_orwdro.datasets import (
    make_contaminated_classification,
    make_contaminated_multiregression,
    make_contaminated_regression,
)

NOISE = 0.5
NOISES = (0.0, NOISE)  # the paper's targets have none
R_RIVALS = {
    "lmrob": "robustbase::lmrob(y ~ x)",
    'rq, "fn"': 'quantreg::rq(y ~ x, method = "fn")',
    'rq, "pfn"': 'quantreg::rq(y ~ x, method = "pfn")',
}
R_SCRIPT = (
    'rows <- matrix(readBin("{path}", "double", {n} * ({d} + 1)), {n}, byrow = TRUE); '
    "y <- rows[, 1]; x <- rows[, -1]; set.seed(0); options(warn = -1); "
    'invisible(lapply(c("robustbase", "quantreg"), loadNamespace)); times <- c(); '
    "while (sum(times) < 0.5) times <- c(times, system.time(fit <- {call})[[3]]); "
    "cat(mean(times), coef(fit))"
)
RIVALS = {
    "Huber": HuberRegressor(),
    "RANSAC": RANSACRegressor(random_state=0),
    "Quantile": QuantileRegressor(alpha=0),
    "Quantile, alpha=1": QuantileRegressor(),
    "LinearSVC": LinearSVC(random_state=0),
}
RACES = [
    ("Huber", 100_000, 20),
    ("Huber", 1_000_000, 20),
    ("Quantile", 5000, 10),
    ("Quantile, alpha=1", 5000, 10),
    ("RANSAC", 10_000, 100),
    ("RANSAC", 200, 10),
    ("LinearSVC", 100_000, 20),
]
CONIC_RACES = [
    (2000, "trace", "plain cvxpy"),
    (2000, "trace", "ecos"),
    (200, "covariance", "clarabel"),
]
PAPERS_SETTINGS = {"metric": "euclidean", "epsilon": 0.1, "rho": 0.1, "sigma": 2 * 11**0.5}
WARM_PATHS = [
    ("regressor", ORWDRORegressor(), 200, 10),
    ("regressor", ORWDRORegressor(), 5000, 10),
    ("regressor", ORWDRORegressor(), 100_000, 20),
    ("regressor, given parameters", ORWDRORegressor(**PAPERS_SETTINGS), 5000, 10),
    ("classifier", ORWDROClassifier(), 5000, 10),
]
WIDE_SHAPES = (100, 500), (100, 5000), (200, 20_000)
regression = partial(make_contaminated_regression, random_state=0)


def table_for(model: Any, n: int, d: int, noise: float) -> Bunch:
    make = partial(make_contaminated_classification, random_state=0)
    return (make if is_classifier(model) else regression)(n, d, noise=noise)


def seconds(
    work: Callable[[], Any], budget: float = 0.5, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The median of the runs that fit in the budget, and of three unless one takes two seconds."""
    times: list[float] = []
    while sum(times) < budget or len(times) < 3 and times[0] < 2:
        start = clock()
        work()
        times.append(clock() - start)
    return float(np.median(times))


def peak_bytes(work: Callable[[], Any]) -> int:
    """Tracing slows a fit down, so this takes a run of its own."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def race(model: Any, data: Bunch) -> tuple[float, str]:
    """The time of a fit, and its coefficients' error. A classifier's have no scale."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        taken = seconds(lambda: model.fit(data.X, data.y))
    coef = np.ravel(getattr(model, "estimator_", model).coef_)
    if hasattr(model, "classes_"):
        coef = coef / np.linalg.norm(coef)
    unfinished = any(issubclass(each.category, ConvergenceWarning) for each in caught)
    return taken, f"{np.linalg.norm(coef - data.coef):.3f}" + " (not converged)" * unfinished


def against_scikit_learn() -> str:
    rows = []
    for name, n, d in RACES:
        for noise in NOISES:
            model = ORWDROClassifier() if is_classifier(RIVALS[name]) else ORWDRORegressor()
            data = table_for(model, n, d, noise)
            ours, error = race(model, data)
            theirs, their_error = race(clone(RIVALS[name]), data)
            floor = seconds(lambda X=data.X: X.T @ X, budget=0.2)
            rows.append(
                [f"{n:,} × {d}", noise, f"{ours:.3g}", error, name, f"{theirs:.3g}", their_error]
                + [f"{ours / theirs:.2g}", f"{ours / floor:,.0f}"]
            )
    header = ["Table", "Noise", "Ours, s", "Error", "Rival", "Rival, s", "Its error"]
    return table("Default fits", [*header, "Ours / rival", "Ours / XᵀX"], rows)


def many_classes(k: int, n: int, d: int) -> Bunch:
    """The best of k noisy linear scores, with a tenth of the rows mirrored and stretched."""
    rng = np.random.default_rng(0)
    clean, bad = rng.normal(size=(n, d)), np.arange(n) < n // 10
    scores = clean @ rng.normal(size=(d, k)) / d**0.5 + NOISE * rng.normal(size=(n, k))
    return Bunch(X=np.where(bad[:, None], -10 * clean, clean), y=scores.argmax(1), X_clean=clean)


def on_clean_rows(data: Bunch) -> None:
    LogisticRegression().fit(data.X_clean, data.y)


def one_output_at_a_time(data: Bunch) -> None:
    for y in data.y.T:
        ORWDRORegressor().fit(data.X, y)


def fitting(model: Any) -> Callable[[Bunch], Any]:
    return lambda data: model.fit(data.X, data.y)


def every_loss() -> str:
    two_classes = partial(make_contaminated_classification, noise=NOISE, random_state=0)
    outputs = partial(make_contaminated_multiregression, n_targets=8, noise=NOISE, random_state=0)
    ten_classes = partial(many_classes, 10)
    noisy, log_loss = partial(regression, noise=NOISE), ORWDROClassifier(loss="log_loss")
    logistic, huber = ("LogisticRegression", on_clean_rows), ("Huber", fitting(RIVALS["Huber"]))
    svc, trace = (
        ("LinearSVC", fitting(RIVALS["LinearSVC"])),
        ("trace class", fitting(ORWDRORegressor())),
    )
    races = [
        ("log loss", log_loss, two_classes, 100_000, 20, logistic),
        ("log loss, 10 classes", log_loss, ten_classes, 50_000, 20, logistic),
        ("hinge, 10 classes", ORWDROClassifier(loss="hinge"), ten_classes, 50_000, 20, svc),
        ("default, 10 classes", ORWDROClassifier(), ten_classes, 50_000, 20, logistic),
        ("8 outputs", ORWDROMultiRegressor(), outputs, 5000, 20, ("8 fits", one_output_at_a_time)),
        ("covariance class", ORWDRORegressor(moment="covariance"), noisy, 10_000, 20, trace),
        ("Huber's loss", ORWDRORegressor(loss="huber"), noisy, 100_000, 20, huber),
        ("regressor", ORWDRORegressor(), noisy, 1000, 10, huber),
        ("regressor", ORWDRORegressor(), noisy, 1_000_000, 20, huber),
    ]
    rows = []
    for name, model, make, n, d, (rival, fit_rival) in races:
        data, tenth = make(n, d), make(n // 10, d)
        ours, fewer = (seconds(partial(fitting(model), each)) for each in (data, tenth))
        theirs = seconds(partial(fit_rival, data))
        rows.append(
            [name, f"{n:,} × {d}", f"{ours:.3g}", rival, f"{theirs:.3g}", f"{ours / theirs:.2g}"]
            + [f"{ours / fewer:.1f}"]
        )
    header = ["Work", "Table", "Ours, s", "Rival", "Rival, s", "Ours / rival"]
    return table("Every loss", [*header, "Ours / a tenth of the rows"], rows)


def short_classes() -> str:
    """The classes are equal slices of a noisy linear score."""
    data, rows = regression(400, 5, noise=NOISE), []
    X, ranks = data.X_clean, data.y_clean.argsort().argsort()
    for loss in ("auto", "hinge", "log_loss"):
        fit = ORWDROClassifier(loss=loss).fit
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The hinge loss's optimum")
            two, forty = (seconds(partial(fit, X, ranks * k // len(X))) for k in (2, 40))
        rows.append([loss, f"{two:.3g}", f"{forty:.3g}", f"{forty / two:.0f}"])
    return table("Many classes on 400 × 5", ["Loss", "Two, s", "Forty, s", "Forty / two"], rows)


def shaped_tables() -> dict[str, tuple[Any, np.ndarray, np.ndarray]]:
    """X, targets and labels. Those of every twentieth row are wrong."""
    rng, tables = np.random.default_rng(0), {}
    dummies = sparse.identity(2000, format="csr")[rng.integers(2000, size=12_000)]
    levels = sparse.hstack([rng.normal(size=(12_000, 5)), dummies], format="csr")
    for name, X, slope in (
        ("6,000 × 1,000", rng.normal(size=(6000, 1000)), 0.1),
        ("12,000 × 5 and 2,000 levels", levels, 1.0),
        ("1,000 × 10", rng.normal(size=(1000, 10)), 1.0),
    ):
        signal, wrong = X @ rng.normal(0, slope, X.shape[1]), np.arange(X.shape[0]) % 20 == 0
        tables[name] = X, rng.normal(signal) + 20 * wrong, (rng.logistic(signal) > 0) ^ wrong
    return tables


def many_columns() -> str:
    """In processor time on one thread."""
    races = []
    for name, (X, y, labels) in shaped_tables().items():
        races.append((name, X, y, ORWDRORegressor(), HuberRegressor()))
        races.append((f"{name}, two classes", X, labels, ORWDROClassifier(), LogisticRegression()))
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 20))
    labels = rng.gumbel(X @ rng.normal(0, 0.67, (20, 100))).argmax(axis=1)
    races.append(("5,000 × 20, 100 classes", X, labels, ORWDROClassifier(), LogisticRegression()))
    rows, timed = [], partial(seconds, clock=time.process_time)
    with threadpool_limits(1):
        for name, X, y, model, rival in races:
            ours, theirs = (timed(partial(each.fit, X, y)) for each in (model, rival))
            floor, peak = timed(lambda X=X: X.T @ X, 0.2), peak_bytes(partial(model.fit, X, y))
            ratios = f"{ours / theirs:,.0f}", f"{ours / floor:,.0f}"
            rows.append([name, f"{ours:.3g}", *ratios, f"{peak / 1e6:,.0f}"])
    header = ["Table", "Ours, s", "Ours / rival", "Ours / XᵀX", "Peak extra memory, MB"]
    return table("Against HuberRegressor or LogisticRegression, on one thread", header, rows)


def wide_tables() -> str:
    """Five of the columns matter, and a tenth of the targets are shifted."""
    rows = []
    for n, d in WIDE_SHAPES:
        rng = np.random.default_rng(0)
        X, coef = rng.normal(size=(n, d)), (np.arange(d) < 5) / 5**0.5
        y = X @ coef + 0.1 * rng.normal(size=n) + 3 * (np.arange(n) < n // 10)
        data, model = Bunch(X=X, y=y, coef=coef), ORWDRORegressor()
        (ours, error), (theirs, their_error) = race(model, data), race(LassoCV(), data)
        peak = peak_bytes(partial(model.fit, X, y))
        rows.append(
            [f"{n} × {d:,}", f"{ours:.3g}", error, f"{theirs:.3g}", their_error]
            + [f"{ours / theirs:.2g}", f"{peak / X.nbytes:.1f}"]
        )
    header = ["Table", "Ours, s", "Error", "LassoCV, s", "Its error", "Ours / LassoCV"]
    return table("Wide tables", [*header, "Our peak extra memory / X"], rows)


def against_r() -> str:
    """R times its own fits, so that neither its start nor the data's transfer counts."""
    probe = ["Rscript", "-e", "library(robustbase); library(quantreg)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return "R with robustbase and quantreg was not installed.\n"
    rows = []
    for n, d in ((1000, 10), (100_000, 20)):
        data = regression(n, d, noise=NOISE)
        ours, error = race(ORWDRORegressor(), data)
        with tempfile.TemporaryDirectory() as folder:
            np.c_[data.y, data.X].tofile(path := Path(folder) / "rows")
            for name, call in R_RIVALS.items():
                script = R_SCRIPT.format(path=path.as_posix(), n=n, d=d, call=call)
                output = subprocess.check_output(["Rscript", "-e", script], text=True)
                theirs, _, *coef = map(float, output.split())
                rows.append(
                    [f"{n:,} × {d}", f"{ours:.3g}", error, name, f"{theirs:.3g}"]
                    + [f"{np.linalg.norm(coef - data.coef):.3f}", f"{ours / theirs:.2g}"]
                )
    header = ["Table", "Ours, s", "Error", "Rival", "Rival, s", "Its error", "Ours / rival"]
    return table("Default fits against R", header, rows)


def papers_program(model: Any, X: np.ndarray, y: np.ndarray) -> float:
    """The paper's reformulation for the trace class, in plain vectorised cvxpy, on ECOS."""
    (n, d), u = X.shape, np.c_[X, y] - model.center_
    w, b, level, excess = cp.Variable(d), cp.Variable(), cp.Variable(), cp.Variable(n, nonneg=True)
    moment, transport = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    slope = cp.reshape(cp.hstack([w, -1]), (1, d + 1), order="C")
    constraints, balance = [], 5 * model.sigma_  # ECOS fails if a cone's two factors differ much
    for sign in (1, -1):
        moved, tau = cp.Variable((n, d + 1)), cp.Variable(n)
        rest = sign * np.ones((n, 1)) @ slope - moved
        gain = sign * (slope @ model.center_ + b) + tau + cp.sum(cp.multiply(moved, u), axis=1)
        rotated = cp.hstack([rest, cp.reshape(tau / balance - moment * balance, (n, 1), order="C")])
        constraints += [
            excess >= gain - level,
            cp.SOC(transport * np.ones(n), moved, axis=1),
            cp.SOC(tau / balance + moment * balance, rotated, axis=1),  # ‖rest‖² ≤ 4 λ₁ τ
        ]
    budgets = moment * model.sigma_**2 + transport * model.rho_ + level
    objective = cp.Minimize(budgets + cp.sum(excess) / (n * (1 - model.epsilon_)))
    return float(cp.Problem(objective, constraints).solve(cp.ECOS))


def against_conic_solvers() -> str:
    rows = []
    for noise in NOISES:
        for n, moment, rival in CONIC_RACES:
            data = regression(n, 10, noise=noise)
            model = ORWDRORegressor(moment=moment, **PAPERS_SETTINGS)
            if moment == "covariance":
                model.set_params(sigma=2.0)
            ours = seconds(partial(model.fit, data.X, data.y))
            start = time.perf_counter()
            if rival == "plain cvxpy":
                risk = papers_program(model, data.X, data.y)
            else:
                risk = clone(model).set_params(solver=rival).fit(data.X, data.y).worst_case_risk_
            theirs, difference = time.perf_counter() - start, abs(model.worst_case_risk_ / risk - 1)
            rows.append(
                [f"{n:,} × 10", noise, moment, f"{ours:.3g}", rival, f"{theirs:.3g}"]
                + [f"{theirs / ours:.0f}", f"{difference:.0e}"]
            )
    header = ["Table", "Noise", "Class", "Ours, s", "Rival", "Rival, s", "Rival / ours"]
    return table("Given parameters", [*header, "Relative difference in risk"], rows)


def warm_paths() -> str:
    def path(model: Any, data: Bunch, warm_start: bool) -> float:
        model, start = clone(model).set_params(warm_start=warm_start), time.perf_counter()
        for rho in np.geomspace(0.01, 0.3, 10):
            model.set_params(rho=rho).fit(data.X, data.y)
        return time.perf_counter() - start

    rows = []
    for name, model, n, d in WARM_PATHS:
        rows.append([name, f"{n:,} × {d}"])
        for noise in NOISES:
            data = table_for(model, n, d, noise)
            # In turns, so that a slow spell of the machine hits both sides.
            ratios = [path(model, data, True) / path(model, data, False) for _ in range(3)]
            rows[-1].append(f"{10 * np.median(ratios):.1f}")
    header = ["Model", "Table", *(f"Noise {noise}" for noise in NOISES)]
    return table("A warm path of ten values of rho, in cold fits", header, rows)


def large_tables(huge: bool) -> str:
    def measure(name: str, model: Any, X: Any, y: np.ndarray, coef: np.ndarray) -> list[str]:
        taken, error = race(model, Bunch(X=X, y=y, coef=coef))
        peak = peak_bytes(lambda: model.fit(X, y))
        size = X.data.nbytes + X.indices.nbytes if sparse.issparse(X) else X.nbytes
        return [name, f"{taken:.3g}", error, f"{size / 1e6:,.2f}", f"{peak / 1e6:,.0f}"]

    rows = []
    for n in [1_000_000] + [10_000_000] * huge:
        data = regression(n, 20, noise=0.5)
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder) / "X.npy", data.X)
            X, y, coef = np.load(Path(folder) / "X.npy", mmap_mode="r"), data.y, data.coef
            del data
            rows.append(measure(f"{n:,} × 20, read-only memory map", ORWDRORegressor(), X, y, coef))
    rng = np.random.default_rng(0)
    X, coef = sparse.random(200_000, 1000, 0.01, "csr", random_state=rng), rng.normal(size=1000)
    y = X @ coef + 0.1 * rng.normal(size=200_000) + 30 * (np.arange(200_000) < 20_000)
    rows.append(measure("200,000 × 1,000, sparse, 1% filled", ORWDRORegressor(), X, y, coef))
    for n, d in ((400_000, 2), (2000, 500), (10_000, 20)):
        data = regression(n, d, noise=0.5)
        rows.append(measure(f"{n:,} × {d}", ORWDRORegressor(), data.X, data.y, data.coef))
    for n, d in ((10_000, 20), (20, 40)):
        data = regression(n, d, noise=0.5)
        model = ORWDRORegressor(moment="covariance")
        rows.append(measure(f"{n:,} × {d}, covariance class", model, data.X, data.y, data.coef))
    return table(
        "Large tables", ["Table", "Seconds", "Error", "X, MB", "Peak extra memory, MB"], rows
    )


def scaling() -> str:
    sizes = [100, 1000, 10_000, 100_000, 1_000_000]
    rivals = {name: RIVALS[name] for name in ("Huber", "RANSAC", "Quantile")}
    models = {"ORWDRORegressor": ORWDRORegressor(), **rivals}
    largest = {"RANSAC": 100_000, "Quantile": 10_000}
    times: dict[str, list[float]] = {name: [] for name in [*models, "one XᵀX"]}
    for n in sizes:
        data = regression(n, 20, noise=0.5)
        times["one XᵀX"].append(seconds(lambda X=data.X: X.T @ X, budget=0.2))
        for name, model in models.items():
            if n <= largest.get(name, n):
                times[name].append(race(clone(model), data)[0])
    figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    for name, own in times.items():
        ax.loglog(sizes[: len(own)], own, marker="o", label=name)
    ax.set(xlabel="Rows (20 columns, noise 0.5)", ylabel="Seconds")
    ax.legend()
    figure.savefig(RESULTS / "speed.png", dpi=100)
    ours = np.array(times["ORWDRORegressor"])
    row = ["Times as long as a tenth of the rows", *(f"{r:.1f}" for r in ours[1:] / ours[:-1])]
    return table("Growth", ["Rows", *(f"{n:,}" for n in sizes[1:])], [row])


if __name__ == "__main__":
    parts = [every_loss(), short_classes(), against_scikit_learn(), wide_tables(), against_r()]
    parts += [many_columns(), against_conic_solvers(), scaling(), warm_paths()]
    write("speed.rst", f"Measured on {hardware()}.\n", *parts, large_tables("--huge" in sys.argv))
