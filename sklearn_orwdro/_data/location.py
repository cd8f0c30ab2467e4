"""The robust mean of some rows."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays import Array, Matrix
from .._robust.codes import find_codes
from .._robust.filtering import filtered_mean
from .._robust.scale import describe, trimmed_means
from .dataset import CheckedDataset
from .scaling import Scaling
from .table import CanonicalTable

MAX_FILTER_COLUMNS = 5_000  # filtering forms the covariance matrix


class Location(NamedTuple):
    """A way to find a centre. See `RobustMean`."""

    method: str = "trimmed"
    trim: float = 1 / 3

    def check_width(self, n_columns: int) -> None:
        if self.method == "filter" and n_columns > MAX_FILTER_COLUMNS:
            raise ValueError(
                f"Filtering takes up to {MAX_FILTER_COLUMNS:,} columns, and got "
                f"{n_columns:,}. Use the trimmed mean."
            )

    def of(self, values: Matrix, weights: Array) -> Array:
        if self.method == "trimmed":
            return trimmed_means(values, weights, self.trim)
        self.check_width(values.shape[1])
        table = CanonicalTable.of_features(values, weights)
        columns = describe(
            values,
            weights,
            np.array([0, len(weights)]),
            Location().trim,
            find_codes(values, weights),
        )
        rows = Scaling.of(table, columns.locations, columns.scales).embed(table)
        mean = filtered_mean(rows.features, rows.squared_radii, rows.weights, self.trim)
        return columns.locations[0] + columns.scales * (mean - rows.origin)


Center: TypeAlias = Location | Array  # or the centre itself: one point, or one for each group


def location_and_scales(dataset: CheckedDataset, location: Location) -> tuple[Array, Array]:
    """Of each feature."""
    table = dataset.table
    values = table.features()
    codes = find_codes(values, table.weights)
    scales = describe(values, table.weights, table.group_bounds, location.trim, codes).scales
    center = location.of(values, table.weights)
    if location.method == "trimmed":
        center = dataset.trimmed_means(center, location.trim)
    return center, scales
