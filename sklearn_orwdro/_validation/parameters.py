"""Checks of parameters, with messages that say what is allowed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .bad_cells import quoted

_EXTREME = 1e50  # a fit takes up to fourth powers of its parameters, and products of those


class EmptySetError(ValueError):
    """No distribution meets the ambiguity set's bounds."""


@dataclass(frozen=True)
class Interval:
    low: float
    high: float
    ends: str  # "[)", "(]" and so on
    whole: bool = False

    def __contains__(self, value: Any) -> bool:
        if isinstance(value, bool) or not isinstance(value, Integral if self.whole else Real):
            return False
        number: Any = value if self.whole else _as_float(value)
        above = number > self.low or (self.ends[0] == "[" and number == self.low)
        return above and (number < self.high or (self.ends[1] == "]" and number == self.high))

    def __repr__(self) -> str:
        kind = "an integer" if self.whole else "a number"
        return f"{kind} in {self.ends[0]}{self.low:g}, {self.high:g}{self.ends[1]}"


def _as_float(value: Any) -> float:
    """NaN, which lies in no interval, for a whole number that is beyond the range of floats."""
    try:
        return float(value)
    except OverflowError:
        return np.nan


def check_choice(name: str, value: Any, *choices: Any) -> None:
    """Each choice is an Interval or a plain value."""
    for choice in choices:
        if isinstance(choice, Interval):
            if value in choice:
                return
        elif (np.isscalar(value) or value is None) and value == choice:
            return
    *others, last = map(repr, choices)
    allowed = f"{', '.join(others)} or {last}" if others else last
    raise ValueError(f"The {name!r} parameter must be {allowed}. Got {quoted(value)} instead.")


# The values of the parameters that the estimators and ambiguity sets have in common.
SHARED: dict[str, tuple[Any, ...]] = {
    "epsilon": (Interval(0, 0.5, "[)"),),
    "rho": (Interval(0, np.inf, "[)"),),
    "sigma": (Interval(0, np.inf, "(]"),),
    "p": (Interval(1, np.inf, "[)"),),
    "norm": (2, 1, np.inf),
    "moment": ("trace", "covariance"),
    "tol": (Interval(0, 1, "()"),),
    "max_iter": (None, Interval(1, np.inf, "[)", whole=True)),
}


def check_shared(**values: Any) -> None:
    for name, value in values.items():
        check_choice(name, value, *SHARED[name])


@contextmanager
def overflow_explained(parameters: dict[str, Any]) -> Iterator[None]:
    """If the block's numbers leave the range of floats, name the parameters that are extreme.

    No limit is set in advance, because what is too large depends on the table's units.
    """
    try:
        yield
    except ArithmeticError as error:
        names = [name for name, value in parameters.items() if _is_extreme(value)]
        if not names:
            raise
        raise ValueError(
            f"The fit's numbers left the range of floats, with extreme values in "
            f"{' and '.join(names)}. Use values nearer the size of the data, or rescale the data."
        ) from error


def _is_extreme(value: Any) -> bool:
    if isinstance(value, Real):
        size = abs(_as_float(value))
        return 0 < size < 1 / _EXTREME or _EXTREME < size < np.inf
    if isinstance(value, dict):
        value = list(value.values())
    if hasattr(value, "tolist"):
        return _is_extreme(value.tolist())
    return isinstance(value, list | tuple) and any(map(_is_extreme, value))
