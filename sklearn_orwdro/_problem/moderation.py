"""Restates a problem with extreme parameters as one with the same optimum, in ordinary numbers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from .least_sigma import feasible_sigma, radius_summary
from .problem import Problem
from .rows import RowBlocks

# Raised to these, a weight or a radius changes no digit of the risk, and its powers stay floats.
_LEAST_WEIGHT = 1e-100
_LEAST_RHO = 1e-60  # over the radius of the near rows
_MARGIN = 10  # over the weight that just holds a coefficient, so that it is held firmly


def moderated(problem: Problem[Any]) -> Problem[Any]:
    """A solver takes its scales from rho and the term's weights, so extremes cost its digits."""
    rows, ambiguity, term = RowBlocks.of(problem.rows), problem.ambiguity, problem.term
    if 0 < ambiguity.rho < _LEAST_RHO:
        least = _LEAST_RHO * feasible_sigma(rows, ambiguity.epsilon, "trace")
        ambiguity = replace(ambiguity, rho=max(ambiguity.rho, least))
    if term:
        box = term.box
        if np.isinf(box.clip(np.zeros(1))).any():
            raise OverflowError("A bound forces a slope beyond the range of floats.")
        weights = np.clip(box.weights, _LEAST_WEIGHT, _MARGIN * _steepest_risk(problem, rows))
        term = replace(term, box=box._replace(weights=np.where(box.weights > 0, weights, 0.0)))
    return replace(problem, ambiguity=ambiguity, term=term if term and box.binds.any() else None)


def _steepest_risk(problem: Problem[Any], rows: RowBlocks) -> Array:
    """(d,), a bound on the risk's derivative in each of the term's coefficients.

    Any larger weight holds its coefficient at zero, or at the bound nearest zero. The derivative is
    at most the loss's steepness times the mean size of what the coefficient multiplies. A point's
    mean length is limited by the moment bound, and by the farthest row plus rho.
    """
    assert problem.term is not None
    ambiguity, score_map = problem.ambiguity, problem.score_map
    # The root of the dimension covers the covariance class, and a move in any norm.
    radius = min(ambiguity.sigma, radius_summary(rows)[1] + ambiguity.rho) * rows.dimension**0.5
    length = score_map.spreads.max() * radius + np.linalg.norm(score_map.anchors, axis=1).max()
    gains = np.ravel(abs(problem.term.unmixing).sum(axis=1))
    return np.abs(problem.pieces.slopes).max() * (length or 1.0) * gains
