"""The reduced dual: its unknowns, its (row, piece) pairs, and what each moment class must supply.

It minimises, over the model and the multipliers Λ ⪰ 0, λ₂ ≥ 0 and α,

    σ² Tr Λ + λ₂ ρᵖ + α + Σ_i w_i / (1 - ε) · max(0, max_j f_ij),
    f_ij = sup_ξ  a_jᵀξ + c_j - ξᵀΛξ - λ₂ ‖ξ - u_i‖ᵖ - α,

where a_jᵀξ + c_j is piece j of the loss. The trace class has Λ = λ₁I, at the cost σ²λ₁. We call
f_ij the pair's excess loss. A row's options are its pieces and, if ε > 0, being dropped, for 0.

Shapes: n rows in G groups, with d features and D coordinates; k scores; J pieces a group; P pairs.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Array, Matrix, dot, run_ends, triangle_places
from ..._problem.blocks import add_up
from ..._problem.problem import Problem
from ..._problem.rows import ScaledRows
from . import constants

# The unknowns are one vector x = (slopes, intercepts, Λ, λ₂, α). The trace class has λ₁ for Λ.
LAMBDA1, LAMBDA2, ALPHA = -3, -2, -1


class Dual(ABC):
    """All of a problem but its rows, and so small enough to be sent to every block."""

    floor = 0.0  # no loss is negative, so nor is the optimum

    def __init__(self, problem: Problem[Any], n_axes: int) -> None:
        """Λ is `n_axes` square. Its upper triangle is stored, with √2 off the diagonal."""
        self.ambiguity, self.score_map = ambiguity, score_map = problem.ambiguity, problem.score_map
        self.bounded = bool(np.isfinite(ambiguity.sigma))
        self.moves, self.drops = bool(ambiguity.rho > 0), bool(ambiguity.epsilon > 0)
        self.first_order = self.moves and bool(ambiguity.p == 1)
        self.kept = 1 - ambiguity.epsilon
        self.at_rest = constants.NEGLIGIBLE_MOVE * ambiguity.rho or 1.0

        self.n_groups, self.n_pieces, self.k = problem.pieces.slopes.shape
        self.d, self.n_axes = problem.rows.n_features, n_axes
        self.slopes = slice(0, self.k * self.d)
        self.intercepts = slice(self.slopes.stop, self.slopes.stop + self.k)
        self.moment = slice(self.intercepts.stop, self.intercepts.stop + n_axes * (n_axes + 1) // 2)
        self.size = self.moment.stop + 2
        self.diagonal = self.moment.start + triangle_places(n_axes).diagonal()

        self.fits_model = problem.fixed_model is None
        self.term = problem.term if self.fits_model else None
        free = np.full(self.size, self.fits_model)
        free[self.intercepts] &= score_map.fit_intercept
        free[self.moment], free[LAMBDA2], free[ALPHA] = self.bounded, self.moves, self.drops
        self.free = np.flatnonzero(free)
        # The entries that must stay positive, and each one's part in its cone.
        self.positive = np.array([*self.diagonal] * self.bounded + [LAMBDA2] * self.moves, int)
        self.cone_shares = np.where(self.positive == LAMBDA2, 1.0, 1 / n_axes)
        self.budgets = np.zeros(self.size)  # budgets @ x = σ² Tr Λ + λ₂ ρᵖ + α
        self.budgets[self.diagonal] = ambiguity.sigma**2 if self.bounded else 0
        self.budgets[LAMBDA2], self.budgets[ALPHA] = ambiguity.rho**ambiguity.p, self.drops

        # Piece j of group g has the number gJ + j. With s its slopes in the scores, and W and b the
        # model, ScoreMap gives a = (spread Wᵀs, Tᵀs) and c = sᵀ(W anchor + b + constants) + offset.
        self.piece_slopes = slopes = problem.pieces.slopes.reshape(-1, self.k)
        groups = np.repeat(np.arange(self.n_groups), self.n_pieces)
        self.spread_slopes = slopes * score_map.spreads[groups, None]
        self.on_targets = slopes @ score_map.target_slopes
        self.offsets = np.tile(problem.pieces.offsets, self.n_groups) + slopes @ score_map.constants
        self.constant_gradients = self.on_slopes(slopes, score_map.anchors[groups])  # of c - α
        self.constant_gradients[:, self.intercepts], self.constant_gradients[:, ALPHA] = slopes, -1

    @cached_property
    def piece_distances(self) -> Array:
        """(G, J, J), between the pieces' slopes in the scores."""
        groups = self.piece_slopes.reshape(self.n_groups, self.n_pieces, -1)
        return np.linalg.norm(groups[:, None] - groups[:, :, None], axis=3) + constants.TINY

    @cached_property
    def steepest(self) -> Array:
        """(G, J): whether a piece has the longest a under some model."""
        if self.k > 1:
            return np.ones((self.n_groups, self.n_pieces), dtype=bool)
        slopes = self.piece_slopes.reshape(self.n_groups, -1)
        return (slopes == slopes.min(axis=1)[:, None]) | (slopes == slopes.max(axis=1)[:, None])

    def with_sigma(self, sigma: float) -> Dual:
        other = copy(self)
        other.ambiguity, other.budgets = replace(self.ambiguity, sigma=sigma), self.budgets.copy()
        other.budgets[self.diagonal] = sigma**2
        return other

    def on_slopes(self, left: Array, right: Array) -> Array:
        """For each row of `left` (m, k) and `right` (m, d), the gradient in x of leftᵀ W right."""
        gradients = np.zeros((len(left), self.size))
        gradients[:, self.slopes] = (left[:, :, None] * right[:, None]).reshape(len(left), -1)
        return gradients

    def model(self, x: Array) -> Array:
        return np.concatenate([x[self.slopes].reshape(self.k, -1), x[self.intercepts, None]], 1)

    def vector(self, model: Array) -> Array:
        """The x with this model and no multipliers."""
        x = np.zeros(self.size)
        x[self.slopes], x[self.intercepts] = model[:, :-1].ravel(), model[:, -1]
        return x

    def a(self, x: Array) -> Array:
        """(GJ, D)."""
        on_features = self.spread_slopes.dot(x[self.slopes].reshape(self.k, -1))
        return np.concatenate([on_features, self.on_targets], axis=1)

    def cost(self, x: Array) -> tuple[float, Array]:
        """The objective's terms outside the sum over rows, and their gradient."""
        return float(self.budgets.dot(x)), self.budgets

    def term_value(self, x: Array) -> float:
        """The objective's term on the coefficients, for an `x` within their bounds."""
        return self.term.value(x[self.slopes].reshape(self.k, -1)) if self.term else 0.0

    def feasible(self, x: Array) -> Array:
        """`x` with its coefficients clipped to their bounds."""
        x = x.copy()
        if self.term:
            x[self.slopes] = self.term.feasible(x[self.slopes].reshape(self.k, -1)).ravel()
        return x

    def add_cost_hessian(self, total: Array) -> None:
        """They are linear."""
        return

    def chunks(self, rows: ScaledRows) -> list[tuple[int | None, slice, ScaledRows]]:
        """Runs of rows whose (J, n) arrays stay in the processor's cache."""
        size = min(constants.CHUNK_PAIRS // self.n_pieces, constants.CHUNK_ROWS)
        size *= constants.SPARSE_CHUNKS if sparse.issparse(rows.features) else 1
        return rows.chunks(size, self.mixes(rows))

    def mixes(self, rows: ScaledRows) -> bool:
        """Whether the groups are so short that they are quicker to take all at once."""
        several = self.k == self.n_axes == 1 < self.n_groups
        return several and len(rows) < constants.SHORT_GROUP * self.n_groups

    def of_rows(self, values: Array, rows: ScaledRows, group: int | None) -> Array:
        """From (GJ,) to (J, n) for mixed rows, or to (J, 1) for those of one group."""
        if group is not None:
            return values[self.pieces_of(group), None]
        return values.reshape(self.n_groups, -1).T.repeat(np.diff(rows.group_bounds), axis=1)

    def on_pieces(
        self, factors: Array, values: Array, rows: ScaledRows, group: int | None
    ) -> Array:
        """(J, n): the products of the pieces' (GJ, m) factors with the rows' (m, n) values."""
        if group is not None:
            return factors[self.pieces_of(group)].dot(values)
        terms = zip(factors.T, values, strict=True)
        return add_up(self.of_rows(factor, rows, group) * value for factor, value in terms)

    def pieces_of(self, group: int) -> slice:
        return slice(group * self.n_pieces, (group + 1) * self.n_pieces)

    def safe_point(self, x: Array, allowance: float) -> Point:
        """`x` with a cushion on λ₂ that costs `allowance` at most."""
        x = self.feasible(x)
        if self.first_order:
            # Where Λ is nearly singular, λ₂ must not fall short of ‖a‖ even by a rounding error.
            # Without Λ, `finite` makes it just that.
            cushioned = x[LAMBDA2] + allowance / self.ambiguity.rho
            x[LAMBDA2] = cushioned if self.bounded else constants.TINY
        return self.point(self.finite(x))

    def finite(self, x: Array) -> Array:
        """In order 1 without Λ, the dual is infinite wherever λ₂ is under ‖a‖. This raises it."""
        if self.first_order and not self.bounded:
            x = x.copy()
            x[LAMBDA2] = max(x[LAMBDA2], np.sqrt(self.point(x).a_squared.max()))
        return x

    @abstractmethod
    def point(self, x: Array, friction: float = 0.0) -> Point: ...


class Point(ABC):
    """A value of the unknowns, with the pieces and the closed forms that follow from it."""

    eigenvalues: Array  # of Λ
    axes: Any = None  # its eigenvectors, where it is a matrix

    def __init__(self, dual: Dual, x: Array, friction: float) -> None:
        """Under transport smoothing, a move of length δ costs `friction` δ² more."""
        self.dual, self.x, self.friction, self.lambda2 = dual, x, friction, float(x[LAMBDA2])
        self.slopes = x[dual.slopes].reshape(dual.k, -1)
        self.a = dual.a(x)
        self.a_squared = np.einsum("jd,jd->j", self.a, self.a)
        self.constants = dual.constant_gradients.dot(x) + dual.offsets  # c - α

    def scores(self, rows: ScaledRows) -> Array:
        """(k, n), such that aᵀu = sᵀscores."""
        score_map, scores = self.dual.score_map, rows.project(self.slopes)
        if self.dual.n_groups > 1 or score_map.spreads[0] != 1:
            scores *= score_map.spreads.take(rows.labels)
        if rows.targets.size:
            scores += np.dot(score_map.target_slopes, rows.targets.T)
        return scores

    def project(self, rows: ScaledRows) -> Array:
        """All that the closed forms need of the rows' features. It is the costly part of a pass."""
        return self.scores(rows)

    def kappa(self, eta: Array) -> Any:
        """κ, where the cost of a move is taken as κδ²; see `Linearisation`."""
        return self.lambda2 / 2 / eta + self.friction if self.dual.first_order else self.lambda2

    def move_lengths(self, norms: Array) -> Array:
        """δ in order 1, for these values of N. Under a matrix Λ this is an estimate."""
        stiffness = 2 * (self.eigenvalues.mean() + self.friction)
        return np.maximum(norms - self.lambda2, 0.0) / (stiffness or np.inf)

    def rotate(self, vector: Array, back: bool = False) -> Array:
        """Take a vector in the unknowns to Λ's eigenbasis, where all derivatives are, or back."""
        return vector

    @abstractmethod
    def excess_losses(
        self, rows: ScaledRows, group: int | None, projected: Array | None = None
    ) -> tuple[Array, Array]:
        """(J, n) each, for one of `Dual.chunks`: f, and N² = ‖a - 2Λu‖².

        In order 1 a pair moves if N > λ₂. If nothing else holds it back, λ₂ ≥ ‖a‖ is assumed.
        """

    @abstractmethod
    def linearise(
        self, pairs: Pairs, eta: Array | None = None, projected: Array | None = None
    ) -> Linearisation:
        """Without `eta`, each pair has its best. `projected` saves calling `project` again."""

    def all_excess_losses(self, rows: ScaledRows) -> tuple[Array, ...]:
        """`excess_losses`, for a few rows of any groups."""
        chunks = [self.excess_losses(chunk, group) for group, _, chunk in self.dual.chunks(rows)]
        return tuple(np.concatenate(each, axis=1) for each in zip(*chunks, strict=True))

    def best_excess_losses(self, rows: ScaledRows) -> Array:
        """(n,), for rows of any groups."""
        chunks = self.dual.chunks(rows)
        return np.concatenate([self.excess_losses(c, g)[0].max(axis=0) for g, _, c in chunks])

    def outside_rows(self) -> float:
        """The objective's terms but for the sum over rows."""
        return self.dual.cost(self.x)[0] + self.dual.term_value(self.x)

    def row_total(self, best: Array, rows: ScaledRows) -> float:
        """The objective's sum over rows, from the excess loss of each row's best piece."""
        kept = np.maximum(best, 0.0) if self.dual.drops else best
        return dot(kept, rows.weights) / self.dual.kept


class Pairs:
    """Some (row, piece) pairs. Every row has at least one, and those of a piece stand together."""

    def __init__(
        self, dual: Dual, rows: ScaledRows, piece: Array, row: Array, scatters: Matrix | None = None
    ) -> None:
        """`piece` counts within the row's group. For `scatters`, see `aggregation`."""
        self.dual, self.rows, self.row, self.scatters = dual, rows, row, scatters
        self.piece = piece + dual.n_pieces * rows.labels.take(row) if dual.n_groups > 1 else piece
        self.n_rows, ends = len(rows), run_ends(self.piece)
        self.firsts, self.lengths = ends[:-1], ends[1:] - ends[:-1]  # of the runs of one piece
        self.present = self.piece.take(self.firsts)
        self.has_short_runs = len(row) < constants.SHORT_RUN * len(self.firsts)
        self.slopes = self.of_piece(dual.piece_slopes.T)  # (k, P)
        self.spread_slopes = self.of_piece(dual.spread_slopes.T)

    def __len__(self) -> int:
        return len(self.row)

    def of_piece(self, values: Array) -> Array:
        """From (..., GJ) to (..., P)."""
        if self.has_short_runs:
            return values.take(self.piece, axis=-1)
        return values.take(self.present, axis=-1).repeat(self.lengths, axis=-1)

    def sum_by_row(self, values: Array) -> Array:
        """From (P,) to (n,), or from (m, P) to (m, n)."""
        return _sums_by(self.row, self.n_rows, values)

    def max_by_row(self, values: Array) -> Array:
        largest = np.full(self.n_rows, -np.inf)
        np.maximum.at(largest, self.row, values)
        return largest

    def sum_by_piece(self, values: Array) -> Array:
        """From (..., P) to (..., GJ)."""
        if self.has_short_runs:
            return _sums_by(self.piece, len(self.dual.offsets), values)
        sums = np.zeros((*values.shape[:-1], len(self.dual.offsets)))
        sums[..., self.present] = np.add.reduceat(values, self.firsts, axis=-1)
        return sums

    def grams_by_group(self, vectors: Array) -> Array:
        """(G, m, m): each group's sum of v vᵀ, for s `vectors` (s, m, P) of each pair."""
        order, bounds = self._by_group
        s, m, _ = vectors.shape
        grams = np.empty((self.dual.n_groups, m, m))
        flat = vectors.transpose(2, 0, 1).take(order, axis=0).reshape(-1, m)
        for gram, (start, stop) in zip(grams, pairwise(s * bounds), strict=True):
            np.dot(flat[start:stop].T, flat[start:stop], out=gram)
        return grams

    @cached_property
    def _by_group(self) -> tuple[Array, Array]:
        """The order that sorts the pairs by group, and the groups' bounds in it."""
        order = np.argsort(self.row, kind="stable")
        return order, self.row.take(order).searchsorted(self.rows.group_bounds)

    @cached_property
    def parts(self) -> list[tuple[int | None, Array | slice, Pairs]]:
        """Runs of rows, short enough for (D² or k², P): group, places and pairs."""
        dual, cells = self.dual, max(constants.HESSIAN_CELLS, self.dual.size**2)
        parts: list[tuple[int | None, Array | slice, Pairs]] = []
        size = cells * self.n_rows // (max(dual.n_axes, dual.k) ** 2 * len(self)) + 1
        for group, span, rows in self.rows.chunks(size, dual.mixes(self.rows)):
            if rows is self.rows:
                return [(group, slice(None), copy(self))]  # itself would make a reference cycle
            own = np.flatnonzero((self.row >= span.start) & (self.row < span.stop))
            piece, row = self.piece[own] % dual.n_pieces, self.row[own] - span.start
            parts.append((group, own, Pairs(dual, rows, piece, row)))
        return parts


def _sums_by(index: Array, size: int, values: Array) -> Array:
    """From (..., P) to (..., size), for an `index` (P,)."""
    if values.ndim == 1:
        return np.bincount(index, values, size)
    m = math.prod(values.shape[:-1])
    cells = index if m == 1 else (index + np.arange(0, m * size, size)[:, None]).ravel()
    return np.bincount(cells, values.ravel(), m * size).reshape(*values.shape[:-1], size)


class Linearisation(ABC):
    """The excess losses of some pairs, to second order.

    docs/solver.rst derives all of this under "The closed forms". In short, a move costs κδ², and
    in order 1 the adversary has one more variable η a pair, with κ = λ₂/2η. The pair's destination
    is ξ, and its move ξ - u is ηe in order 1 and e/2 in order 2. Then

        df = ξᵀda + dc - dα - ξᵀdΛ ξ - transport dλ₂,
        d²f = Vᵀ γ V,   where V = da - 2 dΛ ξ - e dλ₂ and γ⁻¹ = 2(Λ + κ).

    A pair's derivative in x is held as a column of a few numbers, in which it is linear.
    """

    eta: Array  # (P,)
    e_squared: Array
    gradients: Array  # (·, P), of f

    def __init__(self, pairs: Pairs, point: Point) -> None:
        self.pairs, self.dual, self.lambda2 = pairs, pairs.dual, point.lambda2

    def transport(self) -> Array:
        """-∂f/∂λ₂, which at the best η is δᵖ."""
        if self.dual.first_order:
            return (self.e_squared + 1) * self.eta / 2
        return self.e_squared / 4

    @cached_property
    def overrun(self) -> Array:
        """In order 1, η(‖e‖² - 1)/2, which is 0 at the best η. Times λ₂ it is η ∂f/∂η."""
        return self.eta * (self.e_squared - 1) / 2

    @property
    @abstractmethod
    def excess(self) -> Array:
        """f, which a pass for the gradient never asks for."""

    @abstractmethod
    def eta_derivatives(self) -> tuple[Array, Array]:
        """In order 1: the couplings, which are the gradients of η ∂f/∂η; and -η² ∂²f/∂η²."""

    @abstractmethod
    def total(self, derivatives: Array) -> Array:
        """Their sum, as a vector in the unknowns."""

    @abstractmethod
    def differentials(self, step: Array) -> Array:
        """What the derivatives' numbers multiply to give their products with `step`."""

    @abstractmethod
    def columns(self, derivatives: Array, own: Array | slice) -> Array:
        """The derivatives of the pairs `own`, in coordinates that the pairs of a row share."""

    @abstractmethod
    def add_gram(self, total: Array, columns: list[Array], group: int | None, part: Pairs) -> None:
        """Add Σ v vᵀ over the columns v of one of `Pairs.parts`."""

    @abstractmethod
    def add_curvature(self, total: Array, mass: Array) -> None:
        """Add Σ mass Vᵀ γ V."""

    @abstractmethod
    def destinations(self, pair: Array, points: Array) -> Array:
        """ξ of some pairs. Where a row is a pool, `points` are members to move in its place."""

    def curvature(self, mass: Array) -> Array:
        """Σ mass d²f, and the Hessian of the objective's other terms."""
        total = np.zeros((self.dual.size, self.dual.size))
        if self.dual.moves:
            self.add_curvature(total, mass)
        self.dual.add_cost_hessian(total)
        return total

    def scatter(
        self, gradients: Array, weights: Array, dropped: Array, extra: Array | None
    ) -> Array:
        """Each row's weighted scatter of `gradients`, and the Gram matrix of `extra`.

        Being dropped is one more option, with a zero gradient and the weight `dropped`. If t is its
        share of a row's weight and m is the mean gradient, the scatter equals Σ weight v vᵀ over
        the pairs alone, with v = gradient - m / (1 + √t). No large terms cancel in that form.
        """
        total, sums = np.zeros((self.dual.size,) * 2), self.pairs.sum_by_row(weights) + dropped
        shares = weights / (sums + np.sqrt(sums * dropped)).take(self.pairs.row)
        for group, own, part in self.pairs.parts:
            columns = self.columns(gradients[:, own], own)
            columns -= part.sum_by_row(columns * shares[own]).take(part.row, axis=1)
            columns *= np.sqrt(weights[own])
            extras = [] if extra is None else [self.columns(extra[:, own], own)]
            self.add_gram(total, [columns, *extras], group, part)
        return total
