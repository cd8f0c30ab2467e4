"""Refuse, before compiling, what a backend cannot do or would not finish."""

import numpy as np

from ..._problem.ambiguity_parameters import Ambiguity
from .backends import MAX_ITER, Backend

NAMES = tuple(MAX_ITER)
# At any one of these limits a solve takes up to a few minutes and about 2 GB.
MAX_UNKNOWNS = 1_000_000
MAX_PRODUCTS = 200_000_000
MAX_BLOCK_ENTRIES = 30_000_000
MAX_BLOCKS = 5_000
MAX_BLOCK_ROWS = 200_000
SCALARS_A_CELL = 4  # its bounds and slacks, beside one unknown for each dimension


def check_backend(backend: Backend, ambiguity: Ambiguity) -> None:
    if backend.name not in NAMES:
        raise ValueError(f"The conic solver must be one of {NAMES}, not {backend.name!r}.")
    if not backend.installed:
        other = "scs" if backend.name == "clarabel" else "clarabel"
        raise ValueError(
            f"solver={backend.name!r} is not installed"
            + (" (ECOS has wheels only for x86-64 up to Python 3.12)" * (backend.name == "ecos"))
            + f". Use solver={other!r}, or install the {backend.name} package."
        )
    if backend.name == "ecos" and ambiguity.moment == "covariance":
        raise ValueError(
            "solver='ecos' has no semidefinite cone, which moment='covariance' needs. "
            "Use solver='clarabel'."
        )
    if backend.name == "ecos" and ambiguity.p not in (1, 2):
        raise ValueError(
            f"solver='ecos' has no power cone, which p={ambiguity.p} needs. "
            "Use solver='clarabel', or p=1 or 2."
        )


def check_size(
    ambiguity: Ambiguity, n_rows: int, n_pieces: int, dimension: int, cure: str, extra: int = 0
) -> None:
    """`extra` counts a cell's unknowns for the support and for a concave piece."""
    cells = n_rows * n_pieces
    shape = f"{n_rows:,} rows and {n_pieces:,} pieces in {dimension:,} dimensions"
    width = dimension + extra + SCALARS_A_CELL
    sizes = [
        ("unknowns", cells * width, MAX_UNKNOWNS),
        ("products a step", cells * width**2, MAX_PRODUCTS),
    ]
    if ambiguity.moment == "covariance" and np.isfinite(ambiguity.sigma):
        # An interior-point step holds a dense matrix over the entries of each block.
        entries = (dimension + 1) * (dimension + 2) // 2
        blocks = cells if ambiguity.rho > 0 else 1
        sizes += [
            ("semidefinite blocks", blocks, MAX_BLOCKS),
            ("semidefinite entries", blocks * entries, MAX_BLOCK_ROWS),
            ("matrix entries", (blocks + 2) * entries**2 + cells * entries, MAX_BLOCK_ENTRIES),
        ]
    for what, size, limit in sizes:
        if size > limit:
            raise ValueError(
                f"The conic model is too large: {shape} need {size:,} {what}, and the limit is "
                f"{limit:,}. {cure}"
            )
