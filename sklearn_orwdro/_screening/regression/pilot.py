"""The pilot: the regression that decides which rows are garbage.

The principle is that a row is kept unless it disagrees with the others. Two forward searches find
out which rows do. The *trusting* one starts from Huber's fit to the near rows, and is patient with
tails. The *suspicious* one starts from least trimmed squares, and so can see through a group of bad
rows that has bent Huber's fit. The search that keeps more rows stands, unless the other fits the
whole table clearly better. A tight fit to part of the table does not, because every row that it
sets aside counts against it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, dot
from ..._robust.ridge import Regression
from ..remote import Shells
from .forward_search import Agreement, Search, Stage, forward_search
from .huber import final_fit, rough_fit
from .noise import NoiseMeter
from .trimmed_squares import density_weights, least_trimmed_squares, map_rows

# Both searches first shed what their start took in by mistake. The limits, like the constants
# below, were chosen on the survey's tables (benchmarks/survey.py).
_STRICT = Stage(2.7, widening=False)
_TRUSTING = _STRICT, Stage(4.0, widening=True)
_SUSPICIOUS = _STRICT, Stage(3.0, widening=True)

# A row costs a fit at most this many times the geometric mean of the noise and the target's scale.
# A cap at the noise would favour tight fits, and one at the target's scale would favour bent ones.
_CAP = 3.0
_LEAST_NOISE = 0.01  # or else an exact fit to half of the rows would win by their count alone
# The ratio of the two capped losses, and what is added to it over the number of rows: among a
# handful, some always line up by chance.
_CLEARLY_BETTER, _CHANCE = 1.2, 4.0


class Pilot(NamedTuple):
    """One target's fit in scaled units, and what it takes to judge and refit further rows."""

    slopes: Array
    intercept: float
    anchor: tuple[Array, float] | None  # as in Regression
    scale: float  # the median-based noise level, which places Huber's bend
    penalty: Array  # for rows of mean weight 1
    agreement: Agreement


def fit_pilot(design: Regression, meter: NoiseMeter, shells: Shells, tied_columns: Array) -> Pilot:
    """The weights have the mean 1."""
    search = _better_search(design, meter, shells, tied_columns)
    kept_targets = design.targets[search.kept]
    # From a flat start a constant target stays exact, where steps would leave a rounding error.
    start = search.fit if kept_targets.any() else design.flat_fit()
    fit, scale, penalty = final_fit(design, meter, search.kept, start)
    return Pilot(fit.slopes, fit.intercept, design.anchor, scale, penalty, search.agreement)


def _better_search(
    design: Regression, meter: NoiseMeter, shells: Shells, tied_columns: Array
) -> Search:
    near = shells.near
    trusting = forward_search(design, meter, rough_fit(design, meter, near), shells, _TRUSTING)

    part = design.take(np.flatnonzero(near))
    points, weights = map_rows(part, tied_columns), design.weights.copy()
    weights[near] *= density_weights(points, part.weights)
    part = replace(part, weights=weights[near] / weights[near].sum())
    start = least_trimmed_squares(part, meter._replace(untied=meter.untied[near]), points)
    start = design.fit_of(start.slopes, start.intercept)
    suspicious = forward_search(design, meter, start, shells, _SUSPICIOUS)

    wide, narrow = sorted((trusting, suspicious), key=lambda s: -np.count_nonzero(s.kept))
    noise = meter.median_scale(np.abs(narrow.fit.residuals), narrow.kept)
    cap = _CAP * np.sqrt(max(noise, _LEAST_NOISE))
    wide_loss, narrow_loss = (
        dot(weights, np.minimum(np.abs(search.fit.residuals), cap)) for search in (wide, narrow)
    )
    ratio = _CLEARLY_BETTER + _CHANCE / len(weights)
    return narrow if wide_loss > ratio * narrow_loss else wide
