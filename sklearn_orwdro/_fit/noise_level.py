"""The noise level of a regression, for a loss that needs one."""

from __future__ import annotations

from .._data.dataset import Dataset, MemoryDataset
from .._data.sample import subsample
from .._geometry.geometry import fit_geometry
from .._robust.scale import median_and_scale
from .._screening.request import Request
from .preparation import PreparedData

_SAMPLE_SIZE = 10_000  # gives the level to about 1%


def noise_level(prepared: PreparedData, dataset: Dataset, fit_intercept: bool) -> float:
    """The scaled median deviation of the pilot's residuals on the unflagged rows, in y's units."""
    geometry, sample = prepared.geometry, subsample(prepared.table, _SAMPLE_SIZE)
    if prepared.metric_name != "residual":  # no other metric has a pilot
        sample = dataset.subsample(_SAMPLE_SIZE)
        part = MemoryDataset.of_table(sample, dataset.coding)
        geometry = fit_geometry(part, "residual", Request(fit_intercept=fit_intercept))[0]
    rows = geometry.metric.embed(sample)
    kept = rows.squared_radii <= max(geometry.cutoff**2, rows.squared_radii.min())
    residuals, weights = rows.targets[kept, 0], rows.weights[kept]
    return float(median_and_scale(residuals, weights)[1] * geometry.metric.target_scales[0])
