"""Estimates of a fitted estimator's coefficients with standard errors, by formula."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._data.dataset import Dataset
from .._fit.state import FittedState
from .._geometry.ball import cutoff_within
from .._problem.rows import RowBlocks
from .._uncertainty.design import Design
from .._uncertainty.genuine_rows import with_tail
from .._uncertainty.kept_garbage import log_odds_and_steepness, with_and_without_tails
from .._uncertainty.sandwich import Estimate
from .coefficient_notes import FEW_ROWS, why_undetermined
from .sampling import Sampling

# Rows that are fewer than the columns determine some coefficients only if many columns are empty or
# repeat others. To look for those takes a square matrix of the columns, which is small up to here.
_FEW_COLUMNS = 500


class Estimates(NamedTuple):
    """In the shape of `stacked_coefficients`."""

    reference: Estimate
    wary: Estimate  # allows for garbage among the reference fit's rows
    notes: Array  # why an error is infinite
    steepness: float | Array = 1.0  # the factor on each score that would undo flipped labels


def by_formula(state: FittedState, dataset: Dataset, sampling: Sampling) -> Estimates:
    table, models = dataset.table, state.stacked_coefficients
    if models.shape[1] > max(len(table), _FEW_COLUMNS):
        nothing = Estimate.undetermined(models)
        return Estimates(nothing, nothing, np.full(models.shape, FEW_ROWS, dtype=object))
    index, weights = _genuine_rows(state, dataset)
    counts, features = sampling.counts[index], table.features(index)
    factors = weights / counts
    groups = None if sampling.groups is None else sampling.groups[:, index]
    design = Design.of(features, counts, factors / factors.max(), state.settings.fit_intercept)
    design = design._replace(groups=groups).with_bounded_pull()
    scores = (features @ state.slopes.T + state.intercepts).T
    steepness = np.ones((len(models), 1))
    if dataset.encoded.targets.size:
        share = state.settings.quantile if state.loss["name"] == "quantile" else None
        outputs = zip(models, scores, table.targets[index].T, strict=True)
        pairs = [with_and_without_tails(design, *output, share) for output in outputs]
    else:
        is_group = state.coding.is_group
        classes = np.flatnonzero(is_group)[table.labels[index]]
        labels = (classes == np.arange(len(is_group))[-len(models) :, None]).astype(float)
        outputs = zip(models, scores, labels, strict=True)
        fits = [log_odds_and_steepness(design, *output) for output in outputs]
        pairs = [(fit, fit.times(factor)) for fit, factor in fits]
        steepness[:, 0] = [factor for _, factor in fits]
    reference, wary = (Estimate(*fields) for fields in np.stack(pairs, axis=2))
    notes = why_undetermined(state, table, design, reference.std_error, reference.freedom)
    return Estimates(reference, wary, notes, steepness)


def _genuine_rows(state: FittedState, dataset: Dataset) -> tuple[Array, Array]:
    """The table's rows that are not garbage, and their weights, which include class weights."""
    rows, cutoff = state.metric.embed(dataset.table), state.cutoff
    if state.settings.epsilon != "auto":
        cutoff = cutoff_within(RowBlocks.of(rows), cutoff, state.ambiguity.epsilon)
    # Cutting off a residual's tails biases no slope. Dropping unlikely labels steepens them all.
    kept = rows.weights * (rows.squared_radii <= cutoff**2)
    kept = kept if dataset.encoded.targets.size else with_tail(rows, cutoff)
    index = np.flatnonzero(kept)
    if not len(index):
        raise ValueError("The fit flags every one of these rows. Pass the training rows.")
    return index, kept[index]
