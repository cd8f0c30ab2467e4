"""The first half of a fit: check everything and fit the metric. No solver runs here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from .._data import collect
from .._data.dataset import CheckedDataset, MemoryDataset
from .._data.sample import subsample
from .._data.source import MemorySource, UncheckedSource
from .._geometry.geometry import fit_geometry
from .._problem.ambiguity_parameters import Ambiguity
from .._problem.losses import Hinge, named_loss
from .._problem.rows import AnyRows
from .._robust.scale import median_and_scale
from .._screening.verdict import Request
from .._validation.bad_cells import column_names
from .limits import check_columns, check_size
from .penalty_settings import PenaltySettings
from .preparation import Caches, PreparedData, prepare
from .problems import ProblemBuilder
from .rules import loss_candidates, provisional_ambiguity, widened_cutoff
from .settings import Settings

_NOISE_SAMPLE_SIZE = 10_000  # gives the noise level to about 1%


@dataclass(frozen=True)
class FitContext:
    """A fit up to where the solver takes over."""

    settings: Settings
    caches: Caches
    dataset: CheckedDataset
    prepared: PreparedData
    cutoff: float  # rows farther than this from the centre are flagged
    loss: dict[str, Any]  # the arguments of `named_loss`
    alphas: Array  # one for each score
    builder: ProblemBuilder
    provisional: Ambiguity  # see rules.provisional_ambiguity
    has_successor: bool  # whether another loss follows, should this one fall short

    @property
    def rows(self) -> AnyRows:
        return self.builder.rows


def read_for_fit(source: UncheckedSource, settings: Settings) -> tuple[CheckedDataset, Settings]:
    if settings.solver != "newton":
        cure = "Only solver='newton', with p=1 or 2 and norm=2, fits on Dask. "
        source = source.collect(f"The conic solver {settings.solver!r}", cure)
    elif settings.moment == "covariance":
        # Every row that the adversary moves would come to the client, and that may be all of them.
        source = source.collect("moment='covariance'", "Only moment='trace' fits on Dask. ")
    dataset = source.read(settings.task, settings.class_weight, partial(check_columns, settings))
    return dataset, settings.for_table(dataset, column_names(source.header))


def build_contexts(
    dataset: CheckedDataset, settings: Settings, caches: Caches
) -> Iterator[FitContext]:
    """One for each loss that is to be tried. They share the metric."""
    each = loss_candidates(settings, dataset)
    check_size(each[0], dataset)
    prepared, rows = prepare(dataset, settings, caches)
    return (_context(dataset, own, caches, prepared, rows, own is not each[-1]) for own in each)


def _context(
    dataset: CheckedDataset,
    settings: Settings,
    caches: Caches,
    prepared: PreparedData,
    rows: AnyRows,
    has_successor: bool,
) -> FitContext:
    geometry, signs = prepared.geometry, dataset.encoded.signs
    cutoff = widened_cutoff(settings, rows, geometry.cutoff)
    loss: dict[str, Any] = {"name": settings.loss, "quantile": settings.quantile}
    if settings.loss == "huber":
        loss["scale"] = _noise_level(prepared, dataset, settings.fit_intercept)
    chosen: Any = geometry.findings.alphas if settings.alpha == "auto" else settings.alpha
    if settings.alpha == "auto" and settings.loss == "quantile":
        chosen = chosen * 2 * settings.quantile * (1 - settings.quantile)  # a row's mean score
    if settings.alpha == "auto" and settings.loss == "hinge":  # the pilot's is on log odds
        chosen = chosen * Hinge.log_odds
    alphas = np.broadcast_to(chosen, signs.shape[1]).astype(float)
    builder = ProblemBuilder(
        rows,
        geometry.metric,
        named_loss(**loss),
        signs,
        settings.fit_intercept,
        geometry.may_be_constant,
        PenaltySettings.of(settings, alphas, dataset, geometry.metric, rows, cutoff),
        geometry.findings.start if settings.loss == "log_loss" else None,
    )
    provisional = provisional_ambiguity(
        settings,
        rows,
        cutoff,
        prepared.metric_name,
        dataset.n_distinct / len(rows) * dataset.repeats,
    )
    if settings.rho == "auto" and geometry.findings.rho is not None:
        # A lasso has shrunk the slopes already.
        provisional = replace(provisional, rho=0.0 if alphas.any() else geometry.findings.rho)
    return FitContext(
        settings,
        caches,
        dataset,
        prepared,
        cutoff,
        loss,
        alphas,
        builder,
        provisional,
        has_successor,
    )


def _noise_level(prepared: PreparedData, dataset: CheckedDataset, fit_intercept: bool) -> float:
    """The scaled median deviation of the pilot's residuals on the unflagged rows, in y's units."""
    geometry, sample = prepared.geometry, subsample(prepared.table, _NOISE_SAMPLE_SIZE)
    if prepared.metric_name != "residual":  # no other metric has a pilot
        sample = dataset.subsample(_NOISE_SAMPLE_SIZE)
        part = MemoryDataset.of_table(sample, dataset.coding)
        geometry = fit_geometry(part, "residual", Request(fit_intercept=fit_intercept))[0]
    rows = geometry.metric.embed(sample)
    kept = rows.squared_radii <= max(geometry.cutoff**2, rows.squared_radii.min())
    residuals, weights = rows.targets[kept, 0], rows.weights[kept]
    return float(median_and_scale(residuals, weights)[1] * geometry.metric.target_scales[0])


def context_for(settings: Settings, X: Any, y: Any, sample_weight: Any = None) -> FitContext:
    """That of a fit to a table in memory, without caches."""
    source = MemorySource(collect(X, y, sample_weight))
    return next(build_contexts(*read_for_fit(source, settings), Caches()))
