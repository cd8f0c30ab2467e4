"""Turns the tables that users bring into arrays, or says which column is in the way."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from .._arrays import Array, Matrix, row_blocks
from .bad_cells import (
    MissingValuesError,
    blame_a_cell,
    empty_cells,
    is_missing,
    non_finite_error,
    refuse_no_columns,
    refuse_times,
)


@contextmanager
def all_or_nothing(estimator: Any) -> Iterator[None]:
    """If the block fails or is interrupted, the estimator gets its earlier attributes back."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise


def check_features(estimator: Any, X: Any, *, reset: bool, finite: bool = True) -> Matrix:
    """A dense array or a CSR array of finite numbers, not copied if it is one already.

    The estimator, unless it is None, records or checks the columns' number and names. With
    `finite=False`, missing cells come as NaN, and infinity passes.
    """
    refuse_no_columns(X)
    if estimator is not None and not reset and hasattr(X, "columns"):
        validate_data(estimator, X, reset=False, skip_check_array=True)
        estimator = None
    values = check_numbers(X, "X", ensure_2d=True) if finite else _with_missing_cells(X)
    if estimator is not None:
        validate_data(estimator, X, reset=reset, skip_check_array=True)
    return values


def require_y(estimator: Any, y: Any) -> None:
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )


def check_targets(y: Any) -> Array:
    if sparse.issparse(y):
        raise ValueError("y is sparse. Pass y.toarray().")
    return check_numbers(y, "y").astype(float, copy=False)


def check_length(y: Array, n_rows: int) -> None:
    if len(y) != n_rows:
        raise ValueError(f"X and y have inconsistent numbers of samples: {n_rows} and {len(y)}.")


def check_no_missing_labels(labels: Array) -> None:
    if labels.dtype.kind == "f":
        check_numbers(labels, "y")
    elif labels.dtype == object and any(map(is_missing, set(labels.ravel().tolist()))):
        raise ValueError("y has missing values (NaN). Drop those rows.")


def check_weights(
    weight: Any, n_rows: int, name: str = "sample_weight", *, is_part: bool = False
) -> Array:
    """With `is_part` the rows are one chunk of a table, and so may all be without weight."""
    if weight is None:
        return np.ones(n_rows)
    if np.isscalar(weight):
        weight = np.full(n_rows, weight)
    weights = check_numbers(weight, name).astype(float, copy=False)
    if weights.shape != (n_rows,):
        raise ValueError(f"{name}.shape == {weights.shape}, expected {(n_rows,)}.")
    if weights.min() < 0:
        raise ValueError(f"Negative values in {name}. Weights must be 0 or more.")
    if not is_part:
        check_some_weight(weights, name)
    return weights


def check_some_weight(weights: Array, name: str = "sample_weight") -> None:
    if not weights.any():
        raise ValueError(f"Every weight in {name} is zero. At least one must be a non-zero number.")


def check_numbers(data: Any, name: str, ensure_2d: bool = False) -> Matrix:
    """Finite floats, dense or CSR. `name` is the argument's, for messages."""
    # Converting costs a fifth of a millisecond even where there is nothing to do.
    plain = type(data) is np.ndarray and data.dtype in (np.float64, np.float32)
    ready = plain and data.size and data.ndim == 1 + ensure_2d
    values = data if ready else _converted(data, name, ensure_2d)
    cells = values.data if sparse.issparse(values) else values
    for rows in row_blocks(0, len(cells), cells.size // max(1, len(cells))):
        if not np.isfinite(cells[rows]).all():
            raise non_finite_error(data, values, name)
    return values


def _with_missing_cells(X: Any) -> Matrix:
    try:
        return _converted(X, "X", ensure_2d=True)
    except MissingValuesError:  # blank text, or a marker that NumPy cannot convert
        cells = np.asarray(X, dtype=object)
        return _converted(np.where(empty_cells(cells), np.nan, cells), "X", ensure_2d=True)


def _converted(data: Any, name: str, ensure_2d: bool) -> Matrix:
    refuse_times(data, name)
    try:
        values = check_array(
            data,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            ensure_2d=ensure_2d,
            ensure_all_finite=False,
            input_name=name,
        )
    except (TypeError, ValueError):
        blame_a_cell(data, name)
        raise
    if sparse.issparse(values):
        values = sparse.csr_array(values)
        if not values.has_canonical_format:
            values = values.copy()
            values.sum_duplicates()
    return values
