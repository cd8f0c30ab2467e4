"""Where the optimum is a constant, the solver's slopes are rounding noise. This replaces them.

With a rare class, the hinge's optimum calls every row common. Its scores must still rank the rows,
so they get a trace of the pilot's slopes. A regression of a constant gets exact zeros. The caller
certifies the model that results.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import pdist

from .._arrays import Array

# In the metric's units. That is a hundred times the noise at the default tolerance, and about what
# the replacement adds to the risk.
_TRACE = 1e-4


def without_noise(model: Array, ranking: Array) -> Array:
    """`model` itself if it is not flat. `ranking` holds slopes, or zeros to rank nothing."""
    if not ranking.any():
        flat = np.abs(model).max(axis=1, keepdims=True) < _TRACE
        return np.where(flat, 0.0, model) if flat.any() else model
    slopes = model[:, :-1]
    # Joint scores matter only by their differences.
    leads = pdist(slopes) if len(slopes) > 1 else np.linalg.norm(slopes, axis=1)
    if leads.min() >= _TRACE:
        return model
    slopes = slopes * (leads.max() >= _TRACE) + _TRACE * ranking / np.abs(ranking).max()
    return np.column_stack([slopes, model[:, -1]])
