"""The classifier's pilot: the logistic regression that decides which rows are garbage.

As in a regression, a row is kept unless it disagrees with the others. It disagrees if its label is
unlikely, and its margin lies far below those of its class. The *suspicious* fit starts from the
near rows, and admits the far ones that it already gets right. The *trusting* fit starts from all
rows, with a bound on each one's pull, and so can learn a second cluster of a class. It stands if it
passes the `trial`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, dot
from ..._robust.logistic import Classes
from ..._robust.scale import median_and_scale
from ..far_rows import Bands
from ..trial import Trial

_UNLIKELY = 0.25  # the probability of a row's own label
_FAR_BELOW = 2.5  # in standard deviations; under 1% of good rows lie so far to one side
# Far out a fit is sure of itself, and rightly so of real rows. Rows in wrong units can agree as
# often as the near rows are classified right.
_CHANCE = 0.85
_MAX_ROUNDS = 4  # flipped labels flatten the first fit, and each round sharpens it
_SETTLED_SHARE = 0.002  # of the rows; a round that changes no more is the last
_LEAST_LOSS = 0.02  # it is added to every loss, or in separable classes any cost would be vast


class PilotClassifier(NamedTuple):
    model: Array  # see Classes
    kept: Array


def fit_pilot_classifier(
    classes: Classes, weights: Array, bands: Bands, radii: Array
) -> PilotClassifier:
    """The weights have the mean 1, and `radii` are squared distances from the rows' own class."""
    near = bands.near
    factors = np.sqrt(np.minimum(1.0, max(radii[near].max(), 1.0) / np.maximum(radii, 1.0)))
    suspicious = _trimmed_fit(classes, weights, bands, near, classes.blank_model())
    if suspicious.kept[~near].all():
        return suspicious
    trusting = _trimmed_fit(classes, weights * factors, bands, np.ones_like(near), suspicious.model)
    # A row that is left out costs no more than a guess.
    caps = np.where(suspicious.kept, np.inf, np.log(classes.n_classes))
    apart, together = (
        np.minimum(classes.losses(fit.model)[0], caps) + _LEAST_LOSS
        for fit in (suspicious, trusting)
    )
    others, suspects = (
        weights * (suspicious.kept & near),
        weights * (trusting.kept & ~suspicious.kept),
    )
    # Another good fit differs from the best one by half a unit of loss for each coefficient.
    chance = (classes.n_classes - 1) * (len(classes.units) + 1) / 2 / max(dot(others, apart), 1.0)
    trial = Trial.of(apart, together, others, suspects, near, chance)
    return trusting if suspects.any() and trial.serves_both else suspicious


def _trimmed_fit(
    classes: Classes, weights: Array, bands: Bands, kept: Array, model: Array
) -> PilotClassifier:
    for _ in range(_MAX_ROUNDS):
        model = classes.fit(weights * kept, model)
        before, kept = kept, _agreeing(classes, model, weights, kept)
        kept &= ~bands.rejected(kept, _CHANCE)[bands.numbers]
        if np.count_nonzero(kept != before) <= _SETTLED_SHARE * len(kept):
            break
    return PilotClassifier(model, kept)


def _agreeing(classes: Classes, model: Array, weights: Array, kept: Array) -> Array:
    scores, own = classes.scores(model), (classes.labels, np.arange(len(kept)))
    margins = scores[own].copy()
    scores[own] = -np.inf
    margins -= scores.max(axis=0)
    agrees = margins > np.log(_UNLIKELY / (1 - _UNLIKELY))
    for label in np.unique(classes.labels[~agrees]):
        members = classes.labels == label
        telling = members & kept if (members & kept).any() else members
        values, masses = margins[telling], weights[telling]
        median, deviation = median_and_scale(values, masses)
        agrees |= members & (margins >= median - _FAR_BELOW * deviation)
    return agrees
