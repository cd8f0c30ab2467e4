"""The rows behind a table of coefficients: how they were drawn, and what they determine."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array, Matrix, row_blocks, weighted_gram
from .calibration_sample import row_count

# Of the largest eigenvalue, for columns of equal length. It is well above rounding, because here no
# ridge holds a direction that was taken for real by mistake.
_LEAST_EIGENVALUE = 1e-12
_NO_EFFECT = 1e-6  # of a coefficient's unit; a free direction that moves it less is rounding


class Design(NamedTuple):
    """Rows whose scores are `columns @ model`, with the coefficients `to_coef @ model`."""

    columns: Matrix
    to_coef: Array
    counts: Array  # how many rows each one stands for
    factors: Array  # further weights, which add no information
    groups: Matrix | None = None  # (groups, rows), the share of each row that a group holds

    @classmethod
    def of(cls, X: Matrix, counts: Array, factors: Array, fit_intercept: bool) -> Design:
        """Centred, and scaled to equal mean sizes."""
        shares, to_coef = counts / counts.sum(), np.eye(X.shape[1] + fit_intercept)
        if fit_intercept:
            X, center = _centred_with_ones(X)
            to_coef[-1, :-1] = -center
        lengths = shares @ abs(X)
        units = 1 / np.where(lengths > 0, lengths, 1.0)
        columns = sparse.csr_array(X.multiply(units)) if sparse.issparse(X) else X * units
        return cls(columns, to_coef * units, counts, factors)

    @property
    def weights(self) -> Array:
        return self.counts * self.factors

    def take(self, index: Array) -> Design:
        groups = None if self.groups is None else self.groups[:, index]
        counts, factors = self.counts[index], self.factors[index]
        return Design(self.columns[index], self.to_coef, counts, factors, groups)

    def in_units(self, units: Array) -> Design:
        """For targets that are divided by `units` (n,). Each row's gradient stays as large."""
        columns = self.columns
        if sparse.issparse(columns):
            columns = sparse.csr_array(columns.multiply(1 / units[:, None]))
        else:
            columns = columns / units[:, None]
        return self._replace(columns=columns, factors=self.factors * units)

    def span(self) -> tuple[Array, Array]:
        """A basis of the models that the rows tell apart, and the coefficients that they do not.

        The basis makes the weighted Gram matrix the identity.
        """
        gram = weighted_gram(self.columns, self.weights)
        lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        values, axes = np.linalg.eigh(gram / lengths / lengths[:, None])
        null = values <= _LEAST_EIGENVALUE * values[-1]
        effects = self.to_coef / lengths
        effects /= np.abs(effects).max(axis=1, keepdims=True)
        free = np.linalg.norm(effects @ axes[:, null], axis=1) > _NO_EFFECT
        return axes[:, ~null] / np.sqrt(values[~null]) / lengths[:, None], free

    def leverages(self, root: Array) -> Array:
        blocks = row_blocks(0, *self.columns.shape)
        return np.concatenate([((self.columns[rows] @ root) ** 2).sum(axis=1) for rows in blocks])


def _centred_with_ones(X: Matrix) -> tuple[Matrix, Array]:
    """About the medians: a constant column becomes exactly 0, and a sparse one stays sparse."""
    ones = np.ones((X.shape[0], 1))
    if not sparse.issparse(X):
        center = np.median(X, axis=0)
        return np.hstack([X - center, ones]), center
    center = np.zeros(X.shape[1])
    filled = np.flatnonzero(2 * np.bincount(X.indices) >= len(ones))
    center[filled] = np.median(X[:, filled].toarray(), axis=0)
    centred = X - sparse.csr_array(ones) @ sparse.csr_array(center[None])
    return sparse.csr_array(sparse.hstack([centred, ones])), center


class Sampling(NamedTuple):
    """A distinct row's weight is its count times its factor."""

    counts: Array  # how many observations it is worth
    factors: Array
    groups: Matrix | None  # (groups, rows), the share of each row's weight that a group holds

    @classmethod
    def of(
        cls, position: Array, weights: Array, weight_type: str | None, codes: Array | None
    ) -> Sampling:
        """`position` is the table's. `weights` and the groups' `codes` are the given rows'.

        Merged rows with the sampling weights w add Σ w to a gradient and Σ w² to its variance. So
        do (Σ w)² / Σ w² rows of the weight Σ w² / Σ w, which is Kish's effective count.
        """
        used = position >= 0
        position, weights = position[used], weights[used]
        largest = np.zeros(position.max() + 1)
        np.maximum.at(largest, position, weights)
        shares = weights / largest[position]  # so that neither sums nor squares leave the range
        sums = np.bincount(position, shares)
        shares, merged = shares / sums[position], sums * (largest / largest.max())
        groups = None if codes is None else _membership(codes[used], position, shares)
        if weight_type == "sampling":
            counts = 1 / np.bincount(position, shares**2)
            return cls(counts, merged / counts, groups)
        counts = merged * (row_count(weights, len(merged)) / merged.sum())
        return cls(counts, np.ones(len(counts)), groups)

    def resampled(self, rng: np.random.Generator) -> Array:
        """Weights for the distinct rows, from an exponential one for each observation or group."""
        if self.groups is None:
            return rng.gamma(self.counts) * self.factors
        return (
            (rng.exponential(size=self.groups.shape[0]) @ self.groups) * self.counts * self.factors
        )


def _membership(codes: Array, position: Array, shares: Array) -> Matrix:
    """The groups are sorted by their rows, so that neither labels nor row order change a draw."""
    groups = sparse.csr_array((shares, (np.unique(codes, return_inverse=True)[1], position)))
    rows, parts = (np.split(each, groups.indptr[1:-1]) for each in (groups.indices, groups.data))
    keys = [(own.tolist(), part.round(9).tolist()) for own, part in zip(rows, parts, strict=True)]
    return groups[sorted(range(len(keys)), key=keys.__getitem__)]
