"""Whether an ambiguity set is empty, and the search for the first rung at which it is not."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from .._problem.ambiguity_parameters import LARGEST_EPSILON, Ambiguity
from .._problem.least_sigma import feasible_sigma, smallest_trace_sigma
from .._problem.rows import AnyRows
from .._validation.parameters import EmptySetError
from .interface import Solver

_ROUNDING = 1 + 1e-12


def _sure_sigma(rows: AnyRows, ambiguity: Ambiguity) -> float:
    """The least sigma that is known to work without running a solver."""
    if ambiguity.moment == "trace" and ambiguity.p in (1, 2) and ambiguity.norm == 2:
        return smallest_trace_sigma(rows, ambiguity)
    return feasible_sigma(rows, ambiguity.epsilon, ambiguity.moment)


def _hopeless_sigma(rows: AnyRows, ambiguity: Ambiguity) -> float:
    """Nothing under this works: it is the threshold of a larger set that has a closed form."""
    root = math.sqrt(rows.dimension)
    rho = ambiguity.rho * (root if math.isinf(ambiguity.norm) else 1)
    trace = smallest_trace_sigma(rows, replace(ambiguity, p=2 if ambiguity.p >= 2 else 1, rho=rho))
    return trace / (root if ambiguity.moment == "covariance" else 1)


def _sigma_test(rows: AnyRows, ambiguity: Ambiguity, solver: Solver) -> Callable[[float], bool]:
    resting = feasible_sigma(rows, ambiguity.epsilon, ambiguity.moment)
    threshold = cache(lambda: solver.smallest_sigma(rows, ambiguity))
    floor = cache(lambda: _hopeless_sigma(rows, ambiguity))

    def works(sigma: float) -> bool:
        sigma *= _ROUNDING
        return sigma >= resting or sigma >= floor() and sigma >= threshold()

    return works


def is_feasible(rows: AnyRows, ambiguity: Ambiguity, solver: Solver) -> bool:
    return math.isinf(ambiguity.sigma) or _sigma_test(rows, ambiguity, solver)(ambiguity.sigma)


def require_feasible(rows: AnyRows, ambiguity: Ambiguity, solver: Solver) -> None:
    if is_feasible(rows, ambiguity, solver):
        return

    def works(thousandths: int) -> bool:
        return _sure_sigma(rows, replace(ambiguity, epsilon=thousandths / 1000)) < ambiguity.sigma

    other = "No epsilon under 0.5 is known to work with this sigma."
    if works(499):
        other = f"So would epsilon={first_rung(works, 0, 499) / 1000:g} with this sigma."
    raise EmptySetError(
        f"The ambiguity set is empty: no distribution within epsilon={ambiguity.epsilon:g} and "
        f"rho={ambiguity.rho:g} of the rows meets the bound {ambiguity.sigma:g}. "
        f"sigma={1.02 * solver.smallest_sigma(rows, ambiguity):.3g} would work. {other} "
        "The default sigma is always feasible."
    )


def first_rung(works: Callable[[int], bool], lowest: int, highest: int) -> int:
    """The lowest rung that works, given that `highest` does: by doubling, then by bisection."""
    failed, stride = lowest - 1, 1
    while failed + stride < highest and not works(failed + stride):
        failed, stride = failed + stride, 2 * stride
    passed = min(failed + stride, highest)
    while passed - failed > 1:
        middle = (failed + passed) // 2
        failed, passed = (failed, middle) if works(middle) else (middle, passed)
    return passed


def doubled_sigma(rows: AnyRows, ambiguity: Ambiguity, solver: Solver) -> float:
    """The least power of two that is a feasible sigma."""
    top = math.ceil(math.log2(feasible_sigma(rows, ambiguity.epsilon, ambiguity.moment) or 1.0))
    test = _sigma_test(rows, ambiguity, solver)
    # Where transport alone can empty the moment, every rung is feasible, so the ladder must end.
    return 2.0 ** first_rung(lambda rung: test(2.0**rung), top - 20, top)


def epsilon_ladder(n_rows: int) -> list[float]:
    """0, the powers of two from about one row's share up to 1/4, and the largest epsilon."""
    powers = range(-max(2, math.ceil(math.log2(n_rows))), -1)
    return [0.0, *(2.0**power for power in powers), LARGEST_EPSILON]


def doubled_epsilon(rows: AnyRows, ambiguity: Ambiguity, solver: Solver) -> float:
    """The least feasible epsilon on the ladder."""
    sets = [replace(ambiguity, epsilon=epsilon) for epsilon in epsilon_ladder(len(rows))]
    require_feasible(rows, sets[-1], solver)
    return sets[first_rung(lambda i: is_feasible(rows, sets[i], solver), 0, len(sets) - 1)].epsilon
