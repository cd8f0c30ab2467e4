"""Fits a metric to a table, and the distance beyond which a row counts as an outlier."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import dot
from .._data.dataset import CheckedDataset
from .._data.location import Center, Location
from .._data.sample import subsample
from .._data.scaling import Scaling
from .._data.table import CanonicalTable
from .._problem.rows import FARTHEST, AnyRows, RowBlocks, ScaledRows
from .._robust.codes import Codes
from .._screening.far_rows import ALLOWANCE, squared_cutoff
from .._screening.screen import sample_of, screen
from .._screening.standardise import standardise
from .._screening.verdict import ClassVerdict, Findings, RegressionVerdict, Request
from .ball import ROUNDING, holding_most_rows
from .metric import Metric

_CENTER_ROWS, _CENTER_ROWS_PER_COLUMN = 20_000, 20  # filtering a centre needs many
# Cutoffs, in root mean square radii. Equal scales keep the radii closest together.
_EUCLIDEAN_CUTOFF, _SCALED_CUTOFF = 2.5, 2.0
_EUCLIDEAN_RANGE = 1e30  # a fourth power of a distance within it is far from overflowing


@dataclass(frozen=True)
class Geometry:
    metric: Metric
    cutoff: float  # rows farther than this from the centre are flagged
    findings: Findings = Findings()
    may_be_constant: bool = False  # whether a regression's optimum may be exactly its centre


def fit_geometry(dataset: CheckedDataset, name: str, request: Request) -> tuple[Geometry, AnyRows]:
    """`name` is that of a metric, and not "auto". Also returns the rows in the metric."""
    like = None
    if name == "euclidean":
        size = max(_CENTER_ROWS, _CENTER_ROWS_PER_COLUMN * dataset.X.shape[1])
        geometry = _euclidean_geometry(subsample(dataset.table, size), request.center)
    elif name == "scaled":
        geometry = _scaled_geometry(sample_of(dataset.table), request.center)
    else:
        geometry, like = _geometry_of(screen(dataset, request), request.center)
    if geometry.metric.judge is not None:
        like = dataset.embed(geometry.metric, like)
        geometry = _holding_kept_rows(geometry, like)
    rows = dataset.embed(geometry.metric, like)
    return replace(geometry, cutoff=holding_most_rows(RowBlocks.of(rows), geometry.cutoff)), rows


def _holding_kept_rows(geometry: Geometry, rows: AnyRows) -> Geometry:
    """With the ball that parts the kept rows from the others. In `rows` those are at FARTHEST."""
    farthest = max(RowBlocks.of(rows).blocks.gather(_farthest_kept)) ** 0.5
    cutoff = ROUNDING * max(geometry.cutoff, farthest)
    return replace(geometry, metric=replace(geometry.metric, rim=ROUNDING * cutoff), cutoff=cutoff)


def _farthest_kept(rows: ScaledRows) -> float:
    radii = rows.squared_radii
    return float(radii.max(initial=0.0, where=radii < FARTHEST))


def _euclidean_geometry(sample: CanonicalTable, center: Center) -> Geometry:
    if isinstance(center, Location):
        center = center.of(sample.points(), sample.weights)
    metric = Metric.plain(Scaling.of(sample, center, np.ones(center.shape[-1])))
    rows = metric.embed(sample)
    cutoff = squared_cutoff(rows.squared_radii, rows.weights, _EUCLIDEAN_CUTOFF, 0.0) ** 0.5
    if cutoff > _EUCLIDEAN_RANGE or cutoff < 1 / _EUCLIDEAN_RANGE and abs(rows.features).max() > 0:
        raise ValueError(
            "metric='euclidean' needs rows that lie between 1e-30 and 1e30 from the centre, "
            "and most of these do not. Rescale them, or use metric='scaled'."
        )
    return Geometry(metric, cutoff)


def _scaled_geometry(sample: CanonicalTable, center: Center) -> Geometry:
    scaling = standardise(sample, center)[0]
    metric = replace(
        Metric.plain(scaling), code_columns=Codes().columns, code_limits=Codes().limits
    )
    rows = metric.embed(sample)
    cutoff = squared_cutoff(rows.squared_radii, rows.weights, _SCALED_CUTOFF, ALLOWANCE) ** 0.5
    return Geometry(metric, cutoff, may_be_constant=len(metric.target_scales) > 0)


def _geometry_of(
    verdict: RegressionVerdict | ClassVerdict, center: Center
) -> tuple[Geometry, AnyRows | None]:
    """Also returns the verdict's rows if their features serve again."""
    if isinstance(verdict, ClassVerdict):
        metric = replace(Metric.plain(verdict.scaling), judge=verdict.judge)
        return Geometry(metric, verdict.reach, verdict.findings), None
    metric, cutoff = residual_metric(verdict)
    if not isinstance(center, Location):
        metric = metric.centred_at(center)
    # An exact fit is near its pilot too, but only a constant one is worth a second solve.
    may_be_constant = not metric.pilot.any(axis=1).all()
    return Geometry(metric, cutoff, verdict.findings, may_be_constant), verdict.rows


def residual_metric(verdict: RegressionVerdict) -> tuple[Metric, float]:
    """The metric, and the least cutoff: that of a typical row with one residual at its limit.

    The residuals of a typical row together count as much as its features do.
    """
    scaled, rows, n_targets = verdict.scaling, verdict.sampled, len(verdict.noise)
    weights = rows.weights * verdict.kept
    typical = max(1.0, dot(weights, rows.feature_radii) / (weights.sum() or 1.0))
    factor = np.sqrt(typical / n_targets)
    metric = replace(
        Metric.plain(scaled),
        target_center=scaled.target_center + scaled.target_scales * verdict.at_center,
        target_scales=scaled.target_scales * verdict.noise / factor,
        pilot=scaled.target_scales[:, None] * verdict.slopes / scaled.feature_scales,
        judge=verdict.judge,
    )
    return metric, float(np.sqrt(typical + factor**2 * (verdict.limit**2 + n_targets - 1)))
