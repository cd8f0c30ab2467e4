"""The entry of the screening."""

from __future__ import annotations

from .._data.dataset import CheckedDataset
from .._data.sample import subsample, with_capped_weights
from .._data.table import CanonicalTable
from .classification.screen import LABELLED_ROWS, screen_classes
from .regression.screen import screen_regression
from .verdict import ClassVerdict, RegressionVerdict, Request

# The sample has at least so many rows, and so many for each column. That places a pilot well within
# the noise.
_SAMPLE_ROWS, _ROWS_PER_COLUMN = 1000, 10


def screen(dataset: CheckedDataset, request: Request) -> RegressionVerdict | ClassVerdict:
    if dataset.table.targets.size:
        return screen_regression(dataset, sample_of(dataset.table), request)
    # A classifier's pilot is not refitted to all rows, so Dask must find the very same sample.
    size = max(LABELLED_ROWS, _ROWS_PER_COLUMN * dataset.X.shape[1])
    return screen_classes(dataset, size, request)


def sample_of(table: CanonicalTable) -> CanonicalTable:
    """A classifier's repeated rows are its class frequencies, so their weights must stay."""
    capped = with_capped_weights(table) if table.targets.size else table
    return subsample(capped, max(_SAMPLE_ROWS, _ROWS_PER_COLUMN * table.X.shape[1]))
