"""Upper confidence limits for new rows, from a summary of how some others fared.

Unequal weights count as Kish's effective number of rows, (Σ w)² / Σ w².

References: Clopper and Pearson (1934), The use of confidence or fiducial limits illustrated in the
case of the binomial, Biometrika 26. Johnson (1978), Modified t tests and confidence intervals for
asymmetrical populations, JASA 73. Kish (1965), Survey Sampling, Wiley.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._arrays import Array, dot

# Errors from leaving rows out are not independent, and the fit's own risk varies too, so their
# standard error is too small (Bates, Hastie and Tibshirani, 2024, Cross-validation: what does it
# estimate and how well does it do it?, JASA 119). This is by how much on the survey's tables.
_DEPENDENCE = 1.2


class Share(NamedTuple):
    """Of the rows that have some property."""

    share: float
    n_rows: float

    @classmethod
    def of(cls, marks: Array, weights: Array) -> Share:
        """A mark is between 0 and 1."""
        if not len(weights):
            return cls(1.0, 0.0)
        return cls(dot(weights, marks) / float(weights.sum()), _effective_rows(weights))

    def upper_limit(self, confidence: float) -> float:
        """Clopper and Pearson's."""
        hits, misses = self.n_rows * self.share, self.n_rows * (1 - self.share)
        return float(stats.beta.ppf(confidence, hits + 1, misses)) if misses > 0 else 1.0


class Mean(NamedTuple):
    """Of the rows' losses, with the standard error and the skewness of that mean."""

    mean: float
    std_error: float
    skewness: float
    n_rows: float

    @classmethod
    def of(cls, losses: Array, weights: Array) -> Mean:
        if len(weights) < 2 or (n := _effective_rows(weights)) < 2 or np.isinf(losses).any():
            return cls(np.inf, 0.0, 0.0, 2.0)
        # A sample is likeliest to flatter when it lacks a rare large loss, so its largest counts
        # for one row more.
        losses, weights = np.append(losses, losses.max()), np.append(weights, weights.sum() / n)
        unit, shares = float(losses.max()) or 1.0, weights / weights.sum()
        mean = dot(shares, losses / unit)
        terms = shares * (losses / unit - mean)
        spread = float(np.linalg.norm(terms))
        skewness = float(((terms / (spread or 1.0)) ** 3).sum())
        return cls(unit * mean, unit * spread * (n / (n - 1)) ** 0.5, skewness, n)

    def upper_limit(self, confidence: float) -> float:
        """Student's, with Johnson's term: a sample that lacks large losses also looks too sure."""
        t = float(stats.t.ppf(confidence, self.n_rows - 1))
        correction = max(self.skewness, 0.0) * (2 * max(t, 0.0) ** 2 + 1) / 6
        return max(self.mean + (t + correction) * _DEPENDENCE * self.std_error, 0.0)


def _effective_rows(weights: Array) -> float:
    shares = weights / weights.sum()
    return 1 / dot(shares, shares)
