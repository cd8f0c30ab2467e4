"""The pilot: a high-breakdown regression that is then made efficient by reweighting."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .levels import rescue_levels
from .pilot_search import search
from .residual_scale import Noise
from .ridge import Design, Fit, Moments

from ._tune import P


def fit_pilot(sample: Design, full: Design, tied_columns: Array, floor: float) -> tuple[Fit, float]:
    """The fit to all rows, and its noise level. The search and the noise level use the sample."""
    noise = Noise.of(sample.targets, sample.weights, floor)
    fit, scale, ridge = _reweight(sample, search(sample, tied_columns, noise), noise)
    rescued = rescue_levels(sample, fit, _trust(fit.residuals / scale), tied_columns)
    if rescued is not fit:
        fit, scale, ridge = _reweight(sample, rescued, noise)
    if full is sample:
        return fit, scale
    ridge *= len(sample.weights) / len(full.weights)
    fit = Fit.of(full, fit.slopes, fit.level)
    for _ in range(2 if scale > floor else 0):
        fit = Moments(full, fit, full.weights * _trust(fit.residuals / scale)).solve(ridge)
    return fit, scale


def _trust(ratios: Array) -> Array:
    """Hampel's weights: least squares near the fit, absolute deviations beyond, and then nothing."""
    sizes = np.abs(ratios)
    fade = np.clip((P["c"] - sizes) / (P["c"] - P["b"]), 0.0, 1.0)
    return fade * P["a"] / np.maximum(sizes, P["a"])


def _reweight(design: Design, fit: Fit, noise: Noise) -> tuple[Fit, float, float]:
    n, d = design.features.shape
    ratios, ridge = fit.residuals, 0.0
    scale = noise.scale(ratios, design.weights)
    for step in range(P["it"]):
        trust = _trust(ratios / scale)
        moments = Moments(design, fit, design.weights * trust)
        if step % 3 == 0:
            ridge = P["rm"] * moments.best_ridge(np.count_nonzero(trust))
        previous, fit = fit, moments.solve(ridge)
        ratios = fit.residuals
        if n < P["stud"] * d:
            # In a short table a row pulls the fit towards itself, or lies where the fit is unsure.
            hat = moments.leverages(ridge) / (trust.sum() or 1.0)
            ratios = ratios / np.sqrt(
                np.maximum(1 - trust * hat, 0.05) ** 2 + (1 - trust**2 * hat).clip(0) * hat
            )
        scale = noise.scale(ratios, design.weights)
        if np.abs((fit.residuals - previous.residuals) * trust).max() <= 0.01 * scale:
            break
    return fit, scale, ridge
