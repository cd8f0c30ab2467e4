"""The "residual" metric: each target becomes its residual from a pilot fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._arrays import Array
from .._problem.rows import RowBlocks, Rows
from .._screening.verdict import RegressionVerdict
from .enclosure import KeptRows, column_stretch, enclose, stretched_radii
from .metric import Metric


def residual_metric(verdict: RegressionVerdict) -> tuple[Metric, float]:
    """The metric, and its cutoff."""
    scaled, noise, blocks = verdict.scaling, verdict.noise, RowBlocks.of(verdict.rows).blocks
    judged = blocks.keep(_kept_residuals, verdict.judge, noise)
    squares, mass = blocks.total(_kept_squares, judged)
    stretch = column_stretch(squares / (mass or 1.0))
    # Only a stretch needs another pass over the rows.
    is_stretched = (stretch != 1).any()
    kept = blocks.keep(_stretched, judged, stretch) if is_stretched else judged.keep(_as_judged)
    # Beside the one target at its limit, the others have residuals of about one noise level.
    factor, cutoff = enclose(kept, len(noise), verdict.limit**2 + len(noise) - 1)
    metric = replace(
        Metric.plain(scaled),
        feature_scales=scaled.feature_scales * stretch,
        target_center=scaled.target_center + scaled.target_scales * verdict.at_center,
        target_scales=scaled.target_scales * noise / factor,
        pilot=scaled.target_scales[:, None] * verdict.slopes / scaled.feature_scales,
    )
    return metric, cutoff


def _kept_residuals(rows: Rows, judge: Any, noise: Array) -> tuple[Array, KeptRows]:
    residuals, kept = judge(rows)
    squares = ((residuals[:, kept] / noise[:, None]) ** 2).sum(axis=0)
    return kept, KeptRows(rows.feature_radii[kept], squares, rows.weights[kept])


def _kept_squares(rows: Rows, verdict: tuple[Array, KeptRows]) -> tuple[Array, float]:
    weights = rows.weights * verdict[0]
    return rows.column_squares(weights), float(weights.sum())


def _as_judged(verdict: tuple[Array, KeptRows]) -> KeptRows:
    return verdict[1]


def _stretched(rows: Rows, verdict: tuple[Array, KeptRows], stretch: Array) -> KeptRows:
    return verdict[1]._replace(features=stretched_radii(rows, stretch)[verdict[0]])
