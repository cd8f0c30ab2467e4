"""Estimates of a fitted estimator's coefficients with standard errors, by formula."""

from __future__ import annotations

import numpy as np
from scipy import stats

from .._arrays import Array
from .._data.dataset import Dataset
from .._fit.state import FittedState
from .._geometry.ball import cutoff_within
from .._problem.rows import RowBlocks
from .._uncertainty.design import Design
from .._uncertainty.genuine_rows import with_tail
from .._uncertainty.sandwich import Estimate, logistic_regression, smoothed_quantile_regression
from .coefficient_notes import FEW_ROWS, why_undetermined
from .sampling import Sampling

# Rows that are fewer than the columns determine some coefficients only if many columns are empty or
# repeat others. To look for those takes a square matrix of the columns, which is small up to here.
_FEW_COLUMNS = 500
# Bandwidths, in standard deviations of the noise. Under normal noise these keep 88% and 95% of the
# efficiency of least squares, much as the default and Huber's loss do.
_BANDWIDTH, _HUBER_BANDWIDTH = 0.4, 0.6
# Over the cube root of the rows. A narrower one holds too few rows to tell a tail's density.
_QUANTILE_BANDWIDTH = 1.5


def unpenalised_fit(
    state: FittedState, dataset: Dataset, sampling: Sampling
) -> tuple[Estimate, Array]:
    """The M-estimate from the rows that are no outliers, and why any standard error is infinite.

    All arrays have the shape of `stacked_coefficients`.
    """
    table, models = dataset.table, state.stacked_coefficients
    if models.shape[1] > max(len(table), _FEW_COLUMNS):
        return Estimate.undetermined(models), np.full(models.shape, FEW_ROWS, dtype=object)
    index, weights = _genuine_rows(state, dataset)
    counts, features = sampling.counts[index], table.features(index)
    factors = weights / counts
    groups = None if sampling.groups is None else sampling.groups[:, index]
    design = Design.of(features, counts, factors / factors.max(), state.settings.fit_intercept)
    design = design._replace(groups=groups)
    scores = (features @ state.slopes.T + state.intercepts).T
    if dataset.encoded.targets.size:
        outputs = zip(models, scores, table.targets[index].T, strict=True)
        smoothing = _level_and_bandwidth(state, design)
        fits = [smoothed_quantile_regression(design, *output, *smoothing) for output in outputs]
    else:
        is_group = state.coding.is_group
        classes = np.flatnonzero(is_group)[table.labels[index]]
        labels = (classes == np.arange(len(is_group))[-len(models) :, None]).astype(float)
        outputs = zip(models, scores, labels, strict=True)
        fits = [logistic_regression(design, *output) for output in outputs]
    fit = Estimate(*np.stack(fits, axis=1))
    return fit, why_undetermined(state, table, design, fit.std_error, fit.degrees_of_freedom)


def _level_and_bandwidth(state: FittedState, design: Design) -> tuple[float, float]:
    """Smoothing biases a quantile by the squared bandwidth, which must fade faster than 1 / √n."""
    if state.loss["name"] == "quantile":
        return state.settings.quantile, _QUANTILE_BANDWIDTH * design.counts.sum() ** (-1 / 3)
    return 0.5, _HUBER_BANDWIDTH if state.loss["name"] == "huber" else _BANDWIDTH


def wald_columns(coef: Array, errors: Array, degrees: Array, confidence: float) -> dict[str, Array]:
    """Student's interval about each coefficient, and the two-sided test that it is zero."""
    degrees, sizes = np.maximum(degrees, 1.0), np.abs(coef)
    widths = stats.t.isf((1 - confidence) / 2, degrees) * errors
    with np.errstate(divide="ignore", over="ignore"):
        p_value = 2 * stats.t.sf(sizes / np.where(sizes > 0, errors, 1.0), degrees)
    ends = {"lower": coef - widths, "upper": coef + widths}
    return {"coef": coef, "std_error": errors, **ends, "p_value": p_value}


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
