"""Outlier-robust Wasserstein DRO for your own loss and decision, and the distance behind it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from ._arrays import Array
from ._decisions.distance import robust_wasserstein_distance
from ._decisions.samples import read_bounds, read_center, read_sample, read_support
from ._problem.ambiguity import DEFAULT_SLACK, Ambiguity, automatic_sigma
from ._problem.rows import Rows
from ._solvers.conic import ConicSolver
from ._solvers.conic.least_moment import smallest_sigma, unmoved_member
from ._solvers.conic.limits import check_backend
from ._solvers.conic.region import Region
from ._solvers.conic.user_pieces import Piece, UserPieces
from ._solvers.conic.user_problems import check_region_size, find_decision, find_worst_case
from ._validation.parameters import SHARED, EmptySetError, check_choice, check_shared

__all__ = ["AmbiguitySet", "robust_wasserstein_distance"]

# The automatic sigma, in the samples' unit of length, where they all tie and rho is 0.
_TIED_SIGMA = 1e-6
_ROUNDING = 1e-9  # relative; a sigma this close to the least one is taken to equal it
_ADVICE_MARGIN = 1.02  # keeps an advised sigma feasible when it is printed to three digits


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
    center : {"auto", "trimmed", "filter"}, RobustMean or array-like, default="auto"
        A point, or the :class:`~sklearn_orwdro.RobustMean` or its method that finds one. "auto"
        trims for the trace class and filters for the covariance class.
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
        points, weights, self._source = read_sample(samples, sample_weight, "samples")
        check_shared(epsilon=epsilon, rho=rho, p=p, norm=norm, moment=moment)
        check_shared(tol=tol, max_iter=max_iter)
        check_choice("sigma", sigma, "auto", *SHARED["sigma"])
        automatic = isinstance(sigma, str)

        ambiguity = Ambiguity(epsilon, rho, 1.0 if automatic else float(sigma), p, norm, moment)
        self._solver = ConicSolver(solver, tol=tol, max_iter=max_iter)
        check_backend(self._solver.backend, ambiguity)
        self._bounds = read_bounds(bounds, points.shape[1])
        normals, limits = read_support(support, self._bounds)
        region = Region(points, weights, ambiguity, normals, limits)
        check_region_size(region)
        self._center = read_center(center, points, weights, moment)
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
        loss = UserPieces.of(pieces, self._center)
        return find_decision(loss, constraints, self._region, self._solver.backend)

    def _settle_sigma(self, automatic: bool) -> float:
        """Choose sigma, or check that it leaves the set a member."""
        region, ambiguity = self._region, self._region.ambiguity
        unmoved = unmoved_member(region)
        feasible = np.inf if unmoved is None else region.sigma_of(unmoved)
        if unmoved is None or (not automatic and feasible > ambiguity.sigma):
            feasible = self._smallest_sigma()
        if np.isinf(feasible):
            share = region.weights @ region.outside(region.points)
            raise EmptySetError(
                f"The ambiguity set is empty: a share {share:.3g} of the samples lies outside the "
                "support. Raise epsilon to that share, raise rho, or widen bounds and support."
            )
        if automatic:
            unit = _TIED_SIGMA * region.unit()
            return automatic_sigma(feasible, ambiguity.rho, DEFAULT_SLACK, unit)
        if feasible > ambiguity.sigma * (1 + _ROUNDING):
            raise EmptySetError(
                f"The ambiguity set is empty: sigma={ambiguity.sigma:.6g} is below the smallest "
                f"feasible value, {feasible:.6g}. Use sigma={_ADVICE_MARGIN * feasible:.3g} or "
                "more, or sigma='auto', or raise epsilon or rho."
            )
        return ambiguity.sigma

    def _smallest_sigma(self) -> float:
        region, n = self._region, len(self._region.points)
        if len(region.limits):
            return smallest_sigma(region, self._solver.backend)
        rows = Rows(region.points, np.empty((n, 0)), region.weights, np.array([0, n]))
        return self._solver.smallest_sigma(rows, region.ambiguity)
