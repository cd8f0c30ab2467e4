"""Results for a Dask DataFrame, which can become a column of it: `t.assign(p=predict(t[...]))`.

They are arrays, but a row of an array cannot be matched to its row of a table that Dask plans anew.
`assign` calls a value that can be called. So these answer with the same result as a lazy Series,
which Dask plans along with the table.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array
import numpy as np
from dask.base import is_dask_collection

from ..._arrays import Array
from ..source import Given


class NumpyColumn(np.ndarray):
    """What is computed from it is a plain array, or at least has no `series`."""

    series: Any = None
    checksum = 0

    def __call__(self, table: Any) -> Any:
        if not is_dask_collection(table):  # pandas calls such values too
            return np.asarray(self)
        if self.series is None or self.checksum != _checksum(self):
            raise TypeError(
                "These predictions were changed, and no longer know their rows. Assign them to "
                "the Dask table first, and then change that column."
            )
        return _beside(table, self.series)

    def __array_wrap__(self, array: Array, *_: Any) -> Any:  # type: ignore[override]
        return np.asarray(array)[()]

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class LazyColumn(dask.array.Array):
    series: Any
    first_name: str  # writing to a Dask array changes its name

    def __call__(self, table: Any) -> Any:
        if self.name != self.first_name or not is_dask_collection(table):
            return dask.array.Array(self.dask, self.name, self.chunks, meta=self._meta)
        return _beside(table, self.series)


def as_column(result: Any, X: Any, function: Callable[..., Array], *arguments: Any) -> Any:
    """`result` is `function(Given(X), *arguments)`, with one number or label for each row."""
    dtype = object if result.dtype.kind == "U" else result.dtype
    options = {"meta": (None, dtype), "enforce_metadata": False}
    series = X.map_partitions(partial(_series, function, arguments, dtype), **options)
    if isinstance(result, LazyColumn):
        result.series, result.first_name = series, result.name
        return result
    column = result.view(NumpyColumn)
    column.series, column.checksum = series, _checksum(result)
    return column


def _series(function: Any, arguments: tuple[Any, ...], dtype: Any, chunk: Any) -> Any:
    import pandas

    values = function(Given(chunk), *arguments) if len(chunk) else []
    return pandas.Series(values, chunk.index, dtype)


def _beside(table: Any, series: Any) -> Any:
    """Dask aligns a Series with the table, but not what a call returns."""
    return table.assign(_result=series)["_result"]


def _checksum(values: Array) -> int:
    return zlib.crc32(values.tobytes())
