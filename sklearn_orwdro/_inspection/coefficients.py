"""Estimates of a fitted estimator's coefficients with standard errors, by formula."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._data.dataset import Dataset
from .._fit.state import FittedState
from .._geometry.ball import cutoff_within
from .._problem.rows import RowBlocks
from .._uncertainty.design import Design
from .._uncertainty.genuine_rows import row_count, with_tail
from .._uncertainty.kept_garbage import with_and_without_flips, with_and_without_tails
from .._uncertainty.sandwich import Estimate


def by_formula(state: FittedState, dataset: Dataset, weights: Array) -> tuple[Estimate, Estimate]:
    """The reference fit, and the estimate that allows for garbage among its rows.

    Both have the shape of `stacked_coefficients`. Unlike the encoded ones, `weights` have no class
    weights.
    """
    table, metric = dataset.table, state.metric
    encoded, is_group = dataset.encoded, state.coding.is_group
    rows, cutoff = metric.embed(table), state.cutoff
    if state.settings.epsilon != "auto":
        cutoff = cutoff_within(RowBlocks.of(rows), cutoff, state.ambiguity.epsilon)
    # Cutting off a residual's tails biases no slope. Dropping unlikely labels steepens them all.
    kept = rows.weights * (rows.squared_radii <= cutoff**2)
    kept = kept if encoded.targets.size else with_tail(rows, cutoff)
    index = np.flatnonzero(kept)
    if not len(index):
        raise ValueError("The fit flags every one of these rows. Pass the training rows.")
    counts = row_counts(table.position, weights)[index]
    factors, features = kept[index] / counts, table.features(index)
    fit_intercept = state.settings.fit_intercept
    design = Design.of(features, counts, factors / factors.max(), fit_intercept).with_bounded_pull()
    models = state.stacked_coefficients
    scores = (features @ state.slopes.T + state.intercepts).T
    if encoded.targets.size:
        share = state.settings.quantile if state.loss["name"] == "quantile" else None
        outputs = zip(models, scores, table.targets[index].T, strict=True)
        return _stacked([with_and_without_tails(design, *output, share) for output in outputs])
    classes = np.flatnonzero(is_group)[table.labels[index]]
    scored = np.arange(len(is_group))[-len(models) :]
    labels = (classes == scored[:, None]).astype(float)
    outputs = zip(models, scores, labels, strict=True)
    return _stacked([with_and_without_flips(design, *output) for output in outputs])


def _stacked(pairs: list[tuple[Estimate, Estimate]]) -> tuple[Estimate, Estimate]:
    first, second = np.stack(pairs, axis=2)
    return Estimate(*first), Estimate(*second)


def row_counts(position: Array, weights: Array) -> Array:
    """How many rows each distinct row stands for."""
    weights = weights[position >= 0]
    merged = np.bincount(position[position >= 0], weights / weights.max())
    return merged * (row_count(weights, len(merged)) / merged.sum())
