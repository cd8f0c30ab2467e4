"""Where a tail ends, and what lies farther out stands apart."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .quantiles import Sorted

_LONGEST_TAIL = 1e100  # in units; its square is finite
_FEW = 10  # among so few values, a step must be twice as long to be a gap


def first_gap(sizes: Sorted, units: Array, factor: float) -> tuple[Array, Array]:
    """For each variable: the last size before its first gap, and the root mean square up to it.

    A gap ends at a size that is `factor` times the root mean square of the smaller ones. Sizes
    under the variable's unit come before any gap, and infinite ones do not count.
    """
    with np.errstate(over="ignore"):
        ratios = np.minimum(sizes.values / units[:, None], _LONGEST_TAIL)
    squares = ratios**2
    means = np.cumsum(sizes.weights * squares, axis=1) / sizes.mass
    factors = factor * (1 + _FEW / np.arange(1, ratios.shape[1]))
    ends = np.ones(ratios.shape, dtype=bool)
    ends[:, :-1] = squares[:, 1:] > np.maximum(factors**2 * means[:, :-1], 1.0)
    ends[:, :-1] |= ratios[:, 1:] >= _LONGEST_TAIL
    last = np.arange(len(ends)), ends.argmax(axis=1)
    return sizes.values[last], units * np.sqrt(means[last])
