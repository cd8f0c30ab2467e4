"""The "residual" metric: each target becomes its residual from a pilot fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._problem.rows import RowBlocks, Rows
from .._robust.ridge import Regression
from .._screening.regression.disputes import Dispute, find_dispute
from .._screening.regression.noise import NoiseMeter, untied_rows
from .._screening.regression.pilot import fit_pilot
from .._screening.regression.verdicts import Pilots
from .._screening.remote import Codes, Shells
from .enclosure import KeptRows, column_squares, column_stretch, enclose, stretched_radii
from .metric import Metric

# The least unit of a residual, in the target's scale. Under it, an exact fit's rounding errors
# would grow into a noise that the solver had to resolve.
_FINEST = 1e-6
# Residuals are rounding errors under the first, or under the second times the data's own offset.
_EXACT, _DIGITS_OF_OFFSET = 1e-12, 1e-15
_SEVERAL = 1.5  # rows, with room for rounding


def residual_metric(
    scaled: Metric, sample: Rows, rows: RowBlocks | None, tied_columns: Array, fit_intercept: bool
) -> tuple[Metric, float, Dispute | None]:
    """The metric, its cutoff, and any doubt about the rows beyond it.

    The rows come in scaled units. `rows` is None if the sample is the whole table.
    """
    codes = Codes.of(sample, scaled)
    coded = codes.held_by(sample)
    judged = sample.take(np.flatnonzero(~coded), sample.weights[~coded]) if coded.any() else sample
    shells, problems = Shells.of(judged), _regressions(scaled, judged, tied_columns, fit_intercept)
    pilots = Pilots([fit_pilot(*problem, shells, tied_columns) for problem in problems], codes)
    if rows is None:
        rows = RowBlocks.of(sample)
    else:
        pilots = pilots.refitted(rows, len(judged))

    residuals, kept = pilots.judge(judged)
    dispute = find_dispute(problems, residuals, kept, shells.near, scaled.target_scales)
    noise = np.array([max(pilot.agreement.noise.scale, _FINEST) for pilot in pilots.pilots])
    verdicts = rows.blocks.keep(_kept_residuals, pilots, noise)
    squares, mass = rows.blocks.total(_kept_squares, verdicts)
    stretch = column_stretch(squares / (mass or 1.0))
    # Beside the one target at its limit, the others have residuals of about one noise level.
    edge = max(pilot.agreement.limit for pilot in pilots.pilots) ** 2 + len(noise) - 1
    # Only a stretch needs another pass over the rows.
    stretched = (stretch != 1).any()
    held = (
        rows.blocks.keep(_stretched, verdicts, stretch) if stretched else verdicts.keep(_as_judged)
    )
    factor, cutoff = enclose(held, len(noise), edge)

    slopes = np.array([pilot.slopes for pilot in pilots.pilots])
    at_center = np.array([pilot.intercept for pilot in pilots.pilots]) + slopes @ _offset(sample)
    metric = replace(
        scaled,
        feature_scales=scaled.feature_scales * stretch,
        target_center=scaled.target_center + scaled.target_scales * at_center,
        target_scales=scaled.target_scales * noise / factor,
        pilot=scaled.target_scales[:, None] * slopes / scaled.feature_scales,
    )
    return metric, cutoff, dispute


def _regressions(
    scaled: Metric, rows: Rows, tied_columns: Array, fit_intercept: bool
) -> list[tuple[Regression, NoiseMeter]]:
    """One for each target, with weights of mean 1."""
    weights, origin = len(rows) * rows.weights, scaled.feature_centers[0] / scaled.feature_scales
    # A dummy's unit is its range, so its sum of squares counts the rows of its level.
    problems, is_level = [], tied_columns & (column_squares(rows, np.ones(len(rows))) > _SEVERAL)
    for targets, zero in zip(
        rows.targets.T.copy(), -scaled.target_center / scaled.target_scales, strict=True
    ):
        anchor = None if fit_intercept else (_offset(rows) - origin, zero)
        floor = max(_EXACT, _DIGITS_OF_OFFSET * (abs(zero) + np.abs(origin).max()))
        meter = NoiseMeter(weights, untied_rows(targets, weights), floor)
        problems.append((Regression(rows.features, targets, weights, anchor, is_level), meter))
    return problems


def _offset(rows: Rows) -> Array:
    return np.zeros(rows.n_features) if rows.offsets is None else rows.offsets[0]


def _kept_residuals(rows: Rows, pilots: Pilots, noise: Array) -> tuple[Array, KeptRows]:
    residuals, kept = pilots.judge(rows)
    squares = ((residuals[:, kept] / noise[:, None]) ** 2).sum(axis=0)
    return kept, KeptRows(rows.feature_radii[kept], squares, rows.weights[kept])


def _kept_squares(rows: Rows, verdict: tuple[Array, KeptRows]) -> tuple[Array, float]:
    weights = rows.weights * verdict[0]
    return column_squares(rows, weights), float(weights.sum())


def _as_judged(verdict: tuple[Array, KeptRows]) -> KeptRows:
    return verdict[1]


def _stretched(rows: Rows, verdict: tuple[Array, KeptRows], stretch: Array) -> KeptRows:
    return verdict[1]._replace(features=stretched_radii(rows, stretch)[verdict[0]])
