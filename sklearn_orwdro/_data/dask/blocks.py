"""Blocks that are the chunks of a Dask array or DataFrame.

Nothing runs until a result is gathered. Whatever was to be kept on the way is computed in that same
graph, so that a `keep` and the `gather` after it read the table once. A kept result is a task's
output and never scattered data, so the scheduler can compute it again if its worker is lost.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar
from uuid import uuid4
from weakref import WeakValueDictionary

import dask.array
import dask.threaded
import numpy as np
from dask.base import get_scheduler
from dask.sizeof import sizeof
from dask.task_spec import DataNode, Task, TaskRef

from ..._arrays import Array
from ..._problem.blocks import Blocks
from ..._problem.rows import ScaledRows
from ..table import CanonicalTable

B = TypeVar("B")
T = TypeVar("T")
Graph = dict[Any, Any]

_FAN_IN = 16  # results that one task merges, so that the client receives a single one
# Rows are kept only in this many times their size. The user's own copy, what the solver keeps
# for each row and the tasks at work need room too, and a worker spills at 60% of its limit.
_ROOM = 4


@sizeof.register((ScaledRows, CanonicalTable))
def _size_of_arrays(block: Any) -> int:
    """A worker spills by these sizes, and would take an object that it does not know for tiny."""
    return sum(sizeof(value) for value in vars(block).values() if isinstance(value, np.ndarray))


class Session:
    """Runs graphs on Dask's current scheduler. As a context, it leaves no task or result behind."""

    def __init__(self, on_pass: Callable[[], None] | None = None) -> None:
        self.on_pass = on_pass
        self.get: Any = get_scheduler() or dask.threaded.get
        self.client: Any = getattr(self.get, "__self__", None)
        self.futures: WeakValueDictionary[Any, Any] = WeakValueDictionary()
        self.keeps_rows = False

    def __enter__(self) -> Session:
        return self

    def __exit__(self, *error: object) -> None:
        # A traceback would hold on to the futures for as long as a notebook holds on to it.
        for future in list(self.futures.values()):
            future.release()

    def make_room(self, n_bytes: int) -> None:
        """Decide whether `map` keeps its results, which will have this size in all."""
        memory = 0
        if self.client:
            memory = sum(self.client.run(_memory_limit).values())
        else:
            with suppress(ImportError):
                memory = _memory_limit()
        self.keeps_rows = _ROOM * n_bytes <= memory

    def run(self, graph: Graph, wanted: list[Any], kept: list[Any]) -> tuple[list[Any], list[Any]]:
        """The values of the wanted keys, and for each kept key what stands for it in a task."""
        if not self.client:
            values, results = self.get(graph, [wanted, kept])
            return list(values), list(results)
        futures = self.client.get(graph, wanted + kept, sync=False)
        self.futures.update({future.key: future for future in futures})
        with _off_the_workers_pool():
            return self.client.gather(futures[: len(wanted)]), futures[len(wanted) :]

    def constants(self, values: Sequence[T]) -> DaskBlocks[T]:
        """One value of the client's for each block."""
        return DaskBlocks(self, Stored(list(values), {}))


@dataclass(frozen=True)
class Stored:
    """Blocks as a task's arguments take them: values, futures, or references into the graph."""

    blocks: list[Any]
    graph: Graph


@dataclass(frozen=True)
class _Derived:
    """`function(*arguments)` of each block. The first argument is a `DaskBlocks`."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    is_kept: bool


@dataclass(frozen=True)
class _Selected:
    parent: DaskBlocks[Any]
    index: Sequence[int]


class DaskBlocks(Blocks[B]):
    def __init__(
        self, session: Session, origin: Stored | _Derived | _Selected, is_table: bool = False
    ) -> None:
        """`is_table` marks blocks as large as the table: to touch them is a pass."""
        self.session, self.origin, self.is_table = session, origin, is_table

    def __len__(self) -> int:
        if isinstance(self.origin, _Derived):
            return len(self.origin.arguments[0])
        return len(self.origin.blocks if isinstance(self.origin, Stored) else self.origin.index)

    def gather(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        return self.stream(function, *arguments)._compute(merge=None)

    def merged(self, merge: Callable[[list[T]], T], function: Callable[..., T], *args: Any) -> T:
        return self.stream(function, *args)._compute(merge)[0]

    def keep(self, function: Callable[..., T], *arguments: Any) -> DaskBlocks[T]:
        return self._derive(function, arguments, is_kept=True)

    def map(self, function: Callable[..., T], *arguments: Any) -> DaskBlocks[T]:
        return self._derive(function, arguments, self.session.keeps_rows, is_table=True)

    def stream(self, function: Callable[..., T], *arguments: Any) -> DaskBlocks[T]:
        """Results that are computed anew in each graph that uses them."""
        return self._derive(function, arguments, is_kept=False)

    def select(self, index: Sequence[int]) -> DaskBlocks[B]:
        return DaskBlocks(self.session, _Selected(self, index))

    def shared(self, value: T) -> DaskBlocks[T]:
        """A large argument, which then travels once to each worker and not with each task."""
        key = f"shared-{uuid4().hex}"
        blocks = Stored([TaskRef(key)] * len(self), {key: DataNode(key, value)})
        return DaskBlocks(self.session, blocks)

    def to_array(self, bounds: Array, like: Array) -> Any:
        """A lazy array. Its blocks have the type and trailing shape of `like`."""
        graph, name, corner = Graph(), f"orwdro-{uuid4().hex}", (0,) * (like.ndim - 1)
        for i, block in enumerate(self.add_to(graph, {})):
            graph[(name, i, *corner)] = Task((name, i, *corner), np.asarray, block)
        chunks = tuple(np.diff(bounds).tolist()), *((size,) for size in like.shape[1:])
        return dask.array.Array(graph, name, chunks, meta=like[:0])

    def add_to(
        self, graph: Graph, added: dict[DaskBlocks[Any], list[Any]], shared: Container[Any] = ()
    ) -> list[Any]:
        """The blocks as arguments of tasks. The graph gets what they need, unless it is `added`.

        What is neither kept nor `shared` is computed inside the task that uses it. So the scheduler
        has fewer tasks, and a worker has nothing to spill between them.
        """
        if self in added:
            return added[self]
        origin = self.origin
        if isinstance(origin, Stored):
            graph.update(origin.graph)
            blocks = origin.blocks
        elif isinstance(origin, _Selected):
            every = origin.parent.add_to(graph, added, shared)
            blocks = [every[i] for i in origin.index]
        else:
            columns = [
                a.add_to(graph, added, shared) if isinstance(a, DaskBlocks) else [a] * len(self)
                for a in origin.arguments
            ]
            calls = list(zip(*columns, strict=True))
            if not origin.is_kept and self not in shared:
                blocks = [Task(None, origin.function, *arguments) for arguments in calls]
            else:
                blocks = _add_tasks(graph, origin.function, calls)
        added[self] = blocks
        return blocks

    def _derive(
        self, function: Any, arguments: tuple[Any, ...], is_kept: bool, is_table: bool = False
    ) -> DaskBlocks[Any]:
        return DaskBlocks(self.session, _Derived(function, (self, *arguments), is_kept), is_table)

    def _count_uses(self, uses: Counter[DaskBlocks[Any]]) -> None:
        uses[self] += 1
        if uses[self] == 1 and isinstance(self.origin, _Selected):
            self.origin.parent._count_uses(uses)
        elif uses[self] == 1 and isinstance(self.origin, _Derived):
            for argument in self.origin.arguments:
                if isinstance(argument, DaskBlocks):
                    argument._count_uses(uses)

    def _compute(self, merge: Callable[[list[Any]], Any] | None) -> list[Any]:
        graph: Graph = {}
        added: dict[DaskBlocks[Any], list[Any]] = {}
        uses: Counter[DaskBlocks[Any]] = Counter()
        self._count_uses(uses)
        wanted = self.add_to(graph, added, {self, *(b for b in uses if uses[b] > 1)})
        while merge and len(wanted) > 1:
            groups = [wanted[first : first + _FAN_IN] for first in range(0, len(wanted), _FAN_IN)]
            wanted = _add_tasks(graph, _merge, [(merge, *group) for group in groups])
        kept = [b for b in added if isinstance(b.origin, _Derived) and b.origin.is_kept]
        values, results = self.session.run(
            graph, [ref.key for ref in wanted], [ref.key for b in kept for ref in added[b]]
        )
        for blocks in kept:
            blocks.origin, results = Stored(results[: len(blocks)], {}), results[len(blocks) :]
        if self.session.on_pass and any(blocks.is_table for blocks in added):
            self.session.on_pass()
        return values


def _add_tasks(graph: Graph, function: Any, calls: Sequence[Sequence[Any]]) -> list[TaskRef]:
    name = f"{function.__name__.strip('_')}-{uuid4().hex}"
    graph.update({(name, i): Task((name, i), function, *call) for i, call in enumerate(calls)})
    return [TaskRef((name, i)) for i in range(len(calls))]


def _merge(merge: Callable[[list[T]], T], *results: T) -> T:
    return merge(list(results))


def _memory_limit(dask_worker: Any = None) -> int:
    from distributed.system import MEMORY_LIMIT

    return dask_worker and dask_worker.memory_manager.memory_limit or MEMORY_LIMIT


@contextmanager
def _off_the_workers_pool() -> Iterator[None]:
    """A fit that is itself a task, as in a search, must not hold the thread that it waits for."""
    import distributed

    try:
        distributed.get_worker()
    except ValueError:
        yield
        return
    with distributed.worker_client():
        yield
