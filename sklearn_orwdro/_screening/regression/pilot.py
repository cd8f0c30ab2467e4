"""The pilot: the regression that decides which rows are outliers.

Three forward searches nominate rows, each more trusting than the last. They start from least
trimmed squares, which sees through a group of bad rows; from Huber's fit to the near rows; and from
Huber's fit to all rows. A search that keeps more rows stands if it passes the `trial`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._robust.column_noise import ColumnNoise
from ..._robust.noise import NoiseMeter
from ..._robust.ridge import MOST_COLUMNS_FOR_LEVERAGES, LinearFit, Regression, Uncertainty
from ..._robust.shrinkage import is_wide
from ..far_rows import Bands
from ..trial import Trial
from ..verdict import MANY, Dispute
from .agreement import Agreement
from .forward_search import ForwardSearch, Search
from .huber import final_fit, prior_penalty, rough_fit
from .trimmed_squares import density_weights, least_trimmed_squares, map_rows
from .wide import final_shrunk_fit, with_chosen_penalty

_SUSPICIOUS, _TRUSTING = 3.0, 4.0  # the searches' limits, in standard deviations
# A near suspect's loss counts up to this many times the geometric mean of the noise and the
# target's scale. A cap at the noise would favour tight fits, and one at the scale bent ones.
_CAP = 3.0
_LEAST_NOISE = 0.01  # or else an exact fit to half of the rows would win by their count alone
_EXTREME = 2.0  # in the target's scale; a far row whose target lies beyond is ever more likely real
_LEAST_ERROR = 0.003  # in that scale; it is added to every error, or any cost would be vast
# A row is kept unless that clearly hurts: by this share of the error, and among n rows by the
# second over n. A clump or a code gets neither, and a wild cell only the second.
_MARGIN, _CHANCE = 0.1, 4.0
_ROWS_PER_COEFFICIENT = 2  # with fewer, rows contradict each other only under a penalty
_MATTERS = 1.4  # a close trial is told if it multiplies the error on all rows by this


class Suspects(NamedTuple):
    """What the features alone say of each row."""

    bands: Bands
    coded: Array
    remote: Array  # see `remote_rows`
    tied_columns: Array


class Pilot(NamedTuple):
    """One target's fit in scaled units, and what it takes to judge and refit further rows."""

    slopes: Array
    intercept: float
    constraints: Regression  # for its anchor, levels and bounds; it has no rows
    scale: float  # the median-based noise level, which places Huber's bend
    agreement: Agreement
    admits_codes: bool  # whether they count in the fit; they are flagged all the same
    dispute: Dispute | None
    alpha: float = 0.0
    left_out_errors: Array | None = None


def fit_pilot(
    design: Regression,
    meter: NoiseMeter,
    suspects: Suspects,
    may_select: bool = True,
    repeats: float = 1.0,
) -> Pilot:
    """The weights have the mean 1. With `may_select`, a wide table may get a lasso of its own.

    For `repeats`, see `CheckedDataset`.
    """
    near, thinned = suspects.bands.near, design.weights.copy()
    points = map_rows(design.take(np.flatnonzero(near)), suspects.tied_columns)
    thinned[near] *= density_weights(points, design.weights[near])
    wide = is_wide(repeats * len(thinned), design.features.shape[1])
    is_open = len(thinned) < _ROWS_PER_COEFFICIENT * design.n_coefficients
    searched = with_chosen_penalty(design, meter, thinned * near) if wide and is_open else design
    search, dispute = _decide(searched, meter, suspects, points, thinned)
    admits_codes = bool(search.kept[suspects.coded].any())
    constraints = design.take(np.zeros(0, dtype=int))
    if wide:
        shrunk, scale, alpha = final_shrunk_fit(design, meter, search, may_select=True)
        # These rows are the whole table, and its noise is that of a row which the fit has not seen.
        test = search.agreement._replace(
            slopes=shrunk.slopes,
            intercept=shrunk.intercept,
            noise=meter.even_noise(np.abs(shrunk.errors), search.kept),
            by_column=ColumnNoise(),
            uncertainty=Uncertainty(np.zeros(1), np.zeros(1), 0.0),
        )
        if alpha and not may_select:
            shrunk, scale, alpha = final_shrunk_fit(design, meter, search, may_select=False)
        fitted = shrunk.slopes, shrunk.intercept, constraints, scale
        return Pilot(*fitted, test, admits_codes, dispute, alpha, shrunk.errors)
    # From a flat start a constant target stays exact, where steps would leave a rounding error.
    start = search.fit if design.targets[search.kept].any() else design.flat_fit()
    fit, scale, equations = final_fit(design, meter, search.kept, start, repeats)
    test = search.agreement._replace(slopes=fit.slopes, intercept=fit.intercept)
    if len(fit.slopes) > MOST_COLUMNS_FOR_LEVERAGES:
        prior = prior_penalty(scale, design.is_level)
        test = test._replace(uncertainty=equations.stored_uncertainty(prior))
    return Pilot(*fit[:2], constraints, scale, test, admits_codes, dispute)


def _decide(
    design: Regression, meter: NoiseMeter, suspects: Suspects, points: Array, thinned: Array
) -> tuple[Search, Dispute | None]:
    """The search that stands, and any doubt about the rows that it drops.

    `points` (n_near, m) are the near rows as `map_rows` gives them. `thinned` (n,) are weights
    under which a tight clump counts as a few rows. docs/screening.rst has the same account.
    """
    narrow, wider = _searches_from_near_rows(design, meter, suspects, points, thinned)
    rules = _TrialRules.of(design, meter, suspects, thinned, narrow, wider)
    ruling = rules.hear(_Ruling(narrow), wider)
    if not ruling.standing.kept[~suspects.bands.near].all():
        widest = _search_from_all_rows(design, meter, suspects.bands, ruling.standing)
        ruling = rules.hear(ruling, widest)
    return ruling.standing, _dispute(design, meter, ruling, rules.obvious)


def _searches_from_near_rows(
    design: Regression, meter: NoiseMeter, suspects: Suspects, points: Array, thinned: Array
) -> list[Search]:
    """From least trimmed squares and from Huber's fit. The one that keeps fewer rows is first."""
    near = suspects.bands.near
    searcher = ForwardSearch(design, meter, suspects.bands, ~suspects.coded)
    suspicious = searcher.run(_trimmed_start(design, meter, near, points, thinned), _SUSPICIOUS)
    trusting = searcher.run(rough_fit(design, meter, near), _TRUSTING, suspicious)
    return sorted([suspicious, trusting], key=lambda search: np.count_nonzero(search.kept))


def _search_from_all_rows(
    design: Regression, meter: NoiseMeter, bands: Bands, earlier: Search
) -> Search:
    """From Huber's fit to every row, far ones and codes included."""
    everyone = np.ones_like(bands.near)
    searcher = ForwardSearch(design, meter, bands._replace(near=everyone), everyone)
    return searcher.run(rough_fit(design, meter, everyone), _TRUSTING, earlier)


def _trimmed_start(
    design: Regression, meter: NoiseMeter, near: Array, points: Array, thinned: Array
) -> LinearFit:
    """Least trimmed squares on the `near` (n,) rows, with residuals for all rows."""
    part = replace(design.take(np.flatnonzero(near)), weights=thinned[near] / thinned[near].sum())
    fit = least_trimmed_squares(part, points, meter.floor)
    return design.fit_of(fit.slopes, fit.intercept)


class _Ruling(NamedTuple):
    standing: Search
    narrowly_lost: tuple[Search, ...] = ()


class _TrialRules(NamedTuple):
    """How each row counts in a trial between two searches. The arrays have the shape (n,)."""

    design: Regression
    near: Array
    thinned: Array  # a suspect's weight
    caps: Array  # the most that an error counts; infinite for the rows of the narrowest search
    obvious: Array  # a code, or a wild cell beside an ordinary target
    margins: Array  # the benefit of the doubt

    @classmethod
    def of(
        cls,
        design: Regression,
        meter: NoiseMeter,
        suspects: Suspects,
        thinned: Array,
        narrow: Search,
        wide: Search,
    ) -> _TrialRules:
        """The rules are fixed from the first two searches, and serve for every trial."""
        near, sizes = suspects.bands.near, np.abs(design.targets)
        noise = meter.median_scale(np.abs(narrow.fit.residuals), narrow.kept)
        # To undo the wild prediction of a cell in a wrong unit is no gain. So a far row's loss
        # counts up to that of predicting the centre, unless its target is extreme too.
        far_caps = sizes * np.maximum(sizes / _EXTREME, 1.0)
        caps = np.where(near, _CAP * np.sqrt(max(noise, _LEAST_NOISE)), far_caps)
        caps[narrow.kept] = np.inf
        wild = suspects.remote & ~suspects.coded
        wild &= 2 * np.count_nonzero(wild & wide.kept) < np.count_nonzero(wild)  # or a long tail
        obvious = suspects.coded | wild & (sizes < _EXTREME**2)
        margins = _MARGIN * ~obvious + _CHANCE / len(near) * ~suspects.coded
        return cls(design, near, thinned, caps, obvious, margins)

    def hear(self, ruling: _Ruling, wider: Search) -> _Ruling:
        """The ruling after a trial of the `wider` search against the one that stands."""
        trial = self._trial(ruling.standing, wider)
        if trial.serves_both:
            return ruling._replace(standing=wider)
        lost = (wider,) if trial.is_close else ()
        return ruling._replace(narrowly_lost=ruling.narrowly_lost + lost)

    def _trial(self, narrow: Search, wide: Search) -> Trial:
        """The suspects are the rows that only `wide` keeps. A row's loss is its capped error."""
        near, weights, new = self.near, self.design.weights, wide.kept & ~narrow.kept
        apart, together = (
            np.minimum(self._errors(search), self.caps) + _LEAST_ERROR for search in (narrow, wide)
        )
        # Of many far rows, a few agree by chance.
        agreeing = wide.kept[~near].sum() / max((~near).sum(), 1)
        suspects = self.thinned * new * np.where(near, 1.0, agreeing)
        margin = suspects @ self.margins / (weights @ new) if new.any() else self.margins.max()
        return Trial.of(apart, together, weights * narrow.kept, suspects, near, margin)

    def _errors(self, search: Search) -> Array:
        """A fit to a wide table passes near any row that it has seen."""
        return np.abs(search.fit.residuals) if self.design.ridge is None else search.errors


def _dispute(
    design: Regression, meter: NoiseMeter, ruling: _Ruling, obvious: Array
) -> Dispute | None:
    """What the user is told, if a close trial matters or if many rows are dropped.

    Nobody need be asked about `obvious` (n,) outliers.
    """
    kept = ruling.standing.kept
    for wider in ruling.narrowly_lost:
        rows, fits = wider.kept & ~kept & ~obvious, (ruling.standing.fit, wider.fit)
        apart, together = _mean_errors(design, fits, rows | kept)
        if rows.any() and apart > _MATTERS * together:
            return Dispute(_mean_errors(design, fits, rows), _mean_errors(design, fits, kept), True)
    if design.weights @ ~kept > MANY * len(kept):
        fits = ruling.standing.fit, rough_fit(design, meter, np.ones_like(kept))
        return Dispute(_mean_errors(design, fits, ~kept), _mean_errors(design, fits, kept), False)
    return None


def _mean_errors(design: Regression, fits: tuple[LinearFit, LinearFit], rows: Array) -> Array:
    """(2,): each fit's weighted mean absolute residual on the `rows` (n,)."""
    weights = design.weights * rows
    return np.abs([fit.residuals for fit in fits]) @ weights / weights.sum()
