"""Writes the benchmarks' tables where the docs include them."""

from __future__ import annotations

import os
import platform
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import sklearn

RESULTS = Path(__file__).resolve().parent.parent / "docs" / "results"


def hardware() -> str:
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    return (
        f"{os.cpu_count()} cores ({named[1] if named else platform.machine()}), with "
        f"Python {platform.python_version()}, NumPy {np.__version__} and scikit-learn "
        f"{sklearn.__version__}"
    )


def table(title: str, header: Sequence[object], rows: Sequence[Sequence[object]]) -> str:
    """Also prints it, since the next one may take minutes."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    head, *body = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    rule = "  ".join("=" * width for width in widths)
    text = f".. table:: {title}\n\n" + "".join(
        f"   {line}\n" for line in (rule, head, rule, *body, rule)
    )
    print(text, flush=True)
    return text


def write(name: str, *parts: str) -> None:
    (RESULTS / name).write_text("\n".join(parts), encoding="utf-8")
