"""The pilots' verdict on every row, one block at a time, and their refit on the rows that pass."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._data.scaling import Scaling
from ..._problem.rows import RowBlocks, Rows
from ..._robust.ridge import NormalEquations, Sums
from ..far_rows import FARTHEST_USABLE
from .huber import BEND, irls_weights, prior_penalty
from .pilot import Pilot

# The first step reaches the precision of all rows, and the second admits far rows by it.
_STEPS_ON_ALL_ROWS = 2


class Pilots(NamedTuple):
    """One pilot for each target. A row is good or bad as a whole."""

    pilots: list[Pilot]
    scaling: Scaling

    def judge(self, rows: Rows) -> tuple[Array, Array]:
        """The residuals (targets, rows), and whether each row is kept."""
        kept = rows.feature_radii <= FARTHEST_USABLE**2
        if not all(pilot.admits_codes for pilot in self.pilots):
            kept &= ~self.scaling.is_coded(rows)
        residuals = np.empty((len(self.pilots), len(rows)))
        for pilot, targets, own in zip(self.pilots, rows.targets.T, residuals, strict=False):
            np.subtract(targets, rows.features @ pilot.slopes + pilot.intercept, out=own)
            kept &= pilot.agreement.passed_by(rows, targets, own)
        return residuals, kept

    def refitted(self, rows: RowBlocks, sample_size: int) -> Pilots:
        """From the sample's fits to those of all rows, which come with their own weights."""
        # A far row is judged by what all rows know, so the sample's uncertainty must not admit it.
        shrink = np.sqrt(sample_size / len(rows))
        self = self._replace(pilots=[_more_certain(pilot, shrink) for pilot in self.pilots])
        for _ in range(_STEPS_ON_ALL_ROWS):
            sums = rows.blocks.total(_sums, self, len(rows))
            self = self._replace(pilots=list(map(partial(_step, len(rows)), self.pilots, sums)))
        return self


def _more_certain(pilot: Pilot, shrink: float) -> Pilot:
    uncertainty = pilot.agreement.uncertainty
    uncertainty = uncertainty._replace(root=shrink * uncertainty.root)
    return pilot._replace(agreement=pilot.agreement._replace(uncertainty=uncertainty))


def _sums(rows: Rows, pilots: Pilots, n_rows: int) -> tuple[Sums, ...]:
    residuals, kept = pilots.judge(rows)
    weights = n_rows * rows.weights * kept
    return tuple(
        Sums.of(rows.features, own, weights * irls_weights(np.abs(own), pilot.scale))
        for pilot, own in zip(pilots.pilots, residuals, strict=True)
    )


def _step(n_rows: int, pilot: Pilot, sums: Sums) -> Pilot:
    if not sums.mass:  # every row fails for some target
        return pilot
    equations = NormalEquations(sums, pilot.anchor)
    equations.step(pilot.slopes, pilot.intercept, prior_penalty(pilot.scale))
    agreement = pilot.agreement._replace(uncertainty=equations.uncertainty())
    term = pilot.term and pilot.term.times(BEND * pilot.scale * n_rows)
    slopes, intercept = equations.step(pilot.slopes, pilot.intercept, pilot.penalty, term)
    return pilot._replace(slopes=slopes, intercept=intercept, agreement=agreement)
