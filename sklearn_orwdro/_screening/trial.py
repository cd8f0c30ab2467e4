"""The one test that decides: can a model serve both the suspects and the other rows?

Two fits are compared, one that leaves the suspects out and one that takes them in. Let the second
multiply the other rows' loss by the *cost*, and save the suspects a *gain*, in units of that same
loss. It stands if

    cost <= (1 + margin) √(1 + gain).

The root is there because the two mistakes are ratios of errors. Keeping outliers multiplies the
error by the cost, and dropping real rows by about 1 + gain, and suspects are more often outliers.
The constants were chosen on the survey's tables (benchmarks/survey.py and habits.py).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, dot

# What a suspect's gain counts for. A plane can be tilted to fit any far rows, so that says less.
_NEAR_CREDIT, _FAR_CREDIT = 5.0, 0.5
_CLOSE = 1.5  # a trial that is lost by no more than this factor is close


class Trial(NamedTuple):
    cost: float
    allowed: float

    @classmethod
    def of(
        cls,
        apart: Array,
        together: Array,
        others: Array,
        suspects: Array,
        near: Array,
        margin: float,
    ) -> Trial:
        """From each row's loss under the two fits, and the weights of the two sides."""
        before = dot(others, apart) or np.finfo(float).eps
        credits = suspects * np.where(near, _NEAR_CREDIT, _FAR_CREDIT)
        gain = max(1 + dot(credits, apart - together) / before, 0.0)
        return cls(dot(others, together) / before, (1 + margin) * gain**0.5)

    @property
    def serves_both(self) -> bool:
        return self.cost <= self.allowed

    @property
    def is_close(self) -> bool:
        return self.cost <= _CLOSE * self.allowed
