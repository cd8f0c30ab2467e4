"""Gives a rare level its effect back when the pilot has taken most of its rows for outliers."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, to_dense, weighted_gram
from .ridge import Design, Fit


def rescue_levels(design: Design, fit: Fit, trust: Array, tied_columns: Array) -> Fit:
    """Refit, by least absolute deviations, the contrasts of dummies that rest on distrusted rows.

    A dummy cannot be far out, so it gives no row leverage and the median is robust enough.
    """
    columns = np.flatnonzero(tied_columns)
    if not len(columns) or trust.min() > 0.5:
        return fit
    dummies, weights = design.features[:, columns], design.weights
    origin = design.pivot[0][columns] if design.pivot is not None else None
    values, axes = np.linalg.eigh(_second_moment(dummies, weights, origin))
    used = values > 1e-12 * values[-1]
    whitening = axes[:, used] / np.sqrt(values[used])
    trusted = whitening.T @ _second_moment(dummies, weights * (trust > 0.5), origin) @ whitening
    shares, axes = np.linalg.eigh(trusted)
    contrasts = whitening @ axes[:, shares < 0.45]
    if not contrasts.size:
        return fit
    along = to_dense(dummies @ contrasts[:-1]) + contrasts[-1]
    if origin is not None:
        along -= origin @ contrasts[:-1]
    step = _least_absolute_deviations(along, fit.residuals, weights)
    slopes = fit.slopes.copy()
    slopes[columns] += contrasts[:-1] @ step
    return Fit.of(design, slopes, fit.level + float(contrasts[-1] @ step))


def _second_moment(dummies: Array, weights: Array, origin: Array | None) -> Array:
    """Of (dummies, 1), or of (dummies - origin, 0) if there is no intercept."""
    moment = np.pad(weighted_gram(dummies, weights), (0, 1))
    sums = weights @ dummies
    if origin is None:
        moment[-1] = moment[:, -1] = np.append(sums, weights.sum())
    else:
        cross = np.outer(sums - weights.sum() / 2 * origin, origin)
        moment[:-1, :-1] -= cross + cross.T
    return moment


def _least_absolute_deviations(design: Array, targets: Array, weights: Array) -> Array:
    """By reweighted least squares from zero, which a wild target cannot throw off."""
    step = np.zeros(design.shape[1])
    # Rows outside the levels must not hold the step at zero by fitting well already.
    reach = (design**2).sum(axis=1)
    least = np.median(np.abs(targets[reach >= 0.1 * reach.max()])) + 1e-100
    for _ in range(30):
        residuals = targets - design @ step
        scaled = design.T * (weights / np.maximum(np.abs(residuals), least))
        step += np.linalg.lstsq(scaled @ design, scaled @ residuals, rcond=None)[0]
        least *= 0.6
    return step
