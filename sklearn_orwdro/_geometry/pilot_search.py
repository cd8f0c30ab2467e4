"""A high-breakdown start for the pilot: least trimmed squares from a few deterministic subsets."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, dot, row_blocks, to_dense
from .._problem.feasibility import lowest_mass
from .quantiles import quantile
from .residual_scale import Noise
from .ridge import Design, Fit, Moments

_REFERENCE_ROWS = 150
_MAPPED_COLUMNS = 50
_FINALISTS = 2
_CLUMP_SIZE = 0.2  # a clump's squared diameter, over the rows' median squared radius


class Candidate(NamedTuple):
    size: float  # the root mean square of the smallest residuals,
    fit: Fit
    kept: Array  # and their weights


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
        candidates.append(_concentrate(design, zero, start, votes, coverage, noise, steps=2))
        if candidates[-1].size <= noise.floor:
            return candidates[-1].fit, votes
    candidates[0] = _trimmed(candidates[0].fit, votes, coverage, noise)  # now by capped votes
    finalists = [
        _concentrate(design, fit, kept, votes, coverage, noise, steps=4)
        for _, fit, kept in sorted(candidates, key=lambda entry: entry.size)[:_FINALISTS]
    ]
    return min(finalists, key=lambda entry: entry.size).fit, votes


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
    radii = (points**2).sum(axis=1)
    reach = _CLUMP_SIZE * quantile(radii, weights, 0.5) + 1e-6
    # One product gives 1 - squared distance / reach for every pair.
    reference = np.cumsum(weights).searchsorted(steps)
    right = np.vstack([2 * points[reference].T, reach - radii[reference], -np.ones(len(steps))])
    left = np.column_stack([points, np.ones(len(points)), radii]) / reach
    crowd = np.concatenate(
        [
            np.maximum(left[rows] @ right, 0.0).mean(axis=1)
            for rows in row_blocks(0, len(left), len(steps), cells=2**14)
        ]
    )
    usual = quantile(crowd, weights, 0.5) + 0.01
    # A few votes are enough to tilt a plane if they lie far out, so the fall must be steep.
    votes = weights * (usual / np.maximum(crowd, usual)) ** 8
    return votes / votes.sum()


def _concentrate(
    design: Design, fit: Fit, kept: Array, votes: Array, coverage: float, noise: Noise, steps: int
) -> Candidate:
    """Refit on the rows that fit best, again and again."""
    n, d = design.features.shape
    size = min(1.0, np.sqrt(dot(kept, fit.residuals**2)))
    for step in range(steps + 20):
        # This ridge steadies a short table, and vanishes for an exact fit.
        fit = Moments(design, fit, kept).solve(min(1.0, size**2) * d / n)
        before, (size, _, kept) = size, _trimmed(fit, votes, coverage, noise)
        # Past its steps, only a fit that is closing in on an exact one goes on.
        if size <= noise.floor or size > before * (0.3 if step + 1 >= steps else 0.97) and step:
            break
    return Candidate(size, fit, kept)


def _trimmed(fit: Fit, votes: Array, coverage: float, noise: Noise) -> Candidate:
    squares = fit.residuals**2
    if noise.untied is None:
        kept = lowest_mass(squares, votes, coverage)
    else:
        # A flat fit through the tied targets must not win just by matching them.
        kept = np.zeros(len(votes))
        for side in (noise.untied, ~noise.untied):
            mass = votes[side].sum()
            kept[side] = mass * lowest_mass(squares[side], votes[side] / mass, coverage)
    return Candidate(float(np.sqrt(dot(kept, squares))), fit, kept)
