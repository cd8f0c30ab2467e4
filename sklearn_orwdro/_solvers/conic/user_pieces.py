"""Read a loss that a user wrote as functions from a point to cvxpy expressions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from ..._arrays import Array, to_dense
from .planes import FixedLoss

Piece = Callable[[Any], Any]


@dataclass(frozen=True)
class UserPieces:
    """Functions of a point z = center + scale u. Each gives one piece, or a vector of them."""

    functions: Sequence[Piece]
    center: Array  # (D,)
    scale: Array  # (D,)

    @classmethod
    def of(cls, pieces: Piece | Sequence[Piece], center: Array, scale: Array) -> UserPieces:
        functions = list(pieces) if isinstance(pieces, Sequence) else [pieces]
        if not functions or not all(map(callable, functions)):
            raise ValueError(
                "pieces must be a function, or a non-empty list of functions, from a point to a "
                "cvxpy expression, such as [lambda z: z[0] - 1, lambda z: 0]."
            )
        return cls(functions, center, scale)

    def in_user_units(self, points: Array) -> Array:
        """The z of each u."""
        return self.center + self.scale * points

    def at(self, point: cp.Expression) -> list[cp.Expression]:
        """The vector of pieces that each function gives."""
        results = (cp.Expression.cast_to_const(function(point)) for function in self.functions)
        return [cp.vec(result, order="C") for result in results]

    def are_affine(self) -> bool:
        """Whether they are affine in the point, with coefficients affine in any variables."""
        point = cp.Parameter(len(self.center), value=self.center)
        return all((pieces == 0).is_dcp(dpp=True) for pieces in self.at(point))

    def coefficients(self, unit: float) -> tuple[list[cp.Expression], cp.Expression]:
        """Affine pieces as functions of u: (J,) slopes for each dimension, and (J,) constants."""
        # Long steps from zero, since a short one from a large centre would be rounded.
        steps = np.maximum(unit * self.scale, np.abs(self.center))
        at_center, at_zero, *stepped = (
            cp.hstack(self.at(cp.Constant(point)))
            for point in [self.center, np.zeros(len(steps)), *np.diag(steps)]
        )
        lengths = steps / self.scale
        slopes = [(end - at_zero) / length for end, length in zip(stepped, lengths, strict=True)]
        return slopes, at_center


def at_current_values(
    slopes: list[cp.Expression], constants: cp.Expression, n_rows: int
) -> FixedLoss:
    """Affine pieces with their variables held at the values that they have now."""
    numbers = _present_value(cp.vstack(slopes).T), _present_value(constants)
    if not all(np.isfinite(array).all() for array in numbers):
        raise ValueError("A piece has a coefficient that is NaN or infinite.")
    return FixedLoss(numbers[0][None], numbers[1][None], np.zeros(n_rows, dtype=int))


def _present_value(expression: cp.Expression) -> Array:
    # cvxpy keeps a diagonal variable's value as a sparse array, which its own atoms cannot index.
    diagonal = {each: each.value for each in expression.variables() if each.attributes["diag"]}
    try:
        for variable, value in diagonal.items():
            variable.save_value(to_dense(value))
        number = expression.value
    finally:
        for variable, value in diagonal.items():
            variable.save_value(value)
    if number is None:
        raise ValueError(
            "A piece uses a cvxpy variable or parameter that has no value. Give it one, or call "
            "minimize first."
        )
    return np.reshape(number, expression.shape)
