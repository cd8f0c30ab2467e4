"""The verdict on a table with numeric targets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..._data.dataset import CheckedDataset
from ..._data.scaling import Scaling
from ..._data.table import CanonicalTable
from ..._problem.rows import RowBlocks, ScaledRows
from ..._robust.noise import NoiseMeter, untied_rows
from ..._robust.ridge import Regression
from ..far_rows import Bands, remote_rows, usable_rows
from ..standardise import standardise
from ..verdict import REJECTED, Dispute, Findings, RegressionVerdict, Request
from .agreement import Agreement, ResidualJudge
from .all_rows import refitted
from .pilot import Pilot, Suspects, fit_pilot

# The least unit of a residual, in the target's scale. Under it, an exact fit's rounding errors
# would grow into a noise that the solver had to resolve.
_FINEST = 1e-6
# Residuals are rounding errors under the first, or under the second times the data's own offset.
_EXACT, _DIGITS_OF_OFFSET = 1e-12, 1e-15


def screen_regression(
    dataset: CheckedDataset, sample: CanonicalTable, request: Request
) -> RegressionVerdict:
    """Scales the columns, fits each output's pilot to the `sample`, and refits it to all rows."""
    scaling, tied_columns = standardise(sample, request.center)
    rows = dataset.embed(scaling)
    is_whole = sample is dataset.table and isinstance(rows, ScaledRows)
    sampled = rows if is_whole and isinstance(rows, ScaledRows) else scaling.embed(sample)
    usable = np.flatnonzero(usable_rows(sampled))
    judged = sampled.take(usable, sample.weights[usable]) if len(usable) < len(sample) else sampled
    coded = scaling.is_coded(judged)
    coded &= judged.weights @ coded < 0.5  # the other rows must be enough for a start
    suspects = Suspects(Bands.of(judged, coded), coded, remote_rows(judged), tied_columns)
    problems = _regressions(scaling, judged, suspects, request)
    may_select = request.alpha != 0
    pilots = [fit_pilot(*each, suspects, may_select, dataset.repeats) for each in problems]
    errors = None
    if pilots[0].left_out_errors is not None:
        slopes, intercepts = zip(*(pilot[:2] for pilot in pilots), strict=True)
        errors = sampled.targets[:, : len(pilots)] - sampled.features @ np.transpose(slopes)
        errors -= intercepts
        errors[usable] = np.transpose([pilot.left_out_errors for pilot in pilots])
        errors *= scaling.target_scales
    elif not is_whole:
        pilots = refitted(pilots, scaling, RowBlocks.of(rows), len(judged), dataset.repeats)

    tests = [_floored(pilot.agreement).shifted(-sampled.origin) for pilot in pilots]
    judge = ResidualJudge(scaling.target_center, scaling.target_scales, tests)
    slopes, alphas = np.array([pilot.slopes for pilot in pilots]), [pilot.alpha for pilot in pilots]
    return RegressionVerdict(
        replace(scaling, code_distance=REJECTED),
        slopes,
        sample,
        (judge.scores(sample, sampled) <= 1) & ~scaling.is_coded(sampled),
        Findings(_first_dispute(pilots, scaling.target_scales), np.array(alphas), errors),
        np.array([pilot.intercept for pilot in pilots]) + slopes @ sampled.origin,
        np.array([test.noise.scale for test in tests]),
        max(test.limit for test in tests),
        sampled,
        rows,
        judge,
    )


def _floored(test: Agreement) -> Agreement:
    return test._replace(noise=test.noise._replace(scale=max(test.noise.scale, _FINEST)))


def _regressions(
    scaling: Scaling, rows: ScaledRows, suspects: Suspects, request: Request
) -> Iterator[tuple[Regression, NoiseMeter]]:
    """One for each target, with weights of mean 1."""
    weights, origin = len(rows) * rows.weights, scaling.feature_centers[0] / scaling.feature_scales
    for output, unit in enumerate(scaling.target_scales):
        targets, zero = rows.targets[:, output].copy(), -scaling.target_center[output] / unit
        anchor = None if request.fit_intercept else (rows.origin - origin, zero)
        bounds = request.box(output, unit / scaling.feature_scales)
        floor = max(_EXACT, _DIGITS_OF_OFFSET * (abs(zero) + np.abs(origin).max()))
        meter = NoiseMeter(weights, untied_rows(targets, weights), floor)
        yield (
            Regression(rows.features, targets, weights, anchor, suspects.tied_columns, bounds),
            meter,
        )


def _first_dispute(pilots: list[Pilot], units: Array) -> Dispute | None:
    disputes = [
        Dispute(unit * dispute.on_flagged, unit * dispute.on_others, dispute.is_close)
        for pilot, unit in zip(pilots, units, strict=True)
        if (dispute := pilot.dispute)
    ]
    return max(disputes, key=lambda dispute: dispute.is_close, default=None)
