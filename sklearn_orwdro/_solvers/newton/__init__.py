"""Newton's method on the reduced dual, in NumPy and BLAS.

The dual minimises, over the model and the multipliers Λ ⪰ 0, λ₂ ≥ 0 and α,

    σ² Tr Λ + λ₂ ρᵖ + α + Σ_i w_i / (1 - ε) · max(0, max_j φ_ij - α),
    φ_ij = sup_ξ  a_jᵀξ + c_j - ξᵀΛξ - λ₂ ‖ξ - u_i‖ᵖ,

where a_jᵀξ + c_j is piece j of the loss. The trace class has Λ = λ₁I and σ²λ₁. We call φ_ij - α a
gain. Arrays over pieces and rows have the rows on their last axis.

`interior` solves a small problem outright. For a large one, `smoothing` gets close on all rows, and
`interior` finishes on a `working_set` in which the rows whose fate is settled are pooled.
A warm start first tries the `shortcuts` from the last `optimum`.
"""

from .limits import check_covariance_dimension, check_width
from .solver import Monitor, NewtonSolver

__all__ = ["Monitor", "NewtonSolver", "check_covariance_dimension", "check_width"]
