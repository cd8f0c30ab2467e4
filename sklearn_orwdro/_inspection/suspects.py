"""The suspect rows of a table, each with its worst cell, in the estimator's own columns."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Matrix, take_rows
from .._fit.class_scores import for_each_class
from .._fit.state import FittedState, needs_refit
from .._geometry.feature_law import FARTHEST_KEPT
from .._geometry.kept_moments import KeptMoments
from .._validation.tables import check_features
from .contributions import Cells, feature_distances, judge_cells, judge_features
from .diagnostics import diagnose_rows, read_rows


class Suspects(NamedTuple):
    """An entry for each listed row, in the table's order."""

    n_rows: int  # listed or not
    rows: Array
    scores: Array
    columns: Array  # counted through the features, and then the targets or the label
    values: Array  # this and the next are those of features; NaN for a target or a label
    expected: Array
    predictions: Array  # (rows, outputs), of the targets or the label


def stored_moments(state: FittedState, with_targets: bool) -> KeptMoments:
    moments = state.kept_moments
    if moments is None:
        raise ValueError(needs_refit("outlier_table"))
    if not with_targets and moments.feature_law is None:
        raise ValueError(needs_refit("outlier_table without y"))
    return moments


def find_suspects(estimator: Any, X: Any, y: Any, list_all: bool) -> Suspects:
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
    return Suspects(len(scores), rows, scores[rows], columns, values, expected, predictions)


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
