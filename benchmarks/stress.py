"""Count the Newton solver's failures to converge, and its disagreements with the conic model.

Usage: python benchmarks/stress.py [first seed]. It exits with 1 if there are any.
"""

from __future__ import annotations

import sys
import warnings
from collections import Counter
from dataclasses import replace
from typing import Any

from joblib import Parallel, delayed
from random_problems import random_problem
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_orwdro._problem.ambiguity import Ambiguity
from sklearn_orwdro._solvers.conic import ConicSolver

# The range of rows, the number of problems, and whether the conic model can solve them in time.
TIERS = [((8, 40), 1600, True), ((400, 1000), 100, True), ((1000, 30_000), 300, False)]
TOLERANCE = 1e-5


def converges(estimator: Any, data: dict[str, Any]) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        estimator.fit(**data)
    return not any(issubclass(warning.category, ConvergenceWarning) for warning in caught)


def judge(seed: int, sizes: tuple[int, int], compare: bool) -> str:
    newton, data = random_problem(seed, sizes)
    if not converges(newton, data):
        return "FAILED to converge"
    heavy = newton.loss == "log_loss" or newton.moment == "covariance"
    if not compare or sizes[0] > 100 and heavy:
        return "converged"
    conic = clone(newton).set_params(solver="clarabel")
    finished = converges(conic, data)
    ours, theirs = objective(newton), objective(conic)
    # A risk of zero has no relative error, so a hundredth of the loss's unit is the least scale.
    allowed = TOLERANCE * max(ours, 0.01)
    if abs(ours - theirs) <= allowed:
        return "agreed"
    # Both risks are upper bounds. A lower one is the better answer, if the conic model confirms it.
    if ours < theirs and (not finished or conic_objective(newton, data) <= ours + allowed):
        return "lower than Clarabel, " + ("which confirms it" if finished else "which gave up")
    return "FAILED to agree"


def objective(fitted: Any) -> float:
    """What was minimised: the risk with each output in the metric's units."""
    return sum(solution.risk for solution in fitted._transient.solutions)


def conic_objective(fitted: Any, data: dict[str, Any]) -> float:
    """The same for the same model, by Clarabel."""
    ambiguity = Ambiguity(fitted.epsilon_, fitted.rho_, fitted.sigma_, fitted.p, 2, fitted.moment)
    return sum(
        ConicSolver("clarabel").solve(replace(problem, fixed_model=fitted._model[scores])).risk
        for scores, problem in clone(fitted)._pose(**data).task.problems(ambiguity)
    )


def main(first: int) -> int:
    failures = 0
    for sizes, count, compare in TIERS:
        seeds = range(first, first + count)
        verdicts = Parallel(n_jobs=-1)(delayed(judge)(seed, sizes, compare) for seed in seeds)
        print(f"{count} problems of {sizes[0]:,} to {sizes[1]:,} rows")
        for verdict, number in Counter(verdicts).most_common():
            which = [seed for seed, own in zip(seeds, verdicts, strict=True) if own == verdict]
            print(f"  {number:5} {verdict}", which if "FAILED" in verdict else "", flush=True)
            failures += number * ("FAILED" in verdict)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 0))
