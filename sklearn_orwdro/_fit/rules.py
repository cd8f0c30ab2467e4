"""What "auto" and "doubling" mean for the loss, the metric, epsilon, rho and sigma."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array, dot
from .._data.dataset import CheckedDataset
from .._geometry.ball import flagged_rows
from .._problem.ambiguity_parameters import LARGEST_EPSILON, Ambiguity, automatic_sigma
from .._problem.least_sigma import Radii, feasible_sigma, radii_of
from .._problem.losses import Hinge
from .._problem.rows import AnyRows, RowBlocks
from .._solvers.feasibility import (
    doubled_epsilon,
    doubled_sigma,
    require_feasible,
)
from .._solvers.interface import Solver
from .limits import check_size
from .settings import Settings, with_placeholders

# The automatic rho, over √(dimension / rows). It shrinks the slopes towards zero, which costs more
# than shrinking them towards the residual metric's pilot. In a classifier it carries rows across
# the boundary, so a little goes a long way. In its own metric, a classifier's rows choose rho.
RHO_FACTOR = 0.2
RHO_FACTOR_RESIDUAL = 1.0
RHO_FACTOR_CLASSIFIER = 0.025

# The cutoff may grow by up to this many times the metric's own, at an extreme quantile.
_TAIL_WIDENING = 6
# It grows by bands of this ratio, until one holds less than this part of the quantile's tail.
_BAND, _EMPTY = 1.3, 0.02
# In log loss a row. On the survey any value from half to twice this gives the same accuracy.
_HARMLESS_COST = 0.01


def choose_metric(metric: str, has_targets: bool) -> str:
    if metric == "residual" and not has_targets:
        raise ValueError("metric='residual' is for regressors. Use 'scaled' or 'euclidean'.")
    if metric != "auto":
        return metric
    return "residual" if has_targets else "discriminant"


def rho_factor(settings: Settings, metric: str) -> float:
    """The automatic rho, over √(dimension / rows)."""
    if settings.task == "classes":
        return RHO_FACTOR_CLASSIFIER
    if metric == "residual" and settings.alpha not in ("auto", 0):
        return 0.0  # the user has chosen the shrinkage, and a pull to the pilot would undo it
    # Rho pulls towards the pilot, which is a central fit, and few rows resist it in a tail.
    return (RHO_FACTOR_RESIDUAL if metric == "residual" else RHO_FACTOR) * 2 * settings.tail


def widened_cutoff(settings: Settings, rows: AnyRows, cutoff: float) -> float:
    """The distance at which rows are flagged, from the metric's own.

    A tail quantile depends on rows that a central fit can afford to reject. A real tail goes on
    from the other rows without a gap, so the cutoff follows it up to the first empty band.
    """
    if settings.tail == 0.5:
        return cutoff
    widest = 1 + _TAIL_WIDENING * (1 - 2 * settings.tail) ** 2
    edges = cutoff * np.append(_BAND ** np.arange(np.log(widest) / np.log(_BAND)), widest)
    (beyond,) = radii_of(RowBlocks.of(rows)).total(_masses_beyond, edges)
    return float(edges[np.append(-np.diff(beyond) < _EMPTY * settings.tail, True).argmax()])


def _masses_beyond(block: Radii, edges: Array) -> tuple[Array]:
    return (np.array([block.weights[block.squared_radii > edge**2].sum() for edge in edges]),)


def flagged_share(rows: AnyRows, cutoff: float) -> float:
    return flagged_rows(RowBlocks.of(rows), cutoff)[0]


def provisional_ambiguity(
    settings: Settings, rows: AnyRows, cutoff: float, metric: str, row_worth: float
) -> Ambiguity:
    """The set as far as it is known without a solver. What is still open has a placeholder.

    Each of the `rows` counts as `row_worth` independent ones.
    """
    epsilon, rho = settings.epsilon, settings.rho
    if isinstance(epsilon, str):
        epsilon = min(flagged_share(rows, cutoff), LARGEST_EPSILON)
    if isinstance(rho, str):
        # The sampling error of a linear model's risk shrinks as √(d/n).
        count, mass, squares = radii_of(RowBlocks.of(rows)).total(_near_sums, cutoff)
        size = squares / mass if metric == "euclidean" and count else float(rows.dimension)
        rho = rho_factor(settings, metric) * np.sqrt(size / max(1, count * row_worth))
    return replace(with_placeholders(settings), epsilon=float(epsilon), rho=float(rho))


def _near_sums(block: Radii, cutoff: float) -> tuple[int, float, float]:
    radii, weights = block
    near = radii <= cutoff**2
    return int(np.count_nonzero(near)), weights[near].sum(), dot(weights * near, radii)


def resolve_ambiguity(
    settings: Settings, rows: AnyRows, provisional: Ambiguity, solver: Solver
) -> Ambiguity:
    """Fill in the placeholders, and make sure that the set is not empty."""
    if settings.epsilon == "doubling":
        return replace(provisional, epsilon=doubled_epsilon(rows, provisional, solver))
    if settings.sigma == "doubling":
        return replace(provisional, sigma=doubled_sigma(rows, provisional, solver))
    if settings.sigma == "auto":
        spread = feasible_sigma(rows, provisional.epsilon, provisional.moment)
        return replace(provisional, sigma=automatic_sigma(spread, provisional.rho, settings.slack))
    require_feasible(rows, provisional, solver)
    return provisional


def loss_candidates(settings: Settings, dataset: CheckedDataset) -> list[Settings]:
    """The settings to try in turn, each with a named loss.

    The log loss fits each class against the rest, and so cannot set off one that lies between two
    others. The joint hinge can. It stands unless its optimum has a `Shortfall` that matters.
    """
    if settings.loss != "auto":
        return [settings]
    hinge, log_loss = (replace(settings, loss=name) for name in ("hinge", "log_loss"))
    if settings.metric == "euclidean":  # that asks for the paper's program
        return [hinge]
    try:
        check_size(log_loss, dataset)
    except ValueError:  # its many pieces are too much for a conic solver
        return [hinge]
    # Only differences between the joint hinge's slopes count, so bounds would hardly bind.
    is_joint = Hinge().is_joint(dataset.encoded.signs.shape[1], dataset.X.shape[1])
    return [hinge, log_loss] if is_joint and settings.coef_bounds is None else [log_loss]


class Shortfall(NamedTuple):
    """How a model's predictions fall behind those of a logistic regression on its own scores."""

    is_flat: bool = False  # whether it ignores the features
    ignored: tuple[int, ...] = ()  # the groups that only the logistic regression ever predicts
    cost: float = 0.0  # the log loss that is added by having to agree with `predict`

    @property
    def matters(self) -> bool:
        return self.is_flat or self.cost > _HARMLESS_COST
