"""Checks of parameters, with messages that say what is allowed."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .cells import quoted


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
        number = float(value)
        above = number > self.low or (self.ends[0] == "[" and number == self.low)
        return above and (number < self.high or (self.ends[1] == "]" and number == self.high))

    def __repr__(self) -> str:
        kind = "an integer" if self.whole else "a number"
        return f"{kind} in {self.ends[0]}{self.low:g}, {self.high:g}{self.ends[1]}"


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
