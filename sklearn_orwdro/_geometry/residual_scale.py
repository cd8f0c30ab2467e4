"""The noise level of a fit, measured on its good rows only."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .quantiles import Sorted
from .scale import MAD_TO_DEVIATION


@dataclass(frozen=True)
class Noise:
    floor: float  # residuals under this are rounding errors
    untied: Array | None  # the rows whose target is not the common one, if there is one

    @classmethod
    def of(cls, targets: Array, weights: Array, floor: float) -> Noise:
        mode, share = Sorted(targets[None], weights).mode()
        untied = targets != mode[0]
        # A few other values among a constant are outliers. Many are the signal.
        return cls(floor, untied if 0.3 <= share[0] <= 0.9 and len(targets) > 3 else None)

    def scale(self, residuals: Array, weights: Array) -> float:
        sizes = np.abs(residuals)
        scale = max(_inlier_scale(sizes, weights), self.floor)
        if self.untied is not None:
            scale = max(scale, _inlier_scale(sizes[self.untied], weights[self.untied]))
        return scale


def _inlier_scale(sizes: Array, weights: Array) -> float:
    """The median size, as a standard deviation, of the residuals that are not far by that scale.

    The plain median is half as large again when a quarter of the rows is bad.
    """
    order = np.argsort(sizes)
    sizes, mass = sizes[order], np.cumsum(weights[order])
    midpoints, near = mass - weights[order] / 2, mass[-1]
    for _ in range(5):
        # Interpolation makes the scale continuous, but must not reach out to a wild residual.
        limit = 2 * sizes[mass.searchsorted(near / 2 * (1 - 1e-12))]
        scale = MAD_TO_DEVIATION * min(float(np.interp(near / 2, midpoints, sizes)), limit)
        near = mass[max(int(sizes.searchsorted(3 * scale, side="right")) - 1, 0)]
    return scale
