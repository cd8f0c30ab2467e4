"""Saves in docs/results the pictures that the manual's build does not draw.

They are the README's, and those of the examples that start a Dask cluster. The build only shows
those scripts, so that it stays quick and needs no Dask.
"""

import re
import runpy
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent

if __name__ == "__main__":
    plt.switch_backend("Agg")
    readme = (DOCS.parent / "README.rst").read_text(encoding="utf-8")
    (code,) = re.findall(r"code-block:: python\n\n((?:    .*\n|\n)+)", readme)
    exec(textwrap.dedent(code))
    plt.gcf().set_size_inches(6, 3)
    plt.savefig(DOCS / "results" / "readme.png")
    plt.close("all")
    for path in sorted(DOCS.parent.glob("examples/dask_*.py")):
        runpy.run_path(str(path), run_name="__main__")
        plt.savefig(DOCS / "results" / f"example_{path.stem}.png")
        plt.close("all")
