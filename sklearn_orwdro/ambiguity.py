"""Outlier-robust Wasserstein DRO for your own loss and decision, and the distance behind it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial.distance import cdist
from sklearn.utils import Bunch, check_array

from . import RobustMean
from ._arrays import Array
from ._problem.ambiguity import Ambiguity
from ._problem.rows import FARTHEST, Rows
from ._solvers.conic import ConicSolver
from ._solvers.conic.limits import check_backend
from ._solvers.conic.region import Region
from ._solvers.conic.tightest import resting, smallest_sigma
from ._solvers.conic.user_pieces import Piece, UserPieces
from ._solvers.conic.user_problems import check_region_size, find_decision, find_worst_case

__all__ = ["AmbiguitySet", "robust_wasserstein_distance"]

_AUTO_SLACK = 1.2
_MAX_PAIRS = 1_000_000
_METRICS = {1: "cityblock", 2: "euclidean", np.inf: "chebyshev"}


class AmbiguitySet:
    """The distributions that may have produced a contaminated sample.

    A member keeps a ``1 - epsilon`` share of the samples' mass, renormalises it, moves it by at
    most `rho` in the Wasserstein distance of order `p`, stays in the support, and has a second
    moment about `center` that `sigma` bounds. ``epsilon=0, sigma=np.inf`` is the plain
    Wasserstein ball. Distances are in the samples' own units, so give the columns like scales.

    Parameters
    ----------
    samples : array-like of shape (n_samples, n_dimensions) or (n_samples,)
        The observed points. Some may lie outside the support.
    epsilon : float in [0, 0.5)
        The share of the mass that may be outliers.
    rho : float
        The transport radius, at least 0.
    sigma : float or "auto", default="auto"
        The bound on the second moment; may be ``np.inf``. "auto" is 1.2 times a bound that the
        ``1 - epsilon`` share nearest the centre meets, and never leaves the set empty.
    p : float, default=1
        The order of the Wasserstein distance, at least 1.
    norm : {2, 1, np.inf}, default=2
        The norm that measures transport.
    moment : {"trace", "covariance"}, default="trace"
        "trace" bounds the mean squared distance from `center` by ``sigma**2``. "covariance"
        bounds the mean square along every direction by ``sigma**2``.
    center : {"auto", "trimmed", "filter"} or array-like of shape (n_dimensions,), default="auto"
        A point, or the method of :class:`~sklearn_orwdro.RobustMean` that finds one. "auto" trims
        for the trace class and filters for the covariance class.
    sample_weight : array-like of shape (n_samples,), default=None
        The samples' relative masses.
    bounds : (lower, upper), default=None
        A box that holds every member. Each side is None, a number or one number a dimension.
    support : (A, b), default=None
        A polyhedron ``A @ z <= b`` that holds every member, together with `bounds`.
    solver : {"clarabel", "ecos", "scs"}, default="clarabel"
        The conic solver.
    tol : float, default=1e-6
        The relative accuracy wanted of a risk.
    max_iter : int, default=None
        The most iterations of one solver call. None is 200, or 100,000 for SCS.

    Attributes
    ----------
    center : ndarray of shape (n_dimensions,)
        The centre in use. Read-only.
    sigma : float
        The bound in use. Read-only.

    Raises
    ------
    ValueError
        If an argument is invalid, the set is empty, or it is too large for the solver.

    Examples
    --------
    >>> from sklearn_orwdro.ambiguity import AmbiguitySet
    >>> demand = AmbiguitySet([9, 10, 11, 12, 500], epsilon=0.2, rho=0.1, bounds=(0, None))
    >>> round(demand.worst_case(lambda z: z[0]).risk, 1)
    10.6
    """

    def __init__(
        self,
        samples: ArrayLike,
        *,
        epsilon: float,
        rho: float,
        sigma: float | str = "auto",
        p: float = 1,
        norm: float = 2,
        moment: str = "trace",
        center: ArrayLike | str = "auto",
        sample_weight: ArrayLike | None = None,
        bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        support: tuple[ArrayLike, ArrayLike] | None = None,
        solver: str = "clarabel",
        tol: float = 1e-6,
        max_iter: int | None = None,
    ) -> None:
        points, weights, self._source = _read_sample(samples, sample_weight, "samples")
        _check_transport(p, norm)
        _require("epsilon", epsilon, "in [0, 0.5)", _is_number(epsilon, 0, 0.5))
        _require("rho", rho, "a finite number >= 0", _is_number(rho, 0, np.inf))
        automatic = isinstance(sigma, str) and sigma == "auto"
        positive = isinstance(sigma, Real) and float(sigma) > 0
        _require("sigma", sigma, "'auto' or a number > 0", automatic or positive)
        _require("moment", moment, "'trace' or 'covariance'", moment in ("trace", "covariance"))
        _require("tol", tol, "in (0, 1)", _is_number(tol, 0, 1) and tol > 0)
        counted = max_iter is None or (isinstance(max_iter, Integral) and max_iter >= 1)
        _require("max_iter", max_iter, "None or an integer >= 1", counted)

        ambiguity = Ambiguity(epsilon, rho, 1.0 if automatic else float(sigma), p, norm, moment)
        self._solver = ConicSolver(solver, tol=tol, max_iter=max_iter)
        check_backend(self._solver.backend, ambiguity)
        self._bounds = _read_bounds(bounds, points.shape[1])
        normals, limits = _read_support(support, self._bounds)
        region = Region(points, weights, ambiguity, normals, limits)
        check_region_size(region)
        self._center = _read_center(center, points, weights, moment)
        self._region = replace(
            region, points=points - self._center, limits=limits - normals @ self._center
        )
        self._region = self._region.with_sigma(self._settle_sigma(automatic))

    @property
    def center(self) -> Array:
        """The centre of the moment bound."""
        return self._center.copy()

    @property
    def sigma(self) -> float:
        """The moment bound."""
        return self._region.ambiguity.sigma

    def worst_case(self, pieces: Piece | Sequence[Piece]) -> Bunch:
        """Find the largest expected loss in the set, and a distribution that attains it.

        Parameters
        ----------
        pieces : callable or list of callables
            The loss is the maximum of the pieces. Each function takes a point, as a cvxpy
            expression of shape (n_dimensions,), and returns one piece or a vector of them. A
            piece is concave by cvxpy's rules, and finite on the support. If all are affine, they
            may use cvxpy variables, which keep their present values.

        Returns
        -------
        Bunch
            ``risk``, an upper bound on the expected loss of every member, within `tol` of the
            least one; and a member that attains it to 1e-4: its ``points`` of shape
            (n_atoms, n_dimensions), their ``weight``, and the ``source`` sample of each.

        Warns
        -----
        ConvergenceWarning
            If either accuracy is missed.
        """
        loss = UserPieces.of(pieces, self._center)
        risk, atoms = find_worst_case(loss, self._region, self._bounds, self._solver.backend)
        points = np.clip(atoms.points + self._center, *self._bounds)
        source = self._source[atoms.source]
        return Bunch(risk=risk, points=points, weight=atoms.weights, source=source)

    def minimize(self, pieces: Piece | Sequence[Piece], constraints: Iterable[Any] = ()) -> float:
        """Find the decision whose largest expected loss in the set is least.

        As in cvxpy, the decision is left in the ``value`` of your variables.

        Parameters
        ----------
        pieces : callable or list of callables
            As in :meth:`worst_case`, but written in your cvxpy variables. Each piece is affine in
            the point and affine in the variables; products of the two are allowed.
        constraints : iterable of cvxpy constraints, default=()
            Convex constraints on the variables.

        Returns
        -------
        float
            An upper bound on the decision's expected loss under every member, within `tol` of the
            least that any decision has.

        Raises
        ------
        ValueError
            If a piece is not affine, no decision is feasible, or the risk has no lower bound.

        Warns
        -----
        ConvergenceWarning
            If the accuracy is missed.
        """
        loss = UserPieces.of(pieces, self._center)
        return find_decision(loss, constraints, self._region, self._solver.backend)

    def _settle_sigma(self, automatic: bool) -> float:
        """Choose sigma, or check that it leaves the set a member."""
        region, ambiguity = self._region, self._region.ambiguity
        unmoved = resting(region)
        feasible = np.inf if unmoved is None else region.sigma_of(unmoved)
        if unmoved is None or (not automatic and feasible > ambiguity.sigma):
            feasible = self._smallest_sigma()
        if np.isinf(feasible):
            share = region.weights @ region.outside(region.points)
            raise ValueError(
                f"The ambiguity set is empty: a share {share:.3g} of the samples lies outside the "
                "support. Raise epsilon to that share, raise rho, or widen bounds and support."
            )
        if automatic:
            # Where the kept samples all lie at the centre, the bound should still let them move.
            return _AUTO_SLACK * (feasible or ambiguity.rho or 1e-6 * region.unit())
        if feasible > ambiguity.sigma * (1 + 1e-9):
            raise ValueError(
                f"The ambiguity set is empty: sigma={ambiguity.sigma:.6g} is below the smallest "
                f"feasible value, {feasible:.6g}. Use sigma={1.01 * feasible:.3g} or more, or "
                "sigma='auto', or raise epsilon or rho."
            )
        return ambiguity.sigma

    def _smallest_sigma(self) -> float:
        region, n = self._region, len(self._region.points)
        if len(region.limits):
            return smallest_sigma(region, self._solver.backend)
        rows = Rows(region.points, np.empty((n, 0)), region.weights, np.array([0, n]))
        return self._solver.smallest_sigma(rows, region.ambiguity)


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
    first, supply, _ = _read_sample(samples, sample_weight, "samples")
    second, demand, _ = _read_sample(reference, reference_weight, "reference")
    _check_transport(p, norm)
    _require("epsilon", epsilon, "in [0, 1)", _is_number(epsilon, 0, 1))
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
    distances, span = distances.ravel(), 1e9 ** (1 / p)
    scale = np.median(distances) or distances.max()
    # HiGHS has absolute tolerances, so costs are capped and put in units of the answer. A cap
    # that the best plan does not touch changes nothing.
    for _ in range(30):
        if scale == 0:
            return 0.0
        result = linprog(
            np.minimum(distances / scale, span) ** p,
            A_ub=margins,
            b_ub=(n + m) * np.concatenate([supply, demand]),
            A_eq=np.ones((1, n * m)),
            b_eq=[(n + m) * mass],
            method="highs-ds",
            options={"presolve": False, "primal_feasibility_tolerance": 1e-10},
        )
        if not result.success:
            break
        used = result.x > 1e-10
        longest = distances[used].max(initial=0.0)
        shares = result.x[used] / (n + m)
        found = longest and longest * (shares @ (distances[used] / longest) ** p) ** (1 / p)
        if longest <= span * scale and found >= scale * 0.01 ** (1 / p):
            return float(found)
        if longest <= span * scale and scale <= 2 * longest / span:
            return float(found)  # a tiny mass goes far, and a smaller unit would cap it
        scale = max(found, 1.5 * longest / span)
    raise RuntimeError(f"HiGHS did not settle the transport problem: {result.message}")


def _is_number(value: Any, lowest: float, above: float) -> bool:
    return isinstance(value, Real) and lowest <= float(value) < above


def _require(name: str, value: Any, wanted: str, holds: bool) -> None:
    if not holds:
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")


def _check_transport(p: float, norm: float) -> None:
    _require("p", p, "a finite number >= 1", _is_number(p, 1, np.inf))
    _require("norm", norm, "1, 2 or np.inf", isinstance(norm, Real) and norm in _METRICS)


def _read_sample(sample: Any, weight: Any, name: str) -> tuple[Array, Array, Array]:
    """The points of positive weight, their weights summing to 1, and their positions."""
    _require(name, sample, "an array of points", sparse.issparse(sample) or np.ndim(sample) > 0)
    points = check_array(sample, dtype=np.float64, ensure_2d=False, input_name=name)
    points = np.clip(points.reshape(len(points), -1), -FARTHEST, FARTHEST)
    weights = np.ones(len(points)) if weight is None else np.asarray(weight, dtype=float)
    valid = np.all(np.isfinite(weights) & (weights >= 0)) and weights.any()
    if weights.shape != (len(points),) or not valid:
        raise ValueError(
            f"The weights of {name} must be {len(points)} finite numbers >= 0, not all zero."
        )
    source = np.flatnonzero(weights)
    return points[source], weights[source] / weights.sum(), source


def _read_center(center: Any, points: Array, weights: Array, moment: str) -> Array:
    wanted = f"'auto', 'trimmed', 'filter' or {points.shape[1]} finite numbers"
    if isinstance(center, str):
        _require("center", center, wanted, center in ("auto", "trimmed", "filter"))
        if center == "auto":
            center = "filter" if moment == "covariance" else "trimmed"
        return RobustMean(method=center).fit(points, sample_weight=weights).location_
    point = np.array(center, dtype=float, ndmin=1)
    _require("center", center, wanted, point.shape == points[0].shape and all(np.isfinite(point)))
    return point


def _read_bounds(bounds: Any, dimension: int) -> tuple[Array, Array]:
    wanted = f"(lower, upper) with lower <= upper, each None, a number or {dimension} numbers"
    try:
        lower, upper = (
            np.broadcast_to(np.array(default if side is None else side, dtype=float), dimension)
            for side, default in zip(
                (None, None) if bounds is None else bounds, (-np.inf, np.inf), strict=True
            )
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds must be {wanted}, not {bounds!r}.") from error
    _require("bounds", bounds, wanted, all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)))
    return lower, upper


def _read_support(support: Any, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
    """The box and the polyhedron as unit normals and their limits."""
    lower, upper = bounds
    identity = np.eye(len(lower))
    normals, limits = np.vstack([-identity, identity]), np.concatenate([-lower, upper])
    normals, limits = normals[np.isfinite(limits)], limits[np.isfinite(limits)]
    if support is None:
        return normals, limits

    message = (
        f"support must be (A, b) for A @ z <= b, with finite entries, A of shape (m, {len(lower)}) "
        "without zero rows, and b of shape (m,)."
    )
    try:
        matrix, right = (np.array(part, dtype=float) for part in support)
    except (TypeError, ValueError) as error:
        raise ValueError(message) from error
    if right.ndim != 1 or matrix.shape != (len(right), len(lower)):
        raise ValueError(message)
    lengths = np.linalg.norm(matrix, axis=1)
    if not np.all(np.isfinite(lengths) & (lengths > 0) & np.isfinite(right)):
        raise ValueError(message)
    normals = np.vstack([normals, matrix / lengths[:, None]])
    limits = np.concatenate([limits, right / lengths])
    scale = np.abs(limits).max(initial=0.0) or 1.0
    if linprog(np.zeros(len(lower)), normals, limits / scale, bounds=(None, None)).status == 2:
        raise ValueError("No point meets both bounds and support. Widen them.")
    return normals, limits
