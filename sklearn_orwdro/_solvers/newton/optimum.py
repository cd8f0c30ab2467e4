"""What a solve leaves for the next one, and what that says about the next optimum."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ..._problem.ambiguity import Ambiguity
from .dual import MOMENT, TRANSPORT, Dual
from .iterate import Iterate
from .result import Result
from .scales import Scales
from .smoothing import Approach


@dataclass(frozen=True)
class Ending:
    """The last small problem, without its rows, and where the interior-point method left it."""

    pools: Array
    pieces: Array
    iterate: Iterate
    parts: Array


@dataclass(frozen=True)
class Forecast:
    """A guess at the optimum. Its errors are relative to the risk."""

    x: Array
    change: float  # of the objective at the earlier optimum
    move: float  # of a typical gain, from `x` to the optimum
    origin: Array  # the earlier optimum
    stride: Array

    @property
    def gap(self) -> float:
        """Where to start the barrier: well above change · move, the likely excess at `x`."""
        return max(20 * self.change * self.move, 1e-4)


@dataclass(frozen=True)
class Trend:
    """The way from one optimum to the next, to be continued along a path of parameters."""

    stride: Array  # of the parameters; see _place
    start: Array
    end: Array

    def continued(self, x: Array, stride: Array, dual: Dual) -> Array:
        share = float(np.clip(stride @ self.stride / (self.stride @ self.stride or 1.0), -1, 1.5))
        moved, multipliers = x + share * (self.end - self.start), slice(dual.moment.start, -1)
        # Multipliers must stay positive, so they go on by ratios. A matrix Λ stays as it is.
        moved[multipliers] = x[multipliers]
        for place in [TRANSPORT] * dual.moves + [MOMENT] * (dual.bounded and not dual.covariance):
            moved[place] *= np.clip(self.end[place] / self.start[place], 0.5, 2) ** share
        return moved


@dataclass(frozen=True)
class Optimum:
    """A solved problem, as a start for the same rows and loss under another ambiguity set."""

    approach: Approach
    key: object
    ambiguity: Ambiguity
    budgets: Array
    x: Array
    risk: float  # no less than Scales.least_risk
    scales: Scales
    pace: float  # move over change, on the way here
    trend: Trend | None
    ending: Ending | None  # kept for an exact fit, whose model stays optimal as the set changes

    @classmethod
    def of(cls, dual: Dual, scales: Scales, result: Result, forecast: Forecast | None) -> Optimum:
        pace, ending, outcome = 1.0, None, result.outcome
        if forecast and forecast.change:
            move = (result.x - forecast.x)[dual.free]
            pace = float(np.sqrt(move @ scales.yardstick @ move)) / scales.loss / forecast.change
        if scales.exact and not dual.covariance:
            ending = Ending(result.pools, result.pairs.pieces, outcome.iterate, outcome.parts)
        posed = dual.problem.key, dual.ambiguity, dual.budgets
        risk = scales.magnitude(result.risk)
        trend = Trend(forecast.stride, forecast.origin, result.x) if forecast else None
        return cls(result.approach, *posed, result.x, risk, scales, pace, trend, ending)

    def serves(self, dual: Dual) -> bool:
        """Whether `dual` has the same rows, loss and unknowns."""
        old, new = self.ambiguity, dual.ambiguity
        alike = (old.p, old.moment) == (new.p, new.moment) and self.key == dual.problem.key
        return alike and np.array_equal(self.budgets > 0, dual.budgets > 0)

    def forecast(self, dual: Dual) -> Forecast:
        old, new = self.ambiguity, dual.ambiguity
        change = float(np.abs((dual.budgets - self.budgets) * self.x).sum()) / self.risk
        change += abs(new.epsilon - old.epsilon) / (1 - new.epsilon)
        origin, stride = self._carried(self.x, dual), _place(new) - _place(old)
        x = self.trend.continued(origin, stride, dual) if self.trend else origin.copy()
        return Forecast(x, change, self.pace * change, origin, stride)

    def resumed(self, ending: Ending, dual: Dual) -> Iterate:
        """The last iterate, with every move stretched to use up the new rho."""
        iterate, width = ending.iterate, len(ending.pieces)
        stretch = np.ones((len(iterate.masses), 1))
        if iterate.is_lifted(dual, width):
            stretch[width : 2 * width] = dual.ambiguity.rho / self.ambiguity.rho
        masses, slacks = iterate.masses * stretch, iterate.slacks / stretch
        return replace(iterate, x=self._carried(iterate.x, dual), masses=masses, slacks=slacks)

    def _carried(self, x: Array, dual: Dual) -> Array:
        """In order 2 the moves are about inverse to λ₂."""
        x = x.copy()
        if dual.moves and not dual.first_order:
            x[TRANSPORT] *= self.ambiguity.rho / dual.ambiguity.rho
        return x


def _place(ambiguity: Ambiguity) -> Array:
    """Coordinates in which a usual grid of parameters has even steps."""
    sizes = [size if 0 < size < np.inf else 1.0 for size in (ambiguity.rho, ambiguity.sigma)]
    return np.log([*sizes, 1 - ambiguity.epsilon])
