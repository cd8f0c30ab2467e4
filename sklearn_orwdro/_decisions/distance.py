"""The outlier-robust Wasserstein distance between two samples."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from .._arrays import Array
from .._validation.parameters import Interval, check_choice, check_shared
from .samples import read_sample

_MAX_PAIRS = 1_000_000  # each is an unknown of the linear program
_METRICS = {1: "cityblock", 2: "euclidean", np.inf: "chebyshev"}

# HiGHS has absolute tolerances, so costs are capped and put in units of the answer. A cap that the
# best plan does not touch changes nothing.
_LARGEST_COST = 1e9
_LEAST_ANSWER = 0.01  # a smaller optimum has too few digits, and is solved again in its own unit
_CAP_HEADROOM = 1.5  # the next cap, over the longest move of the last plan
_AT_THE_CAP = 2  # a cap within this factor of the longest move leaves no smaller unit to try
_MASS_TOLERANCE = 1e-10  # the tightest that HiGHS takes
_MAX_RESCALINGS = 30  # each gains up to nine decades of cost


def robust_wasserstein_distance(
    samples: ArrayLike,
    reference: ArrayLike,
    *,
    epsilon: float,
    p: float = 1,
    norm: float = 2,
    one_sided: bool = False,
    sample_weight: ArrayLike | None = None,
    reference_weight: ArrayLike | None = None,
) -> float:
    """Compute the outlier-robust Wasserstein distance between two samples.

    The two-sided distance removes a mass `epsilon` from each sample and transports the remaining
    ``1 - epsilon``, without renormalising. The one-sided distance removes it from `samples` alone,
    renormalises, and transports the rest onto all of `reference`; this is the distance that `rho`
    bounds in :class:`AmbiguitySet`. Both are linear programs, solved by HiGHS.

    Parameters
    ----------
    samples : array-like of shape (n_samples, n_dimensions) or (n_samples,)
        The first sample.
    reference : array-like of shape (n_reference, n_dimensions) or (n_reference,)
        The second sample. ``n_samples * n_reference`` may be at most 1,000,000.
    epsilon : float in [0, 1)
        The mass to remove. At 0 both forms are the plain Wasserstein distance.
    p : float, default=1
        The order, at least 1.
    norm : {2, 1, np.inf}, default=2
        The norm that measures transport.
    one_sided : bool, default=False
        Whether only `samples` holds outliers.
    sample_weight : array-like of shape (n_samples,), default=None
        The relative masses of `samples`.
    reference_weight : array-like of shape (n_reference,), default=None
        The relative masses of `reference`.

    Returns
    -------
    float
        The distance.

    Examples
    --------
    >>> from sklearn_orwdro.ambiguity import robust_wasserstein_distance
    >>> dirty, clean = [0, 1, 2, 99], [1, 2, 3]
    >>> round(robust_wasserstein_distance(dirty, clean, epsilon=0.25, one_sided=True), 6)
    1.0
    """
    first, supply = read_sample(samples, sample_weight, "samples")
    second, demand = read_sample(reference, reference_weight, "reference", "reference_weight")
    first, supply = first[supply > 0], supply[supply > 0]
    second, demand = second[demand > 0], demand[demand > 0]
    check_shared(p=p, norm=norm)
    check_choice("epsilon", epsilon, Interval(0, 1, "[)"))
    if first.shape[1] != second.shape[1]:
        raise ValueError(
            f"samples has {first.shape[1]} columns and reference has {second.shape[1]}, but they "
            "must have the same."
        )
    if len(first) * len(second) > _MAX_PAIRS:
        raise ValueError(
            f"{len(first):,} x {len(second):,} pairs of points exceed the limit of {_MAX_PAIRS:,}. "
            "Subsample, or merge close points and pass their weights."
        )
    distances = cdist(first, second, _METRICS[norm])
    if one_sided:
        return _partial_transport(distances, supply / (1 - epsilon), demand, 1.0, p)
    return _partial_transport(distances, supply, demand, 1 - epsilon, p)


def _partial_transport(
    distances: Array, supply: Array, demand: Array, mass: float, p: float
) -> float:
    """The least cost, to the power 1 / p, of moving `mass` within the supplies and demands."""
    n, m = distances.shape
    margins = sparse.vstack(
        [sparse.kron(sparse.eye(n), np.ones((1, m))), sparse.kron(np.ones((1, n)), sparse.eye(m))]
    )
    distances, span = distances.ravel(), _LARGEST_COST ** (1 / p)
    scale = np.median(distances) or distances.max()
    for _ in range(_MAX_RESCALINGS):
        if scale == 0:
            return 0.0
        result = linprog(
            np.minimum(distances / scale, span) ** p,
            A_ub=margins,
            b_ub=(n + m) * np.concatenate([supply, demand]),
            A_eq=np.ones((1, n * m)),
            b_eq=[(n + m) * mass],
            method="highs-ds",
            options={"presolve": False, "primal_feasibility_tolerance": _MASS_TOLERANCE},
        )
        if not result.success:
            break
        used = result.x > _MASS_TOLERANCE
        longest = distances[used].max(initial=0.0)
        shares = result.x[used] / (n + m)
        found = longest and longest * (shares @ (distances[used] / longest) ** p) ** (1 / p)
        if longest <= span * scale and found >= scale * _LEAST_ANSWER ** (1 / p):
            return float(found)
        if longest <= span * scale and scale <= _AT_THE_CAP * longest / span:
            return float(found)  # a tiny mass goes far, and a smaller unit would cap it
        scale = max(found, _CAP_HEADROOM * longest / span)
    raise RuntimeError(f"HiGHS did not settle the transport problem: {result.message}")
