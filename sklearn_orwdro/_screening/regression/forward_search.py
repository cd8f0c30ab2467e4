"""The forward search: from a core of trusted rows, admit every row that agrees with them.

A row *agrees* if its leave-one-out residual, the error of a fit that has not seen it, is within a
few standard deviations. That deviation has two parts: the noise, and how unsure the other rows are
of this row's prediction. So a far row that alone pins a slope down is admitted, as nothing can
contradict it. Each admission widens the measured noise a little, so the search follows a tail for
as long as it is continuous, and stops at a gap.

Reference: Atkinson and Riani (2000), Robust Diagnostic Regression Analysis, Springer.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._heartbeat import heartbeat
from ..._robust.column_noise import ColumnNoise
from ..._robust.noise import NoiseMeter
from ..._robust.quantiles import quantile
from ..._robust.ridge import LinearFit, Regression, hat_complements
from ..far_rows import Bands
from .agreement import Agreement
from .huber import huber_step

_CORE = 2.5  # the start's residuals up to this many noise levels are trusted
_STRICT = 2.7  # standard deviations; a search first sheds what its start took in by mistake
_MAX_STEPS = 30
_SETTLED_SHARE = 0.004  # of the rows; a step that changes no more has found the tail's end
_SAME_CORE = 0.95  # of a search's rows; under normal noise its core is 99% of them
_AGREE_BY_CHANCE = 0.25  # the most of far, scattered outliers that agree with an unsure fit
_SMALL_SAMPLE = 2.0  # Student's quantile exceeds the normal one by about this / df


class Search(NamedTuple):
    """Where a search has ended, on n rows."""

    fit: LinearFit
    kept: Array  # (n,)
    agreement: Agreement
    errors: Array  # (n,), absolute residuals; a kept row's is from the fit without it


@dataclass(frozen=True)
class ForwardSearch:
    design: Regression
    meter: NoiseMeter
    bands: Bands  # the core is drawn from its near rows
    usable: Array  # the rows that may then be admitted

    def run(self, start: LinearFit, limit: float, earlier: Search | None = None) -> Search:
        """Admit the rows within `limit` standard deviations, from the core that `start` fits.

        If an `earlier` search has kept that core and little else, this one resumes it.
        """
        core = self._core(start)
        if earlier is not None and _retraces(core, earlier.kept):
            strict = earlier
        else:
            strict = self._settle(start, core, _STRICT, None)
        telling = self.design.weights * self.meter.telling(self.bands.near)
        by_column = ColumnNoise.nominated(self.design.features, strict.errors, telling)
        return self._settle(strict.fit, strict.kept, limit, by_column)

    def _core(self, start: LinearFit) -> Array:
        """The near rows that it fits well: at least half, and one more for each coefficient."""
        design, sizes, near = self.design, np.abs(start.residuals), self.bands.near
        enough = min(1.0, 0.5 + design.n_coefficients / np.count_nonzero(near))
        bound = quantile(sizes[near], design.weights[near], enough)
        return near & (sizes <= max(bound, _CORE * self.meter.median_scale(sizes, near)))

    def _settle(
        self, fit: LinearFit, kept: Array, limit: float, by_column: ColumnNoise | None
    ) -> Search:
        """Step until the rows stay. Without `by_column` the noise is taken to be even.

        A row at the limit can fail while it is in the fit, and pass while it is out. So a row may
        leave only once, or such rows would take turns for ever.
        """
        has_left = np.zeros_like(kept)
        for _ in range(_MAX_STEPS):
            heartbeat(f"screening: {np.count_nonzero(kept):,} of {len(kept):,} rows agree so far")
            search = self._step(fit, kept, limit, by_column)
            before, fit, kept = kept, search.fit, search.kept | kept & has_left
            has_left |= before & ~kept
            by_column = by_column and search.agreement.by_column
            if np.count_nonzero(kept != before) <= _SETTLED_SHARE * len(kept):
                break
        return search._replace(kept=kept)

    def _step(
        self, fit: LinearFit, kept: Array, limit: float, by_column: ColumnNoise | None
    ) -> Search:
        """Refit on the kept rows, and test every row against the others."""
        design, meter = self.design, self.meter
        scale = meter.median_scale(np.abs(fit.residuals), kept)
        fit, equations, weights = huber_step(design, fit, kept, scale)
        uncertainty = equations.uncertainty()
        if (bounds := design.bounds) and (held := bounds.is_at_bound(fit.slopes)).any():
            uncertainty = uncertainty.given(held)
        leverages = uncertainty.leverages(design.features)
        # For the hat value h, the leave-one-out residual r / (1 - h) has the variance 1 / (1 - h).
        roots = np.sqrt(hat_complements(weights * leverages))
        sizes = np.abs(fit.residuals) / roots
        if by_column is None:
            noise, by_column = meter.even_noise(sizes, kept), ColumnNoise()
        else:
            predictions, telling = design.targets - fit.residuals, meter.telling(kept)
            by_column = by_column.fitted(design.features, sizes, design.weights * telling)
            relative = sizes / by_column.factors(design.features)
            noise = meter.widening_noise(relative, kept, predictions, design.targets)
        limit *= 1 + _SMALL_SAMPLE / max(np.count_nonzero(kept) - design.n_coefficients, 1)
        agreement = Agreement(*fit[:2], limit, noise, by_column, uncertainty, np.zeros(0))
        deviations = agreement.deviations(design.features, design.targets, fit.residuals)
        passes = sizes <= limit * agreement.with_leverages(deviations, leverages * ~kept)
        rejected = self.bands.rejected(passes, _AGREE_BY_CHANCE)
        agrees = self.usable & passes & ~rejected[self.bands.numbers]
        agreement = agreement._replace(rejected_bands=rejected)
        return Search(fit, agrees if agrees.any() else kept, agreement, sizes / roots)


def _retraces(core: Array, kept: Array) -> bool:
    is_within = np.count_nonzero(core & ~kept) <= _SETTLED_SHARE * len(core)
    return bool(is_within and core.sum() >= _SAME_CORE * kept.sum())
