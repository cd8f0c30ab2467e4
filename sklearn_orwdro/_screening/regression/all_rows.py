"""From pilots that were fitted to a sample, to those of all rows that agree with them."""

from __future__ import annotations

import numpy as np

from ..._data.scaling import Scaling
from ..._problem.rows import RowBlocks, ScaledRows
from ..._robust.empirical_bayes import choose_shrinkage
from ..._robust.ridge import NormalEquations, Sums
from .huber import irls_weights, prior_penalty
from .pilot import Pilot

# The first step reaches the precision of all rows, and the second admits far rows by it.
_STEPS_ON_ALL_ROWS = 2


def refitted(
    pilots: list[Pilot], scaling: Scaling, rows: RowBlocks, n_sampled: int, repeats: float
) -> list[Pilot]:
    """One pilot for each output. The rows have their own weights. See `CheckedDataset.repeats`."""
    # A far row is judged by what all rows know, so the sample's uncertainty must not admit it.
    pilots = [_more_certain(pilot, np.sqrt(n_sampled / len(rows))) for pilot in pilots]
    for _ in range(_STEPS_ON_ALL_ROWS):
        sums = rows.blocks.total(_sums, pilots, scaling, len(rows))
        pilots = [_step(*each, repeats * len(rows)) for each in zip(pilots, sums, strict=True)]
    return pilots


def _more_certain(pilot: Pilot, shrink: float) -> Pilot:
    uncertainty = pilot.agreement.uncertainty
    uncertainty = uncertainty._replace(root=shrink * uncertainty.root)
    return pilot._replace(agreement=pilot.agreement._replace(uncertainty=uncertainty))


def _sums(rows: ScaledRows, pilots: list[Pilot], scaling: Scaling, n_rows: int) -> tuple[Sums, ...]:
    """For each output, the sums of a Huber step on the rows that pass every output's test."""
    kept, residuals = np.ones(len(rows), dtype=bool), []
    for pilot, targets in zip(pilots, rows.targets.T, strict=False):
        residuals.append(pilot.agreement.residuals(rows, targets))
        kept &= pilot.agreement.scores(rows, targets, residuals[-1]) <= 1
        if not pilot.admits_codes:
            kept &= ~scaling.is_coded(rows)
    weights = n_rows * rows.weights * kept
    return tuple(
        Sums.of(rows.features, own, weights * irls_weights(np.abs(own), pilot.scale))
        for pilot, own in zip(pilots, residuals, strict=True)
    )


def _step(pilot: Pilot, sums: Sums, n_rows: float) -> Pilot:
    """The pilot after that step, under a ridge that is chosen anew."""
    if not sums.mass:  # every row fails for some target
        return pilot
    design = pilot.constraints
    equations = NormalEquations(sums, design.anchor)
    uncertainty = equations.stored_uncertainty(prior_penalty(pilot.scale, design.is_level))
    shrinkage = choose_shrinkage(equations, pilot.slopes, n_rows, design.is_level, design.bounds)
    slopes, intercept = equations.step(pilot.slopes, pilot.intercept, *shrinkage)
    test = pilot.agreement._replace(slopes=slopes, intercept=intercept, uncertainty=uncertainty)
    return pilot._replace(slopes=slopes, intercept=intercept, agreement=test)
