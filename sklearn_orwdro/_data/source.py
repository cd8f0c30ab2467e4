"""A table as the user gave it, and its implementation in memory."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from .._arrays import Array
from .._validation.tables import check_features, check_weights
from .dataset import CheckedDataset, MemoryDataset
from .targets import TargetCoding

T = TypeVar("T")


class UncheckedRows(NamedTuple):
    """Some rows, unchecked, each with its own target and weight."""

    X: Any
    y: Any = None
    sample_weight: Any = None


class UncheckedSource(ABC):
    header: Any  # a table in memory with the columns of X

    @abstractmethod
    def collect(self, subject: str = "This", cure: str = "") -> MemorySource:
        """The rows in memory. If they are too many, the error says that `subject` needs that."""

    @abstractmethod
    def gather(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        """`function(given, *arguments)` of each run of rows."""

    @abstractmethod
    def stack(self, function: Callable[..., Array], *arguments: Any) -> Array:
        """The same results end to end, where they have a row for each row."""

    @abstractmethod
    def read(
        self, task: str, class_weight: Any, check_width: Callable[[int], None]
    ) -> CheckedDataset:
        """Check all rows for a fit. `check_width` gets the number of columns as soon as it can."""


class MemorySource(UncheckedSource):
    def __init__(self, given: UncheckedRows) -> None:
        self.given, self.header = given, given.X

    def collect(self, subject: str = "This", cure: str = "") -> MemorySource:
        return self

    def gather(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        return [function(self.given, *arguments)]

    def stack(self, function: Callable[..., Array], *arguments: Any) -> Array:
        return function(self.given, *arguments)

    def read(
        self, task: str, class_weight: Any, check_width: Callable[[int], None]
    ) -> CheckedDataset:
        X = check_features(None, self.given.X, reset=False)
        check_width(X.shape[1])
        weights = check_weights(self.given.sample_weight, X.shape[0])
        coding, encoded = TargetCoding.learn(task, self.given.y, weights, class_weight)
        return MemoryDataset(X, encoded, coding)
