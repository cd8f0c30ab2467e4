"""Recomputes the risks in optimal-values.json with cvxpy alone, using nothing of the package.

The file holds three tables of 30 rows, and eight problems on each. It came whole with commit
0722cdd, before either solver was written. The program that made it was not kept, so the tables,
centres and parameters are inputs here, and the risks are what this script can make again.

Usage: python tests/data/make_optimal_values.py [--write]. It exits with 1 if a stored risk differs
from its own. With --write it stores its own instead, as for a problem that you have added.
"""

import itertools
import json
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np

PATH = Path(__file__).with_name("optimal-values.json")
DECIMALS = 6
AGREEMENT = 1e-5  # relative, as in the tests; Clarabel can miss the sixth decimal


def points_and_pieces(table, fit_intercept):
    """The points z (n, D), and for each the pairs (a, c) of its loss, the largest a @ z + c."""
    X, y = np.array(table["X"]), np.array(table["y"])
    n_scores = y.size // len(X)
    coef = cp.Variable((n_scores, X.shape[1]))
    intercept = cp.Variable(n_scores) if fit_intercept else np.zeros(n_scores)
    if table["loss"] == "hinge":  # a label never moves
        flat = np.zeros(X.shape[1]), 0
        return X, [[flat, (-label * coef[0], 1 - label * intercept[0])] for label in y]
    signs = map(np.array, itertools.product([-1.0, 1.0], repeat=n_scores))
    pieces = [(cp.hstack([sign @ coef, -sign]), sign @ intercept) for sign in signs]
    return np.column_stack([X, y]), [pieces] * len(X)


def optimal_value(table, fit):
    """The least Φ of "The dual" in docs/solver.rst, as a conic program.

    A slope a is split into ζ + v. The supremum over ξ of a·ξ − ξ·Λξ − λ‖ξ − u‖ᵖ is the least value,
    over such splits, of ζ·Λ⁻¹ζ / 4 + v·u + the conjugate of λ‖·‖ᵖ at v. That conjugate is
    ‖v‖² / 4λ for p = 2, and the constraint ‖v‖ ≤ λ for p = 1.
    """
    points, losses = points_and_pieces(table, fit["fit_intercept"])
    center, (n, dimension) = np.array(table["center"]), points.shape
    if fit["moment"] == "trace":
        moment = trace = cp.Variable(nonneg=True)
        fraction = cp.quad_over_lin
    else:
        moment = cp.Variable((dimension, dimension), PSD=True)
        trace, fraction = cp.trace(moment), cp.matrix_frac
    transport, alpha, excess = cp.Variable(nonneg=True), cp.Variable(), cp.Variable(n, nonneg=True)

    constraints = []
    for i, pieces in enumerate(losses):
        for a, c in pieces:
            v = cp.Variable(dimension)
            gain = a @ center + c + fraction(a - v, moment) / 4 + v @ (points[i] - center)
            if fit["p"] == 1:
                constraints.append(cp.norm(v) <= transport)
            else:
                gain += cp.quad_over_lin(v, transport) / 4
            constraints.append(gain - alpha <= excess[i])
    budgets = fit["sigma"] ** 2 * trace + fit["rho"] ** fit["p"] * transport + alpha
    problem = cp.Problem(cp.Minimize(budgets + cp.mean(excess) / (1 - fit["epsilon"])), constraints)
    problem.solve(cp.CLARABEL)
    if problem.status != cp.OPTIMAL:
        raise RuntimeError(f"Clarabel ended with the status {problem.status} on {fit}.")
    return float(problem.value)


def main():
    tables, largest_gap = json.loads(PATH.read_text()), 0.0
    for table in tables:
        for fit in table["fits"]:
            value, stored = optimal_value(table, fit), fit.get("worst_case_risk", np.inf)
            print(f"{table['loss']}, {fit['moment']}, p={fit['p']}: {value:.8f}, stored {stored}")
            largest_gap = max(largest_gap, abs(value / stored - 1))
            fit["worst_case_risk"] = round(value, DECIMALS)
    print(f"The largest relative difference is {largest_gap:.1e}.")
    if "--write" in sys.argv:
        PATH.write_text(json.dumps(tables))
    elif largest_gap > AGREEMENT:
        sys.exit(1)


if __name__ == "__main__":
    main()
