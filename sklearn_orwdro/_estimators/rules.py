"""What "auto" and "doubling" mean for the metric, epsilon, rho and sigma."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import dot
from .._problem.ambiguity import Ambiguity
from .._problem.feasibility import feasible_sigma
from .._problem.rows import Rows
from .._solvers.feasibility import (
    LARGEST_EPSILON,
    doubled_epsilon,
    doubled_sigma,
    require_feasible,
)
from .._solvers.interface import Solver
from .settings import Settings


def choose_metric(metric: str, n_rows: int, n_features: int, has_targets: bool) -> str:
    if metric == "residual" and not has_targets:
        raise ValueError("metric='residual' is for regressors. Use 'scaled' or 'euclidean'.")
    if metric != "auto":
        return metric
    # A pilot needs spare rows to tell good from bad.
    return "residual" if has_targets and n_rows >= 1.5 * (n_features + 1) + 2 else "scaled"


def far_share(rows: Rows, cutoff: float) -> float:
    return float(rows.weights[rows.squared_radii > cutoff**2].sum())


def draft_ambiguity(
    settings: Settings, rows: Rows, cutoff: float, rho_factor: float, in_data_units: bool
) -> Ambiguity:
    """The set as far as it is known without a solver. What is still open has a placeholder."""
    epsilon, rho, sigma = settings.epsilon, settings.rho, settings.sigma
    if isinstance(epsilon, str):
        epsilon = min(far_share(rows, cutoff), LARGEST_EPSILON)
    if isinstance(rho, str):
        # The sampling error of a linear model's risk shrinks as √(d/n).
        near = rows.squared_radii <= cutoff**2
        size = float(rows.dimension)
        if in_data_units and near.any():
            size = dot(rows.weights * near, rows.squared_radii) / rows.weights[near].sum()
        rho = rho_factor * np.sqrt(size / max(1, int(near.sum())))
    sigma = 1.0 if isinstance(sigma, str) else sigma
    return Ambiguity(
        float(epsilon), float(rho), float(sigma), settings.p, settings.norm, settings.moment
    )


def settle_ambiguity(settings: Settings, rows: Rows, draft: Ambiguity, solver: Solver) -> Ambiguity:
    """Fill in the placeholders, and make sure that the set is not empty."""
    if settings.epsilon == "doubling":
        return replace(draft, epsilon=doubled_epsilon(rows, draft, solver))
    if settings.sigma == "doubling":
        return replace(draft, sigma=doubled_sigma(rows, draft, solver))
    if settings.sigma == "auto":
        resting = feasible_sigma(rows, draft.epsilon, draft.moment)
        return replace(draft, sigma=settings.slack * (resting or draft.rho or 1.0))
    require_feasible(rows, draft, solver)
    return draft
