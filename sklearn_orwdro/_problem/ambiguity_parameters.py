"""The parameters of the ambiguity set."""

from dataclasses import dataclass

LARGEST_EPSILON = 0.49  # the method's premise is that most rows are good
# The automatic sigma, over the spread of the nearest rows. It leaves transport room to act.
DEFAULT_SLACK = 1.2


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


def automatic_sigma(spread: float, rho: float, slack: float, unit: float = 1.0) -> float:
    """`spread` is a feasible sigma. If that is 0 the rows should still be free to move by rho."""
    return slack * (spread or rho or unit)
