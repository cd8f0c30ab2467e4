"""Keeps each row of X with its own target and weight.

Dask plans each collection on its own, and two plans of one table may order its rows differently.
So the collections are planned together, as in `dask.compute`, and cut at the same rows.

An array's rows have a fixed order, however it is indexed or rechunked. Only a DataFrame's shuffle
leaves the order open, and so does an array that is made from its result.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import dask.array
import numpy as np
from dask.base import collections_to_expr, is_dask_collection
from dask.core import flatten, get_dependencies
from dask.system import CPU_COUNT
from dask.task_spec import Task, TaskRef
from scipy import sparse

from ..._arrays import Array
from ..source import UncheckedRows
from .blocks import DaskBlocks, Graph, Session, Stored

# The functions with which a DataFrame deals its rows out to partitions: in a shuffle on disk or by
# tasks, in one between workers, and in the two joins that need none. The tests run each of them.
_FRAME_PACKAGES = "dask.dataframe.", "distributed.shuffle."
_SHUFFLES = "_shuffle_group", "shuffle_unpack", "merge_unpack", "_merge_chunk_wrapper"
PERSIST = (
    "Persist the table first, and then take X, y and any weights from that one table: "
    "table = table.map_partitions(lambda part: part).persist(). A bare table.persist() can fail in "
    "Dask on a subset of Parquet columns. Or write the table to Parquet, and read it back."
)


class Paired:
    """The chunks of X, y and the weights. Those that are not on Dask stay as they were given."""

    def __init__(self, session: Session, given: UncheckedRows) -> None:
        self.session, self.given = session, given
        lazy = {name: data for name, data in given._asdict().items() if is_dask_collection(data)}
        arrays = {k: _in_whole_rows(v) for k, v in lazy.items() if isinstance(v, dask.array.Array)}
        frames = {name: data for name, data in lazy.items() if name not in arrays}
        plans = _planned(session, arrays) | _planned(session, frames)
        # A DataFrame's columns are read together, so to touch any of them is a pass.
        self.chunks: dict[str, DaskBlocks[Any]] = {
            name: DaskBlocks(session, plan, name == "X" or name in frames)
            for name, plan in plans.items()
        }
        self.sizes = {name: _known_sizes(data) for name, data in lazy.items()}
        by_row = [k for k, v in given._asdict().items() if v is not None and not np.isscalar(v)]
        orders = {name: _shuffles(plans[name]) if name in plans else set() for name in by_row}
        for name in by_row[1:]:
            if orders[name] != orders[by_row[0]]:
                raise _unpaired(name, "a join, a sort or a grouping orders them separately")
        self.persisted = [name for name, data in frames.items() if _is_persisted(data, frames)]

    def has_more_rows(self, limit: int) -> bool:
        """Where the chunks' sizes are unknown, it reads little more than `limit` rows."""
        if (sizes := self.sizes["X"]) is not None:
            return sum(sizes) > limit
        chunks, start, stop = self.chunks["X"], 0, CPU_COUNT
        while start < len(chunks) and limit >= 0:
            limit -= sum(chunks.select(range(start, min(stop, len(chunks)))).gather(_count_rows))
            start, stop = stop, 2 * stop
        return limit < 0

    def collected(self) -> UncheckedRows:
        """All in memory, from one run of the plan."""
        parts = dict(zip(self.chunks, self._gather_each(list(self.chunks), _itself), strict=True))
        whole = {name: _concatenate(chunks) for name, chunks in parts.items()}
        self._check_indexes(lambda name: _index_sum(whole[name], 0))
        return self.given._replace(**whole)

    def aligned(self) -> tuple[Array, DaskBlocks[Any], Any, Any]:
        """The row bounds of X's chunks that have rows, those chunks, and the others cut alike."""
        unknown = [name for name, sizes in self.sizes.items() if sizes is None]
        sizes: dict[str, Any] = self.sizes.copy()
        sizes.update(zip(unknown, self._gather_each(unknown, _count_rows), strict=True))
        bounds = np.unique(np.cumsum([0, *sizes["X"]]))
        y, weights = (
            self._cut(name, sizes.get(name), bounds) for name in UncheckedRows._fields[1:]
        )

        def index_sum(name: str) -> int:
            starts = self.session.constants(np.cumsum([0, *sizes[name][:-1]]).tolist())
            return self.chunks[name].total(_index_sum, starts) % 2**64

        self._check_indexes(index_sum)
        return bounds, self.chunks["X"].select(np.flatnonzero(sizes["X"]).tolist()), y, weights

    def _check_indexes(self, index_sum: Callable[[str], int]) -> None:
        """Columns that were persisted apart show nothing of their past but their index."""
        if "X" in self.persisted:
            for name in self.persisted[1:]:
                if index_sum(name) != index_sum("X"):
                    raise _unpaired(name, "they were persisted apart, and their indexes differ")

    def _gather_each(self, names: list[str], function: Callable[..., Any]) -> list[list[Any]]:
        """`gather` on the chunks of each name, in one graph."""
        if not names:
            return []
        graph = Graph()
        blocks = [self.chunks[name].add_to(graph, {}) for name in names]
        joined = Stored([block for own in blocks for block in own], graph)
        is_table = any(self.chunks[name].is_table for name in names)
        results = iter(DaskBlocks[Any](self.session, joined, is_table).gather(function))
        return [[next(results) for _ in own] for own in blocks]

    def _cut(self, name: str, sizes: Any, bounds: Array) -> Any:
        data = getattr(self.given, name)
        if data is None or np.isscalar(data):
            return data
        if name not in self.chunks:
            _check_length(name, _count_rows(data), bounds[-1])
            return self.session.constants([_rows_of(data, slice(*e)) for e in pairwise(bounds)])
        _check_length(name, sum(sizes), bounds[-1])
        own, graph = np.cumsum([0, *sizes]), Graph()
        sources, joins = self.chunks[name].add_to(graph, {}), []
        for start, stop in pairwise(bounds):
            held = range(own.searchsorted(start, "right") - 1, own.searchsorted(stop))
            parts = [i for i in held if sizes[i]]
            spans = [slice(max(start - own[i], 0), stop - own[i]) for i in parts]
            joins.append(Task(None, _join, spans, *(sources[i] for i in parts)))
        return DaskBlocks(self.session, Stored(joins, graph), self.chunks[name].is_table)


def _planned(session: Session, collections: dict[str, Any]) -> dict[str, Stored]:
    if not collections:
        return {}
    plan = collections_to_expr(list(collections.values())).optimize()
    graph = dict(plan.__dask_graph__())
    for data in collections.values() if session.client else ():
        # A lazy result must keep persisted chunks alive.
        graph.update({future.key: future for future in session.client.futures_of(data)})
    return {
        name: Stored([TaskRef(key) for key in flatten(keys)], graph)
        for name, keys in zip(collections, plan.__dask_keys__(), strict=True)
    }


def _in_whole_rows(array: Any) -> Any:
    return array.rechunk(dict.fromkeys(range(1, array.ndim), -1))


def _shuffles(plan: Stored) -> set[Any]:
    """The steps on the way to these chunks that shuffle a DataFrame. Persisted chunks have none."""
    seen, waiting = set(), [block.key for block in plan.blocks]
    while waiting:
        if (key := waiting.pop()) not in seen and key in plan.graph:
            seen.add(key)
            waiting += get_dependencies(plan.graph, key)
    keys = [key for key in seen if any(map(_is_shuffle, _functions(plan.graph[key])))]
    return {key[0] if isinstance(key, tuple) else key for key in keys}


def _is_shuffle(function: Any) -> bool:
    module = getattr(function, "__module__", None) or ""
    return module.startswith(_FRAME_PACKAGES) and getattr(function, "__name__", "") in _SHUFFLES


def _functions(task: Any) -> Iterator[Any]:
    """Those that a task calls or passes on. It is a `Task` or a tuple, and may hold a graph."""
    if isinstance(task, Task):
        task = (task.func, *task.args)
    if isinstance(task, tuple | dict):
        for part in task.values() if isinstance(task, dict) else task:
            yield from _functions(part)
    elif callable(task):
        yield task


def _is_persisted(frame: Any, frames: dict[str, Any]) -> bool:
    """Whether it is X, or comes from another persisted table than X does."""

    def origins(data: Any) -> set[str]:
        return {step._name for step in data.expr.walk() if type(step).__name__ == "FromGraph"}

    own = origins(frame)
    return bool(own) and "X" in frames and (frame is frames["X"] or own != origins(frames["X"]))


def _index_sum(chunk: Any, start: int) -> int:
    """A checksum of the index in its order. Those of a table's chunks add up."""
    from pandas.util import hash_pandas_object

    places = 2 * np.arange(start, start + len(chunk), dtype=np.uint64) + np.uint64(1)
    return int(hash_pandas_object(chunk.index).to_numpy() @ places)


def _unpaired(name: str, cause: str) -> ValueError:
    return ValueError(f"The rows of X cannot be paired with those of {name}: {cause}. {PERSIST}")


def _itself(chunk: Any) -> Any:
    return chunk


def _concatenate(parts: list[Any]) -> Any:
    if sparse.issparse(parts[0]):
        return sparse.vstack(parts, "csr")
    if not hasattr(parts[0], "iloc"):
        return np.concatenate(parts)
    from dask.dataframe.dispatch import concat  # it joins the categories of the parts

    return concat(parts, uniform=True)


def _join(spans: list[slice], *chunks: Any) -> Any:
    return _concatenate(list(map(_rows_of, chunks, spans)))


def _known_sizes(data: Any) -> list[int] | None:
    if isinstance(data, dask.array.Array) and not np.isnan(data.shape[0]):
        return list(data.chunks[0])
    return None


def _check_length(name: str, length: int, n_rows: int) -> None:
    if length != n_rows:
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples: {n_rows} and {length}."
        )


def _count_rows(chunk: Any) -> int:
    return chunk.shape[0] if hasattr(chunk, "shape") else len(chunk)


def _rows_of(data: Any, span: slice) -> Any:
    return getattr(data, "iloc", data)[span]
