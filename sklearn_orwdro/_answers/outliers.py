"""How suspect each row is, and the table of suspect rows.

`diagnose_rows` places rows in a fitted model's metric. `find_suspects` adds each one's worst cell,
in the estimator's own columns, and `review` takes that back to the table that the user passed.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier

from .._arrays import Array, Matrix, take_rows, to_dense
from .._data import collect, open_source
from .._data.dataset import MemoryDataset, locate
from .._data.source import UncheckedRows
from .._data.targets import for_each_class
from .._fit.state import FittedState, needs_refit
from .._validation.tables import check_features, check_targets, check_weights, require_y
from .._wrappers import WrappedFit, target_names
from .contributions import Cells, feature_distances, judge_cells, judge_features
from .feature_law import FARTHEST_KEPT
from .kept_moments import KeptMoments
from .origins import Origins, input_names, trace
from .target_scale import MixedOutputsError, untransformed_points


class RowDiagnostics(NamedTuple):
    distance: Array  # from the centre
    leverage: Array  # that of the features alone
    inlier_mask: Array
    score: Array  # how suspect the row is; over 1 exactly where it is flagged


def read_rows(
    estimator: Any, X: Any, y: Any, sample_weight: Any = None
) -> tuple[FittedState, MemoryDataset]:
    """The estimator's state, and rows that are checked against it."""
    state = FittedState.of(estimator)
    require_y(estimator, y)
    X, y, sample_weight = collect(X, y, sample_weight)
    X = check_features(estimator, X, reset=False)
    encoded = state.coding.encode(y, check_weights(sample_weight, X.shape[0]))
    return state, MemoryDataset(X, encoded, state.coding)


def read_training_rows(
    estimator: Any, X: Any, y: Any, sample_weight: Any
) -> tuple[FittedState, MemoryDataset]:
    state, dataset = read_rows(estimator, X, y, sample_weight)
    if not dataset.encoded.weights.any():
        raise ValueError("y has none of the fitted labels. Pass the training rows.")
    return state, dataset


def diagnose_rows(estimator: Any, X: Any, y: Any) -> RowDiagnostics:
    state, dataset = read_rows(estimator, X, y)
    X, metric = dataset.X, state.metric
    distance, leverage, score = locate(metric, X, dataset.encoded, np.arange(X.shape[0]))
    kept, relative = distance <= state.cutoff, distance / (state.cutoff or np.finfo(float).eps)
    if metric.judge is not None:  # within the ball, a row's distance is no sign of a fault
        relative[kept] = np.minimum(score[kept] * (metric.rim / state.cutoff), 1.0)
    return RowDiagnostics(distance, leverage, kept, relative)


class ReviewRows(NamedTuple):
    """An entry for each listed row, in the table's order."""

    n_rows: int  # listed or not
    rows: Array
    scores: Array
    columns: Array  # counted through the features, and then the targets or the label
    values: Array  # this and the next are those of features; NaN for a target or a label
    expected: Array
    predictions: Array  # (rows, outputs), of the targets or the label


def stored_moments(state: FittedState, with_targets: bool) -> KeptMoments:
    if state.kept_moments is None:
        raise ValueError(needs_refit("outlier_table"))
    moments = KeptMoments.from_stored(state.kept_moments)
    if not with_targets and moments.feature_law is None:
        raise ValueError(needs_refit("outlier_table without y"))
    return moments


def find_suspects(estimator: Any, X: Any, y: Any, list_all: bool) -> ReviewRows:
    """`y` may be None."""
    state = FittedState.of(estimator)
    metric, moments = state.metric, stored_moments(state, y is not None)
    if y is None:
        assert moments.feature_law is not None
        X = check_features(estimator, X, reset=False)
        scores = feature_distances(metric, moments, X) / moments.feature_law["limit"]
    else:
        dataset = read_rows(estimator, X, y)[1]
        X, scores = dataset.X, diagnose_rows(estimator, X, y).score
    rows = np.flatnonzero(list_all | (scores > 1))
    listed, d = X if list_all else take_rows(X, rows), X.shape[1]
    predictions = _predictions(state, listed)
    if y is None:
        blocks = judge_features(metric, moments, listed)
    else:
        blocks = judge_cells(metric, moments, X, dataset.encoded, rows)
    is_labelled = y is not None and state.coding.task == "classes"
    columns, gains, scaled, label_gains = _worst_cells(blocks, is_labelled)
    if is_labelled:
        # Only a label that the model disputes can be the fault. Then it is, unless a feature is
        # both a better explanation and farther out than any that the fit kept.
        labels = dataset.encoded.labels[rows]
        disputed = (labels < 0) | (state.coding.decode(labels, labels) != predictions[:, 0])
        columns[disputed & (gains <= np.maximum(label_gains, FARTHEST_KEPT**2))] = d

    values, expected = np.full((2, len(rows)), np.nan)
    if len(index := np.flatnonzero(columns < d)):
        features = columns[index]
        values[index] = np.ravel(listed[index, features])
        expected[index] = scaled[index] * metric.feature_scales[features]
        expected[index] += metric.feature_centers[0, features]
    return ReviewRows(len(scores), rows, scores[rows], columns, values, expected, predictions)


def _worst_cells(blocks: Iterable[Cells], is_labelled: bool) -> list[Array]:
    """Each row's worst cell but for the label, its gain and expected value, and the last gain."""
    parts = [(np.zeros(0, dtype=int), *np.zeros((3, 0)))]
    for gains, expected in blocks:
        worst = gains[:, : -1 if is_labelled else None].argmax(axis=1)
        cells = np.arange(len(worst)), worst
        parts.append((worst, gains[cells], expected[cells], gains[:, -1].copy()))
    return [np.concatenate(field) for field in zip(*parts, strict=True)]


def _predictions(state: FittedState, X: Matrix) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        scores = X @ state.slopes.T + state.intercepts
    if state.coding.task != "classes":
        return scores
    return state.coding.classes[for_each_class(scores).argmax(axis=1), None]


def review(fitted: WrappedFit, X: Any, y: Any, list_all: bool) -> dict[str, Array]:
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
    given: UncheckedRows,
    final: Any,
    stages: list[Any],
    origins: Origins,
    names: list[str],
    list_all: bool,
) -> tuple[Any, ...]:
    """The run's length, whether its targets stay transformed, and five fields of its suspects."""
    fitted, (X, y, _) = WrappedFit(stages, final), given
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
    found: ReviewRows, X: Any, origins: Origins, names: list[str]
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
