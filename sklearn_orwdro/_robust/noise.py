"""How large the residuals of good rows are. All sizes are in units of the target's scale."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .._arrays import Array, dot, row_blocks
from .quantiles import Sorted
from .scale import MEAN_TO_DEVIATION, median_scale

# A target value with this share is a tie, such as the zero of a payment. But past the second share
# the other values are outliers of a constant, unless they are enough to have a spread of their own.
_TIED_SHARES, _ENOUGH_ROWS = (0.3, 0.9), 10
_TIE_STEP, _TIE_OFFSET = 2.0**-16, 0.3  # a grid, in scales, that is blind to rounding errors
# The noise is known where at least this share, and this many, of the predictions lie farther out.
_OUTER_SHARE, _OUTER_ROWS = 0.05, 2.5


def untied_rows(targets: Array, weights: Array) -> Array:
    """The rows that tell the noise. A flat fit through a tied target would seem to have none."""
    steps = np.floor(targets / _TIE_STEP + _TIE_OFFSET)
    mode, share = Sorted(steps[None], weights).mode()
    untied = steps != mode[0]
    has_others = share[0] <= _TIED_SHARES[1] or untied.sum() >= _ENOUGH_ROWS
    is_tie = share[0] >= _TIED_SHARES[0] and has_others and (~untied).sum() > 1
    return untied if is_tie else np.ones(len(targets), dtype=bool)


class NoiseMeter(NamedTuple):
    """Measures the noise on some rows of one table."""

    weights: Array
    untied: Array
    floor: float  # residuals under this are rounding errors

    def telling(self, rows: Array) -> Array:
        untied = rows & self.untied
        return untied if untied.any() else rows

    def median_scale(self, sizes: Array, rows: Array) -> float:
        """The median size, as a standard deviation. Half of the rows may be wild."""
        rows = self.telling(rows)
        return max(median_scale(sizes[rows], self.weights[rows]), self.floor)

    def even_noise(self, sizes: Array, rows: Array) -> Noise:
        """The mean size, as a standard deviation. Unlike the median it grows with a heavy tail."""
        rows = self.telling(rows)
        mean = _mean(sizes[rows], self.weights[rows])
        return Noise(max(MEAN_TO_DEVIATION * mean, self.floor), None, np.zeros(3))

    def widening_noise(
        self, sizes: Array, rows: Array, predictions: Array, targets: Array
    ) -> Noise:
        """Also lets the size grow linearly with the prediction, to either side of its median."""
        even, rows = self.even_noise(sizes, rows), self.telling(rows)
        predictions, targets, weights = predictions[rows], targets[rows], self.weights[rows]
        ranked = Sorted(predictions[None], weights)
        outer = min(max(_OUTER_SHARE, _OUTER_ROWS / len(weights)), 1 / 3)
        knots = np.concatenate([ranked.quantile(share) for share in (outer, 1 - outer, 0.5)])
        basis, roots = _basis(knots, predictions, targets), np.sqrt(weights / weights.max())
        # The sizes scatter in proportion to the noise, so a few far rows must not set the slope.
        roots = roots / np.maximum(_widths_out(basis, knots, even.scale), 1.0)
        relative = MEAN_TO_DEVIATION * sizes[rows] / even.scale
        growth = nnls(basis * roots[:, None], relative * roots)[0]
        mean = _mean(relative / np.maximum(basis @ growth, 1.0), weights)
        # Without the widened rows' excess the scale is smaller, but theirs must stay as measured.
        scale = max(mean * even.scale, self.floor)
        return Noise(scale, knots, growth * even.scale / scale)


class Noise(NamedTuple):
    """The standard deviation of a good row's residual: `scale`, or more where the noise widens."""

    scale: float
    knots: Array | None  # the ends of the measured range of predictions, and their median
    growth: Array  # the coefficients of `_basis`

    def at(self, predictions: Array, targets: Array) -> Array:
        """(n,): the standard deviation for rows with these `predictions` and `targets` (n,)."""
        if self.knots is None:
            return np.full(len(targets), self.scale)
        factors = np.ones(len(targets))
        for rows in row_blocks(0, len(targets), len(self.growth)):
            basis = _basis(self.knots, predictions[rows], targets[rows])
            # Where nothing is known, the noise may grow in proportion, as a calibration's does.
            unknown = _widths_out(basis, self.knots, self.scale)
            factors[rows] = np.maximum(basis @ self.growth, unknown)
        return self.scale * np.maximum(factors, 1.0)


def _mean(sizes: Array, weights: Array) -> float:
    """Weights are often precisions, and then the heavy rows must not make outliers of the light."""
    return float(max(dot(sizes, weights) / weights.sum(), sizes.sum() / len(sizes)))


def _widths_out(basis: Array, knots: Array, scale: float) -> Array:
    """How far each prediction lies from the median, in widths of the known range."""
    return (basis[:, 1] + basis[:, 2]) / max(knots[1] - knots[0], scale)


def _basis(knots: Array, predictions: Array, targets: Array) -> Array:
    """1, and how far a prediction lies above and below the median.

    Past the known range that counts only as far as the target goes too. Otherwise a wild prediction
    would excuse its own residual.
    """
    low, high, median = knots
    rise = np.clip(predictions, np.minimum(low, targets), np.maximum(high, targets)) - median
    return np.array([np.ones(len(rise)), np.maximum(rise, 0.0), np.maximum(-rise, 0.0)]).T
