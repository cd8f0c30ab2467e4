"""What the user's parameters ask of a pilot."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._data.location import Center, Location
from .._problem.rows import Rows
from .._robust.box_lasso import BoxLasso
from .._robust.ridge_path import standard_deviations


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

    def term(self, score: int, units: Array, rows: Rows, near: Array) -> BoxLasso | None:
        """On one score's slopes, which `units` take from the scaled rows' to the data's."""
        if not self.alpha and self.bounds is None:
            return None
        term = self.box(score, units) or BoxLasso.none(len(units))
        deviations = standard_deviations(rows.features, rows.weights * near)
        return term._replace(weights=(self.alpha or 0.0) * deviations)
