"""The pilot: a high-breakdown regression that is then made efficient by reweighting."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, dot
from .levels import rescue_levels
from .pilot_search import search
from .residual_scale import Noise
from .ridge import Design, Fit, Moments

# Hampel's bends, in noise levels: squares up to the first, then absolute values, then a fade.
_SQUARED, _FADING, _IGNORED = 1.5, 3.0, 5.0
_SHORT_TABLE = 30  # rows a column
_MAX_STEPS = 12


@dataclass(frozen=True)
class Pilot:
    fit: Fit
    scale: float  # the noise level
    ridge: float


def fit_pilot(sample: Design, full: Design, tied_columns: Array, floor: float) -> Pilot:
    """The fit to all rows. The search and the noise level use the sample."""
    noise = Noise.of(sample.targets, sample.weights, floor)
    start, votes = search(sample, tied_columns, noise)
    voted = replace(sample, weights=votes)
    pilot = _reweight(sample, start, noise)
    if pilot.scale > floor and (np.abs(pilot.fit.residuals) > _FADING * pilot.scale).any():
        pilot = _better(pilot, _reweight(sample, _untrimmed(voted, pilot), noise), votes)
    trust = _trust(pilot.fit.residuals / pilot.scale)
    if (rescued := rescue_levels(voted, pilot.fit, trust, tied_columns)) is not pilot.fit:
        pilot = _reweight(sample, rescued, noise)
    if full is sample:
        return pilot
    ridge = pilot.ridge * len(sample.weights) / len(full.weights)
    fit = Fit.of(full, pilot.fit.slopes, pilot.fit.level)
    for _ in range(2 if pilot.scale > floor else 0):
        fit = Moments(full, fit, full.weights * _trust(fit.residuals / pilot.scale)).solve(ridge)
    return Pilot(fit, pilot.scale, ridge)


def _trust(ratios: Array) -> Array:
    sizes = np.abs(ratios)
    fade = np.clip((_IGNORED - sizes) / (_IGNORED - _FADING), 0.0, 1.0)
    return fade * _SQUARED / np.maximum(sizes, _SQUARED)


def _untrimmed(design: Design, pilot: Pilot) -> Fit:
    """A few steps towards Huber's fit, which gives every row a say.

    On a clean table that curves, the search fits one stretch closely and rejects the rest.
    """
    fit = pilot.fit
    for bend in (4 * _SQUARED, _SQUARED, _SQUARED, _SQUARED):
        trust = 1 / np.maximum(np.abs(fit.residuals) / pilot.scale, bend)
        fit = Moments(design, fit, design.weights * trust).solve(pilot.ridge)
    return fit


def _better(first: Pilot, second: Pilot, votes: Array) -> Pilot:
    """By mean absolute error, capped a little past where rows are ignored."""
    cap = 1.1 * _IGNORED * min(first.scale, second.scale)
    return min(first, second, key=lambda p: dot(votes, np.minimum(np.abs(p.fit.residuals), cap)))


def _reweight(design: Design, fit: Fit, noise: Noise) -> Pilot:
    n, d = design.features.shape
    ratios, ridge = fit.residuals, 0.0
    scale = noise.scale(ratios, design.weights)
    for step in range(_MAX_STEPS):
        trust = _trust(ratios / scale)
        moments = Moments(design, fit, design.weights * trust)
        if step % 3 == 0:
            # Real slopes are not alike, and the large ones suffer most from the full ridge.
            ridge = 0.5 * moments.best_ridge(int(np.count_nonzero(trust)))
        previous, fit = fit, moments.solve(ridge)
        ratios = fit.residuals
        if n < _SHORT_TABLE * d:
            # In a short table a row pulls the fit towards itself, or lies where the fit is unsure.
            hat = moments.leverages(ridge) / (trust.sum() or 1.0)
            ratios = ratios / np.sqrt(
                np.maximum(1 - trust * hat, 0.05) ** 2 + (1 - trust**2 * hat).clip(0) * hat
            )
        scale = noise.scale(ratios, design.weights)
        if np.abs((fit.residuals - previous.residuals) * trust).max() <= 0.01 * scale:
            break
    return Pilot(fit, scale, ridge)
