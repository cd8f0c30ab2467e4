"""The first half of a fit: check everything and fit the metric. No solver runs here."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

from .._data import collect
from .._data.dataset import Dataset
from .._data.source import MemorySource, Source
from .._problem.ambiguity import Ambiguity
from .._problem.losses import named_loss
from .._problem.rows import AnyRows
from .limits import check_columns, check_size
from .noise_level import noise_level
from .preparation import Caches, PreparedData, prepare
from .problems import ProblemBuilder
from .rules import cutoff_factor, provisional_ambiguity
from .settings import Settings


@dataclass(frozen=True)
class FitContext:
    """A fit up to where the solver takes over."""

    settings: Settings
    caches: Caches
    dataset: Dataset
    prepared: PreparedData
    cutoff: float  # rows farther than this from the centre are flagged
    loss: dict[str, Any]  # the arguments of `named_loss`
    builder: ProblemBuilder
    provisional: Ambiguity  # see rules.provisional_ambiguity

    @property
    def rows(self) -> AnyRows:
        return self.builder.rows


def read_for_fit(source: Source, settings: Settings) -> Dataset:
    if settings.solver != "newton":
        cure = "Only solver='newton', with p=1 or 2 and norm=2, fits on Dask. "
        source = source.collect(f"The conic solver {settings.solver!r}", cure)
    elif settings.moment == "covariance":
        # Every row that the adversary moves would come to the client, and that may be all of them.
        source = source.collect("moment='covariance'", "Only moment='trace' fits on Dask. ")
    return source.read(settings.task, settings.class_weight, partial(check_columns, settings))


def build_context(dataset: Dataset, settings: Settings, caches: Caches) -> FitContext:
    check_size(settings, dataset)
    prepared, rows = prepare(dataset, settings, caches)
    geometry, signs = prepared.geometry, dataset.encoded.signs
    cutoff = geometry.cutoff * cutoff_factor(settings)
    loss: dict[str, Any] = {"name": settings.loss, "quantile": settings.quantile}
    if settings.loss == "huber":
        loss["scale"] = noise_level(prepared, dataset, settings.fit_intercept)
    builder = ProblemBuilder(
        rows, geometry.metric, named_loss(**loss), signs, settings.fit_intercept, geometry.ranking
    )
    provisional = provisional_ambiguity(
        settings, rows, cutoff, prepared.metric_name, dataset.distinct_share
    )
    return FitContext(settings, caches, dataset, prepared, cutoff, loss, builder, provisional)


def context_for(settings: Settings, X: Any, y: Any, sample_weight: Any = None) -> FitContext:
    """That of a fit to a table in memory, without caches."""
    dataset = read_for_fit(MemorySource(collect(X, y, sample_weight)), settings)
    return build_context(dataset, settings, Caches())
