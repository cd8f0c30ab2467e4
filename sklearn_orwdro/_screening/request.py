"""What the user's parameters ask of a pilot."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._data.location import Center, Location
from .._robust.box_lasso import BoxLasso


class Request(NamedTuple):
    center: Center = Location()
    fit_intercept: bool = True
    alpha: float | None = None  # None leaves it to the pilot
    bounds: Array | None = None  # (2, scores, d), in the data's units

    def box(self, score: int, units: Array) -> BoxLasso | None:
        """The bounds on one score's slopes, which `units` take from scaled rows' to the data's."""
        if self.bounds is None:
            return None
        return BoxLasso(np.zeros(len(units)), *self.bounds[:, score]).in_units(units)
