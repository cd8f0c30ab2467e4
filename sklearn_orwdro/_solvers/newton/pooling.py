"""The small problem in which each pool of rows is one row.

In the trace class a row's gain is convex in (u, ‖u‖²). So replacing a pool of rows by their means
can only lower the dual, as can leaving out pieces, and the small optimum is a lower bound.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._arrays import Array
from ..._problem.feasibility import smallest_trace_sigma
from ..._problem.rows import Rows
from .dual import Dual


def pooled(dual: Dual, pools: Array) -> Dual:
    """`pools` numbers each row's pool, in the order of their groups."""
    problem = dual.problem
    target_slopes = np.pad(problem.score_map.target_slopes, ((0, 0), (0, 1)))
    score_map = replace(problem.score_map, target_slopes=target_slopes)
    return Dual(replace(problem, rows=_means(problem.rows, pools), score_map=score_map, key=None))


def meets_sigma(dual: Dual) -> bool:
    """Pooled rows move as one, so they may miss a sigma that the rows themselves can meet."""
    least = smallest_trace_sigma(dual.problem.rows, dual.ambiguity)
    return least <= dual.ambiguity.sigma * (1 - 1e-8 if dual.moves else 1 + 1e-12)


def _means(rows: Rows, pools: Array) -> Rows:
    """The pools' means, with one more coordinate that makes up their mean squared radii."""
    weights = np.bincount(pools, rows.weights)
    means = sparse.csc_array((rows.weights / weights[pools], pools, np.arange(len(rows) + 1)))
    if sparse.issparse(rows.features):
        means = means.tocsr()
    bounds = [pools[start:].min(initial=len(weights)) for start in rows.group_bounds]
    features, targets = means @ rows.features, means @ rows.targets
    small = Rows(features, targets, weights, np.array(bounds), rows.offsets)
    spread = np.sqrt(np.maximum(means @ rows.squared_radii - small.squared_radii, 0.0))
    return replace(small, targets=np.column_stack([targets, spread]))
