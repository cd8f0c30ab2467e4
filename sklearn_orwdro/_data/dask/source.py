"""A source on Dask: when it is brought into memory, and how it is read chunk by chunk."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import Any, TypeVar

import dask.array
import numpy as np
from dask.base import is_dask_collection
from sklearn.base import BaseEstimator
from sklearn.utils.multiclass import check_classification_targets

from ..._arrays import Array, to_dense
from ..._validation.labels import MIXED_LABELS, check_class_count, read_labels
from ..._validation.tables import check_features, check_some_weight, check_weights
from ..dataset import CheckedDataset
from ..source import MemorySource, UncheckedRows, UncheckedSource
from ..targets import TargetCoding
from .blocks import DaskBlocks, Session
from .dataset import ChunkedDataset
from .draws import ChunkTargets
from .frame_results import Recipe, assignable
from .pairing import Paired

T = TypeVar("T")

# Up to this many cells a table is fitted in memory: a fit would gather as much for its sample.
TINY_CELLS = 2**20
# Up to this many (134 MB) results are NumPy arrays, and what needs the table in memory may have it.
SMALL_CELLS = 2**24


def source_of(session: Session, given: UncheckedRows) -> UncheckedSource:
    paired, X = Paired(session, given), given.X
    if not (is_dask_collection(X) and X.ndim == 2 and X.shape[1] > 0):
        return MemorySource(paired.collected())
    return DaskSource(paired)


class DaskSource(UncheckedSource):
    def __init__(self, paired: Paired) -> None:
        self.paired, X = paired, paired.given.X
        self.header = X._meta if hasattr(X, "columns") else np.empty((0, X.shape[1]))

    def collect(self, subject: str = "This", cure: str = "") -> MemorySource:
        if self._has_more_cells(SMALL_CELLS):
            raise ValueError(
                f"{subject} needs the whole table in memory, and X is a Dask table of over "
                f"{SMALL_CELLS:,} cells. {cure}Pass a sample of the rows, or X.compute() if that "
                "fits."
            )
        return MemorySource(self.paired.collected())

    def gather(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        if tiny := self._if_tiny():
            return tiny.gather(function, *arguments)
        return self._results(function, arguments)[1].gather(_itself)

    def stack(self, function: Callable[..., Array], *arguments: Any) -> Array:
        """A NumPy array for a small table, and a lazy Dask array for a large one."""
        X, y, _ = self.paired.given
        if tiny := self._if_tiny():
            result = tiny.stack(function, *arguments)
        else:
            bounds, results = self._results(function, arguments)
            if bounds[-1] * X.shape[1] <= SMALL_CELLS:
                result = np.concatenate(results.gather(np.asarray))
            else:
                # The first chunk shows the result's shape, and raises at once what all would.
                like = results.select([0]).gather(_first_row)[0]
                result = results.to_array(bounds, like)
        if (
            hasattr(X, "columns")
            and y is None
            and isinstance(result, np.ndarray | dask.array.Array)
        ):
            return assignable(
                result, Recipe(X.copy(), function, tuple(map(_for_workers, arguments)))
            )
        return result

    def read(
        self, task: str, class_weight: Any, check_width: Callable[[int], None]
    ) -> CheckedDataset:
        check_width(self.header.shape[1])
        if tiny := self._if_tiny():
            return tiny.read(task, class_weight, check_width)
        bounds, chunks, y, weights = self.paired.aligned()
        sizes, coding = chunks.session.constants(np.diff(bounds).tolist()), TargetCoding(task)
        if task == "classes":
            tallies = _placed(_class_masses, bounds, y, weights).gather(tuple)
            coding = TargetCoding.of_classes(*_merged_classes(tallies), class_weight)
        targets = _placed(_encode, bounds, sizes, y, weights, coding)
        features = _placed(_dense_features, bounds, chunks)
        return ChunkedDataset(bounds, features, targets, coding, self.header.shape[1])

    def _has_more_cells(self, n_cells: int) -> bool:
        return self.paired.has_more_rows(n_cells // self.header.shape[1])

    def _if_tiny(self) -> MemorySource | None:
        return None if self._has_more_cells(TINY_CELLS) else MemorySource(self.paired.collected())

    def _results(
        self, function: Callable[..., T], arguments: tuple[Any, ...]
    ) -> tuple[Array, DaskBlocks[T]]:
        bounds, chunks, y, weights = self.paired.aligned()
        given = chunks.stream(UncheckedRows, y, weights)
        return bounds, _placed(function, bounds, given, *map(_for_workers, arguments))


def _for_workers(argument: T) -> T:
    """An estimator travels without what is large, or tied to this process."""
    if not isinstance(argument, BaseEstimator):
        return argument
    light = copy(argument)
    for name in [name for name in vars(light) if "callback" in name or name == "inlier_mask_"]:
        delattr(light, name)
    return light


def _placed(
    function: Callable[..., T], bounds: Array, chunks: DaskBlocks[Any], *arguments: Any
) -> DaskBlocks[T]:
    """`chunks.stream(function, *arguments)`, with errors that say which chunk is at fault."""
    spans = chunks.session.constants(list(zip(bounds[:-1], bounds[1:] - 1, strict=True)))
    return chunks.stream(_read, spans, function, *arguments)


def _read(chunk: Any, span: tuple[int, int], function: Callable[..., T], *arguments: Any) -> T:
    try:
        return function(chunk, *arguments)
    except ValueError as error:
        raise ValueError(
            f"{error} (This is about the chunk of rows {span[0]:,} to {span[1]:,}.)"
        ) from None


def _itself(result: T) -> T:
    return result


def _first_row(result: Array) -> Array:
    return result[:1].copy()


def _dense_features(chunk: Any) -> Array:
    """Sparse blocks would each be centred in their own way, and the solver needs one."""
    return to_dense(check_features(None, chunk, reset=False))


def _class_masses(y: Any, weights: Any) -> tuple[Array, Array]:
    names, codes = read_labels(y, len(y), for_fit=False)
    # scikit-learn warns of labels that are mostly distinct, as a list of the classes is.
    check_class_count(len(names))
    check_classification_targets(np.repeat(names, 2))
    return names, np.bincount(codes, check_weights(weights, len(y), is_part=True))


def _merged_classes(tallies: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    if len({isinstance(names[0], str) for names, _ in tallies}) > 1:
        raise ValueError(MIXED_LABELS)
    names, masses = map(np.concatenate, zip(*tallies, strict=True))
    check_some_weight(masses)
    names, codes = np.unique(names, return_inverse=True)
    check_class_count(len(names))
    return names, np.bincount(codes, masses / masses.max())


def _encode(n_rows: int, y: Any, weights: Any, coding: TargetCoding) -> ChunkTargets:
    encoded = coding.encode(y, check_weights(weights, n_rows, is_part=True))
    labels = encoded.labels.astype(np.min_scalar_type(-len(encoded.signs) - 1))
    weights = encoded.weights
    if weights.min() == weights.max():  # they are kept throughout the fit, so save their room
        weights = np.broadcast_to(weights[0], weights.shape)
    return ChunkTargets(encoded.targets, labels, weights)
