"""Standard errors for rows that come in groups, and are independent only between the groups.

Take coordinates in which the Hessian is the identity. Let s be a group's summed gradient, and M its
part of the Hessian. Leaving the group out moves the fit by (I - M)⁻¹ s, to first order, and the
squares of those moves add up to the variance. That is the jackknife, or CR3. The plain sandwich
uses s alone, which is far too small for a large group, as the fit leans towards it.

References: Bell and McCaffrey (2002), Bias reduction in standard errors for linear regression with
multi-stage samples, Survey Methodology 28. Carter, Schnepel and Steigerwald (2017), Asymptotic
behavior of a t-test robust to cluster heterogeneity, Review of Economics and Statistics 99.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._arrays import Array, Matrix, row_blocks
from .design import Design

_ALONE = 1e-6  # a group that leaves the others less of a direction's curvature has all of it


def clustered_errors(
    design: Design, root: Array, axes: Array, curvatures: Array, pulls: Array
) -> tuple[Array, Array, Array]:
    """The standard errors, their degrees of freedom, and their ratios to the plain sandwich's.

    `root` leads to those coordinates, and each column of `axes` is a coefficient in them.
    """
    sums = np.zeros((6, axes.shape[1]))
    for rows, shares in _by_size(design.groups, len(root)):
        points = (design.columns[rows.ravel()] @ root).reshape(*rows.shape, -1)
        weights = shares * design.weights[rows]
        gradients = np.einsum("gi,gij->gj", weights * pulls[rows], points)
        points *= np.sqrt(weights * curvatures[rows])[..., None]
        _, roots, directions = np.linalg.svd(points, full_matrices=False)
        alone = 1 - roots**2 < _ALONE
        # What such a group's gradient has along that direction is rounding, and is dropped.
        gains = np.where(alone, 0.0, 1 / np.maximum(1 - roots**2, _ALONE)) - 1
        along = gains * np.einsum("gkj,gj->gk", directions, gradients)
        moves = (gradients + np.einsum("gk,gkj->gj", along, directions)) @ axes
        parts = (directions.reshape(-1, len(axes)) @ axes).reshape(*roots.shape, -1) ** 2
        curvature = np.einsum("gk,gkj->gj", roots**2, parts)
        terms = moves**2, moves**4, (gradients @ axes) ** 2, curvature, curvature**2
        sums += np.sum([*terms, np.einsum("gk,gkj->gj", alone, parts)], axis=1)
    variances, spreads, plain, curvature, unevenness, lone = sums
    # Satterthwaite's rule, for the groups' terms as they are and as their curvatures predict them.
    # The second less 1 is the usual count for groups that are all alike.
    freedom = np.minimum(3 * _ratio(variances**2, spreads), _ratio(curvature**2, unevenness) - 1)
    freedom = np.where(lone > _ALONE * curvature, 0.0, np.maximum(freedom, 1.0))
    return np.sqrt(variances), freedom, np.sqrt(_ratio(variances, plain))


def _by_size(groups: Matrix, width: int) -> Iterator[tuple[Array, Array]]:
    """Batches of groups that have equally many rows: those rows, and the groups' shares of them."""
    sizes = np.diff(groups.indptr)
    for size in np.unique(sizes[sizes > 0]):
        starts = groups.indptr[:-1][sizes == size]
        for block in row_blocks(0, len(starts), size * width):
            places = starts[block, None] + np.arange(size)
            yield groups.indices[places], groups.data[places]


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.ones(len(above)), where=below > 0)
