"""The test that a row's target must pass. It holds no rows, and so serves for new ones too.

A row *agrees* with a fit that has not seen it if its residual r has |r| <= limit · sd, for

    sd² = noise(x)² + leverage(x) · noise².

The first term may grow with the prediction or with a column. The second is the variance of the
prediction itself, so a row cannot be contradicted in a direction that the other rows leave open.
A row's *score* is |r| / (limit · sd).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, Matrix, row_blocks
from ..._data.scaling import clip
from ..._data.table import CanonicalTable
from ..._problem.rows import ScaledRows
from ..._robust.column_noise import ColumnNoise
from ..._robust.noise import Noise
from ..._robust.ridge import Uncertainty
from ..far_rows import FARTHEST_USABLE, band_of
from ..verdict import REJECTED
from .huber import prior_noise

_JUDGED_ROWS = 2**16  # at a time, as the test holds about ten numbers for each


class Agreement(NamedTuple):
    """For one output, in scaled units."""

    slopes: Array  # (d,)
    intercept: float
    limit: float  # in standard deviations
    noise: Noise
    by_column: ColumnNoise
    uncertainty: Uncertainty
    rejected_bands: Array  # see `Bands.rejected`

    def deviations(self, features: Matrix, targets: Array, residuals: Array) -> Array:
        """(n,): noise(x) for each row."""
        factors = np.maximum(self.by_column.factors(features), 1.0)
        return self.noise.at(targets - residuals, targets) * factors

    def with_leverages(self, deviations: Array, leverages: Array) -> Array:
        """(n,): sd for each row. The prior has its own floor on the noise."""
        scale = max(self.noise.scale, prior_noise(self.noise.scale))
        return np.sqrt(deviations**2 + leverages * scale**2)

    def residuals(self, rows: ScaledRows, targets: Array) -> Array:
        return targets - (rows.features @ self.slopes + self.intercept)

    def scores(self, rows: ScaledRows, targets: Array, residuals: Array) -> Array:
        """(n,). Leverages are costly, so a row that passes without its own is scored without it."""
        deviations, sizes = self.deviations(rows.features, targets, residuals), np.abs(residuals)
        doubtful = np.flatnonzero(sizes > self.limit * deviations)
        leverages = self.uncertainty.leverages(rows.features[doubtful])
        deviations[doubtful] = self.with_leverages(deviations[doubtful], leverages)
        scores, radii = sizes / (self.limit * deviations), rows.feature_radii
        too_far = radii > FARTHEST_USABLE**2
        if self.rejected_bands.any():
            too_far |= self.rejected_bands[band_of(radii)]
        scores[too_far] = np.maximum(scores[too_far], REJECTED)
        return scores

    def shifted(self, shift: Array) -> Agreement:
        """The same test for features that have `shift` (d,) added, as sparse ones have."""
        if not shift.any():
            return self
        return self._replace(
            intercept=self.intercept - float(self.slopes @ shift),
            by_column=self.by_column.in_units(shift, np.ones(len(shift))),
            uncertainty=self.uncertainty._replace(origin=self.uncertainty.origin + shift),
        )


@dataclass(frozen=True)
class ResidualJudge:
    """A regression's `Judge`. A row is good or bad as a whole, so its worst output counts."""

    target_center: Array  # (t,) and
    target_scales: Array  # (t,), which scale the targets for the
    tests: list[Agreement]  # on features about their centre

    def scores(self, table: CanonicalTable, rows: ScaledRows) -> Array:
        with np.errstate(over="ignore"):
            outputs = clip((table.targets - self.target_center) / self.target_scales).T
        scores = np.zeros(len(rows))
        tests = [centred.shifted(rows.origin) for centred in self.tests]
        for span in row_blocks(0, len(rows), 1, _JUDGED_ROWS):
            part = rows if len(rows) <= _JUDGED_ROWS else _features_of(rows, span)
            for test, targets in zip(tests, outputs[:, span], strict=True):
                own = test.scores(part, targets, test.residuals(part, targets))
                scores[span] = np.maximum(scores[span], own)
        return scores

    def stored(self) -> dict[str, Any]:
        tests = [
            {name: tuple(each) if name in _PARTS else each for name, each in test._asdict().items()}
            for test in self.tests
        ]
        return vars(self) | {"tests": tests}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> ResidualJudge:
        tests = [
            Agreement(**test | {name: kind(*test[name]) for name, kind in _PARTS.items()})
            for test in stored["tests"]
        ]
        return cls(stored["target_center"], stored["target_scales"], tests)


def _features_of(rows: ScaledRows, span: slice) -> ScaledRows:
    """`select` would cache the rows' radii, which the verdict's coordinate is yet to change."""
    weights = rows.weights[span]
    bounds, no_targets = np.array([0, len(weights)]), np.zeros((len(weights), 0))
    return ScaledRows(rows.features[span], no_targets, weights, bounds, rows.offsets)


_PARTS: dict[str, Any] = {"noise": Noise, "by_column": ColumnNoise, "uncertainty": Uncertainty}
