"""Small samples, whole and cut into blocks."""

import numpy as np

from sklearn_orwdro._problem.blocks import LocalBlocks
from sklearn_orwdro._problem.rows import RowBlocks, ScaledRows


def in_blocks(rows, cuts, kind=LocalBlocks):
    """The same sample, cut before the rows at `cuts`."""
    blocks = [
        ScaledRows(
            rows.features[start:stop],
            rows.targets[start:stop],
            rows.weights[start:stop],
            np.clip(rows.group_bounds - start, 0, stop - start),
            rows.offsets,
        )
        for start, stop in zip([0, *cuts], [*cuts, len(rows)], strict=True)
    ]
    return RowBlocks(kind(blocks), len(rows), rows.n_features, rows.dimension, rows.n_groups)
