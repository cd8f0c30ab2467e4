"""How the training rows were drawn, told in terms of the table's distinct rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array, Matrix
from .._uncertainty.genuine_rows import row_count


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
