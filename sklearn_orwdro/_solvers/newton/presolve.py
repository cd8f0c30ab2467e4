"""Refuses a problem that is beyond the method, and restates one whose dual is degenerate."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._problem.ambiguity_parameters import Ambiguity
from ..._problem.least_sigma import feasible_sigma, nearest_mass, nearest_moment, radius_summary
from ..._problem.losses import MAX_COEFFICIENTS
from ..._problem.problem import Problem
from ..._problem.rows import RowBlocks, ScaledRows
from ..._problem.solution import DualCertificate
from .constants import IDLE_SIGMA, MAX_COVARIANCE_DIMENSION, MAX_JOINT_OUTPUTS, TIED_RADII
from .dual import Point


def check_width(n_features: int, n_scores: int = 1, cure: str = "") -> None:
    """Refuse too many columns or outputs, for scores that are fitted together."""
    if n_scores > MAX_JOINT_OUTPUTS:
        raise ValueError(
            f"This loss couples {n_scores} outputs, over the limit of {MAX_JOINT_OUTPUTS}. "
            "Use loss='l1', which takes any number."
        )
    if n_features * n_scores > MAX_COEFFICIENTS:
        apart = "use loss='l1', " if n_scores > 1 else ""
        raise ValueError(
            f"{n_features:,} columns × {n_scores} outputs are over the limit of "
            f"{MAX_COEFFICIENTS:,} coefficients. Instead {cure}{apart}reduce the columns "
            "(TruncatedSVD, SelectKBest), or use SGDRegressor or SGDClassifier."
        )


def check_covariance_dimension(dimension: int) -> None:
    if dimension > MAX_COVARIANCE_DIMENSION:
        raise ValueError(
            f"moment='covariance' takes up to {MAX_COVARIANCE_DIMENSION} features and targets "
            f"together, and got {dimension}. Use moment='trace'."
        )


def presolve(rows: RowBlocks, ambiguity: Ambiguity) -> Ambiguity:
    """The same set, without a bound that is too loose to matter."""
    mean_square, farthest = radius_summary(rows)
    powerless = not (ambiguity.rho or ambiguity.epsilon)  # the set holds the sample alone
    if powerless or ambiguity.sigma > IDLE_SIGMA * (farthest + ambiguity.rho) > 0:
        return replace(ambiguity, sigma=np.inf)
    if ambiguity.rho <= ambiguity.sigma:
        return ambiguity
    # The solver takes its scales from rho, so one that cannot be spent would cost its digits.
    inward = feasible_sigma(rows, ambiguity.epsilon, "trace")
    if rows.n_groups > 1:
        # Labels never move, so the adversary may need far rows for its mix of classes.
        inward = np.sqrt(mean_square / (1 - ambiguity.epsilon))
    # By way of the centre, any distribution within sigma is this far. Twice that leaves it idle.
    outward = ambiguity.sigma * np.sqrt(rows.dimension if ambiguity.moment == "covariance" else 1)
    return replace(ambiguity, rho=min(ambiguity.rho, 2 * float(inward + outward)))


def sole_member(problem: Problem[Any]) -> tuple[Problem[Any], Array | None]:
    """Without transport, the σ that the nearest mass just meets may leave no other distribution.

    In that case this is the plain problem on that mass, and its rows. See docs/solver.rst.
    """
    rows, ambiguity, epsilon = problem.rows, problem.ambiguity, problem.ambiguity.epsilon
    if ambiguity.rho or not (epsilon and isinstance(rows, ScaledRows)):
        return problem, None
    if ambiguity.sigma > feasible_sigma(rows, epsilon, ambiguity.moment):
        return problem, None
    measured, weights = _as_sigma_binds(problem)[0], nearest_mass(rows, epsilon).weights(rows)
    nearest = nearest_mass(measured, epsilon)
    tied = np.isclose(measured.squared_radii, nearest.boundary, TIED_RADII, 0).sum() > 1
    if tied or not np.allclose(nearest.weights(measured), weights, TIED_RADII, 0):
        return problem, None
    kept = np.flatnonzero(weights)
    rows, ambiguity = rows.take(kept, weights[kept]), replace(ambiguity, epsilon=0.0)
    return replace(problem, rows=rows, ambiguity=ambiguity), kept


def sole_member_certificate(problem: Problem[ScaledRows], point: Point) -> DualCertificate:
    """The multipliers under which just the nearest mass has a positive excess loss."""
    rows, axes = _as_sigma_binds(problem)
    boundary = nearest_mass(rows, problem.ambiguity.epsilon).boundary
    losses, beyond = point.best_excess_losses(rows), rows.squared_radii - boundary
    last, eigenvalues = losses[beyond == 0].item(), np.zeros(1 if axes is None else len(axes))
    # Any larger multiplier serves too, and twice the least leaves no sign to rounding.
    eigenvalues[-1] = 2 * ((losses - last)[beyond != 0] / beyond[beyond != 0]).max(initial=0.0)
    return DualCertificate(eigenvalues, axes, 0.0, last - eigenvalues[-1] * boundary)


def _as_sigma_binds(problem: Problem[ScaledRows]) -> tuple[ScaledRows, Array | None]:
    """A matrix bound binds along the nearest mass's last axis, so radii are measured along that."""
    rows, ambiguity = problem.rows, problem.ambiguity
    if ambiguity.moment == "trace":
        return rows, None
    axes = np.linalg.eigh(nearest_moment(rows, ambiguity.epsilon))[1]
    return replace(rows, given_radii=(rows.points() @ axes[:, -1]) ** 2), axes
