"""The parameters of the ambiguity set."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Ambiguity:
    """Keep a 1 - epsilon share of the mass, move it by at most rho in W_p, and bound its moment.

    "trace" bounds E‖u‖² by sigma², and "covariance" bounds E uuᵀ by sigma² I. `norm` measures
    transport only.
    """

    epsilon: float
    rho: float
    sigma: float
    p: float = 1
    norm: float = 2
    moment: str = "trace"
