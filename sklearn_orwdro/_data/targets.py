"""The targets or labels, and the weights, in the one form that all estimators share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.utils.validation import column_or_1d

from .._arrays import Array, Matrix
from .._validation.bad_cells import quoted
from .._validation.labels import class_factors, read_labels
from .._validation.tables import check_length, check_targets
from .table import CanonicalTable


@dataclass(frozen=True)
class EncodedTargets:
    """A group is a class that has weight. A regression has one group, a classifier no targets."""

    targets: Array  # (n, t)
    labels: Array  # (n,), the group of each row; -1 for a class that has no weight
    signs: Array  # see Loss.parts
    weights: Array  # (n,)

    def table(self, X: Matrix) -> CanonicalTable:
        return CanonicalTable.distinct(X, self.targets, self.labels, len(self.signs), self.weights)


@dataclass(frozen=True)
class TargetCoding:
    """How an estimator reads `y`."""

    task: str  # "output", "outputs", "classes", or "none" for a transformer
    n_outputs: int | None = None  # None until some targets have been seen
    classes: Array = field(default_factory=lambda: np.zeros(0))
    class_factors: Array = field(default_factory=lambda: np.ones(1))  # on each class's weights

    @property
    def is_group(self) -> Array:
        return self.class_factors > 0

    @classmethod
    def learn(
        cls, task: str, y: Any, weights: Array, class_weight: Any = None
    ) -> tuple[TargetCoding, EncodedTargets]:
        if task != "classes":
            encoded = cls(task).encode(y, weights)
            return cls(task, encoded.targets.shape[1]), encoded
        names, codes = read_labels(y, len(weights), for_fit=True)
        coding = cls.of_classes(names, np.bincount(codes, weights / weights.max()), class_weight)
        return coding, coding.encode_labels(names, codes, weights)

    @classmethod
    def of_classes(cls, names: Array, masses: Array, class_weight: Any) -> TargetCoding:
        if len(names) < 2:
            raise ValueError(
                "A classifier needs rows of at least 2 classes, but y holds only one class: "
                f"{quoted(names.tolist())}."
            )
        factors = class_factors(class_weight, names, masses) * (masses > 0)
        if not factors.any():
            raise ValueError("class_weight leaves no row any weight. Give some class more.")
        return cls("classes", 0, names, factors)

    def encode(self, y: Any, weights: Array) -> EncodedTargets:
        if self.task == "classes":
            return self.encode_labels(*read_labels(y, len(weights), for_fit=False), weights)
        targets = np.zeros((len(weights), 0)) if self.task == "none" else self._numbers(y)
        check_length(targets, len(weights))
        return self.encoded(targets, np.zeros(len(targets), dtype=np.int8), weights)

    def encode_labels(self, names: Array, codes: Array, weights: Array) -> EncodedTargets:
        """Row i has the label `names[codes[i]]`."""
        groups = {name: group for group, name in enumerate(self.classes[self.is_group].tolist())}
        labels = np.array([groups.get(name, -1) for name in names.tolist()])[codes]
        weights = weights * np.append(self.class_factors[self.is_group], 0.0)[labels]
        return self.encoded(np.zeros((len(labels), 0)), labels, weights)

    def encoded(self, targets: Array, labels: Array, weights: Array) -> EncodedTargets:
        signs = np.ones((1, targets.shape[1]))
        if self.task == "classes":
            signs = 2 * np.eye(self.is_group.sum()) - 1
            signs = signs[:, 1:] if len(signs) == 2 else signs
        return EncodedTargets(targets, labels, signs, weights)

    def decode(self, targets: Array, labels: Array) -> Array:
        if self.task == "classes":
            return self.classes[self.is_group][labels]
        return targets[:, 0] if self.task == "output" else targets

    def _numbers(self, y: Any) -> Array:
        targets = check_targets(y)
        if self.task == "output":
            if targets.ndim == 2 and targets.shape[1] > 1:
                raise ValueError(f"y has {targets.shape[1]} columns. Use ORWDROMultiRegressor.")
            return (targets if targets.ndim == 1 else column_or_1d(targets, warn=True))[:, None]
        if targets.ndim != 2:
            raise ValueError(
                "y must have one column for each output. For one, use ORWDRORegressor."
            )
        if self.n_outputs not in (None, targets.shape[1]):
            raise ValueError(f"y has {targets.shape[1]} outputs, and the fit had {self.n_outputs}.")
        return targets


def for_each_class(scores: Array) -> Array:
    """(n, classes), from scores that have one column for two classes."""
    return np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores
