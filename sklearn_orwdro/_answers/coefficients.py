"""Standard errors, intervals and p-values of the coefficients. A fit stores nothing for them.

Let b be a coefficient, and m an unpenalised M-estimate of it with the `sandwich` variance v. Taking
b - m for the bias of b, its mean squared error is s² = v + (b - m)². The interval is b ± t s. A
known bias cannot make that cover less than stated at the usual levels: the error of b is normal
with the mean square s², and puts the most mass beyond 1.96 s when its mean is 0.
"""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
from scipy import stats

from .._arrays import Array, Matrix, has_at_most_two_values, row_blocks, to_dense
from .._data.dataset import CheckedDataset
from .._data.table import CanonicalTable
from .._fit.state import FittedState
from .._geometry.ball import cutoff_within
from .._problem.rows import RowBlocks
from .bootstrap import bootstrap_errors
from .calibration_sample import weights_with_tail
from .design import Design, Sampling
from .sandwich import Estimate, logistic_regression, smoothed_quantile_regression

_LOSSES_WITHOUT_FORMULA = "hinge", "max"
_RESAMPLES = 100  # they give a standard error to within about 7%
# Rows that are fewer than the columns determine some coefficients only if many columns are empty or
# repeat others. To look for those takes a square matrix of the columns, which is small up to here.
_FEW_COLUMNS = 500
# Bandwidths, in standard deviations of the noise. Under normal noise these keep 88% and 95% of the
# efficiency of least squares, much as the default and Huber's loss do.
_BANDWIDTH, _HUBER_BANDWIDTH = 0.4, 0.6
# Over the cube root of the rows. A narrower one holds too few rows to tell a tail's density.
_QUANTILE_BANDWIDTH = 1.5
_FEW_ROWS = "too few rows for so many columns"
_CONSTANT = "constant column"
_COLLINEAR = "collinear with other columns"
_DUMMIES = 'collinear, as a full set of dummies is: use OneHotEncoder(drop="first")'
_FLAGGED = "only flagged rows determine it"
_ONE_GROUP = "one group alone determines it"
_SEPARATED = "the classes do not overlap along it"
_DROPPED = "set to 0 by alpha, which does not show that it has no effect"
_SELECTED = "selected and shrunk by alpha"
_AT_BOUND = "held at a bound"
_DRIFT = "shrunk for drift, which the interval does not cover"
_GAP = "its error is mostly the gap to a smooth fit without a penalty"
_CLEAR_GAP = 3.0  # in that fit's standard errors


def coefficient_columns(
    state: FittedState,
    dataset: CheckedDataset,
    sampling: Sampling,
    alpha: float | Array,
    confidence: float,
    n_resamples: int | None,
    parallel: dict[str, Any],
) -> dict[str, Array]:
    """The columns of `coef_table` but for the names, in the shape of `stacked_coefficients`."""
    coef, (fit, notes) = state.stacked_coefficients, _unpenalised_fit(state, dataset, sampling)
    constraints, held = _constraint_notes(state, alpha)
    notes, degrees = _joined(notes, constraints), np.maximum(fit.degrees_of_freedom, 1.0)
    if n_resamples is None and state.loss["name"] not in _LOSSES_WITHOUT_FORMULA:
        errors = np.hypot(fit.std_error, coef - fit.coef)
        notes = _joined(notes, _gap_notes(coef, fit))
    else:
        # Refits stick at a kink or a bound, and so say nothing of how far the truth may be from it.
        known, errors = np.isfinite(fit.std_error) & ~held, np.full(coef.shape, np.inf)
        n_resamples = n_resamples or _RESAMPLES
        if known.any():
            spread = bootstrap_errors(state, dataset.table, sampling, n_resamples, parallel)
            errors[known] = (fit.inflation * spread)[known]  # the bootstrap mimics HC0
        degrees = np.minimum(degrees, n_resamples - 1)
    widths = stats.t.isf((1 - confidence) / 2, degrees) * errors
    with np.errstate(divide="ignore", over="ignore"):
        p_value = 2 * stats.t.sf(np.abs(coef) / np.where(coef != 0, errors, 1.0), degrees)
    ends = {"lower": coef - widths, "upper": coef + widths}
    return {"coef": coef, "std_error": errors, **ends, "p_value": p_value, "note": notes}


def _unpenalised_fit(
    state: FittedState, dataset: CheckedDataset, sampling: Sampling
) -> tuple[Estimate, Array]:
    """The M-estimate from the rows that are no outliers, and why any standard error is infinite.

    All arrays have the shape of `stacked_coefficients`.
    """
    table, models = dataset.table, state.stacked_coefficients
    if models.shape[1] > max(len(table), _FEW_COLUMNS):
        return Estimate.undetermined(models), np.full(models.shape, _FEW_ROWS, dtype=object)
    index, weights = _inliers(state, dataset)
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
    return fit, _why_undetermined(state, table, design, fit.std_error, fit.degrees_of_freedom)


def _level_and_bandwidth(state: FittedState, design: Design) -> tuple[float, float]:
    """Smoothing biases a quantile by the squared bandwidth, which must fade faster than 1 / √n."""
    if state.loss["name"] == "quantile":
        return state.settings.quantile, _QUANTILE_BANDWIDTH * design.counts.sum() ** (-1 / 3)
    return 0.5, _HUBER_BANDWIDTH if state.loss["name"] == "huber" else _BANDWIDTH


def _inliers(state: FittedState, dataset: CheckedDataset) -> tuple[Array, Array]:
    """The table's rows that are no outliers, and their weights, which include class weights."""
    rows, cutoff = state.metric.embed(dataset.table), state.cutoff
    if state.settings.epsilon != "auto":
        cutoff = cutoff_within(RowBlocks.of(rows), cutoff, state.ambiguity.epsilon)
    # Cutting off a residual's tails biases no slope. Dropping unlikely labels steepens them all.
    kept = rows.weights * (rows.squared_radii <= cutoff**2)
    kept = kept if dataset.encoded.targets.size else weights_with_tail(rows, cutoff)
    index = np.flatnonzero(kept)
    if not len(index):
        raise ValueError("The fit flags every one of these rows. Pass the training rows.")
    return index, kept[index]


def _why_undetermined(
    state: FittedState, table: CanonicalTable, design: Design, errors: Array, degrees: Array
) -> Array:
    """For the infinite `errors` of a fit to `design`, which has the kept rows of the `table`."""
    notes = np.full(errors.shape, "", dtype=object)
    if np.isfinite(errors).all():
        return notes
    basis, free = design.span()
    if len(design.counts) <= basis.shape[1]:
        return notes + _FEW_ROWS
    notes[np.isinf(errors)] = _SEPARATED if state.coding.task == "classes" else _FEW_ROWS
    notes[degrees == 0] = _ONE_GROUP
    if free.any():
        features, ones = table.features(), np.ones(len(table))
        always = Design.of(features, ones, ones, state.settings.fit_intercept).span()[1]
        constant, two_valued = _kinds(features, len(free))
        dummies = two_valued & always
        dummies[features.shape[1] :] = dummies.any()  # the intercept is their sum
        causes = np.select(
            [~always, constant, dummies], [_FLAGGED, _CONSTANT, _DUMMIES], _COLLINEAR
        )
        notes[:, free] = causes[free]
    return notes


def _kinds(features: Matrix, n_coefficients: int) -> tuple[Array, Array]:
    """Which columns have one value, and which two. The intercept counts as neither."""
    kinds = np.zeros((2, n_coefficients), dtype=bool)
    for block in row_blocks(0, *features.shape[::-1]):
        cells = to_dense(features[:, block])
        constant = (cells == cells[0]).all(axis=0)
        kinds[:, block] = constant, has_at_most_two_values(cells) & ~constant
    return kinds[0], kinds[1]


def _constraint_notes(state: FittedState, alpha: float | Array) -> tuple[Array, Array]:
    """Those on `alpha`, bounds and drift, and which coefficients one of them holds at a point."""
    slopes, settings = state.slopes, state.settings
    penalised = np.reshape(alpha, (-1, 1)) > 0
    drifts = np.False_ if settings.drift is None else settings.drift > 0
    bounds = np.full((2, 1, 1), np.inf) if settings.coef_bounds is None else settings.coef_bounds
    at_bound = (slopes <= bounds[0]) & np.isfinite(bounds[0]) | (slopes >= bounds[1])
    notes = _joined(
        np.where(at_bound, _AT_BOUND, ""),
        np.where(penalised & ~at_bound, np.where(slopes == 0, _DROPPED, _SELECTED), ""),
        np.where(drifts, _DRIFT, ""),
    )
    held = at_bound | (penalised | drifts) & (slopes == 0)
    intercepts = (0, 0), (0, int(settings.fit_intercept))
    return np.pad(notes, intercepts, constant_values=""), np.pad(held, intercepts)


def _gap_notes(coef: Array, reference: Estimate) -> Array:
    """A flat or much shrunk fit can have a large error where the rows are clear."""
    gaps = np.abs(coef - reference.coef)
    is_clear = gaps > _CLEAR_GAP * reference.std_error
    return np.where(is_clear & (reference.std_error > 0), _GAP, "")


def _joined(*notes: Array) -> Array:
    return reduce(np.frompyfunc(lambda a, b: f"{a}; {b}" if a and b else a + b, 2, 1), notes)
