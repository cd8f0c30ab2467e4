"""Unpenalised M-estimators of the coefficients, and their sandwich standard errors.

One loss serves all: L(u) = log(1 + exp(u)) - level · u. With log odds as u and a label as the
level, that is logistic regression. With u = (prediction - target) / bandwidth it is the pinball
loss of the quantile `level`, smoothed by a logistic kernel (Fernandes, Guerre and Horta, 2021).

Row i has the columns x, the weight w, the *slope* L'(u) and the *curvature* L''(u). With the
Hessian H = Σ w L'' xxᵀ, a row's hat value is h = w L'' xᵀH⁻¹x, and the covariance is

    H⁻¹ (Σ (w L' / (1 - h))² xxᵀ) H⁻¹.

Each term is the square of the Newton step by which leaving its row out moves the fit, so this is
the jackknife, or HC3 (MacKinnon and White, 1985). For groups of rows it is CR3 (Bell and
McCaffrey, 2002).

References: Bell and McCaffrey (2002), Bias reduction in standard errors for linear regression with
multi-stage samples, Survey Methodology 28. Carter, Schnepel and Steigerwald (2017), Asymptotic
behavior of a t-test robust to cluster heterogeneity, Review of Economics and Statistics 99.
Fernandes, Guerre and Horta (2021), Smoothing quantile regressions, Journal of Business and Economic
Statistics 39. MacKinnon and White (1985), Some heteroskedasticity-consistent covariance matrix
estimators with improved finite sample properties, Journal of Econometrics 29.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._arrays import Array, Matrix, dot, row_blocks, weighted_gram
from .._robust.column_noise import ColumnNoise
from .._robust.scale import median_and_scale
from .design import Design

_MAX_STEPS = 60  # a separated row gains 1 in log odds a step, and is settled at about 20
_MAX_HALVINGS = 60  # enough to bring back a step along a direction that is as flat as can be
_FLATTEST = 1e-14  # of the Hessian's largest eigenvalue; under it is rounding
_SETTLED = 1e-8  # a step that changes no row's loss by this much, to second order, is the last
_LONGEST_START = 10.0  # in log odds; farther out the loss is too flat for Newton's method
_DIVERGING = 0.1  # in log odds; the last step still moves a separated row by about 1
_LEAST_NOISE = 0.25  # of the mean residual, for where most rows fit exactly
_EXACT = 1e-12  # of the targets' size; residuals under this are rounding errors
_ALONE = 1e-6  # a row or group that leaves the others less of a direction's curvature has all of it


class Estimate(NamedTuple):
    """Each field has an entry for each coefficient."""

    coef: Array
    std_error: Array  # infinite where the rows do not determine the coefficient
    degrees_of_freedom: Array  # of each standard error; 0 if one group determines the coefficient
    inflation: Array  # the standard error over that of HC0, which has no hat values

    @classmethod
    def undetermined(cls, coef: Array) -> Estimate:
        return cls(coef, np.full(coef.shape, np.inf), np.ones(coef.shape), np.ones(coef.shape))


def smoothed_quantile_regression(
    design: Design, coef: Array, predictions: Array, targets: Array, level: float, bandwidth: float
) -> Estimate:
    """The fit to `targets` (n,), starting from a model `coef` (p,) and its `predictions` (n,).

    The `bandwidth` is in robust standard deviations of the residuals.
    """
    basis, free = design.span()
    weights, residuals = design.weights, targets - predictions
    if free.all() or len(targets) <= basis.shape[1]:  # no row is left to tell the noise
        return Estimate.undetermined(coef)
    # Least squares corrects the model first. Its own residuals may be mostly 0, or lie so many
    # bandwidths out that the loss has no curvature for Newton's method to use.
    start = basis @ (basis.T @ (design.columns.T @ (weights * residuals)))
    coef, residuals = coef + design.to_coef @ start, residuals - design.columns @ start
    noise = _noise_level(residuals, weights)
    if noise <= (rounding := _EXACT * np.abs(targets).max()):
        # Rounding is the only noise, and more rows do not lessen it.
        errors = rounding * np.abs(design.to_coef @ basis).sum(axis=1) * weights.sum() ** 0.5
        ones = np.ones(len(coef))
        return Estimate(coef, np.where(free, np.inf, errors), design.counts.sum() * ones, ones)
    # At one bandwidth for all, few of a noisier site's rows would have any curvature.
    sizes, shares = np.abs(residuals), design.counts / design.counts.mean()
    by_column = ColumnNoise.nominated(design.columns, sizes, shares)
    if len(by_column.columns):
        units = by_column.fitted(design.columns, sizes, shares).factors(design.columns)
        design, residuals = design.in_units(units), residuals / units
        noise = _noise_level(residuals, weights)
    width = noise * bandwidth
    change, scores, _ = _minimise(design, basis, -residuals / width, level)
    typical = np.sqrt(dot(weights, scores**2) / weights.sum())
    errors, *rest = _sandwich(design, basis, scores, level, typical)
    coef = coef + width * design.to_coef @ change
    return Estimate(coef, np.where(free, np.inf, width * errors), *rest)


def _noise_level(residuals: Array, weights: Array) -> float:
    median, scale = median_and_scale(residuals, weights)
    return max(scale, _LEAST_NOISE * dot(weights, np.abs(residuals - median)) / weights.sum())


def logistic_regression(design: Design, coef: Array, scores: Array, labels: Array) -> Estimate:
    """The fit to `labels` (n,) of 0 and 1, starting from a model `coef` (p,) and its `scores` (n,).

    Rows that some direction separates from the other label would push the fit along it for ever.
    They say nothing about the other directions, and leave that one undetermined.
    """
    basis, free = design.span()
    if free.all() or not np.ptp(labels):
        return Estimate.undetermined(coef)
    shrink = min(1.0, _LONGEST_START / max(np.abs(scores).max(), 1.0))
    change, scores, last_step = _minimise(design, basis, shrink * scores, labels)
    overlap = np.flatnonzero(last_step * (2 * labels - 1) < _DIVERGING)
    if not len(overlap):
        return Estimate.undetermined(coef)
    design = design.take(overlap)
    basis, free = design.span()
    errors, *rest = _sandwich(design, basis, scores[overlap], labels[overlap], _LONGEST_START)
    return Estimate(shrink * coef + design.to_coef @ change, np.where(free, np.inf, errors), *rest)


def _inverse_root(design: Design, basis: Array, curvatures: Array) -> Array:
    """R, with RRᵀ the inverse of the Hessian within the basis."""
    hessian = basis.T @ weighted_gram(design.columns, design.weights * curvatures) @ basis
    values, axes = np.linalg.eigh(hessian)
    return basis @ axes / np.sqrt(np.maximum(values, _FLATTEST * values.max(initial=_FLATTEST)))


def _minimise(
    design: Design, basis: Array, scores: Array, levels: Array | float
) -> tuple[Array, Array, Array]:
    """Newton's method from `scores` u (n,): the model's change, the new u, and u's last step."""

    def loss(scores: Array) -> float:
        return dot(design.weights, np.logaddexp(0, scores) - levels * scores)

    change, current = np.zeros(len(basis)), loss(scores)
    for _ in range(_MAX_STEPS):
        gradient = design.columns.T @ (design.weights * (expit(scores) - levels))
        curvatures = expit(scores) * expit(-scores)
        root = _inverse_root(design, basis, curvatures)
        step = -root @ (root.T @ gradient)
        moves = design.columns @ step
        if (curvatures * moves**2).max() < _SETTLED:
            break
        for length in 0.5 ** np.arange(_MAX_HALVINGS):
            if (trial := loss(scores + length * moves)) < current:
                break
        else:
            break
        change, scores, current = change + length * step, scores + length * moves, trial
    return change, scores, moves


def _sandwich(
    design: Design, basis: Array, scores: Array, levels: Array | float, typical: float
) -> tuple[Array, Array, Array]:
    """The last three fields of an `Estimate`, at the optimal `scores` u (n,).

    A row that alone determines a direction is fitted exactly, so its u is taken to be `typical`.

    The degrees of freedom are Satterthwaite's, (Σ t)² / Σ t², for the terms t that the rows or
    groups are expected to add to a variance. Less 1, that is the usual count if all are alike
    (Carter, Schnepel and Steigerwald, 2017).
    """
    slopes, curvatures = expit(scores) - levels, expit(scores) * expit(-scores)
    root = _inverse_root(design, basis, curvatures)
    effects = design.to_coef @ root
    units = np.abs(effects).max(axis=1, initial=0.0)  # so that no square overflows
    axes = (effects / np.where(units > 0, units, 1.0)[:, None]).T
    if design.groups is None:
        sums = _sums_over_rows(design, root, axes, slopes, curvatures, typical)
    else:
        sums = _sums_over_groups(design, root, axes, slopes, curvatures)
    variances, plain, expected, expected_squares, of_one_group = sums
    degrees = _ratio(expected**2, expected_squares) - 1
    degrees = np.where(of_one_group > _ALONE * expected, 0.0, np.maximum(degrees, 1.0))
    errors = np.where(degrees > 0, units * np.sqrt(variances), np.inf)
    return errors, degrees, np.sqrt(_ratio(variances, plain))


def _sums_over_rows(
    design: Design, root: Array, axes: Array, slopes: Array, curvatures: Array, typical: float
) -> Array:
    """(5, p), as `_sandwich` names them. `axes` has the coefficients in the basis `root`."""
    counts, factors = design.counts, design.factors
    rest = 1 - np.minimum(counts, 1.0) * factors * curvatures * design.leverages(root)
    left_out = np.where(rest > _ALONE, slopes / np.maximum(rest, _ALONE), curvatures * typical)
    kinds = factors**2 * np.array([left_out**2, slopes**2, curvatures])
    effects, sums = root @ axes, np.zeros((5, axes.shape[1]))
    for rows in row_blocks(0, *design.columns.shape):
        influences = (design.columns[rows] @ effects) ** 2
        sums[:3] += (counts[rows] * kinds[:, rows]) @ influences
        sums[3] += (counts[rows] * kinds[2, rows] ** 2) @ influences**2
    return sums


def _sums_over_groups(
    design: Design, root: Array, axes: Array, slopes: Array, curvatures: Array
) -> Array:
    """The same for groups.

    In the basis `root` the Hessian is the identity. Let s be a group's summed gradient, and M its
    part of the Hessian. Leaving the group out moves the fit by (I - M)⁻¹ s.
    """
    sums = np.zeros((5, axes.shape[1]))
    for rows, shares in _by_size(design.groups, len(root)):
        points = (design.columns[rows.ravel()] @ root).reshape(*rows.shape, -1)
        weights = shares * design.weights[rows]
        gradients = np.einsum("gi,gij->gj", weights * slopes[rows], points)
        points *= np.sqrt(weights * curvatures[rows])[..., None]
        _, roots, directions = np.linalg.svd(points, full_matrices=False)
        alone = 1 - roots**2 < _ALONE
        # What such a group's gradient has along that direction is rounding, and is dropped.
        gains = np.where(alone, 0.0, 1 / np.maximum(1 - roots**2, _ALONE)) - 1
        along = gains * np.einsum("gkj,gj->gk", directions, gradients)
        moves = (gradients + np.einsum("gk,gkj->gj", along, directions)) @ axes
        parts = (directions.reshape(-1, len(axes)) @ axes).reshape(*roots.shape, -1) ** 2
        expected = np.einsum("gk,gkj->gj", roots**2, parts)
        terms = moves**2, (gradients @ axes) ** 2, expected, expected**2
        sums += np.sum([*terms, np.einsum("gk,gkj->gj", alone, parts)], axis=1)
    return sums


def _by_size(groups: Matrix, width: int) -> Iterator[tuple[Array, Array]]:
    """Batches of groups that have equally many rows: those rows, and the groups' shares of them."""
    sizes = np.diff(groups.indptr)
    for size in np.unique(sizes[sizes > 0]):
        starts = groups.indptr[:-1][sizes == size]
        for block in row_blocks(0, len(starts), size * width):
            places = starts[block, None] + np.arange(size)
            yield groups.indices[places], groups.data[places]


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.ones(len(above)), where=below > 0)
