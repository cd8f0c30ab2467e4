"""The units under which a long-tailed column does not decide the size of a ball."""

from __future__ import annotations

import numpy as np

from .._arrays import Array

# A column's unit is its robust scale, unless the kept rows' root mean square is over this many.
_LONGEST_COLUMN = 1.5


def column_stretch(mean_squares: Array) -> Array:
    """Factors on the columns' scales, from the kept rows' mean squares in scaled units."""
    return np.maximum(np.sqrt(np.maximum(mean_squares, 0.0)) / _LONGEST_COLUMN, 1.0)
