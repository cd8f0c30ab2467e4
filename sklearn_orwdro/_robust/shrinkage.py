"""Chooses a penalty from the rows, where they are too few to fix the slopes: a ridge or a lasso.

Every candidate is scored by its leave-one-out residuals. A ridge's are exact. A lasso's are those
of least squares on its selected columns, which holds as long as leaving a row out changes no sign.

References: Tibshirani (1996), Regression shrinkage and selection via the lasso, JRSS B 58.
Rahnama Rad and Maleki (2020), A scalable estimate of the out-of-sample prediction error via
approximate leave-one-out cross-validation, JRSS B 82.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array, dot, scale_columns, to_dense
from .box_lasso import JITTER, BoxLasso, cholesky, minimise_quadratic
from .ridge import CONSTANT, Regression
from .ridge_path import LeaveOneOut, RidgePath, standard_deviations

_ROWS_PER_COLUMN = 5  # with more, no penalty can take over about a tenth off the error
_RIDGES = np.logspace(-6, 4, 31)  # for each row, on standardised columns
_LASSOS = np.logspace(-0.1, -3.5, 24)  # over the least penalty that leaves no slope
_LEAST_RIDGE = 1e-8  # beside a lasso; it shares a slope out among copies of a column
_MOST_SELECTED = 400  # columns; a fit that needs more is not sparse, and the ridge serves
_MOST_BOUNDED = 2000  # columns; a ridge within bounds needs their whole Gram matrix
_SELECTED_SHARE = 0.7  # of the rows; past it a lasso's leave-one-out residuals are mostly chance
_ENTERING = 20  # columns that may join the selected ones at a time
_PATIENCE = 8  # steps along the lasso's path without a better score
_CAP = 4.0  # a row counts up to so many times the best mean error
# The best of many scores is too good by chance, and the more so for a freer fit. A fit with a
# degree of freedom for each row has this added to the logarithm of its score; a lasso twice that.
_OPTIMISM = 0.3


class Shrunk(NamedTuple):
    slopes: Array
    intercept: float
    errors: Array  # the leave-one-out residuals; a row without weight has its plain one
    leverages: Array  # see LeaveOneOut
    lasso: float  # on standardised columns, beside half of the sum of squares; 0 for a ridge
    ridge: Array  # for each column, the ridge that gives the same fit; inf for one left out
    degrees_of_freedom: float


def is_wide(n_rows: float, n_features: int) -> bool:
    return n_rows < _ROWS_PER_COLUMN * (n_features - 1)


def shrunk_fit(
    design: Regression, weights: Array, lasso: float | None = None, power: int = 1
) -> Shrunk:
    """The best candidate within the design's bounds, by this `power` of its errors.

    A given `lasso` is used as it is, and one of 0 asks for a ridge.
    """
    rows = design.weights * (weights > 0)
    deviations = standard_deviations(design.features, rows)
    units = 1 / np.where(deviations > CONSTANT, deviations, np.inf)
    anchor = design.anchor and (design.anchor[0] * units, design.anchor[1])
    term = design.bounds or BoxLasso.none(len(units))
    term = term.in_units(np.where(units > 0, units, 1.0))
    features = scale_columns(design.features, units)
    standard = Regression(features, design.targets, weights, anchor, bounds=term)

    dense = None if lasso else _best_ridge(standard, rows, power)
    found = [dense] if dense else []
    if lasso != 0 or not found:
        found += _lasso_path(standard, rows, lasso or None, power)
    best = found[-1] if lasso else found[int(_scores(found, rows, power).argmin())]
    slopes = best.slopes * np.where(units > 0, units, 1.0)
    ridge = np.where(units > 0, best.ridge * np.maximum(deviations, CONSTANT) ** 2, np.inf)
    intercept = best.intercept - design.features[:1] @ slopes + features[:1] @ best.slopes
    return best._replace(slopes=slopes, intercept=float(intercept[0]), ridge=ridge)


def _scores(fits: list[Shrunk], rows: Array, power: int) -> Array:
    """For each fit, the logarithm of its mean capped leave-one-out error, plus `_OPTIMISM`.

    `rows` (n,) are the weights of that mean. The least score is best.
    """
    sizes, shares = np.abs([fit.errors for fit in fits]), rows / rows.sum()
    means = (np.minimum(sizes, _CAP * (sizes @ shares).min()) ** power @ shares) ** (1 / power)
    df = np.array([fit.degrees_of_freedom * (1 + (fit.lasso > 0)) for fit in fits])
    return np.log(means + np.finfo(float).tiny) + _OPTIMISM * df / np.count_nonzero(rows)


def _best_ridge(design: Regression, rows: Array, power: int) -> Shrunk | None:
    """The one of `_RIDGES` with the least score, or None if bounds bind too many columns."""
    path = RidgePath(design.features, design.targets[:, None], design.weights, design.anchor)
    ridges, none = _RIDGES * rows.sum(), np.zeros(0)
    candidates = zip(path.leave_one_out(ridges), path.degrees_of_freedom(ridges), strict=True)
    fits = [
        Shrunk(none, 0.0, each.residuals[:, 0], each.leverages, 0.0, none, df)
        for each, df in candidates
    ]
    best = int(_scores(fits, rows, power).argmin())
    slopes, ridge = path.slopes(ridges[best])[:, 0], ridges[best]
    if design.bounds and (design.bounds.clip(slopes) != slopes).any():
        if len(slopes) > _MOST_BOUNDED:
            return None
        return _Lasso(design).fit(0.0, ridge, design.bounds.clip(np.zeros_like(slopes)))
    intercept = np.ravel(path.level)[0] - path.given_origin @ slopes
    return fits[best]._replace(
        slopes=slopes, intercept=intercept, ridge=np.full(len(slopes), ridge)
    )


def _lasso_path(design: Regression, rows: Array, last: float | None, power: int) -> list[Shrunk]:
    """From the penalty that leaves no slope down to `last`, or for as long as that pays."""
    solver, n = _Lasso(design), int(np.count_nonzero(rows))
    slopes, fits = solver.term.clip(np.zeros(design.features.shape[1])), []
    penalties = _LASSOS * np.abs(solver.gradient(slopes)).max()
    for lasso in penalties if last is None else [*penalties[penalties > last], last]:
        fit = solver.fit(lasso, _LEAST_RIDGE, slopes)
        slopes = fit.slopes
        if last is not None or fit.degrees_of_freedom <= _SELECTED_SHARE * n:
            fits.append(fit)
        if last is None and (
            fit.degrees_of_freedom >= min(n - 1, _MOST_SELECTED)
            or len(fits) > _PATIENCE + (_scores(fits, rows, power).argmin() if fits else 0)
        ):
            break
    return fits


class _Lasso:
    """Weighted least squares under both penalties, solved on a growing set of columns."""

    def __init__(self, design: Regression) -> None:
        features, weights = design.features, design.weights
        self.features = sparse.csc_array(features) if sparse.issparse(features) else features
        means: Any = (
            weights @ features / weights.sum(),
            dot(weights, design.targets) / weights.sum(),
        )
        point: Any = design.anchor or means
        self.origin, self.level = point
        self.targets, self.weights = design.targets - self.level, weights
        self.at_origin = (design.anchor is None) / weights.sum()
        self.term = design.bounds or BoxLasso.none(features.shape[1])

    def columns(self, index: Array) -> Array:
        return to_dense(self.features[:, index]) - self.origin[index]

    def residuals(self, slopes: Array) -> Array:
        used = np.flatnonzero(slopes)
        return self.targets - self.columns(used) @ slopes[used]

    def gradient(self, slopes: Array) -> Array:
        weighted_residuals = self.weights * self.residuals(slopes)
        return weighted_residuals.sum() * self.origin - weighted_residuals @ self.features

    def fit(self, lasso: float, ridge: float, slopes: Array) -> Shrunk:
        """Minimises (Σ w r² + ridge ‖b‖²) / 2 + lasso ‖b‖₁ within the bounds, from `slopes` (d,).

        Columns that break the optimality conditions join the chosen ones until none is left.
        """
        term, slopes = self.term._replace(weights=np.full(len(slopes), lasso)), slopes.copy()
        chosen, is_solved = slopes != 0, False
        while True:
            gradient = self.gradient(slopes) + ridge * slopes
            falls = np.abs(term.descent(slopes, gradient)) * ~chosen
            entering = np.flatnonzero(falls > 0)
            if is_solved and not len(entering):
                break
            most = _ENTERING if lasso else len(entering)
            chosen[entering[np.argsort(-falls[entering], kind="stable")[:most]]] = True
            index = np.flatnonzero(chosen)
            columns = self.columns(index)
            hessian = (columns.T * self.weights) @ columns + ridge * np.eye(len(index))
            before = slopes[index]
            slopes[index] = minimise_quadratic(hessian, gradient[index], before, term.take(index))
            is_solved = True
        free = term.is_inside(slopes)[index]
        factor = cholesky(hessian[np.ix_(free, free)], JITTER * hessian.diagonal()[free])
        leverages = (np.linalg.solve(factor.T, columns[:, free].T) ** 2).sum(axis=0)
        residuals = self.residuals(slopes)[:, None]
        errors, _, unseen = LeaveOneOut.of(residuals, leverages + self.at_origin, self.weights)
        with np.errstate(divide="ignore", invalid="ignore"):
            ridges = np.where(slopes != 0, ridge + lasso / np.abs(slopes), np.inf)
        intercept = self.level - self.origin @ slopes
        degrees_of_freedom = dot(self.weights, leverages)
        return Shrunk(slopes, intercept, errors[:, 0], unseen, lasso, ridges, degrees_of_freedom)
