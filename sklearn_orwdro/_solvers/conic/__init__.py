"""The paper's convex reformulation in cvxpy. Nothing else in the package imports cvxpy."""

from .solver import ConicSolver

__all__ = ["ConicSolver"]
