"""A high-breakdown start for the pilot: least trimmed squares from a few deterministic subsets."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._arrays import Array, dot, to_dense
from .._problem.feasibility import lowest_mass
from .quantiles import quantile
from .residual_scale import Noise
from .ridge import Design, Fit, Moments

_REFERENCE_ROWS = 150
_MAPPED_COLUMNS = 50
_FINALISTS = 2
_CLUMP_SIZE = 0.2  # a clump's squared diameter, over the rows' median squared radius


def search(design: Design, tied_columns: Array, noise: Noise) -> tuple[Fit, Array]:
    """The fit with the smallest residuals on a little over half of the votes, and the votes."""
    n, d = design.features.shape
    coverage = min(0.9, 0.55 + 0.3 * (d + 1) / n)
    zero = Fit.of(design, np.zeros(d), 0.0)
    # Dummies say little about whether a row is odd.
    features = to_dense(design.features[:, np.flatnonzero(~tied_columns)[:_MAPPED_COLUMNS]])
    targets = design.targets - quantile(design.targets, design.weights, 0.5)
    points = np.column_stack([features, np.clip(targets, -10, 10)])
    votes = design.weights / design.weights.sum()
    candidates = []
    for number, oddness in enumerate(_orderings(points, votes)):
        if number == 1:
            votes = _capped_votes(points, votes)
        start = lowest_mass(oddness, votes, coverage)
        fit, size = _concentrate(design, zero, start, votes, coverage, noise, steps=2)
        if size <= noise.floor:
            return fit, votes
        candidates.append(fit)
    scored = [(_trimmed_size(fit, votes, coverage, noise), fit) for fit in candidates]
    finalists = [
        _concentrate(design, fit, kept, votes, coverage, noise, steps=4)
        for (_, kept), fit in sorted(scored, key=lambda entry: entry[0][0])[:_FINALISTS]
    ]
    return min(finalists, key=lambda entry: entry[1])[0], votes


def _orderings(points: Array, weights: Array) -> Iterator[Array]:
    """Ways to rank the rows from ordinary to odd. Each kind of fault shows up in some of them."""
    squares = points**2
    yield squares.sum(axis=1) + (points.shape[1] - 2) * squares[:, -1]
    yield squares[:, :-1].sum(axis=1)
    yield np.zeros(len(points))
    # Rows that break the correlations, and rows on either side of the most skewed direction.
    centred = points - weights @ points
    values, axes = np.linalg.eigh((centred.T * weights) @ centred)
    used = values > 1e-9 * values[-1]
    whitened = centred @ (axes[:, used] / np.sqrt(values[used]))
    radii = (whitened**2).sum(axis=1)
    yield radii
    skew = whitened @ ((weights * radii) @ whitened)
    yield skew
    yield -skew


def _capped_votes(points: Array, weights: Array) -> Array:
    """Weights under which a tight clump of rows has no more say than an ordinary neighbourhood.

    Any plane through a clump fits all of it, so least trimmed squares would favour those planes.
    """
    steps = (np.arange(_REFERENCE_ROWS) + 0.4142135) / _REFERENCE_ROWS
    reference = points[np.cumsum(weights).searchsorted(steps)]
    squares = (points**2).sum(axis=1)[:, None] + (reference**2).sum(axis=1)
    squares -= 2 * (points @ reference.T)
    reach = _CLUMP_SIZE * quantile((points**2).sum(axis=1), weights, 0.5) + 1e-6
    crowd = np.maximum(1 - squares / reach, 0.0).mean(axis=1)
    usual = quantile(crowd, weights, 0.5) + 0.01
    # A few votes are enough to tilt a plane if they lie far out, so the fall must be steep.
    votes = weights * (usual / np.maximum(crowd, usual)) ** 8
    return votes / votes.sum()


def _concentrate(
    design: Design, fit: Fit, kept: Array, votes: Array, coverage: float, noise: Noise, steps: int
) -> tuple[Fit, float]:
    """Refit on the rows that fit best, again and again."""
    n, d = design.features.shape
    size = min(1.0, np.sqrt(dot(kept, fit.residuals**2)))
    for step in range(steps + 20):
        # This ridge steadies a short table, and vanishes for an exact fit.
        fit = Moments(design, fit, kept).solve(min(1.0, size**2) * d / n)
        before, (size, kept) = size, _trimmed_size(fit, votes, coverage, noise)
        if size <= noise.floor or step + 1 >= steps and size > 0.3 * before:
            break
    return fit, size


def _trimmed_size(fit: Fit, votes: Array, coverage: float, noise: Noise) -> tuple[float, Array]:
    """The root mean square of the smallest residuals, and their weights."""
    squares = fit.residuals**2
    if noise.untied is None:
        kept = lowest_mass(squares, votes, coverage)
    else:
        # A flat fit through the tied targets must not win just by matching them.
        kept = np.zeros(len(votes))
        for side in (noise.untied, ~noise.untied):
            mass = votes[side].sum()
            kept[side] = mass * lowest_mass(squares[side], votes[side] / mass, coverage)
    return float(np.sqrt(dot(kept, squares))), kept
