"""The forward search: from a core of trusted rows, admit every row that agrees with them.

A row *agrees* if its deletion residual, the error of a fit that has not seen it, is within a few
standard deviations. That deviation has two parts: the noise, and how unsure the other rows are of
this row's prediction. So a far row that alone pins a slope down is admitted, as nothing can
contradict it. Each admission widens the measured noise a little, so the search follows a tail for
as long as it is continuous, and stops at a gap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._problem.rows import Rows
from ..._robust.quantiles import quantile
from ..._robust.ridge import Fit, NormalEquations, Regression, Sums, Uncertainty
from ..remote import Shells, shell_of
from .huber import irls_weights, prior_noise, prior_penalty
from .noise import Noise, NoiseMeter

_CORE = 2.5  # the start's residuals up to this many noise levels are trusted
_MAX_STEPS = 30
_FREE_STEPS = 8  # after these no row leaves, so that two rows cannot take turns for ever
_SETTLED_SHARE = 0.004  # of the rows; a step that changes no more has found the tail's end
_LEAST_FREEDOM = 1e-3  # of a row that the fit passes through, where 1 - hat is mostly rounding
_LEAST_BEND = 0.5  # of the last step's noise
_LARGEST_NOISE = 3.0  # in the target's scale; a larger residual must not excuse its like
_UNSURE = 2.0  # a row this many times past the noise's own bound passes by uncertainty alone
_CHANCE = 0.25  # the most of far, scattered garbage that agrees with an unsure fit
_SMALL_SAMPLE = 2.0  # Student's quantile exceeds the normal one by about this over the freedom


class Stage(NamedTuple):
    limit: float  # in standard deviations
    widening: bool  # whether the noise may grow with the prediction


class Agreement(NamedTuple):
    """The test that a row must pass. It holds no rows, and serves for those outside the sample."""

    limit: float
    noise: Noise
    uncertainty: Uncertainty
    spoilt: Array  # see Shells

    def passed_by(self, rows: Rows, targets: Array, residuals: Array) -> Array:
        """For rows that the fit has not seen, or that weigh little in it."""
        deviations, sizes = self.noise.at(targets - residuals, targets), np.abs(residuals)
        credible = ~self.spoilt[shell_of(rows.feature_radii)]
        doubtful = np.flatnonzero(credible & (sizes > self.limit * deviations))
        leverages = self.uncertainty.leverages(rows.features[doubtful])
        deviations[doubtful] = _with_uncertainty(deviations[doubtful], leverages, self.noise)
        return credible & (sizes <= self.limit * deviations)


class Search(NamedTuple):
    fit: Fit
    kept: Array
    agreement: Agreement


def forward_search(
    design: Regression, meter: NoiseMeter, start: Fit, shells: Shells, stages: tuple[Stage, ...]
) -> Search:
    """The core is drawn from the near rows. Any row may then be admitted."""
    fit, sizes, near = start, np.abs(start.residuals), shells.near
    enough = min(1.0, 0.5 + (design.features.shape[1] + 1) / np.count_nonzero(near))
    bound = quantile(sizes[near], design.weights[near], enough)
    kept = near & (sizes <= max(bound, _CORE * meter.median_scale(sizes, near)))
    noise = Noise(0.0, None, np.zeros(3))
    for stage in stages:
        for step in range(_MAX_STEPS):
            fit, agrees, agreement = _step(design, meter, shells, fit, kept, noise, stage)
            noise = agreement.noise
            before, kept = kept, agrees | kept if step >= _FREE_STEPS else agrees
            if np.count_nonzero(kept != before) <= _SETTLED_SHARE * len(kept):
                break
    return Search(fit, kept, agreement)


def _step(
    design: Regression,
    meter: NoiseMeter,
    shells: Shells,
    fit: Fit,
    kept: Array,
    noise: Noise,
    stage: Stage,
) -> tuple[Fit, Array, Agreement]:
    """Refit on the kept rows, and test every row against the others."""
    # Where most rows fit exactly, the median would leave the other kept rows no weight at all.
    scale = max(meter.median_scale(np.abs(fit.residuals), kept), _LEAST_BEND * noise.scale)
    weights = design.weights * kept * irls_weights(np.abs(fit.residuals), scale)
    equations = NormalEquations(Sums.of(design.features, fit.residuals, weights), design.anchor)
    penalty = prior_penalty(scale, design.is_level)
    fit = design.fit_of(*equations.step(fit.slopes, fit.intercept, penalty))
    uncertainty = equations.uncertainty()
    leverages = uncertainty.leverages(design.features)
    # A fitted row with hat value h has the deletion residual r / (1 - h), of variance 1 / (1 - h).
    sizes, predictions = np.abs(fit.residuals), design.targets - fit.residuals
    sizes[kept] /= np.sqrt(np.maximum(1 - weights * leverages, _LEAST_FREEDOM))[kept]
    measured = np.minimum(sizes, _LARGEST_NOISE)
    if stage.widening:
        noise = meter.widening_noise(measured, kept, predictions, design.targets)
    else:
        noise = meter.even_noise(measured, kept)
    freedom = max(int(np.count_nonzero(kept)) - len(fit.slopes) - 1, 1)
    limit = stage.limit * (1 + _SMALL_SAMPLE / freedom)
    deviations = noise.at(predictions, design.targets)
    passes = sizes <= limit * _with_uncertainty(deviations, leverages * ~kept, noise)
    spoilt = shells.spoilt(passes, _CHANCE)
    agrees = passes & ~spoilt[shells.numbers]
    # Rows that pass only because the fit is unsure could contradict each other. So the nearer half
    # comes in first, and has a say in the test of the rest.
    untested = np.flatnonzero(agrees & ~kept & (sizes > _UNSURE * limit * deviations))
    if len(untested) > 1:
        agrees[untested] = sizes[untested] <= np.median(sizes[untested])
    return fit, agrees, Agreement(limit, noise, uncertainty, spoilt)


def _with_uncertainty(deviations: Array, leverages: Array, noise: Noise) -> Array:
    """Those of unseen rows' residuals. The prior has its own floor on the noise."""
    return np.sqrt(deviations**2 + leverages * max(noise.scale, prior_noise(noise.scale)) ** 2)
