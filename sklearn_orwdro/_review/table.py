"""Lists the suspect rows of each run of a table, and joins the lists."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier

from .._arrays import Array, to_dense
from .._data import open_source
from .._data.source import Given
from .._fit.state import FittedState
from .._inspection.suspects import Suspects, find_suspects, stored_moments
from .._inspection.target_scale import MixedOutputsError, untransformed_points
from .._validation.tables import check_targets
from .._wrappers import Fitted, target_names
from .origins import Origins, input_names, trace


def review(fitted: Fitted, X: Any, y: Any, list_all: bool) -> dict[str, Array]:
    """The columns of `outlier_table`."""
    state = FittedState.of(fitted.final)
    stored_moments(state, y is not None)  # fail before any row is read
    origins = trace(fitted.steps, state.slopes.shape[1])
    own_names = input_names(fitted.steps, fitted.final)
    names = np.array(fitted.feature_names, dtype=object)
    names[origins.known] = np.array(own_names, dtype=object)[origins.position[origins.known]]
    with open_source(X, y) as source:
        # The estimator goes on its own, so that Dask's workers get it without its flags.
        runs = source.gather(_review_run, fitted.final, fitted.stages, origins, own_names, list_all)

    sizes, is_transformed, rows, *fields = zip(*runs, strict=True)
    starts = np.cumsum([0, *sizes[:-1]])
    row = np.concatenate([start + own for start, own in zip(starts, rows, strict=True)])
    score, column, value, expected = map(np.concatenate, fields)
    targets = target_names(None if any(is_transformed) else y, state.coding.n_outputs or 1)
    if any(is_transformed):
        targets = [f"transformed {name}" for name in targets]
    order = np.argsort(-score, kind="stable")
    return {
        "row": row[order],
        "score": score[order],
        "flagged": score[order] > 1,
        "column": np.append(names, np.array(targets, dtype=object))[column[order]],
        "value": value[order],
        "expected": expected[order],
    }


def _review_run(
    given: Given, final: Any, stages: list[Any], origins: Origins, names: list[str], list_all: bool
) -> tuple[Any, ...]:
    """The run's length, whether its targets stay transformed, and five fields of its suspects."""
    fitted, (X, y, _) = Fitted(stages, final), given
    features, targets = (fitted.new_rows(X), None) if y is None else fitted.training_rows(X, y)
    found = find_suspects(final, features, targets, list_all)
    values, expected = _in_own_columns(found, X, origins, names) if fitted.steps else found[4:6]
    is_transformed, index = False, np.flatnonzero(found.columns >= len(origins.position))
    predictions = found.predictions[index]
    if y is not None and is_classifier(final):
        y, values, expected = np.asarray(y), values.astype(object), expected.astype(object)
    elif y is not None:
        y = check_targets(y)
        try:
            for transformer in reversed(fitted.target_transformers):
                predictions = untransformed_points(predictions, transformer)
        except MixedOutputsError:
            is_transformed, y, predictions = True, targets, found.predictions[index]
    if len(index):
        outputs = found.columns[index] - len(origins.position)
        values[index] = y.reshape(found.n_rows, -1)[found.rows[index], outputs]
        expected[index] = predictions[np.arange(len(index)), outputs]
    return found.n_rows, is_transformed, found.rows, found.scores, found.columns, values, expected


def _in_own_columns(
    found: Suspects, X: Any, origins: Origins, names: list[str]
) -> tuple[Array, Array]:
    """The values and the expected ones, with those of traced columns taken back to X."""
    values, expected = found.values.copy(), found.expected.copy()
    index = np.flatnonzero(np.isin(found.columns, np.flatnonzero(origins.known)))
    position, scale, offset = (field[found.columns[index]] for field in origins)
    expected[index] = expected[index] * scale + offset
    values[index] = _cells(X, found.rows[index], position, names)
    return values, expected


def _cells(X: Any, rows: Array, columns: Array, names: list[str]) -> Array:
    """One number of X for each pair of a row and a column; NaN where there is none."""
    if not len(rows):
        return np.zeros(0)
    if sparse.issparse(X):
        return np.ravel(to_dense(sparse.csr_array(X)[rows, columns]))
    if not hasattr(X, "columns"):
        return _numbers(np.asarray(X)[rows, columns])
    # A ColumnTransformer finds its columns by name, in any order and among others.
    labels, values = list(getattr(X, "column_names", X.columns)), np.empty(len(rows))
    for column in np.unique(columns):
        cells = X[names[column] if names[column] in labels else labels[column]]
        values[columns == column] = _numbers(np.asarray(cells)[rows[columns == column]])
    return values


def _numbers(cells: Array) -> Array:
    try:
        return cells.astype(float)
    except (TypeError, ValueError):  # a marker of a missing value that an imputer knew
        if len(cells) == 1:
            return np.array([np.nan])
        return np.concatenate([_numbers(cell) for cell in cells[:, None]])
