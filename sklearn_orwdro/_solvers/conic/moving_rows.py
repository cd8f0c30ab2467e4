"""Solve a wide problem by letting only a working set of rows move.

A row that may move costs the program D unknowns for each piece, and one that stays in place costs
one linear inequality. With p = 1 the adversary spends rho on the few rows where it gains most, such
as those in the tail. Holding the others in place only weakens it, so the backend's lower bound
stands. The certificate lets every row move, and so tells when the working set is large enough.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem.solution import Status
from .backends import Backend
from .capacity import MAX_PRODUCTS, MAX_UNKNOWNS, SCALARS_A_CELL
from .least_moment import unmoved_member
from .minimax import MinimaxResult, minimax
from .planes import PiecewiseLoss
from .program import Goal
from .region import Region

FIRST_ROWS = 32  # each round then at most doubles the working set
LEAST_DIMENSION = 30  # with fewer columns a row that moves is cheap, and rounds would save little
# The inequalities of the rows in place are dense. At these limits a round takes about a minute.
MAX_CELLS, MAX_ENTRIES, MAX_DENSE_PRODUCTS = 50_000, 2_000_000, 1_000_000_000


def most_moving_rows(region: Region, n_pieces: int) -> int:
    """The largest working set within the size limits. 0 if the method does not apply."""
    ambiguity, (n, dimension) = region.ambiguity, region.points.shape
    cells, width = n * n_pieces, dimension + len(region.limits) + SCALARS_A_CELL
    few_move = ambiguity.p == 1 or ambiguity.rho == 0
    no_blocks = ambiguity.moment == "trace" or np.isinf(ambiguity.sigma)
    entries = cells * dimension
    fits = cells <= MAX_CELLS and entries <= min(MAX_ENTRIES, MAX_DENSE_PRODUCTS / dimension)
    most = min(MAX_UNKNOWNS // width, MAX_PRODUCTS // width**2) // n_pieces
    pays = dimension >= LEAST_DIMENSION and most >= FIRST_ROWS
    return most if few_move and no_blocks and fits and pays else 0


def can_stay_in_place(region: Region) -> bool:
    """Whether the set has a member in which no row moves."""
    member = unmoved_member(region)
    return member is not None and region.sigma_of(member) <= region.ambiguity.sigma


class MovingRows:
    """The rows that may move. They are kept from one solve of a problem to the next."""

    def __init__(self, region: Region, most: int) -> None:
        self._most = most
        self._moving = np.zeros(len(region.points), dtype=bool)
        # Before there is a decision, the likeliest rows to be in a tail are the outermost.
        self._moving[np.argsort(-region.radii * (region.nearest > 0))[:FIRST_ROWS]] = True

    def minimax(
        self, region: Region, loss: PiecewiseLoss, backend: Backend, goal: Goal
    ) -> MinimaxResult:
        """As `minimax`, for a loss whose pieces are the same in every row."""
        n_iter = 0
        while True:
            result = minimax(region, loss, backend, goal, self._moving)
            n_iter += result.report.n_iter
            if result.status is not Status.STALLED or result.report.infeasible:
                break
            # A weakened adversary may leave the risk unbounded, and then no row has a gain.
            gains = 1 + region.radii if result.gains is None else result.gains
            gains, size = np.where(self._moving, 0.0, gains), int(self._moving.sum())
            count = min(size, self._most - size, int(np.sum(gains > 0)))
            if count <= 0:
                break
            self._moving[np.argsort(-gains)[:count]] = True
        return replace(result, report=replace(result.report, n_iter=n_iter))
