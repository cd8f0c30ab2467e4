"""The test of a labelled row. The pilot's own rows and new ones all take it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Array, row_blocks
from ..._data.table import CanonicalTable
from ..._problem.rows import ScaledRows
from ..._robust.logistic_path import softplus
from ..far_rows import band_of
from ..verdict import REJECTED


@dataclass(frozen=True)
class LabelJudge:
    """A classifier's `Judge`, for k classes. It reads rows in the verdict's scaling.

    A row's *margin* is the pilot's log odds for its own label, against all others together.
    """

    slopes: Array  # (k, d), on the scaled columns
    intercepts: Array  # (k,)
    anchors: Array  # (k, d), each class's centre in those columns
    spreads: Array  # (k,), see Scaling
    least_margins: Array  # (k,); a row under its class's is rejected,
    rejected_bands: Array  # and so is any at these distances from its centre; see `band_of`

    def margins(self, rows: ScaledRows) -> Array:
        """(n,)."""
        margins = np.empty(len(rows))
        for label, span in rows.groups():
            slopes = self.slopes * self.spreads[label]
            constants = self.slopes @ self.anchors[label] + self.intercepts
            if rows.offsets is not None:
                constants -= slopes @ rows.offsets[label]
            for block in row_blocks(span.start, span.stop, len(slopes)):
                scores = (rows.features[block] @ slopes.T + constants).T
                margins[block] = margins_of(scores, np.full(scores.shape[1], label))
        return margins

    def rejects(self, labels: Array, margins: Array, squared_radii: Array) -> Array:
        return (margins < self.least_margins[labels]) | self.rejected_bands[band_of(squared_radii)]

    def scores(self, table: CanonicalTable, rows: ScaledRows) -> Array:
        """For a kept row, the probability of another label. For a rejected one, `REJECTED` plus
        its log loss. So on both sides the scores follow the odds against the label."""
        margins = self.margins(rows)
        losses = softplus(-margins)
        rejected = self.rejects(rows.labels, margins, rows.feature_radii)
        return np.where(rejected, REJECTED + losses, -np.expm1(-losses))

    def stored(self) -> dict[str, Any]:
        return dict(vars(self))


def margins_of(scores: Array, labels: Array) -> Array:
    """(n,), from the classes' scores (k, n). Infinite if there is no other class."""
    if len(scores) == 1:
        return np.full(len(labels), np.inf)
    others, own = np.array(scores, order="C"), (labels, np.arange(len(labels)))
    others[own] = -np.inf
    top = others.max(axis=0)
    others -= top
    return scores[own] - top - np.log(np.exp(others, out=others).sum(axis=0))
