"""Newton's method on the reduced dual, in NumPy and BLAS. docs/solver.rst has the mathematics.

`loop` is the place to start reading. In the order in which they build on each other:

    constants, monitor           the tuning constants; the count of steps
    dual, trace, covariance      the unknowns, and each moment class's closed forms
    start                        a problem's natural sizes, and the state from which a stage starts
    cones, kkt, interior_point   the method that solves a working set
    aggregation                  the working set, whose optimum is a lower bound
    smoothing                    the method that gets near on all rows
    loop                         start, solve, certify, recover
    presolve, solver             the limits and edge cases; the solvers' common interface
"""

from .monitor import StepCallback
from .presolve import check_covariance_dimension, check_width
from .solver import NewtonSolver

__all__ = ["NewtonSolver", "StepCallback", "check_covariance_dimension", "check_width"]
