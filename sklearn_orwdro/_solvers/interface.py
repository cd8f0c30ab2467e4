"""What every solver offers, and which one serves a request."""

from __future__ import annotations

from typing import Protocol

from .._problem.ambiguity_parameters import Ambiguity
from .._problem.problem import Problem
from .._problem.rows import AnyRows
from .._problem.solution import Atoms, Solution
from .newton import NewtonSolver, StepCallback

NAMES = ("newton", "ecos", "clarabel", "scs")


class Solver(Protocol):
    def check(self, problem: Problem) -> None:
        """Raise a ValueError, at once, if the problem is beyond this solver."""

    def solve(self, problem: Problem, earlier: Solution | None = None) -> Solution:
        """Solve a feasible problem. The solution of a similar one may serve as a start."""

    def worst_case(self, problem: Problem) -> Atoms:
        """A distribution that attains the risk of the problem's fixed model."""

    def smallest_sigma(self, rows: AnyRows, ambiguity: Ambiguity) -> float:
        """The least sigma at which the set is not empty."""


def resolve_name(name: str, p: float, norm: float) -> str:
    if name != "auto":
        return name
    return "newton" if p in (1, 2) and norm == 2 else "clarabel"


def make_solver(
    name: str,
    tol: float,
    max_iter: int | None,
    callback: StepCallback | None = None,
    verbose: int = 0,
) -> Solver:
    if name == "newton":
        return NewtonSolver(tol=tol, max_iter=max_iter, callback=callback)
    from .conic import ConicSolver  # cvxpy takes a second to import

    return ConicSolver(name, tol=tol, max_iter=max_iter, verbose=verbose > 0)
