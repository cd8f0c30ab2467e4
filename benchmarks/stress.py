"""Count the Newton solver's failures to converge, and its disagreements with the conic model.

It also holds warm-started fits to cold ones.
Usage: python benchmarks/stress.py [first seed [problems]]. It exits with 1 if anything fails.
"""

from __future__ import annotations

import sys
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from random_problems import random_problem, separable_problem

from sklearn_orwdro._fit.problems import Optimum
from sklearn_orwdro._problem.problem import Problem
from sklearn_orwdro._problem.solution import Solution, Status
from sklearn_orwdro._solvers.conic import ConicSolver
from sklearn_orwdro._solvers.newton import NewtonSolver

TOLERANCE = 1e-5
penalised_problem = partial(random_problem, penalised=True)
Judge = Callable[[int, tuple[int, int]], str]


def judge(seed: int, sizes: tuple[int, int], compare: bool, draw: Any = random_problem) -> str:
    builder, ambiguity = draw(seed, sizes)
    result = builder.solve(ambiguity, NewtonSolver(), [])
    if result.status is not Status.OPTIMAL:
        return "FAILED to converge"
    problems, ours = [problem for _, problem in builder.problems(ambiguity)], objective(result)
    proved = sum(map(dual_objective, problems, result.solutions))
    if not proved <= ours + allowance(ours):
        return "FAILED to prove its risk"
    heavy = len(problems[0].pieces.offsets) > 8 or ambiguity.moment == "covariance"
    if not compare or sizes[0] > 100 and heavy:
        return "converged"
    theirs = sum(ConicSolver("clarabel").solve(problem).risk for problem in problems)
    if abs(ours - theirs) <= allowance(ours):
        return "agreed"
    # Both risks are upper bounds, so the lower one is the better answer once it is proved.
    return "proved lower than Clarabel" if proved < theirs else "FAILED to agree"


def judge_path(seed: int, sizes: tuple[int, int]) -> str:
    """Raise rho twice and lower it again, and hold each warm fit to a cold one."""
    builder, ambiguity = random_problem(seed, sizes)
    results = [first := builder.solve(ambiguity, NewtonSolver(), [])]
    warm, agreed = first, True
    for power in (1, 2, 0):
        moved = replace(ambiguity, rho=ambiguity.rho * (1.05, 1.5, 4)[seed % 3] ** power)
        cold = first if moved == ambiguity else builder.solve(moved, NewtonSolver(), [])
        warm = builder.solve(moved, NewtonSolver(), warm.solutions)
        agreed &= abs(objective(warm) - objective(cold)) <= allowance(objective(cold))
        results += [cold, warm]
    if any(result.status is not Status.OPTIMAL for result in results):
        return "FAILED to converge"
    return "agreed" if agreed else "FAILED to agree"


def allowance(risk: float) -> float:
    """A risk of zero has no relative error, so the least scale is 1% of the loss's unit."""
    return TOLERANCE * max(risk, 0.01)


def objective(result: Optimum) -> float:
    """What was minimised: the risk with each output in the metric's units."""
    return sum(solution.risk for solution in result.solutions)


def dual_objective(problem: Problem, solution: Solution) -> float:
    """An upper bound on the model's risk from its multipliers, by none of the solver's code."""
    rows, ambiguity, certificate = problem.rows, problem.ambiguity, solution.certificate
    identity, trace = np.eye(rows.dimension), certificate.eigenvalues.sum()
    axes = identity if certificate.axes is None else certificate.axes
    values, price = certificate.eigenvalues * np.ones(rows.dimension), certificate.transport
    if min(*values, price) < 0 or not np.allclose(axes.T @ axes, identity, 0, 1e-13):
        return np.inf
    best = np.full(len(rows), -np.inf)
    if ambiguity.p == 1 and ambiguity.rho and not values.any():
        # Nothing else holds a move back, so the price must reach every slope, to the last digit.
        for group, slopes in enumerate(problem.pieces.slopes):
            to_scores = problem.score_map.affine(solution.model, group)[0]
            price = max(price, np.linalg.norm(slopes @ to_scores, axis=1).max())
    for group, members in rows.groups():
        to_scores, constants = problem.score_map.affine(solution.model, group)
        u = rows.points(members) @ axes
        for slopes, offset in zip(
            problem.pieces.slopes[group], problem.pieces.offsets, strict=True
        ):
            a = slopes @ to_scores @ axes
            if ambiguity.rho == 0:
                supremum = u @ a - u**2 @ values
            else:
                supremum = moved_supremum(u, a, values, price, ambiguity.p)
            best[members] = np.maximum(best[members], supremum + slopes @ constants + offset)
    excess = best - certificate.alpha
    rows_term = rows.weights @ (np.maximum(excess, 0.0) if ambiguity.epsilon else excess)
    budgets = price * ambiguity.rho**ambiguity.p + certificate.alpha
    budgets += trace and trace * ambiguity.sigma**2
    if term := problem.term:
        z = solution.model[:, :-1] @ term.mixing + term.origin
        if (np.abs(z - np.clip(z, *term.box[1:])) > 1e-9 * (1 + np.abs(z).max())).any():
            return np.inf
        budgets += (term.box.weights * np.abs(z)).sum()
    return float(budgets + rows_term / (1 - ambiguity.epsilon))


def moved_supremum(
    u: np.ndarray, a: np.ndarray, values: np.ndarray, price: float, p: float
) -> np.ndarray:
    """A bound on the supremum of aᵀξ - ξᵀΛξ - price ‖ξ - u‖ᵖ, where Λ = diag(values)."""
    if p == 2:
        return ((price * u * (a - values * u) + a**2 / 4) / (values + price)).sum(axis=1)
    if not values.any():
        return u @ a
    # Any ζ no longer than the price gives the bound ζᵀu + (a - ζ)ᵀΛ⁻¹(a - ζ)/4. The best is
    # price (a - 2Λu) / (2Λδ + price), with the least δ that makes it short enough. Bisect on log δ.
    v, delta = a - 2 * values * u, np.zeros((len(u), 1))
    moves = np.linalg.norm(v, axis=1) > price
    exponent = np.full((moves.sum(), 1), 128.0)
    for stride in 2.0 ** np.arange(7, -40, -1):
        fits = ((v[moves] / (2 * values * 2 ** (exponent - stride) + price)) ** 2).sum(axis=1) <= 1
        exponent[fits] -= stride
    delta[moves] = 2**exponent
    divisor = 2 * values * delta + price
    return (price * v / divisor * u + values * ((delta * a + price * u) / divisor) ** 2).sum(axis=1)


def verdict(tier_judge: Judge, seed: int, sizes: tuple[int, int]) -> str:
    """An error in one problem must not hide the others' results."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            return tier_judge(seed, sizes)
        except Exception as error:
            return f"FAILED with {error!r}"


# What is solved, how many in 32, the range of their rows, and the judge.
TIERS: list[tuple[str, int, tuple[int, int], Judge]] = [
    ("problems", 16, (8, 40), partial(judge, compare=True)),
    ("problems", 1, (400, 1000), partial(judge, compare=True)),
    ("problems", 3, (1000, 30_000), partial(judge, compare=False)),
    ("separable problems", 2, (100, 400), partial(judge, compare=False, draw=separable_problem)),
    ("penalised problems", 6, (8, 40), partial(judge, compare=True, draw=penalised_problem)),
    (
        "penalised problems",
        2,
        (200, 10_000),
        partial(judge, compare=False, draw=penalised_problem),
    ),
    ("warm paths", 2, (30, 10_000), judge_path),
]


def main(first: int = 0, total: int = 3200) -> int:
    failures = 0
    for name, share, sizes, tier_judge in TIERS:
        seeds = range(first, first + round(total * share / sum(tier[1] for tier in TIERS)))
        verdicts = Parallel(n_jobs=-1)(delayed(verdict)(tier_judge, seed, sizes) for seed in seeds)
        print(f"{len(seeds)} {name} of {sizes[0]:,} to {sizes[1]:,} rows")
        for outcome, number in Counter(verdicts).most_common():
            which = [seed for seed, own in zip(seeds, verdicts, strict=True) if own == outcome]
            print(f"  {number:5} {outcome}", which if "FAILED" in outcome else "", flush=True)
            failures += number * ("FAILED" in outcome)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
