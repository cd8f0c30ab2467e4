"""From checked input to rows in a metric, reusing what `warm_start` and `memory` have kept."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from .._arrays import Array, Matrix
from .._geometry.chunked_table import ChunkedTable, ChunkTargets
from .._geometry.fit import Geometry, embed, fit_geometry
from .._geometry.kept_moments import KeptMoments, kept_moments
from .._geometry.robust_mean import RobustMean
from .._geometry.table import Table
from .._problem.rows import AnyRows
from .._solvers.cache import checksum, digest, remember
from .rules import choose_metric
from .targets import EncodedTargets


@dataclass(frozen=True)
class PreparedData:
    key: Any  # stands for the input and the parameters; None if nothing is cached
    table: Table  # of a chunked table, only its sample
    metric_name: str  # never "auto"
    geometry: Geometry
    known_moments: dict[float, KeptMoments] = field(default_factory=dict)  # by the cutoff

    def kept_moments(self, cutoff: float) -> KeptMoments:
        if cutoff not in self.known_moments:
            self.known_moments[cutoff] = kept_moments(self.table, self.geometry.metric, cutoff)
        return self.known_moments[cutoff]

    def without_rows(self) -> PreparedData:
        empty = self.table.targets[:0].copy()
        return replace(self, table=replace(self.table, X=None, targets=empty))


def prepare(
    X: Matrix,
    encoded: EncodedTargets,
    chunked: ChunkedTable | None,
    metric: str,
    center: RobustMean | Array,
    fit_intercept: bool,
    memory: Any,
    warm_start: bool,
    earlier: PreparedData | None,
) -> tuple[PreparedData, AnyRows]:
    key = None
    if memory is not None or warm_start:
        # A cache on disk is shared and long-lived. A warm start has one table to tell apart.
        summarise = checksum if memory is None else digest
        place = center.get_params() if isinstance(center, RobustMean) else digest(center)
        data = summarise(X, encoded.targets, encoded.labels, encoded.weights)
        if chunked:
            data += "".join(chunked.features.gather(_summarise_chunk, chunked.targets, summarise))
        key = (data, metric, place, fit_intercept)
    if earlier is not None and earlier.key == key:
        table = replace(earlier.table, X=X, targets=encoded.targets[earlier.table.index])
        return replace(earlier, table=table), embed(earlier.geometry.metric, chunked or table)

    table, fresh = encoded.table(X), []
    metric_name = choose_metric(metric, len(table), X.shape[1], encoded.targets.size > 0)

    def compute() -> Geometry:
        geometry, rows = fit_geometry(table, metric_name, center, fit_intercept, chunked)
        fresh.append(rows)
        return geometry

    geometry = remember(memory, ("geometry", key), compute)
    rows = fresh[0] if fresh else embed(geometry.metric, chunked or table)
    return PreparedData(key, table, metric_name, geometry), rows


def _summarise_chunk(X: Array, targets: ChunkTargets, summarise: Callable[..., str]) -> str:
    return summarise(X, *targets)
