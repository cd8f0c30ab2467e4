"""The paper's convex reformulation in cvxpy. Nothing else in the package imports cvxpy.

`solver` serves the estimators and `user_problems` the public ambiguity sets. Both describe a loss
by `planes` above its pieces and hand it to `minimax`, which runs the dual `program` on one of the
`backends` and checks the answer by a `certificate`. `adversary` recovers the worst distribution.
On wide samples, `moving_rows` calls `minimax` with few rows free to move.
"""

from .solver import ConicSolver

__all__ = ["ConicSolver"]
