"""What the pilot needs where the rows are too few to fix the slopes: a penalty chosen from them.

A fit then passes near all of its rows, so Huber's weights come from the leave-one-out residuals,
each over its own standard deviation.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import Array, dot, scale_columns
from ..._robust.noise import NoiseMeter
from ..._robust.ridge import Regression
from ..._robust.ridge_path import in_row_space
from ..._robust.shrinkage import Shrunk, shrunk_fit
from .forward_search import Search
from .huber import irls_weights

# Under Huber's weights a lasso still selects columns that fit the bad rows, which then hide. So the
# first choice raises the weights to this power, down to this least one.
_TRIMMING, _LEAST_FACTOR = 3, 1e-3
_LOOSER = 2.0  # times the usual bend, as a row that counts less is also missed more
_ROUNDS = 2  # of choosing the penalty and then the weights


def with_chosen_penalty(design: Regression, meter: NoiseMeter, weights: Array) -> Regression:
    """The design for the searches: in the selected columns, or in a basis of the rows' span."""
    sizes, scale = np.abs(design.targets), 1.0  # a flat fit's, in the target's own scale
    for _ in range(_ROUNDS):
        trimmed = weights * np.maximum(irls_weights(sizes, scale) ** _TRIMMING, _LEAST_FACTOR)
        shrunk = shrunk_fit(replace(design, weights=trimmed), trimmed)
        sizes, scale = _sizes(shrunk, meter, weights > 0)
    columns = np.flatnonzero(np.isfinite(shrunk.ridge))
    # In these units each slope has a ridge of 1.
    units = shrunk.ridge[columns] ** -0.5
    features = scale_columns(design.features[:, columns], units)
    origin = design.anchor[0][columns] * units if design.anchor else np.zeros(len(columns))
    if not 0 < len(columns) <= len(weights):
        features = in_row_space(features, origin)[0]
        origin = np.zeros(features.shape[1])
    anchor, ridge = design.anchor and (origin, design.anchor[1]), np.ones(len(origin))
    rows = design.targets, design.weights
    return Regression(
        features, *rows, anchor, ridge=ridge, degrees_of_freedom=shrunk.degrees_of_freedom
    )


def final_shrunk_fit(
    design: Regression, meter: NoiseMeter, search: Search, may_select: bool
) -> tuple[Shrunk, float, float]:
    """The fit to the kept rows; its noise level; and its L1 penalty beside the absolute error."""
    design = replace(design, weights=design.weights * search.kept)
    scale = _LOOSER * meter.median_scale(search.errors, search.kept)
    factors = irls_weights(search.errors, scale)
    for _ in range(_ROUNDS):
        shrunk = shrunk_fit(design, design.weights * factors, None if may_select else 0.0)
        sizes, scale = _sizes(shrunk, meter, search.kept)
        factors = irls_weights(sizes, scale)
    return shrunk, scale, shrunk.lasso / (_typical_residual(design, shrunk) * design.weights.sum())


def _typical_residual(design: Regression, shrunk: Shrunk) -> float:
    """Under the absolute loss a row's score is 1, and under squares about this."""
    residuals = design.fit_of(shrunk.slopes, shrunk.intercept).residuals
    return dot(design.weights, np.abs(residuals)) / design.weights.sum() or 1.0


def _sizes(shrunk: Shrunk, meter: NoiseMeter, rows: Array) -> tuple[Array, float]:
    """Those of the standardised leave-one-out residuals, and the scale for Huber's weights."""
    sizes = np.abs(shrunk.errors) / np.sqrt(1 + shrunk.leverages)
    return sizes, _LOOSER * meter.median_scale(sizes, rows)
