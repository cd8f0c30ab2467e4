"""Class labels and class weights, checked."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._arrays import Array
from .bad_cells import quoted
from .parameters import Interval, check_choice
from .tables import check_length, check_no_missing_labels

MAX_CLASSES = 1_000  # each is a problem of its own; a target with more values is a quantity
MIXED_LABELS = "y mixes text and numbers. Use labels of one type."


def read_labels(y: Any, n_rows: int, for_fit: bool) -> tuple[Array, Array]:
    """The distinct labels, sorted, and each row's place among them."""
    shape = y.shape if hasattr(y, "shape") else np.shape(np.asarray(y, dtype=object))
    if len(shape) == 2 and shape[1] > 1:
        raise ValueError(multilabel_message(shape[1]))
    # scikit-learn turns pandas' nullable booleans and integers into floats.
    labels = column_or_1d(y.tolist() if hasattr(y, "iloc") and y.ndim == 1 else y, warn=True)
    check_length(labels, n_rows)
    check_no_missing_labels(np.asarray(y, dtype=object) if labels.dtype.kind in "OU" else labels)
    if labels.dtype == object and not isinstance(labels[0], str):
        labels = np.array(labels.tolist())
    try:
        names, codes = np.unique(labels, return_inverse=True)
    except TypeError:
        raise ValueError(MIXED_LABELS) from None
    if for_fit:
        check_class_count(len(names))
        check_classification_targets(labels)
    return names, codes


def multilabel_message(n_columns: int) -> str:
    return (
        f"y should be a 1d array of labels, but has {n_columns} columns. For several labels a row, "
        "wrap the classifier in MultiOutputClassifier or OneVsRestClassifier. If y is one-hot, "
        "pass y.argmax(axis=1)."
    )


def check_class_count(n_classes: int) -> None:
    if n_classes > MAX_CLASSES:
        raise ValueError(
            f"Unknown label type: y has {n_classes:,} distinct values, and ORWDROClassifier takes "
            f"up to {MAX_CLASSES:,} classes. To predict a number, use ORWDRORegressor. Otherwise "
            "merge the rare classes."
        )


def class_factors(class_weight: Any, names: Array, masses: Array) -> Array:
    if not isinstance(class_weight, dict):
        if class_weight is None:
            return np.ones(len(names))
        if not (isinstance(class_weight, str) and class_weight == "balanced"):
            raise ValueError(
                "The 'class_weight' parameter must be None, 'balanced' or a dict of weights by "
                f"label. Got {quoted(class_weight)} instead."
            )
        return np.divide(masses.mean(), masses, out=np.zeros(len(names)), where=masses > 0)
    for label, factor in class_weight.items():
        check_choice(f"class_weight[{label!r}]", factor, Interval(0, np.inf, "[)"))
    # A fold may lack a class. But if a label is also left without a weight, a key is misspelt.
    unknown = [label for label in class_weight if label not in names.tolist()]
    if unknown and any(name not in class_weight for name in names.tolist()):
        raise ValueError(
            f"class_weight has the keys {quoted(unknown)}, but the labels are "
            f"{quoted(names.tolist())}."
        )
    return np.array([float(class_weight.get(name, 1.0)) for name in names.tolist()])
