"""The units and the cutoff under which every kept row lies inside one ball.

The ambiguity set knows rows only by their distance from the centre. So a good far row has to be
nearer, in the metric, than a bad ordinary one, or the adversary would swap the two.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array, dot
from .._problem.blocks import Blocks
from .._problem.rows import Rows
from .ball import ROUNDING

# A column's unit is its robust scale, unless the kept rows' root mean square is over this many.
_LONGEST_COLUMN = 1.5
# The edge of the kept residuals lies this much farther out, squared, than the farthest features.
_RESIDUAL_LEAD = 2.0


def stretched_radii(rows: Rows, stretch: Array) -> Array:
    """The features' squared radii once their scales are multiplied by `stretch`."""
    if not sparse.issparse(rows.features):
        return np.einsum("ij,ij,j->i", rows.features, rows.features, stretch**-2)
    features = rows.features @ sparse.diags_array(1 / stretch)
    return replace(rows, features=features, offsets=rows.offsets / stretch).feature_radii


def column_stretch(mean_squares: Array) -> Array:
    """Factors on the columns' scales, from the kept rows' mean squares in scaled units."""
    return np.maximum(np.sqrt(np.maximum(mean_squares, 0.0)) / _LONGEST_COLUMN, 1.0)


class KeptRows(NamedTuple):
    """The two parts of the kept rows' squared distances, before they are weighed together."""

    features: Array
    residuals: Array  # in noise levels
    weights: Array


def enclose(kept: Blocks[KeptRows], n_targets: int, edge: float) -> tuple[float, float]:
    """The factor on the residuals, and the cutoff. It admits squared residuals up to `edge`."""
    masses, sums, features, residuals = np.array(kept.gather(_extent)).T
    typical = max(1.0, sums.sum() / (masses.sum() or 1.0))
    # The residuals together count at least as much as the features do.
    factor = max(typical / n_targets, _RESIDUAL_LEAD * features.max() / max(edge, residuals.max()))
    squared_cutoff = max(typical + factor * edge, *kept.gather(_farthest, factor))
    return float(np.sqrt(factor)), ROUNDING * float(np.sqrt(squared_cutoff))


def _extent(rows: KeptRows) -> tuple[float, ...]:
    largest = rows.features.max(initial=0.0), rows.residuals.max(initial=0.0)
    return rows.weights.sum(), dot(rows.weights, rows.features), *largest


def _farthest(rows: KeptRows, factor: float) -> float:
    return float((rows.features + factor * rows.residuals).max(initial=0.0))
