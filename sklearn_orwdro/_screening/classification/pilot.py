"""The classifier's pilot: the logistic regression that decides which rows are outliers.

A row is rejected if its label is unlikely, and its margin lies far below those of its class. Far
rows are also rejected as a group, if many of those at their distance are.

The *suspicious* fit starts from the near rows, and admits the far ones that agree with it. The
*trusting* fit starts from all rows, with a bound on each one's influence, and so can learn a second
cluster of a class, or a long tail. It stands if it passes the `trial`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, dot
from ..._robust.logistic import Classes
from ..._robust.quantiles import quantile
from ..._robust.ridge_path import standard_deviations
from ..._robust.scale import median_scale
from ..far_rows import Bands
from ..trial import Trial
from .judge import margins_of

_UNLIKELY = np.log(1 / 3)  # the log odds of a row's own label
_FAR_BELOW = 3.0  # in standard deviations; one normal margin in 700 lies so far to one side
_LEAST_DROP = 2.0  # in log odds; where the features say little, all margins lie close together
_TIED = 1e-6  # log odds that differ by less are equal but for rounding
# Far out a fit is sure of itself, and rightly so of real rows. Rows in wrong units can agree as
# often as the near rows are classified right.
_CHANCE = 0.85
_MAX_ROUNDS = 4  # wrong labels flatten the first fit, and each round sharpens it
_SETTLED_SHARE = 0.002  # of the rows; a round that changes no more is the last


class PilotClassifier(NamedTuple):
    model: Array  # (k, d + 1); see Classes
    kept: Array  # (n,)
    least_margins: Array  # see LabelJudge
    rejected_bands: Array


def fit_pilot_classifier(
    classes: Classes, weights: Array, bands: Bands, radii: Array
) -> PilotClassifier:
    """A weight of 1 is one row's worth. `radii` (n,) are squared, from each row's own class."""
    near = bands.near
    suspicious = _trimmed_fit(classes, weights, bands, near)
    if suspicious.kept[~near].all():
        return suspicious
    factors = np.sqrt(np.minimum(1.0, max(radii[near].max(), 1.0) / np.maximum(radii, 1.0)))
    # In the near rows' units, a long tail would keep the fit from converging.
    stretch = standard_deviations(classes.features, weights * factors) / classes.units
    stretched = replace(classes, stretch=np.maximum(stretch, 1.0))
    trusting = _trimmed_fit(stretched, weights * factors, bands, np.ones_like(near))
    # A row that is left out costs no more than a guess.
    guesses = -np.log(np.bincount(classes.labels, weights) / weights.sum())[classes.labels]
    caps = np.where(suspicious.kept, np.inf, guesses)
    apart, together = (
        np.minimum(classes.losses(fit.model)[0], caps) for fit in (suspicious, trusting)
    )
    others = weights * (suspicious.kept & near)
    suspects = weights * (trusting.kept & ~suspicious.kept & ~near)
    # Another good fit differs from the best one by half a unit of loss for each coefficient.
    chance = (classes.n_classes - 1) * (len(classes.units) + 1) / 2 / max(dot(others, apart), 1.0)
    trial = Trial.of(apart, together, others, suspects, near, chance)
    return trusting if suspects.any() and trial.serves_both else suspicious


def _trimmed_fit(classes: Classes, weights: Array, bands: Bands, kept: Array) -> PilotClassifier:
    """Fits the `kept` (n,) rows and judges all of them, in turns."""
    model = classes.blank_model()
    for _ in range(_MAX_ROUNDS):
        model = classes.fit(weights * kept, model)
        margins = margins_of(classes.scores(model), classes.labels)
        least = _least_margins(classes, margins, weights, kept)
        agrees = margins >= least[classes.labels]
        rejected = bands.rejected(agrees, _CHANCE)
        before, kept = kept, agrees & ~rejected[bands.numbers]
        if np.count_nonzero(kept != before) <= _SETTLED_SHARE * len(kept):
            break
    return PilotClassifier(model, kept, least, rejected)


def _least_margins(classes: Classes, margins: Array, weights: Array, kept: Array) -> Array:
    """(k,): the margin under which a label of each class is rejected."""
    least = np.full(classes.n_classes, -np.inf)
    for label in np.unique(classes.labels[np.isfinite(margins)]):
        members = classes.labels == label
        if (members & kept).any():
            members &= kept
        median = quantile(margins[members], weights[members], 0.5)
        # Ties say nothing of the spread, and on a few dummies most margins are tied.
        members &= np.abs(margins - median) > _TIED
        if members.any():
            deviation = median_scale(margins[members] - median, weights[members])
            least[label] = min(median - max(_FAR_BELOW * deviation, _LEAST_DROP), _UNLIKELY)
    return least
