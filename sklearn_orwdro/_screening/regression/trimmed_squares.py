"""Least trimmed squares from a few deterministic subsets: a start that half of the rows decide.

References: Rousseeuw and Van Driessen (2006), Computing LTS regression for large data sets, Data
Mining and Knowledge Discovery 12, for the concentration steps. Hubert, Rousseeuw and Verdonck
(2012), A deterministic algorithm for robust location and scatter, JCGS 21, for such subsets.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, dot, row_blocks, to_dense
from ..._data.sample import even_steps
from ..._heartbeat import heartbeat
from ..._robust.quantiles import lowest_mass, quantile
from ..._robust.ridge import LinearFit, Regression, refit
from ..._robust.ridge_path import ROUNDING_OF_SQUARES
from .huber import PROGRESS

# The share of the mass to fit is a little over half, and more where the fit has few rows to spare.
_COVERAGE, _COVERAGE_PER_COEFFICIENT, _MAX_COVERAGE = 0.55, 0.3, 0.9
_FIRST_STEPS, _FINAL_STEPS = 2, 4  # a good subset shows within two steps

_MAPPED_COLUMNS = 50  # the subsets are chosen on so many, as distances blur in more

_REFERENCE_ROWS = 150  # enough to see a clump that holds a few percent of the rows
_CLUMP_SIZE = 0.2  # a clump's squared diameter, over the rows' median squared radius
_LEAST_CLUMP_SIZE = 1e-6  # where most rows coincide
_LEAST_DENSITY = 0.01  # about one reference row; in many columns no row has neighbours
_FEW_ROWS = 10  # among so few, a clump may be the weak end of a series of dilutions
_DENSITY_POWER = 8  # a little weight far out is enough to tilt a plane, so the fall must be steep


class _Candidate(NamedTuple):
    size: float  # the root mean square of the smallest residuals,
    fit: LinearFit
    kept: Array  # and their weights


def map_rows(design: Regression, tied_columns: Array) -> Array:
    """The rows as points, without the dummies, which say little about whether a row is odd."""
    features = to_dense(design.features[:, np.flatnonzero(~tied_columns)[:_MAPPED_COLUMNS]])
    targets = design.targets - quantile(design.targets, design.weights, 0.5)
    return np.column_stack([features, targets])


def density_weights(points: Array, weights: Array) -> Array:
    """Factors under which a tight clump of rows weighs no more than an ordinary neighbourhood.

    Any plane through a clump fits all of it, so a count of the rows that fit would favour those.
    """
    if len(points) <= _FEW_ROWS:
        return np.ones(len(points))
    radii = (points**2).sum(axis=1)
    reach = _CLUMP_SIZE * quantile(radii, weights, 0.5) + _LEAST_CLUMP_SIZE
    reference = even_steps(weights, _REFERENCE_ROWS)
    # One product gives 1 - squared distance / reach for every pair.
    right = np.vstack([2 * points[reference].T, reach - radii[reference], -np.ones(len(reference))])
    left = np.column_stack([points, np.ones(len(points)), radii]) / reach
    blocks = row_blocks(0, len(left), len(reference), cells=2**14)
    density = np.concatenate([np.maximum(left[rows] @ right, 0.0).mean(axis=1) for rows in blocks])
    usual = quantile(density, weights, 0.5) + _LEAST_DENSITY
    return (usual / np.maximum(density, usual)) ** _DENSITY_POWER


def least_trimmed_squares(design: Regression, points: Array, floor: float) -> LinearFit:
    """The fit with the smallest residuals on a little over half of the weight, which sums to 1.

    `points` (n, m) are the rows as `map_rows` gives them. Residuals under `floor` are exact.
    """
    n, d = design.features.shape
    coverage = min(_MAX_COVERAGE, _COVERAGE + _COVERAGE_PER_COEFFICIENT * design.n_coefficients / n)

    def trimmed(fit: LinearFit) -> _Candidate:
        squares = fit.residuals**2
        kept = lowest_mass(squares, design.weights, coverage)
        return _Candidate(float(np.sqrt(dot(kept, squares))), fit, kept)

    def concentrated(best: _Candidate, steps: int) -> _Candidate:
        """Refit on the rows that fit best, again and again."""
        for step in range(steps):
            heartbeat("screening: seeking a start by least trimmed squares")
            # This ridge steadies a short table, and vanishes for an exact fit.
            penalty = min(1.0, best.size) ** 2 * d / n
            penalty = penalty if design.ridge is None else design.ridge / n
            before, best = best, trimmed(refit(design, best.fit, best.kept, penalty)[0])
            if best.size <= floor or step and best.size > PROGRESS * before.size:
                break
        return best

    flat, candidates = design.flat_fit(), []
    for oddness in _orderings(points, design.weights):
        start = _Candidate(1.0, flat, lowest_mass(oddness, design.weights, coverage))
        candidates.append(concentrated(start, _FIRST_STEPS))
        if candidates[-1].size <= floor:
            return candidates[-1].fit
    return concentrated(min(candidates, key=lambda each: each.size), _FINAL_STEPS).fit


def _orderings(points: Array, weights: Array) -> Iterator[Array]:
    """Three ways (n,) to rank the `points` (n, m) from ordinary to odd.

    They are the distance from the centre, in which the target counts as much as all features; none,
    so that all rows start alike; and Mahalanobis's distance, for rows that break the correlations.
    """
    squares = points**2
    yield squares.sum(axis=1) + (points.shape[1] - 2) * squares[:, -1]
    yield np.zeros(len(points))
    centred = points - weights @ points
    values, axes = np.linalg.eigh((centred.T * weights) @ centred)
    used = values > ROUNDING_OF_SQUARES * values[-1]
    yield ((centred @ axes[:, used]) ** 2 / values[used]).sum(axis=1)
