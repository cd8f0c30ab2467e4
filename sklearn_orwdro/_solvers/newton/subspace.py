"""Solves a table of far more columns than rows in a subspace of the slopes.

In the trace class a row enters only through aᵀu and ‖u‖². So the problem on a subspace is exact, if
each row gets one more coordinate for its distance from that subspace, which no score reads.

A slope outside the span of the rows changes no score and only lengthens a, so the columns without a
term need that span alone. A column with a term stays at zero until its derivative asks for more.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Array, Matrix, to_dense
from ..._problem.problem import Problem
from ..._problem.rows import ScaledRows
from ..._problem.solution import Atoms, Solution, Status
from . import constants
from .presolve import check_width

# Solves a problem. It also gives, for each score and row, the derivatives of the optimum in that
# score: through the row's features, and through its anchor.
Solve = Callable[[Problem[ScaledRows]], tuple[Solution, Callable[[], Array]]]


def is_worth_reducing(problem: Problem[Any]) -> bool:
    rows, ambiguity = problem.rows, problem.ambiguity
    is_trace = ambiguity.moment == "trace" or np.isinf(ambiguity.sigma)
    return is_trace and rows.n_features > max(constants.WIDE * len(rows), constants.FEW_COLUMNS)


class Subspace:
    """Some columns as they are, and then an orthonormal `basis` (d, m) within the others."""

    def __init__(self, problem: Problem[ScaledRows], columns: Array, basis: Array) -> None:
        self.rows, self.columns, self.basis = problem.rows, columns, basis
        rows, score_map = problem.rows, problem.score_map
        features = self.reduced(rows.features)
        if rows.offsets is not None:
            features -= self.reduced(rows.offsets)[rows.labels]
        self.features = features
        self.rests = np.sqrt(np.maximum(rows.feature_radii - (features**2).sum(axis=1), 0.0))
        targets = np.column_stack([rows.targets, self.rests])
        fixed, term = problem.fixed_model, problem.term
        self.problem = replace(
            problem,
            rows=ScaledRows(
                features, targets, rows.weights, rows.group_bounds, None, rows.squared_radii
            ),
            score_map=replace(
                score_map,
                anchors=self.reduced(score_map.anchors),
                target_slopes=np.pad(score_map.target_slopes, ((0, 0), (0, 1))),
            ),
            fixed_model=None
            if fixed is None
            else np.hstack([self.reduced(fixed[:, :-1]), fixed[:, -1:]]),
            term=term.of_columns(columns, basis.shape[1]) if term and len(columns) else None,
        )

    @classmethod
    def of_model(cls, problem: Problem[ScaledRows]) -> Subspace:
        assert problem.fixed_model is not None
        return cls(problem, np.zeros(0, dtype=int), np.linalg.qr(problem.fixed_model[:, :-1].T)[0])

    def reduced(self, vectors: Matrix) -> Array:
        return np.hstack([to_dense(vectors[:, self.columns]), vectors @ self.basis])

    def lifted(self, vectors: Array) -> Array:
        full = vectors[:, len(self.columns) :] @ self.basis.T
        full[:, self.columns] += vectors[:, : len(self.columns)]
        return full

    def lifted_atoms(self, atoms: Atoms) -> Atoms:
        """What a row has outside the subspace shrinks as its last coordinate does."""
        m, rests = self.features.shape[1], self.rests[atoms.source]
        kept = np.divide(atoms.points[:, -1], rests, out=np.ones(len(rests)), where=rests > 0)
        features = self.rows.points(atoms.source)[:, : self.rows.n_features] * kept[:, None]
        features += self.lifted(atoms.points[:, :m] - kept[:, None] * self.features[atoms.source])
        return replace(atoms, points=np.hstack([features, atoms.points[:, m:-1]]))


def solve_in_subspace(problem: Problem[ScaledRows], solve: Solve) -> Solution:
    rows, term = problem.rows, problem.term
    if problem.fixed_model is not None:
        return replace(solve(Subspace.of_model(problem).problem)[0], model=problem.fixed_model)
    held = chosen = np.zeros(rows.n_features, dtype=bool)
    if term:
        rotated = np.diff(term.mixing.indptr) > 1
        mixed = rotated | (abs(term.mixing[np.flatnonzero(rotated)]).sum(axis=0) > 0)
        held = term.box.binds.any(axis=0) | rotated
        is_zero = (term.origin == 0) & (term.box.clip(term.origin) == 0)
        chosen = held & (mixed | ~is_zero.all(axis=0))
    basis, n_iter = _span(problem, ~held), 0
    while True:
        if not (chosen.any() or basis.size):
            chosen = np.arange(rows.n_features) == 0
        check_width(np.count_nonzero(chosen) + basis.shape[1], problem.model_shape[0], _FEWER)
        subspace = Subspace(problem, np.flatnonzero(chosen), basis)
        solution, derivatives = solve(subspace.problem)
        n_iter += solution.n_iter
        if not term or solution.status is not Status.OPTIMAL:
            break
        on_features, on_anchors = derivatives()
        gradient = (
            rows.feature_sums(on_features) + rows.by_group(on_anchors) @ problem.score_map.anchors
        )
        box = term.box.times(1 + constants.COLUMN_TOL)
        falls = np.abs(box.descent(np.zeros_like(gradient), gradient)).max(axis=0) * (
            held & ~chosen
        )
        if not falls.any():
            break
        entering = np.argsort(-falls, kind="stable")[: max(len(rows), np.count_nonzero(chosen))]
        chosen = chosen | np.isin(np.arange(len(falls)), entering[falls[entering] > 0])
    model = np.hstack([subspace.lifted(solution.model[:, :-1]), solution.model[:, -1:]])
    return replace(solution, model=model, n_iter=n_iter)


_FEWER = "raise alpha so that fewer of them are used, "


def _span(problem: Problem[ScaledRows], free: Array) -> Array:
    """An orthonormal basis of the rows and the anchors in the `free` columns."""
    rows, columns = problem.rows, np.flatnonzero(free)
    if not len(columns):
        return np.zeros((len(free), 0))
    vectors = np.vstack([rows.points()[:, : rows.n_features], problem.score_map.anchors])
    vectors = vectors if free.all() else vectors[:, columns]
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    vectors /= np.where(lengths > 0, lengths, 1.0)
    axes, sizes, _ = np.linalg.svd(vectors.T, full_matrices=False)
    basis = np.zeros((len(free), np.count_nonzero(sizes > constants.NULL_DIRECTION)))
    basis[columns] = axes[:, : basis.shape[1]]
    return basis
