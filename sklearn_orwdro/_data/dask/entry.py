"""Chooses the implementation of `UncheckedSource`. It imports Dask only for a Dask collection."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

from sklearn.utils.validation import check_is_fitted

from ..._arrays import Array
from ..source import MemorySource, UncheckedRows, UncheckedSource

Method = TypeVar("Method", bound=Callable[..., Any])


@contextmanager
def open_source(
    X: Any, y: Any = None, sample_weight: Any = None, on_pass: Callable[[], None] | None = None
) -> Iterator[UncheckedSource]:
    """`on_pass` is called after each pass over a table that stays on Dask."""
    given = UncheckedRows(X, y, sample_weight)
    if not any(map(_is_dask, given)):
        yield MemorySource(given)
        return
    from .blocks import Session
    from .source import source_of

    with Session(on_pass) as session:
        yield source_of(session, given)


def collect(X: Any, y: Any = None, sample_weight: Any = None) -> UncheckedRows:
    """The arguments in memory, with their rows paired. A large Dask table is refused."""
    with open_source(X, y, sample_weight) as source:
        return source.collect().given


def by_chunk(method: Method) -> Method:
    """Let a fitted estimator's method, which returns a row for each of X's, take any source."""

    @wraps(method)
    def dispatch(self: Any, *args: Any, **kwargs: Any) -> Any:
        if not any(map(_is_dask, (*args, *kwargs.values()))):
            return method(self, *args, **kwargs)
        check_is_fitted(self)
        _, *arguments = signature(method).bind(self, *args, **kwargs).arguments.items()
        options = dict(arguments)
        takes_y = "y" in options
        with open_source(options.pop("X"), options.pop("y", None)) as source:
            return source.stack(_apply, method, self, takes_y, options)

    return cast(Method, dispatch)


def _apply(given: UncheckedRows, method: Any, estimator: Any, takes_y: bool, options: Any) -> Array:
    return method(estimator, *given[: 1 + takes_y], **options)


def _is_dask(data: Any) -> bool:
    packages = (kind.__module__.partition(".")[0] for kind in type(data).__mro__)
    return any(package.startswith("dask") for package in packages) and hasattr(data, "ndim")
