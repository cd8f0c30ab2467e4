"""Binary logistic regressions under a ridge, and their approximate leave-one-out scores.

A row with the weight w, the score s, the probability p and the target t has the curvature
c = w p (1 - p). Let q = xᵀH⁻¹x, for the Hessian H of the penalised loss. Taking the weight u off
that row, and making one Newton step, moves its score to

    s + u (p - t) q / (1 - u p (1 - p) q).

Reference: Rahnama Rad and Maleki (2020), A scalable estimate of the out-of-sample prediction error
via approximate leave-one-out cross-validation, JRSS B 82.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrs, dtrtri
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import expit

from .._arrays import Array, Matrix, dot, join_columns, row_blocks, to_dense, weighted_gram
from .box_lasso import JITTER, cholesky
from .ridge import hat_complements

_INTERCEPT_RIDGE = 0.01  # ten in log odds is ordinary, and a class of one row still has an optimum
_FACTORED_COLUMNS = 100  # past this, conjugate gradients find a step sooner than a factorisation
_CG_STEPS, _CG_TOLERANCE = 50, 0.03  # an inexact step still descends, and the next one mends it
_NEWTON_STEPS, _HALVINGS = 30, 30  # from a neighbour on the path, two or three steps do
_SETTLED = 0.02  # a full step that gains about this much log likelihood is the last
_FLATTEST = 1e-7  # of p (1 - p); a wide table's leverages are divided by it


class LogisticPath:
    """The rows' features (n, d), their positive weights (n,), and what all their fits share.

    A model holds d slopes, and then an intercept if there is one. A weight of 1 is one row's worth
    against the ridge.
    """

    def __init__(self, features: Matrix, weights: Array, fit_intercept: bool) -> None:
        self.n_slopes, self.weights = features.shape[1], weights
        ones = np.ones((len(weights), 1))
        self.design = join_columns(features, ones) if fit_intercept else features

    def blank_model(self, targets: Array) -> Array:
        """No slopes, and the intercept that goes with that."""
        model = np.zeros(self.design.shape[1])
        odds = (dot(self.weights, targets) + 0.5) / (dot(self.weights, 1 - targets) + 0.5)
        model[self.n_slopes :] = np.log(odds)
        return model

    def gradient(self, targets: Array, scores: Array) -> Array:
        """Of the summed loss, without the ridge."""
        return (self.weights * (expit(scores) - targets)) @ self.design

    def fit(self, targets: Array, ridge: float, model: Array) -> Array:
        """By Newton's method from `model`, for targets (n,) of 0 and 1."""
        ridges, signs = self._ridges(ridge), 1 - 2 * targets

        def objective(model: Array, scores: Array) -> float:
            return dot(self.weights, softplus(signs * scores)) + dot(ridges, model**2) / 2

        scores = self.design @ model
        for _ in range(_NEWTON_STEPS):
            gradient = self.gradient(targets, scores) + ridges * model
            step = -self._solve(self.weights * _variances(scores), ridges, gradient)
            if -dot(gradient, step) <= 2 * _SETTLED:
                return model + step
            value, change = objective(model, scores), self.design @ step
            for length in 0.5 ** np.arange(_HALVINGS):
                if objective(model + length * step, scores + length * change) < value:
                    break
            model, scores = model + length * step, scores + length * change
        return model

    def left_out_shifts(self, targets: Array, scores: Array, ridge: float, units: Array) -> Array:
        """(n,): how each row's score changes if the fit loses the weight `units` of that row."""
        variances = _variances(scores)
        leverages = self._leverages(self.weights * variances, ridge)
        complements = hat_complements(np.minimum(units, self.weights) * variances * leverages)
        return units * (expit(scores) - targets) * leverages / complements

    def _ridges(self, ridge: float) -> Array:
        return np.where(np.arange(self.design.shape[1]) < self.n_slopes, ridge, _INTERCEPT_RIDGE)

    def _solve(self, curvatures: Array, ridges: Array, gradient: Array) -> Array:
        """Newton's step H⁻¹ `gradient`, for H = Xᵀ diag(`curvatures`) X + diag(`ridges`).

        Many columns take conjugate gradients, with H's diagonal for a preconditioner.
        """
        design, shape = self.design, (len(ridges), len(ridges))
        if len(ridges) <= _FACTORED_COLUMNS:
            return dpotrs(_factor(weighted_gram(design, curvatures), ridges), gradient)[0]
        if sparse.issparse(design):
            diagonal = ridges + curvatures @ design.power(2)
        else:
            diagonal = ridges + np.einsum("i,ij,ij->j", curvatures, design, design)
        hessian = LinearOperator(
            shape, lambda v: (curvatures * (design @ v)) @ design + ridges * v, dtype=float
        )
        jacobi = LinearOperator(shape, lambda v: v / diagonal, dtype=float)
        return cg(hessian, gradient, rtol=_CG_TOLERANCE, maxiter=_CG_STEPS, M=jacobi)[0]

    @cached_property
    def _products(self) -> Array:
        """(n, n), of the rows' features."""
        features = self.design[:, : self.n_slopes]
        return to_dense(features @ features.T)

    def _leverages(self, curvatures: Array, ridge: float) -> Array:
        """(n,): q, by one factorisation in the columns or in the rows, whichever are fewer."""
        n, width = self.design.shape
        if n < width:
            # With K = X R⁻¹ Xᵀ for the ridges R, the hat matrix is I - (I + √C K √C)⁻¹.
            roots = np.sqrt(curvatures)
            kernel = self._products / ridge + (width - self.n_slopes) / _INTERCEPT_RIDGE
            kernel *= roots
            kernel *= roots[:, None]
            inverse = dtrtri(_factor(kernel, np.ones(n)), overwrite_c=True)[0]
            return np.maximum(1 - np.einsum("ij,ij->i", inverse, inverse), 0.0) / curvatures
        factor = _factor(weighted_gram(self.design, curvatures), self._ridges(ridge))
        inverse, spans = dtrtri(factor, overwrite_c=True)[0], row_blocks(0, n, width)
        if sparse.issparse(self.design):
            inverse = np.ascontiguousarray(inverse)
            whitened = (self.design[rows] @ inverse for rows in spans)
        else:  # a triangular product takes half the work
            whitened = (dtrmm(1.0, inverse, self.design[rows].T, trans_a=1).T for rows in spans)
        return np.concatenate([np.einsum("ij,ij->i", block, block) for block in whitened])


def softplus(values: Array) -> Array:
    """log(1 + exp(values)), several times as fast as `np.logaddexp`."""
    return np.maximum(values, 0.0) + np.log1p(np.exp(-np.abs(values)))


def _variances(scores: Array) -> Array:
    chances = expit(scores)
    return np.maximum(chances * (1 - chances), _FLATTEST)


def _factor(gram: Array, ridges: Array) -> Array:
    """The upper Cholesky factor of the Gram matrix plus a diagonal. It changes the former."""
    gram.flat[:: len(gram) + 1] += ridges
    return cholesky(gram, JITTER * gram.diagonal())
