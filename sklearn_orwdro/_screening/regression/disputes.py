"""Whether the rows that a pilot set aside may well be real, and what keeping them would change.

Plain garbage is scattered, or lies across a wide gap, or could be fitted only by ruining the fit to
the other rows. Rows are in dispute if none of that holds, and the choice matters.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, dot, row_blocks, to_dense
from ..._robust.ridge import Regression, refit
from ..remote import GAP
from .huber import rough_fit
from .noise import NoiseMeter

_MATTERS = 1.45  # setting the rows aside multiplies the error on all rows by at least this
# What keeping the rows may multiply the other rows' error by: if they lie across a gap, and if not.
_NO_COST, _BEARABLE_COST = 1.03, 1.6
# For this share of the weight, any cost is bearable if the one fit mostly explains either side.
_MANY = 0.2
# So large a share is a second population, if a plane of its own mostly explains it, or if its
# targets lie under so many times as far from the centre as the kept rows' do.
_POPULATION, _ORDINARY = 0.3, 2.0
_MOSTLY = 0.5
_ROWS_PER_COEFFICIENT = 3  # with fewer, any rows lie near some plane


class Dispute(NamedTuple):
    """Mean absolute errors in the data's units: if the rows are set aside, and if they are kept."""

    on_flagged: Array
    on_others: Array


def find_dispute(
    problems: list[tuple[Regression, NoiseMeter]],
    residuals: Array,
    kept: Array,
    near: Array,
    units: Array,
) -> Dispute | None:
    if kept.all() or not (kept & near).any():
        return None
    # A kept row that lies across a gap itself must not close that gap for the others.
    inner = kept & ~_across_a_gap(problems[0][0], kept & near)
    remote = _across_a_gap(problems[0][0], inner)
    for (design, meter), errors, unit in zip(problems, np.abs(residuals), units, strict=True):
        beyond = remote | (np.abs(design.targets) > GAP * _reach(design.targets[inner]))
        for rows, is_remote in ((~kept & ~beyond, False), (~kept & beyond, True)):
            if rows.any() and (dispute := _weigh(design, meter, errors, kept, rows, is_remote)):
                return Dispute(*(unit * means for means in dispute))
    return None


def _weigh(
    design: Regression, meter: NoiseMeter, errors: Array, kept: Array, rows: Array, is_remote: bool
) -> Dispute | None:
    def mean(values: Array, some: Array) -> float:
        return dot(design.weights[some], values[some]) / design.weights[some].sum()

    both, share = rows | kept, design.weights[rows].sum() / design.weights.sum()
    sizes = np.abs(design.targets)
    population = (share > _POPULATION and not is_remote) and (
        mean(sizes, rows) < _ORDINARY * mean(sizes, kept) or _lie_on_a_plane(design, errors, rows)
    )
    if not population and mean(errors, both) <= _MATTERS * mean(errors, kept):
        return None
    if_kept = np.abs(rough_fit(design, meter, both).residuals)
    bearable = mean(if_kept, kept) < (_NO_COST if is_remote else _BEARABLE_COST) * mean(
        errors, kept
    )
    if share > _MANY and not is_remote:
        for some in (kept, rows):
            spread = np.abs(design.targets - mean(design.targets, some))
            bearable |= mean(if_kept, some) < _MOSTLY * mean(spread, some)
    if population or bearable and mean(errors, both) > _MATTERS * mean(if_kept, both):
        return Dispute(*(np.array([mean(errors, r), mean(if_kept, r)]) for r in (rows, kept)))
    return None


def _reach(values: Array) -> Array:
    return np.maximum(np.abs(values).max(axis=0), 1.0)


def _across_a_gap(design: Regression, kept: Array) -> Array:
    remote = np.zeros(len(kept), dtype=bool)
    for columns in row_blocks(0, design.features.shape[1], len(kept)):
        values = to_dense(design.features[:, columns])
        values = values - design.weights[kept] @ values[kept] / design.weights[kept].sum()
        remote |= (np.abs(values) > GAP * _reach(values[kept])).any(axis=1)
    return remote


def _variance(values: Array, weights: Array) -> float:
    mean = dot(weights, values) / weights.sum()
    return dot(weights, (values - mean) ** 2) / weights.sum()


def _lie_on_a_plane(design: Regression, errors: Array, rows: Array) -> bool:
    """Whether a fit of their own explains most of the rows' targets, or of the pilot's errors."""
    n, size = int(np.count_nonzero(rows)), design.features.shape[1] + 1
    if n < _ROWS_PER_COEFFICIENT * size:
        return False
    part = design.take(np.flatnonzero(rows))
    residuals = refit(part, part.flat_fit(), part.weights, 0.0).residuals
    left, *totals = (_variance(v, part.weights) for v in (residuals, part.targets, errors[rows]))
    return left / (n - size) < _MOSTLY * max(totals) / (n - 1)
