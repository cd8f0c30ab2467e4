"""The one way to touch all rows: apply a function to each block, and sum or gather the results.

Write the function for one block, at module level, and let it change none of its arguments::

    def far_mass(rows: ScaledRows, cutoff: float) -> float:
        return rows.weights[rows.squared_radii > cutoff**2].sum()

    share = blocks.total(far_mass, cutoff)

Each call is one pass, which may cost a round trip to a cluster and a read from disk. So ask for all
that you need at once, and return results whose size does not grow with the block. `gather` brings
one for each block to the client, so combine large ones with `total` or `merged`. Assume nothing
about which rows share a block: they may be sorted by class, or all be outliers.

What has a value for each row stays with the blocks. `keep` returns it as blocks of its own, and an
argument that is itself a `Blocks` reaches the function one block at a time::

    flags = blocks.keep(flag_rows, cutoff)
    count = flags.total(np.count_nonzero)  # no pass over the rows themselves
    sums = blocks.total(sum_flagged_rows, flags)
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, Generic, TypeVar

B = TypeVar("B")
T = TypeVar("T")


class Blocks(ABC, Generic[B]):
    """One or more blocks, in a fixed order, none of them empty. They may live anywhere."""

    @abstractmethod
    def gather(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        """`function(block, *arguments)` of each block, in order."""

    @abstractmethod
    def keep(self, function: Callable[..., T], *arguments: Any) -> Blocks[T]:
        """The same results, computed once and left where their blocks are."""

    def map(self, function: Callable[..., T], *arguments: Any) -> Blocks[T]:
        """As `keep`, for results as large as the blocks. They may be computed anew at each use."""
        return self.keep(function, *arguments)

    def merged(self, merge: Callable[[list[T]], T], function: Callable[..., T], *args: Any) -> T:
        """`merge` of the results. It may get a few at a time, in order, and then its own."""
        return merge(self.gather(function, *args))

    def total(self, function: Callable[..., T], *arguments: Any) -> T:
        """The sum of the results."""
        return self.merged(add_up, function, *arguments)


class LocalBlocks(Blocks[B]):
    """Blocks in this process's memory."""

    def __init__(self, blocks: Iterable[B]) -> None:
        self.blocks = list(blocks)

    def gather(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        return [
            function(block, *(a.blocks[i] if isinstance(a, LocalBlocks) else a for a in arguments))
            for i, block in enumerate(self.blocks)
        ]

    def keep(self, function: Callable[..., T], *arguments: Any) -> LocalBlocks[T]:
        return LocalBlocks(self.gather(function, *arguments))


def add_up(results: Iterable[T]) -> T:
    """The sum of numbers or arrays; or of tuples of them, field by field."""
    return reduce(_add, results)


def _add(left: Any, right: Any) -> Any:
    if isinstance(left, tuple):
        return getattr(left, "_make", tuple)(map(_add, left, right))  # a named tuple stays one
    return left + right
