"""What can be said about the smallest feasible sigma without a solver."""

import numpy as np

from .._arrays import Array, row_blocks
from .ambiguity import Ambiguity
from .rows import Rows


def lowest_mass(values: Array, weights: Array, share: float) -> Array:
    """The weights of the `share` of the mass with the lowest values, renormalised."""
    if share >= 1:
        return weights
    return _mass_up_to(_boundary(values, weights, share), values, weights, share)


def nearest_mass(rows: Rows, epsilon: float) -> Array:
    """The weights of the 1 - epsilon share of the mass that lies nearest the centre."""
    radii, share = rows.squared_radii, 1 - epsilon
    if share >= 1:
        return rows.weights
    if share not in rows.known_quantiles:
        rows.known_quantiles[share] = _boundary(radii, rows.weights, share)
    return _mass_up_to(rows.known_quantiles[share], radii, rows.weights, share)


def _boundary(values: Array, weights: Array, share: float) -> float:
    if weights.min() == weights.max():
        rank = min(int(share * len(values)), len(values) - 1)
        return float(np.partition(values, rank)[rank])
    order = np.argsort(values)
    rank = min(int(np.searchsorted(np.cumsum(weights[order]), share)), len(values) - 1)
    return float(values[order[rank]])


def _mass_up_to(boundary: float, values: Array, weights: Array, share: float) -> Array:
    """Rows that tie at the boundary are thinned alike, so row order does not matter."""
    kept = np.where(values < boundary, weights, 0.0)
    missing = share - kept.sum()
    # A rounding error's worth of a far row would swamp the second moment.
    if missing > 1e-12:
        tied = np.flatnonzero(values == boundary)
        kept[tied] = weights[tied] * (missing / weights[tied].sum())
    kept /= kept.sum()
    return kept


def second_moment(rows: Rows, weights: Array) -> Array:
    moment = np.zeros((rows.dimension, rows.dimension))
    for block in row_blocks(0, len(rows), rows.dimension):
        points = rows.points(block) * np.sqrt(weights[block])[:, None]
        moment += points.T @ points
    return moment


def feasible_sigma(rows: Rows, epsilon: float, moment: str) -> float:
    """A sigma that the nearest rows meet without moving, and so works for any transport."""
    kept = nearest_mass(rows, epsilon)
    if moment == "trace":
        return float(np.sqrt(kept @ rows.squared_radii))
    return float(np.sqrt(np.linalg.eigvalsh(second_moment(rows, kept))[-1]))


def smallest_trace_sigma(rows: Rows, ambiguity: Ambiguity) -> float:
    """The exact threshold of the trace class, for Euclidean transport of order 1 or 2."""
    kept = nearest_mass(rows, ambiguity.epsilon)
    if ambiguity.p == 2 or ambiguity.rho == 0:
        return max(0.0, float(np.sqrt(kept @ rows.squared_radii)) - ambiguity.rho)
    # Order 1 spends the budget on the farthest rows: it clips the radii at one level.
    index = np.flatnonzero(kept)
    index = index[np.argsort(-rows.squared_radii[index])]
    radii, kept = np.sqrt(rows.squared_radii[index]), kept[index]
    level = max(0.0, np.max((np.cumsum(kept * radii) - ambiguity.rho) / np.cumsum(kept)))
    return float(np.sqrt(kept @ np.minimum(radii, level) ** 2))
