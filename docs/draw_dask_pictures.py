"""Runs the examples that start a Dask cluster, and saves their pictures in docs/results.

The manual's build only shows those scripts, so that it stays quick and needs no Dask.
"""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent

if __name__ == "__main__":
    plt.switch_backend("Agg")
    for path in sorted(DOCS.parent.glob("examples/dask_*.py")):
        runpy.run_path(str(path), run_name="__main__")
        plt.savefig(DOCS / "results" / f"example_{path.stem}.png")
        plt.close("all")
