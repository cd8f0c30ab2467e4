"""Multinomial logistic regression under a ridge, on rows that are already chosen."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize

from .._arrays import Array, Matrix, dot, row_blocks
from .box_lasso import BoxLasso

_MAX_STEPS = 100  # the ridge keeps the problem well conditioned, and few fits need half of these
_GRADIENT_TOLERANCE = 1e-5  # of the mean loss; the slopes are then far within their sampling error
_ONE_THREAD_PRODUCTS = 2**18  # multiplications; OpenBLAS shares a larger product out


@dataclass(frozen=True)
class Classes:
    """Labels to fit by the scores W ((features - origin) / units) + b, with a ridge of 1 on W."""

    features: Matrix
    labels: Array
    n_classes: int
    origin: Array
    units: Array
    fit_intercept: bool
    bounds: BoxLasso | None = None  # on W; it has no weights
    stretch: Array | float = 1.0  # the steps are taken in W times this, which changes no optimum

    @cached_property
    def own_cells(self) -> Array:
        """Where each row's own class stands in a flattened (classes, rows) array."""
        return self.labels.astype(np.intp) * len(self.labels) + np.arange(len(self.labels))

    @cached_property
    def blocks(self) -> list[tuple[slice, Matrix]]:
        """Rows so few that their products with a model wake none of NumPy's threads.

        SciPy's L-BFGS has threads of its own. Taking turns with those made a fit ten times as slow.
        """
        if sparse.issparse(self.features):
            return [(slice(None), self.features)]
        width = self.n_classes * len(self.units)
        spans = row_blocks(0, len(self.labels), width, _ONE_THREAD_PRODUCTS)
        return [(rows, self.features[rows]) for rows in spans]

    def scores(self, model: Array) -> Array:
        """(classes, rows), for a model of shape (classes, features + 1)."""
        slopes = model[:, :-1] / self.units
        scores = np.empty((self.n_classes, len(self.labels)))
        for rows, features in self.blocks:
            scores[:, rows] = slopes @ features.T
        scores += (model[:, -1] - slopes @ self.origin)[:, None]
        return scores

    def losses(self, model: Array) -> tuple[Array, Array]:
        """Each row's log loss, and the probabilities (classes, rows)."""
        scores = self.scores(model)
        scores -= scores.max(axis=0)
        own, odds = scores.take(self.own_cells), np.exp(scores, out=scores)
        totals = odds.sum(axis=0)
        odds /= totals
        return np.log(totals) - own, odds

    def blank_model(self) -> Array:
        return np.zeros((self.n_classes, len(self.units) + 1))

    def fit(self, weights: Array, start: Array) -> Array:
        """A weight of 1 is one row's worth against the ridge."""
        total, sizes = weights.sum(), np.ones(start.shape)
        sizes[:, :-1] = self.stretch

        def objective(flat: Array) -> tuple[float, Array]:
            model, gradient = flat.reshape(start.shape) / sizes, np.empty(start.shape)
            losses, errors = self.losses(model)
            errors.reshape(-1)[self.own_cells] -= 1
            errors *= weights
            sums, slopes = errors.sum(axis=1), model[:, :-1]
            products = sum(errors[:, rows] @ features for rows, features in self.blocks)
            gradient[:, :-1] = (products - np.outer(sums, self.origin)) / self.units + slopes
            gradient[:, -1] = sums * self.fit_intercept
            value = dot(weights, losses) + dot(slopes, slopes) / 2
            return value / total, (gradient / sizes).ravel() / total

        bounds, first = None, (start * sizes).ravel()
        if self.bounds is not None:
            lower, upper = np.full(start.shape, -np.inf), np.full(start.shape, np.inf)
            lower[:, :-1], upper[:, :-1] = self.bounds.lower, self.bounds.upper
            bounds = Bounds((lower * sizes).ravel(), (upper * sizes).ravel())
        options = {"maxiter": _MAX_STEPS, "gtol": _GRADIENT_TOLERANCE, "ftol": 0.0}
        fit = minimize(
            objective, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return fit.x.reshape(start.shape) / sizes
