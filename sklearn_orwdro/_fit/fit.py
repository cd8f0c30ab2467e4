"""A whole fit, which knows no estimator.

context        fits the metric, by way of `preparation`
solving        resolves the ambiguity set by the `rules`, and solves the `problems`
notices        finds what the user has to be told

The caller supplies `summarise`, which measures what the answers after a fit need.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._data.dataset import CheckedDataset
from .._problem.solution import Status
from .context import FitContext, build_contexts
from .notices import find_notices
from .preparation import Caches
from .problems import Optimum
from .progress import Progress
from .rules import Shortfall, flagged_share
from .settings import Settings
from .solving import coefficients, solve
from .state import FittedState


class Summaries(NamedTuple):
    """Plain values for the `FittedState` fields of these names, and how a classifier has fared."""

    kept_moments: dict[str, Any]
    calibration: dict[str, Any] | None
    risk_summary: dict[str, Any]
    shortfall: Shortfall


class FitOutputs(NamedTuple):
    state: FittedState
    attributes: dict[str, Any]  # the public ones that all estimators have alike
    notices: list[Warning]
    caches: Caches  # for the next fit


def fit_model(
    dataset: CheckedDataset,
    settings: Settings,
    caches: Caches,
    progress: Progress,
    summarise: Callable[[FitContext, Optimum], Summaries],
) -> FitOutputs:
    solutions = {}
    for context in build_contexts(dataset, settings, caches):
        prepared, metric, cutoff = context.prepared, context.builder.metric, context.cutoff
        flagged, settings = flagged_share(context.rows, cutoff), context.settings
        progress.log(f"{prepared.metric_name} metric, {flagged:.1%} of the rows are far")
        result = solve(context, progress)
        stop = f"stopped as {result.status.value}"
        progress.log(f"worst-case risk {result.risk:.6g} in the {settings.loss} loss; {stop}")
        solutions[settings.loss] = result.solutions
        moments, calibration, risk_summary, shortfall = summarise(context, result)
        if not shortfall.matters or result.status is not Status.OPTIMAL:
            break
    mask, ambiguity = dataset.within(cutoff, metric, context.rows), result.ambiguity
    state = FittedState(
        settings,
        dataset.coding,
        len(mask),
        metric,
        cutoff,
        ambiguity,
        context.loss,
        result.model,
        *coefficients(context, result.slopes, result.intercepts),
        moments,
        calibration,
        risk_summary,
    )
    attributes = {
        "center_": _center(context),
        "epsilon_": ambiguity.epsilon,
        "rho_": ambiguity.rho,
        "sigma_": ambiguity.sigma,
        "alpha_": context.alphas if settings.task == "outputs" else float(context.alphas[0]),
        "worst_case_risk_": result.risk,
        "inlier_mask_": mask,
        "outlier_threshold_": float(cutoff),
        "n_iter_": result.n_iter,
        "solver_": settings.solver,
    }
    if settings.task == "classes":
        attributes["loss_"] = settings.loss
    kept = prepared.without_rows() if caches.warm_start else None
    notices = find_notices(context, result, mask, shortfall)
    return FitOutputs(state, attributes, notices, Caches(prepared=kept, solutions=solutions))


def _center(context: FitContext) -> Array:
    """One point if the classes share it, and otherwise one for each class."""
    metric, is_group = context.builder.metric, context.dataset.coding.is_group
    targets = np.tile(metric.target_center, (len(metric.spreads), 1))
    centers = np.hstack([metric.feature_centers, targets])
    shared = context.prepared.metric_name == "euclidean" or len(is_group) == 1
    if shared and not np.ptp(centers, axis=0).any():
        return centers[0]
    by_class = np.full((len(is_group), centers.shape[1]), np.nan)
    by_class[is_group] = centers
    return by_class
