"""An unpenalised *reference fit* near a model, and the sandwich standard errors of that fit.

One loss serves all: log(1 + exp(u)) - share · u. With a score as u and a label as the share, that
is logistic regression. With u = (prediction - target) / width it is the pinball loss of the
quantile `share`, rounded off over that width. A row's *pull* is the loss's slope, and its
*curvature* the second derivative. The covariance is H⁻¹ (Σ pull² xxᵀ) H⁻¹, for H = Σ curvature xxᵀ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit

from .._arrays import Array, dot, row_blocks, weighted_gram
from .._robust.scale import median_and_scale
from .clusters import clustered_errors
from .design import Design

_MAX_STEPS = 60  # a separated row gains 1 in log odds a step, and is settled at about 20
_MAX_HALVINGS = 60  # enough to bring back a step along a direction that is as flat as can be
_FLATTEST = 1e-14  # of the Hessian's largest eigenvalue; under it is rounding
_SETTLED = 1e-8  # a step that changes no row's loss by this much, to second order, is the last
_LONGEST_START = 10.0  # in log odds; farther out the loss is too flat for Newton's method
_DIVERGING = 0.1  # in log odds; the last step still moves a separated row by about 1
# In noise levels. The first keeps 88% of the efficiency under normal noise, much as the pilot does.
# The second is over the cube root of the rows, so that its bias fades faster than the error.
_CENTRAL_WIDTH, _QUANTILE_WIDTH = 0.4, 1.0
_LEAST_NOISE = 0.25  # of the mean residual, for where most rows fit exactly
_EXACT = 1e-12  # of the targets' size; residuals under this are rounding errors


class Estimate(NamedTuple):
    coef: Array
    std_error: Array  # infinite where the rows do not determine the coefficient
    freedom: Array  # the degrees of freedom of each standard error; 0 if one group determines it
    inflation: Array  # the error over that which takes no account of how the fit leans to its rows

    @classmethod
    def undetermined(cls, coef: Array) -> Estimate:
        return cls(coef, np.full(coef.shape, np.inf), np.ones(coef.shape), np.ones(coef.shape))

    def times(self, factor: float | Array) -> Estimate:
        return self._replace(coef=factor * self.coef, std_error=factor * self.std_error)

    def ends(self, confidence: float) -> tuple[Array, Array]:
        widths = stats.t.isf((1 - confidence) / 2, np.maximum(self.freedom, 1)) * self.std_error
        return self.coef - widths, self.coef + widths

    def p_value(self, side: Array) -> Array:
        """The least 1 - confidence at which the interval is wholly on this `side` of zero, or 1."""
        sizes = np.maximum(side * self.coef, 0.0)
        with np.errstate(divide="ignore", over="ignore"):
            ratios = sizes / np.where(sizes > 0, self.std_error, 1.0)
        return 2 * stats.t.sf(ratios, np.maximum(self.freedom, 1))


def estimate_quantile(
    design: Design, coef: Array, predictions: Array, targets: Array, share: float | None
) -> tuple[Estimate, Array]:
    """The estimate and its predictions, from those of the model `coef`.

    A `share` of None asks for the centre, as efficiently as is robust.
    """
    basis, free = design.span()
    n, residuals = design.counts.sum(), targets - predictions
    if free.all() or len(targets) <= basis.shape[1]:  # no row is left to tell the noise
        return Estimate.undetermined(coef), predictions
    # Least squares corrects the model first. Its own residuals may be mostly 0, or lie so many
    # widths out that the loss has no curvature for Newton's method to use.
    start = basis @ (basis.T @ (design.columns.T @ (design.weights * residuals)))
    residuals = residuals - design.columns @ start
    noise = _noise_level(residuals, design.weights)
    if noise <= (rounding := _EXACT * np.abs(targets).max()):
        # Rounding is the only noise, and more rows do not lessen it.
        errors = rounding * np.abs(design.to_coef @ basis).sum(axis=1) * design.weights.sum() ** 0.5
        ones = np.ones(len(coef))
        exact = coef + design.to_coef @ start
        return Estimate(exact, np.where(free, np.inf, errors), n * ones, ones), targets - residuals
    width = noise * (_CENTRAL_WIDTH if share is None else _QUANTILE_WIDTH / n ** (1 / 3))
    share = 0.5 if share is None else share
    change, scores, _ = _minimise(design, basis, -residuals / width, share)

    pulls, curvatures = expit(scores) - share, expit(scores) * expit(-scores)
    # A row with a large hat value is fitted too well to tell its own noise, so it borrows others'.
    # Only the rows on a quantile's thinner side hold it in place, so they are fitted better still.
    hats = np.minimum(design.factors * design.leverages(basis), 1.0)
    spare, overfit = design.weights * (1 - hats), np.minimum(hats / min(share, 1 - share), 1.0)
    squares = (1 + overfit) * (pulls**2 + hats * dot(design.weights, pulls**2) / spare.sum())
    curvatures += overfit * (dot(spare, curvatures) / spare.sum() - curvatures)
    errors, *rest = _sandwich(design, basis, curvatures, pulls, squares)
    estimate = coef + design.to_coef @ (start + width * change)
    return Estimate(
        estimate, np.where(free, np.inf, width * errors), *rest
    ), targets + width * scores


def _noise_level(residuals: Array, weights: Array) -> float:
    median, scale = median_and_scale(residuals, weights)
    return max(scale, _LEAST_NOISE * dot(weights, np.abs(residuals - median)) / weights.sum())


def estimate_log_odds(
    design: Design, coef: Array, scores: Array, labels: Array
) -> tuple[Estimate, Array]:
    """The estimate and its scores, from those of the model `coef`, for labels of 0 and 1.

    Rows that some direction separates from the other label would push the fit along it for ever.
    They say nothing about the other directions, and leave that one undetermined.
    """
    basis, free = design.span()
    if free.all() or not np.ptp(labels):
        return Estimate.undetermined(coef), scores
    shrink = min(1.0, _LONGEST_START / max(np.abs(scores).max(), 1.0))
    change, fitted, last_step = _minimise(design, basis, shrink * scores, labels)
    overlap = np.flatnonzero(last_step * (2 * labels - 1) < _DIVERGING)
    if not len(overlap):
        return Estimate.undetermined(coef), fitted
    design, scores, labels = design.take(overlap), fitted[overlap], labels[overlap]
    (basis, free), curvatures = design.span(), expit(scores) * expit(-scores)
    pulls = expit(scores) - labels
    errors, *rest = _sandwich(design, basis, curvatures, pulls)
    estimate = shrink * coef + design.to_coef @ change
    return Estimate(estimate, np.where(free, np.inf, errors), *rest), fitted


def _inverse_root(design: Design, basis: Array, curvatures: Array) -> Array:
    """R, with RRᵀ the inverse of the Hessian within the basis."""
    hessian = basis.T @ weighted_gram(design.columns, design.weights * curvatures) @ basis
    values, axes = np.linalg.eigh(hessian)
    return basis @ axes / np.sqrt(np.maximum(values, _FLATTEST * values.max(initial=_FLATTEST)))


def _minimise(
    design: Design, basis: Array, scores: Array, shares: Array | float
) -> tuple[Array, Array, Array]:
    """Newton's method: the change in the model, the new scores, and their last full step."""

    def loss(scores: Array) -> float:
        return dot(design.weights, np.logaddexp(0, scores) - shares * scores)

    change, current = np.zeros(len(basis)), loss(scores)
    for _ in range(_MAX_STEPS):
        gradient = design.columns.T @ (design.weights * (expit(scores) - shares))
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
    design: Design, basis: Array, curvatures: Array, pulls: Array, squares: Array | None = None
) -> tuple[Array, Array, Array]:
    """The last three fields of an `Estimate`. `squares` may say what new rows' pulls would have.

    A row adds its squared influence to the variance. Take each such term t for a chi-square of one
    degree, so that t² is three times its squared mean. Then by Satterthwaite's rule their sum has
    3 (Σ t)² / Σ t² degrees of freedom.
    """
    root = _inverse_root(design, basis, curvatures)
    effects = design.to_coef @ root
    units = np.abs(effects).max(axis=1, initial=0.0)
    axes = (effects / np.where(units > 0, units, 1.0)[:, None]).T
    if design.groups is not None:
        errors, freedom, inflation = clustered_errors(design, root, axes, curvatures, pulls)
        return np.where(freedom > 0, units * errors, np.inf), freedom, inflation
    left_out = _left_out(design, root, curvatures, pulls) ** 2
    kinds = np.array([left_out if squares is None else squares, left_out, pulls**2])
    effects, kinds = root @ axes, kinds * design.factors**2
    sums, spreads = np.zeros((len(kinds), len(units))), np.zeros(len(units))
    for rows in row_blocks(0, *design.columns.shape):
        influences = (design.columns[rows] @ effects) ** 2
        sums += (design.counts[rows] * kinds[:, rows]) @ influences
        spreads += design.counts[rows] @ (influences * kinds[0, rows, None]) ** 2
    variances, corrected, plain = sums
    freedom = np.divide(3 * variances**2, spreads, out=np.ones(len(units)), where=spreads > 0)
    inflation = np.divide(corrected, plain, out=np.ones(len(units)), where=plain > 0)
    return units * np.sqrt(variances), freedom, np.sqrt(inflation)


def _left_out(design: Design, root: Array, curvatures: Array, pulls: Array) -> Array:
    """The pulls, had the fit not leant towards the rows that weigh more than their share.

    To first order, leaving a row out divides its pull by 1 less its hat value, as in HC3. Only the
    part of that value counts which is due to the row's extra weight: equal rows cover without it.
    """
    extra = np.maximum(design.factors - design.weights.sum() / design.counts.sum(), 0.0)
    hats = extra * curvatures * design.leverages(root)
    return pulls / np.maximum(1 - hats, np.abs(pulls) + np.finfo(float).tiny)  # at most 1 in size
