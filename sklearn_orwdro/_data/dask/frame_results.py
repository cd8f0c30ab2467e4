"""Results for a Dask DataFrame, which can become a column of it: `t.assign(p=predict(t[...]))`.

They are arrays, but a row of an array cannot be matched to its row of a table that Dask plans anew.
`assign` calls a value that can be called. So these answer with the same result as a lazy Series,
which Dask plans along with the table.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import dask.array
import numpy as np
from dask.base import is_dask_collection

from ..._arrays import Array
from ..source import UncheckedRows

_ONE_COLUMN = "Assign one column of this result at a time, as in result[:, 1]."


class Recipe(NamedTuple):
    """Gives `function(UncheckedRows(X), *arguments)[:, j]`, for the j in `column` if any."""

    X: Any
    function: Callable[..., Array]
    arguments: tuple[Any, ...]
    column: tuple[int, ...] = ()

    def beside(self, table: Any, dtype: Any) -> Any:
        """Dask aligns a Series with the table, but not what a call returns."""
        dtype = object if dtype.kind == "U" else dtype
        of_chunk = partial(_series, self.function, self.arguments, self.column, dtype)
        series = self.X.map_partitions(of_chunk, meta=(None, dtype), enforce_metadata=False)
        return table.assign(_result=series)["_result"]


class NumpyResult(np.ndarray):
    """What is computed from it is a plain array, or at least has no `recipe`."""

    recipe: Recipe | None = None
    checksum = 0

    def __call__(self, table: Any) -> Any:
        if not is_dask_collection(table):  # pandas calls such values too
            return np.asarray(self)
        if self.ndim > 1:
            raise ValueError(_ONE_COLUMN)
        if self.recipe is None or self.checksum != _checksum(self):
            raise TypeError(
                "These predictions were changed, and no longer know their rows. Assign them to "
                "the Dask table first, and then change that column."
            )
        return self.recipe.beside(table, self.dtype)

    def __getitem__(self, key: Any) -> Any:
        part, column = super().__getitem__(key), _column_of(key, self.ndim)
        if column and self.recipe and self.checksum == _checksum(self):
            return assignable(part, self.recipe._replace(column=column))
        return part

    def __array_wrap__(self, array: Array, *_: Any) -> Any:  # type: ignore[override]
        return np.asarray(array)[()]

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class LazyResult(dask.array.Array):
    recipe: Recipe
    first_name = ""  # writing to a Dask array changes its name

    def __call__(self, table: Any) -> Any:
        if self.ndim > 1:
            raise ValueError(_ONE_COLUMN)
        if self.name != self.first_name or not is_dask_collection(table):
            return dask.array.Array(self.dask, self.name, self.chunks, meta=self._meta)
        return self.recipe.beside(table, self.dtype)

    def __getitem__(self, key: Any) -> Any:
        part, column = super().__getitem__(key), _column_of(key, self.ndim)
        if column and self.name == self.first_name:
            return assignable(part, self.recipe._replace(column=column))
        return part


def assignable(result: Any, recipe: Recipe) -> Any:
    if isinstance(result, np.ndarray):
        held = result.view(NumpyResult)
        held.recipe, held.checksum = recipe, _checksum(result)
        return held
    lazy = LazyResult(result.dask, result.name, result.chunks, meta=result._meta)
    lazy.recipe, lazy.first_name = recipe, lazy.name
    return lazy


def _column_of(key: Any, ndim: int) -> tuple[int, ...]:
    """The j of an index such as [:, j], which takes one entry of every row. Otherwise ()."""
    if not (isinstance(key, tuple) and len(key) == ndim):
        return ()
    all_rows = key[0] is ... or (isinstance(key[0], slice) and key[0] == slice(None))
    return key[1:] if all_rows and all(isinstance(j, Integral) for j in key[1:]) else ()


def _series(function: Any, arguments: Any, column: tuple[int, ...], dtype: Any, chunk: Any) -> Any:
    import pandas

    values = function(UncheckedRows(chunk), *arguments)[(..., *column)] if len(chunk) else []
    return pandas.Series(values, chunk.index, dtype)


def _checksum(values: Array) -> int:
    return zlib.crc32(values.tobytes())
