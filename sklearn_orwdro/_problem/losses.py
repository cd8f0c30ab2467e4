"""Losses, each a maximum of affine functions of a row's scores.

A regressor's scores are its predictions minus the targets; a classifier's are its decision values.
A loss is written in the data's own units. `Pieces.in_units` takes it to the metric's.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np
from scipy.special import entr, expit

from .._arrays import Array

MAX_COEFFICIENTS = 5_000  # in one problem; its Hessian is dense, 0.2 GB a copy at this size
_HUBER_THRESHOLD = 1.35  # in noise levels, as in HuberRegressor


@dataclass(frozen=True)
class Pieces:
    """The loss max_j (slopes[g, j] · scores + offsets[j]) of a row in group g."""

    slopes: Array  # (groups, J, k)
    offsets: Array  # (J,)
    error_bound: float = 0.0  # the most by which the true loss exceeds the maximum

    def values(self, scores: Array, groups: Array) -> Array:
        """(n, J), for the scores (n, k) of rows in these groups."""
        if len(self.slopes) == 1:
            return scores @ self.slopes[0].T + self.offsets
        return np.einsum("njk,nk->nj", self.slopes[groups], scores) + self.offsets

    def in_units(self, unit: float) -> Pieces:
        """The loss over `unit`, as a function of the scores over `unit`."""
        return Pieces(self.slopes, self.offsets / unit, self.error_bound / unit)


class Loss(Protocol):
    def parts(self, signs: Array, n_features: int) -> list[tuple[Array, Pieces]]:
        """Write the loss, or a bound on it, as a sum of parts, each with the scores that it reads.

        `signs` is (groups, k): the side, +1 or -1, on which each group wants each score.
        """


class SummedLoss:
    """A function of one signed score, summed over the scores.

    The sum has a piece for every combination of the scores' pieces. Up to `joint_scores` scores
    they are enumerated; past that each score is a part of its own, with its own adversary.
    """

    joint_scores = 1

    def lines(self) -> tuple[Array, Array, float]:
        """Slopes, offsets and error bound for one score."""
        raise NotImplementedError

    def parts(self, signs: Array, n_features: int) -> list[tuple[Array, Pieces]]:
        slopes, offsets, error = self.lines()
        scores = np.arange(signs.shape[1])
        joint = len(scores) <= min(self.joint_scores, MAX_COEFFICIENTS // n_features)
        chunks = [scores] if joint else list(scores[:, None])
        size = len(chunks[0])
        choice = np.array(list(product(range(len(slopes)), repeat=size)))
        summed = offsets[choice].sum(axis=1)
        return [
            (chunk, Pieces(slopes[choice] * signs[:, None, chunk], summed, size * error))
            for chunk in chunks
        ]


class Absolute(SummedLoss):
    """Σ |prediction - target|."""

    joint_scores = 8

    def lines(self) -> tuple[Array, Array, float]:
        return np.array([1.0, -1.0]), np.zeros(2), 0.0


@dataclass
class Quantile(SummedLoss):
    """The pinball loss, as in `sklearn.metrics.mean_pinball_loss`."""

    quantile: float

    def lines(self) -> tuple[Array, Array, float]:
        return np.array([1 - self.quantile, -self.quantile]), np.zeros(2), 0.0


@dataclass
class Huber(SummedLoss):
    """error²/2t up to the threshold t, and |error| - t/2 beyond; from below by its tangents."""

    threshold: float
    n_tangents = 17  # steps this fine in the slope cost about 0.3% of the efficiency

    def lines(self) -> tuple[Array, Array, float]:
        slopes, step = np.linspace(-1, 1, self.n_tangents, retstep=True)
        # The tangent of slope s touches at an error of st. The gap is widest midway between two.
        return slopes, -self.threshold * slopes**2 / 2, float(self.threshold * step**2 / 8)


class Hinge(SummedLoss):
    """max(0, 1 - margin). With more classes the margin is the lead over the best other class.

    A large model gets the sum of each class's hinge against the rest, which is never smaller.
    """

    joint_classes, joint_coefficients = 30, 500
    log_odds = 2.0  # for each unit of its scores, roughly

    def lines(self) -> tuple[Array, Array, float]:
        return np.array([-1.0, 0.0]), np.array([1.0, 0.0]), 0.0

    def is_joint(self, n_scores: int, n_features: int) -> bool:
        """Whether several classes are fitted together."""
        return 1 < n_scores <= min(self.joint_classes, self.joint_coefficients // n_features)

    def parts(self, signs: Array, n_features: int) -> list[tuple[Array, Pieces]]:
        k = signs.shape[1]
        if not self.is_joint(k, n_features):
            return super().parts(signs, n_features)
        identity = np.eye(k)
        slopes = np.array([np.roll(identity, -own, axis=0) - identity[own] for own in range(k)])
        return [(np.arange(k), Pieces(slopes, np.minimum(np.arange(k), 1.0)))]


class LogLoss(SummedLoss):
    """Σ log(1 + exp(-margin)), one class against the rest, from below by its tangents."""

    n_tangents = 33

    def lines(self) -> tuple[Array, Array, float]:
        # Equal steps in this angle spread the error evenly. The end tangents are the asymptotes.
        chance = np.sin(np.linspace(0, np.pi / 2, self.n_tangents)) ** 2
        offsets = entr(chance) + entr(1 - chance)
        # A convex function is farthest from its tangents where two of them cross.
        crossing = np.diff(offsets) / np.diff(chance)
        error = -np.log(expit(crossing)) - (offsets[1:] - chance[1:] * crossing)
        return -chance, offsets, float(error.max())


class Largest:
    """max |prediction - target| over the outputs."""

    def parts(self, signs: Array, n_features: int) -> list[tuple[Array, Pieces]]:
        identity = np.eye(signs.shape[1])
        slopes = np.vstack([identity, -identity]) * signs[:, None, :]
        return [(np.arange(len(identity)), Pieces(slopes, np.zeros(2 * len(identity))))]


def named_loss(name: str, quantile: float = 0.5, scale: float = 1.0) -> Loss:
    """`scale` is the noise level, which places Huber's threshold."""
    losses: dict[str, Loss] = {
        "absolute": Absolute(),
        "huber": Huber(_HUBER_THRESHOLD * scale),
        "quantile": Quantile(quantile),
        "l1": Absolute(),
        "max": Largest(),
        "hinge": Hinge(),
        "log_loss": LogLoss(),
    }
    return losses[name]


def steepness(parts: list[tuple[Array, Pieces]]) -> Array:
    """The loss's Lipschitz constant in each score."""
    return np.concatenate([np.abs(pieces.slopes).max(axis=(0, 1)) for _, pieces in parts])


def row_losses(parts: list[tuple[Array, Pieces]], scores: Array, groups: Array) -> Array:
    """Upper bounds, which exceed the true losses by the pieces' `error_bound` at most."""
    with np.errstate(over="ignore", invalid="ignore"):
        losses = sum(
            pieces.values(scores[:, own], groups).max(axis=1) + pieces.error_bound
            for own, pieces in parts
        )
    return np.nan_to_num(losses, nan=np.inf, posinf=np.inf)
