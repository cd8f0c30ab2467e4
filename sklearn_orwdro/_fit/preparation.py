"""From checked rows to rows in a metric, reusing what `warm_start` and `memory` have kept."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from os import PathLike, fspath
from typing import Any

from sklearn.utils.validation import check_memory

from .._data.dataset import CheckedDataset
from .._data.location import Location
from .._data.table import CanonicalTable
from .._geometry.geometry import Geometry, fit_geometry
from .._problem.rows import AnyRows
from .._problem.solution import Solution
from .._screening.verdict import Request
from .._solvers.disk_cache import checksum, digest, remember
from .._transformers.center import check_center
from .rules import choose_metric
from .settings import Settings


@dataclass(frozen=True)
class PreparedData:
    key: Any  # stands for the input and the parameters; None if nothing is cached
    table: CanonicalTable  # see CheckedDataset
    metric_name: str  # never "auto"
    geometry: Geometry
    known_moments: dict[float, Any] = field(default_factory=dict)  # by the cutoff

    def without_rows(self) -> PreparedData:
        empty = self.table.targets[:0].copy()
        return replace(self, table=replace(self.table, X=None, targets=empty))


@dataclass(frozen=True)
class Caches:
    """What one fit may take over from others. It holds no rows."""

    memory: Any = None  # a joblib.Memory
    warm_start: bool = False
    prepared: PreparedData | None = None  # the last fit's,
    # and for each loss that it tried, a solution of each part
    solutions: dict[str, list[Solution]] = field(default_factory=dict)

    @classmethod
    def of(cls, memory: Any, warm_start: bool, earlier: Caches | None) -> Caches:
        if memory is not None:
            memory = check_memory(fspath(memory) if isinstance(memory, PathLike) else memory)
        kept = earlier if warm_start and earlier else cls()
        return replace(kept, memory=memory, warm_start=warm_start)


def prepare(
    dataset: CheckedDataset, settings: Settings, caches: Caches
) -> tuple[PreparedData, AnyRows]:
    X, encoded, earlier, key = dataset.X, dataset.encoded, caches.prepared, None
    dimension = X.shape[1] + encoded.targets.shape[1]
    center = check_center(settings.center, settings.moment, dimension, dataset.coding.is_group)
    # A pilot under the user's penalty would underfit, and reject clean rows.
    alpha = 0.0 if settings.alpha == 0 and settings.task != "classes" else None
    if caches.memory is not None or caches.warm_start:
        # A cache on disk is shared and long-lived. A warm start has one table to tell apart.
        data = dataset.fingerprint(checksum if caches.memory is None else digest)
        place = tuple(center) if isinstance(center, Location) else digest(center)
        bounds = None if settings.coef_bounds is None else digest(settings.coef_bounds)
        key = (data, settings.metric, place, settings.fit_intercept, alpha, bounds)
    if earlier is not None and earlier.key == key:
        dataset.table = replace(earlier.table, X=X, targets=encoded.targets[earlier.table.index])
        return replace(earlier, table=dataset.table), dataset.embed(earlier.geometry.metric)

    name = choose_metric(settings.metric, encoded.targets.size > 0)
    request, fresh = Request(center, settings.fit_intercept, alpha, settings.coef_bounds), []

    def compute() -> Geometry:
        geometry, rows = fit_geometry(dataset, name, request)
        fresh.append(rows)
        return geometry

    geometry = remember(caches.memory, ("geometry", key), compute)
    rows = fresh[0] if fresh else dataset.embed(geometry.metric)
    return PreparedData(key, dataset.table, name, geometry), rows
