"""One fit on Dask: from Parquet files that the workers cannot hold, and against a fit in memory.

    python benchmarks/dask_fit.py [--rows 50000000] [--files 200] [--worker-memory 2GB]

The files take 168 bytes a row, and are deleted afterwards. At the default size this writes
docs/results/dask.rst. Any other only prints.
"""

from __future__ import annotations

import argparse
import pickle
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import reporting
from distributed import Client, LocalCluster, wait

from sklearn_orwdro import ORWDRORegressor
from sklearn_orwdro._data.dask import blocks
from sklearn_orwdro._fit.progress import Progress

T = TypeVar("T")

ROWS, FEATURES, N_FILES, WORKERS = 50_000_000, 20, 200, 2
COLUMNS = [f"x{column:02}" for column in range(FEATURES)]
COEF, BAD_SHARE = np.linspace(-1, 1, FEATURES), 0.1
PERSISTED_MEMORY = "4GB"  # room for the table, and for the fit's copy of it in the metric
FAR_ROWS, FAR_WORKERS, FAR_CHUNK_ROWS = 10**9, 100, 10**6
CLIENT_BYTES_A_SECOND = 125e6  # the estimate takes the client's link to be of 1 Gbit/s


def make_chunk(seed: int, n_rows: int) -> np.ndarray:
    """The features and then the target. Bad rows lie far out, on a plane of their own."""
    random = np.random.default_rng(seed)
    chunk = random.standard_normal((FEATURES + 1, n_rows)).T
    chunk[:, -1] += chunk[:, :-1] @ COEF
    bad = np.flatnonzero(random.random(n_rows) < BAD_SHARE)
    chunk[bad, :-1] *= 3
    chunk[bad, -1] = 60 - chunk[bad, :-1] @ COEF
    return chunk


def write_file(seed: int, n_rows: int, folder: Path) -> None:
    table = pd.DataFrame(make_chunk(seed, n_rows), columns=[*COLUMNS, "y"], copy=False)
    # Random numbers do not compress.
    table.to_parquet(folder / f"{seed:04}.parquet", compression=None, use_dictionary=False)


@dataclass
class Run:
    n_rows: int
    seconds: float = 0.0
    passes: int = 0
    rounds: int = 0  # graphs that the client waited for; the passes are among them
    waited: float = 0.0  # seconds, in those rounds
    tasks: int = 0
    gathered: int = 0  # bytes
    client_start: int = 0  # resident bytes before the fit: the imports, and an idle scheduler
    client_peak: int = 0  # and the most during it. The scheduler shares the client's process
    lost_workers: int = 0
    error: float = 0.0

    def cells(self) -> list[object]:
        sizes = (f"{size / 1e6:,.0f}" for size in (self.gathered, self.client_peak))
        return [f"{self.n_rows:,}", f"{self.seconds:.1f}", self.passes, *sizes, f"{self.error:.1e}"]


def measure(X: Any, y: Any, n_rows: int) -> Run:
    run, session_run, done = Run(n_rows), blocks.Session.run, threading.Event()

    def counted(session: Any, graph: dict[Any, Any], *keys: Any) -> Any:
        started = time.perf_counter()
        values, kept = session_run(session, graph, *keys)
        run.waited += time.perf_counter() - started
        run.rounds, run.tasks = run.rounds + 1, run.tasks + len(graph)
        run.gathered += sum(len(pickle.dumps(value)) for value in values)
        return values, kept

    def count_pass(progress: Progress) -> None:
        run.passes += 1

    def watch_memory() -> None:
        while not done.wait(0.02):
            run.client_peak = max(run.client_peak, psutil.Process().memory_info().rss)

    run.client_start = psutil.Process().memory_info().rss
    threading.Thread(target=watch_memory, daemon=True).start()
    with (
        patch.object(blocks.Session, "run", counted),
        patch.object(Progress, "count_pass", count_pass),
    ):
        started = time.perf_counter()
        model = ORWDRORegressor().fit(X, y)
        run.seconds = time.perf_counter() - started
    done.set()
    run.error = float(np.abs(model.coef_ - COEF).max())
    print(run, flush=True)
    return run


@contextmanager
def cluster(memory: str, folder: Path) -> Iterator[Client]:
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        dask.config.set(temporary_directory=folder),
        LocalCluster(n_workers=WORKERS, memory_limit=memory, **options) as local,
        Client(local) as client,
    ):
        client.run(import_the_package)
        yield client


def import_the_package() -> None:
    """Imports are no part of a fit's time."""
    __import__("sklearn_orwdro._data.dask.source")
    __import__("dask.dataframe")


def write_files(n_files: int, size: int, memory: str, folder: Path) -> float:
    """Also returns `seconds_a_task`, from the same cluster."""
    with cluster(memory, folder) as client:
        task_seconds = seconds_a_task(client)
        client.gather(client.map(write_file, range(n_files), n_rows=size, folder=folder))
    return task_seconds


def from_parquet(n_files: int, size: int, memory: str, folder: Path, may_keep: bool = True) -> Run:
    """The fit to the first few files. Unless it `may_keep` the rows, each pass reads them anew."""
    table = dd.read_parquet(sorted(map(str, folder.glob("*.parquet")))[:n_files])
    with (
        cluster(memory, folder) as client,
        patch.object(blocks, "_ROOM", blocks._ROOM if may_keep else np.inf),
    ):
        workers = set(client.nthreads())
        run = measure(table[COLUMNS], table["y"], n_files * size)
        run.lost_workers = len(workers - set(client.nthreads()))
    return run


def persisted(n_chunks: int, size: int, folder: Path) -> Run:
    with cluster(PERSISTED_MEMORY, folder):
        parts = (dask.delayed(make_chunk)(seed, size) for seed in range(n_chunks))
        table = da.concatenate([da.from_delayed(p, (size, FEATURES + 1), float) for p in parts])
        X, y = dask.persist(
            table[:, :-1].map_blocks(np.ascontiguousarray), table[:, -1].map_blocks(np.copy)
        )
        wait([X, y])
        return measure(X, y, len(y))


def from_arrays(n_chunks: int, size: int) -> Run:
    X, y = np.empty((n_chunks * size, FEATURES)), np.empty(n_chunks * size)
    for seed in range(n_chunks):
        chunk, rows = make_chunk(seed, size), slice(seed * size, (seed + 1) * size)
        X[rows], y[rows] = chunk[:, :-1], chunk[:, -1]
    return measure(X, y, len(y))


def in_a_new_process(function: Callable[..., T], *arguments: Any) -> T:
    """So that no fit's memory includes what an earlier one has left allocated."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def seconds_a_task(client: Client) -> float:
    """What the cluster takes for a task that does nothing."""
    started = time.perf_counter()
    results = client.gather(client.map(abs, range(1000)))
    return (time.perf_counter() - started) / len(results)


def estimate(run: Run, n_files: int, task_seconds: float) -> str:
    growth = FAR_ROWS / run.n_rows
    row_seconds = run.waited * WORKERS / run.passes / run.n_rows
    tasks = run.tasks * FAR_ROWS / FAR_CHUNK_ROWS / n_files
    # Samples and working sets grow as the root of the rows, and histograms with the chunks.
    factor = max(growth**0.5, FAR_ROWS / FAR_CHUNK_ROWS / n_files)
    gathered = run.gathered * factor + FAR_ROWS / 8
    parts = [
        (
            "Workers",
            f"{run.passes} passes at {row_seconds * 1e6:.2f} µs a row, shared by {FAR_WORKERS}",
            run.passes * row_seconds * FAR_ROWS / FAR_WORKERS,
        ),
        ("Scheduler", f"{tasks:,.0f} tasks at {task_seconds * 1e3:.2f} ms", tasks * task_seconds),
        ("Network", f"{gathered / 1e6:,.0f} MB at 1 Gbit/s", gathered / CLIENT_BYTES_A_SECOND),
        (
            "Client",
            f"{factor:.1f} times its measured {run.seconds - run.waited:.1f} s",
            factor * (run.seconds - run.waited),
        ),
    ]
    parts.append(("In all", "if none of these overlap", sum(part[2] for part in parts)))
    return reporting.table(
        f"An estimate, not a measurement: {FAR_ROWS:,} rows in chunks of {FAR_CHUNK_ROWS:,}, on "
        f"{FAR_WORKERS} workers of one thread",
        ["Part", "Basis", "Seconds"],
        [[name, basis, f"{seconds:.0f}"] for name, basis, seconds in parts],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=ROWS)
    parser.add_argument("--files", type=int, default=N_FILES, help="a multiple of 10")
    parser.add_argument("--worker-memory", default="2GB")
    parser.add_argument("--folder", help="for the files; the system's temporary one by default")
    options = parser.parse_args()
    size, few = options.rows // options.files, options.files // 10
    with tempfile.TemporaryDirectory(dir=options.folder) as name:
        files = size, options.worker_memory, Path(name)
        task_seconds = in_a_new_process(write_files, options.files, *files)
        whole = in_a_new_process(from_parquet, options.files, *files)
        tenth = in_a_new_process(from_parquet, few, *files)
        # A tenth may fit in the workers' memory, and then does not show how the time grows.
        streamed = in_a_new_process(from_parquet, few, *files, False)
        held = in_a_new_process(persisted, few, size, Path(name))
    in_memory = in_a_new_process(from_arrays, few, size)
    lost = sum(run.lost_workers for run in (whole, tenth, streamed))

    parquet = f"Parquet, workers of {options.worker_memory}"
    fits = reporting.table(
        f"A default ORWDRORegressor on {FEATURES} features, with {BAD_SHARE:.0%} bad rows",
        ["Table", "Rows", "Seconds", "Passes", "MB gathered", "Client's peak MB", "Slope error"],
        [
            [parquet, *whole.cells()],
            [parquet, *tenth.cells()],
            ["The same, made to read in each pass", *streamed.cells()],
            [f"Persisted, workers of {PERSISTED_MEMORY}", *held.cells()],
            ["NumPy arrays", *in_memory.cells()[:2], "n/a", "n/a", *in_memory.cells()[4:]],
        ],
    )
    ratios = reporting.table(
        "Ratios of those times",
        ["Fit", "Over", "Ratio"],
        [
            ["Persisted", "NumPy arrays", f"{held.seconds / in_memory.seconds:.2f}"],
            ["All the files", "a tenth of them", f"{whole.seconds / tenth.seconds:.1f}"],
            [
                "All the files",
                "a tenth, read in each pass",
                f"{whole.seconds / streamed.seconds:.1f}",
            ],
        ],
    )
    method = (
        f"Measured on {reporting.hardware()}, and Dask {dask.__version__}. The cluster has "
        f"{WORKERS} worker processes of one thread, and a chunk has "
        f"{size:,} rows. Each fit has a new process for its client. The peak is that process's "
        "resident memory, and counts the scheduler, which runs in it too. Before the largest fit "
        f"it held {whole.client_start / 1e6:,.0f} MB. "
        "The slope error is the largest difference from the true slopes, under noise of standard "
        f"deviation 1. Of the workers that read the files, {lost} had to be restarted.\n"
    )
    print(method)
    far = estimate(whole, options.files, task_seconds)
    if options.rows == ROWS:
        reporting.write("dask.rst", method, fits, ratios, far)


if __name__ == "__main__":
    main()
