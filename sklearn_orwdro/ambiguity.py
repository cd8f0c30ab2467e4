"""Outlier-robust Wasserstein DRO for your own loss and decision, and the distance behind it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from ._arrays import Array
from ._decisions.distance import robust_wasserstein_distance
from ._decisions.far_samples import screen_samples, without_outliers
from ._decisions.samples import (
    read_bounds,
    read_center,
    read_columns,
    read_sample,
    read_scale,
    read_support,
)
from ._decisions.sigma import check_sigma, choose_sigma
from ._problem.ambiguity_parameters import LARGEST_EPSILON, Ambiguity
from ._solvers.conic import ConicSolver
from ._solvers.conic.capacity import check_backend
from ._solvers.conic.region import Region
from ._solvers.conic.user_pieces import Piece, UserPieces
from ._solvers.conic.user_problems import check_region_size, find_decision, find_worst_case
from ._validation.parameters import SHARED, EmptySetError, check_choice, check_shared

__all__ = ["AmbiguitySet", "robust_wasserstein_distance"]


class AmbiguitySet:
    """The distributions that may have produced a contaminated sample.

    A member keeps a ``1 - epsilon`` share of the samples' mass, renormalises it, moves it by at
    most `rho` in the Wasserstein distance of order `p`, stays in the support, and has a second
    moment about `center` that `sigma` bounds. ``epsilon=0, sigma=np.inf`` is the plain
    Wasserstein ball. If the columns have different units, set `scale`.

    Parameters
    ----------
    samples : array-like of shape (n_samples, n_dimensions) or (n_samples,)
        The observed points. Some may lie outside the support.
    epsilon : float in [0, 0.5) or "auto", default="auto"
        The share of the mass that may be outliers. "auto" is the share of the samples that lie far
        from the rest or outside the support, up to 0.49. A real but rare extreme, such as a crash,
        counts as far too.
    rho : float
        The transport radius, at least 0, in units of `scale`.
    sigma : float or "auto", default="auto"
        The bound on the second moment, in units of `scale`; may be ``np.inf``. A number alone lets
        a member keep a sliver of each far sample, which a tail loss multiplies. So "auto" first
        leaves out the far samples, as many as `epsilon` covers, and then takes the spread of the
        others plus `rho`. That spread counts up to 1.2 times that of the ``1 - epsilon`` share
        nearest the centre. "auto" never leaves the set empty.

        For a wider bound, raise `rho`, or pass a number, such as 1.5 times the attribute `sigma`.
        With a number no sample is left out beforehand; to keep the far ones out, also pass
        ``sample_weight=inlier_mask``.
    scale : "auto", array-like of shape (n_dimensions,) or dict, default=None
        Each column's unit of transport and spread: a change of ``scale[j]`` in column ``j`` is a
        distance of 1. "auto" is a robust standard deviation. A dict goes by column name. None, and
        a column that the dict leaves out, mean 1. The pieces, `bounds`, `support`, `center` and
        the worst case stay in the samples' own units.
    p : float, default=1
        The order of the Wasserstein distance, at least 1.
    norm : {2, 1, np.inf}, default=2
        The norm that measures transport.
    moment : {"trace", "covariance"}, default="trace"
        "trace" bounds the mean squared distance from `center` by ``sigma**2``. "covariance"
        bounds the mean square along every direction by ``sigma**2``.
    center : {"auto", "trimmed", "filter"}, RobustMean or array-like, default="auto"
        A point, or the :class:`~sklearn_orwdro.RobustMean` or its method that finds one. "auto"
        trims for the trace class and filters for the covariance class.
    sample_weight : array-like of shape (n_samples,), default=None
        The samples' relative masses.
    bounds : (lower, upper) or dict, default=None
        A box that holds every member. Each side is None, a number, one number a dimension, or a
        dict by column name. A dict of pairs, such as ``{"demand": (0, None)}``, does as well.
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
    epsilon : float
        The share in use. Read-only.
    inlier_mask : ndarray of bool of shape (n_samples,)
        False for the samples that lie far from the rest, and with ``epsilon="auto"`` also for
        those outside the support. Read-only.
    sigma : float
        The bound in use. Read-only.

    Raises
    ------
    ValueError
        If an argument is invalid, the set is empty, or it is too large for the solver.

    See Also
    --------
    robust_wasserstein_distance : The distance that `rho` bounds.
    sklearn_orwdro.RobustMean : Finds the centre.
    sklearn_orwdro.ORWDRORegressor : A linear model that chooses such a set for itself.

    References
    ----------
    S. Nietert, Z. Goldfeld and S. Shafiee (2023), Outlier-Robust Wasserstein DRO, NeurIPS.
    :doc:`/paper` lists the errata that this class corrects.

    Examples
    --------
    >>> from sklearn_orwdro.ambiguity import AmbiguitySet
    >>> demand = AmbiguitySet([9, 10, 11, 12, 500], rho=0.1, bounds=(0, None))
    >>> demand.epsilon, demand.inlier_mask.tolist()
    (0.2, [True, True, True, True, False])
    >>> round(demand.worst_case(lambda z: z[0]).risk, 1)
    10.6
    """

    def __init__(
        self,
        samples: ArrayLike,
        *,
        epsilon: float | str = "auto",
        rho: float,
        sigma: float | str = "auto",
        scale: ArrayLike | Mapping[Any, float] | str | None = None,
        p: float = 1,
        norm: float = 2,
        moment: str = "trace",
        center: ArrayLike | str = "auto",
        sample_weight: ArrayLike | None = None,
        bounds: tuple[Any, Any] | Mapping[Any, tuple[Any, Any]] | None = None,
        support: tuple[ArrayLike, ArrayLike] | None = None,
        solver: str = "clarabel",
        tol: float = 1e-6,
        max_iter: int | None = None,
    ) -> None:
        points, weights = read_sample(samples, sample_weight, "samples")
        check_choice("epsilon", epsilon, "auto", *SHARED["epsilon"])
        check_choice("sigma", sigma, "auto", *SHARED["sigma"])
        check_shared(rho=rho, p=p, norm=norm, moment=moment, tol=tol, max_iter=max_iter)
        # The checks of size and cones need only know whether sigma is finite.
        ambiguity = Ambiguity(0.0, rho, 1.0 if sigma == "auto" else float(sigma), p, norm, moment)
        self._solver = ConicSolver(solver, tol=tol, max_iter=max_iter)
        check_backend(self._solver.backend, ambiguity)
        columns = read_columns(samples, points.shape[1])
        self._bounds = read_bounds(bounds, columns)
        self._source = source = np.flatnonzero(weights)
        normals, limits = read_support(support, self._bounds)
        region = Region(points[source], weights[source], ambiguity, normals, limits)
        check_region_size(region)

        screening = screen_samples(points, weights)
        self._flagged = screening.far
        if epsilon == "auto":
            self._flagged = screening.far | region.outside(points)
            epsilon = min(float(weights @ self._flagged), LARGEST_EPSILON)
        self._epsilon = float(epsilon)
        self._scale = read_scale(scale, screening.scales, columns)
        self._center = read_center(center, region.points, region.weights, moment)
        region = replace(region, ambiguity=replace(ambiguity, epsilon=self._epsilon))
        self._region = region.about(self._center, self._scale)
        if sigma == "auto":
            self._leave_out_and_bound(self._flagged[source], screening.scores[source])
        else:
            check_sigma(self._region, self._solver)

    @property
    def center(self) -> Array:
        """The centre of the moment bound."""
        return self._center.copy()

    @property
    def epsilon(self) -> float:
        """The share of the mass that may be outliers."""
        return self._epsilon

    @property
    def inlier_mask(self) -> Array:
        """False for each sample that is taken for an outlier."""
        return ~self._flagged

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
        loss = UserPieces.of(pieces, self._center, self._scale)
        risk, atoms = find_worst_case(loss, self._region, self._bounds, self._solver.backend)
        points = np.clip(loss.in_user_units(atoms.points), *self._bounds)
        source = self._source[atoms.source]
        return Bunch(risk=risk, points=points, weight=atoms.weights, source=source)

    def minimize(self, pieces: Piece | Sequence[Piece], constraints: Iterable[Any] = ()) -> float:
        """Find the decision whose largest expected loss in the set is least.

        As in cvxpy, the decision is left in the ``value`` of your variables, and the shadow prices
        in the ``dual_value`` of your constraints. A solve that fails leaves None in both.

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
            An upper bound on the decision's expected loss under every member. By the solver's
            estimate it is within `tol` of the least that any decision has.

        Raises
        ------
        ValueError
            If a piece is not affine, no decision is feasible, or the risk has no lower bound.

        Warns
        -----
        ConvergenceWarning
            If the accuracy is missed.
        """
        loss = UserPieces.of(pieces, self._center, self._scale)
        return find_decision(loss, constraints, self._region, self._solver.backend)

    def _leave_out_and_bound(self, flagged: Array, scores: Array) -> None:
        """Apply sigma="auto"."""
        region, left = without_outliers(self._region, flagged, scores)
        try:
            self._region = region.with_sigma(choose_sigma(region, self._solver))
            self._source = self._source[left]
        except EmptySetError:  # the samples outside the support may need all of epsilon
            self._region = self._region.with_sigma(choose_sigma(self._region, self._solver))
