"""What a table of coefficients cannot tell, in a few words for each coefficient."""

from __future__ import annotations

from functools import reduce

import numpy as np

from .._arrays import Array, Matrix, has_at_most_two_values, row_blocks, to_dense
from .._data.table import Table
from .._fit.state import FittedState
from .._uncertainty.design import Design
from .._uncertainty.sandwich import Estimate

FEW_ROWS = "too few rows for so many columns"
_CONSTANT = "constant column"
_COLLINEAR = "collinear with other columns"
_DUMMIES = 'collinear, as a full set of dummies is: use OneHotEncoder(drop="first")'
_FLAGGED = "only flagged rows determine it"
_ONE_GROUP = "one group alone determines it"
_SEPARATED = "the classes do not overlap along it"
_DROPPED = "set to 0 by alpha, which does not show that it has no effect"
_SELECTED = "selected and shrunk by alpha"
_AT_BOUND = "held at a bound"
_DRIFT = "shrunk for drift, which the interval does not cover"
_GAP = "its error is mostly the gap to a smooth fit without a penalty"
_CLEAR_GAP = 3.0  # in that fit's standard errors


def why_undetermined(
    state: FittedState, table: Table, design: Design, errors: Array, degrees: Array
) -> Array:
    """For the infinite `errors` of a fit to `design`, which has the kept rows of the `table`."""
    notes = np.full(errors.shape, "", dtype=object)
    if np.isfinite(errors).all():
        return notes
    basis, free = design.span()
    if len(design.counts) <= basis.shape[1]:
        return notes + FEW_ROWS
    notes[np.isinf(errors)] = _SEPARATED if state.coding.task == "classes" else FEW_ROWS
    notes[degrees == 0] = _ONE_GROUP
    if free.any():
        features, ones = table.features(), np.ones(len(table))
        always = Design.of(features, ones, ones, state.settings.fit_intercept).span()[1]
        constant, two_valued = _kinds(features, len(free))
        dummies = two_valued & always
        dummies[features.shape[1] :] = dummies.any()  # the intercept is their sum
        causes = np.select(
            [~always, constant, dummies], [_FLAGGED, _CONSTANT, _DUMMIES], _COLLINEAR
        )
        notes[:, free] = causes[free]
    return notes


def _kinds(features: Matrix, n_coefficients: int) -> tuple[Array, Array]:
    """Which columns have one value, and which two. The intercept counts as neither."""
    kinds = np.zeros((2, n_coefficients), dtype=bool)
    for block in row_blocks(0, *features.shape[::-1]):
        cells = to_dense(features[:, block])
        constant = (cells == cells[0]).all(axis=0)
        kinds[:, block] = constant, has_at_most_two_values(cells) & ~constant
    return kinds[0], kinds[1]


def restraint_notes(state: FittedState, alpha: float | Array) -> tuple[Array, Array]:
    """Those on `alpha`, bounds and drift, and which coefficients one of them holds at a point."""
    slopes, settings = state.slopes, state.settings
    penalised = np.reshape(alpha, (-1, 1)) > 0
    drifts = np.False_ if settings.drift is None else settings.drift > 0
    bounds = np.full((2, 1, 1), np.inf) if settings.coef_bounds is None else settings.coef_bounds
    at_bound = (slopes <= bounds[0]) & np.isfinite(bounds[0]) | (slopes >= bounds[1])
    notes = joined(
        np.where(at_bound, _AT_BOUND, ""),
        np.where(penalised & ~at_bound, np.where(slopes == 0, _DROPPED, _SELECTED), ""),
        np.where(drifts, _DRIFT, ""),
    )
    held = at_bound | (penalised | drifts) & (slopes == 0)
    intercepts = (0, 0), (0, int(settings.fit_intercept))
    return np.pad(notes, intercepts, constant_values=""), np.pad(held, intercepts)


def gap_notes(coef: Array, reference: Estimate) -> Array:
    """A flat or much shrunk fit can have a large error where the rows are clear."""
    gaps = np.abs(coef - reference.coef)
    is_clear = gaps > _CLEAR_GAP * reference.std_error
    return np.where(is_clear & (reference.std_error > 0), _GAP, "")


def joined(*notes: Array) -> Array:
    return reduce(np.frompyfunc(lambda a, b: f"{a}; {b}" if a and b else a + b, 2, 1), notes)
