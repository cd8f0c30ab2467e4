"""What the user's parameters ask of a pilot."""

from __future__ import annotations

from typing import NamedTuple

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

    def term(self, score: int, units: Array, rows: Rows, near: Array) -> BoxLasso | None:
        """On one score's slopes, which `units` take from the scaled rows' to the data's."""
        if not self.alpha and self.bounds is None:
            return None
        term = BoxLasso.none(len(units))
        if self.bounds is not None:
            term = BoxLasso(term.weights, *self.bounds[:, score]).in_units(units)
        deviations = standard_deviations(rows.features, rows.weights * near)
        return term._replace(weights=(self.alpha or 0.0) * deviations)
