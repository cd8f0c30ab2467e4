"""The three conic solvers behind one call."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from ..._arrays import Array


def value_of(expression: cp.Expression) -> Array:
    """The value of an expression whose variables have been solved for."""
    assert expression.value is not None
    return np.asarray(expression.value)


@dataclass(frozen=True)
class Report:
    """What a backend claims. Its point, if it has one, is left in the program's variables."""

    status: str  # cvxpy's
    n_iter: int
    exhausted: bool  # it used all of its iterations
    lower_bound: float  # from its dual objective; -inf if its dual point is far from feasible

    @property
    def has_point(self) -> bool:
        return self.status in cp.settings.SOLUTION_PRESENT

    @property
    def infeasible(self) -> bool:
        return self.status == cp.INFEASIBLE

    @property
    def unbounded(self) -> bool:
        return self.status == cp.UNBOUNDED


@dataclass(frozen=True)
class Backend:
    name: str  # "ecos", "clarabel" or "scs"
    tol: float = 1e-6  # wanted of the risk
    max_iter: int | None = None
    verbose: bool = False

    @property
    def installed(self) -> bool:
        return self.name.upper() in cp.installed_solvers()

    def run(self, program: cp.Problem) -> Report:
        # Residuals add up over the rows, hence the margin. Aiming too high can end in a breakdown.
        for margin in (1e-4, 1e-2):
            report = self._run(program, max(margin * self.tol, 1e-13))
            if report.status != cp.SOLVER_ERROR or report.exhausted:
                break
        return report

    def _run(self, program: cp.Problem, tight: float) -> Report:
        # Problem.solve would warn, or raise, on statuses that the certificate can still settle.
        limit = self.max_iter or (100_000 if self.name == "scs" else 200)
        options = self._options(limit, tight)
        data, chain, inverse = program.get_problem_data(
            self.name.upper(), ignore_dpp=not program.is_dpp(), solver_opts=options
        )
        raw = chain.solve_via_data(program, data, verbose=self.verbose, solver_opts=options)
        solution = chain.invert(raw, inverse)
        n_iter, dual_objective, dual_residual = self._progress(raw)
        lower_bound = -np.inf
        if solution.status in cp.settings.SOLUTION_PRESENT:
            program.unpack(solution)
            if dual_residual <= self.tol:
                lower_bound = dual_objective - self._overstatement(data, raw)
        return Report(solution.status, n_iter, n_iter >= limit, lower_bound)

    def _options(self, limit: int, tight: float) -> dict[str, Any]:
        # The loose fallback tolerances only make a stalled backend hand over its point.
        if self.name == "scs":
            return {"max_iters": limit, "eps_abs": 100 * tight, "eps_rel": 100 * tight}
        if self.name == "ecos":
            names = ["abstol", "reltol", "feastol"]
            loose = {"abstol_inacc": 1e3, "reltol_inacc": 1e-1, "feastol_inacc": 1e-2}
            return {"max_iters": limit, **dict.fromkeys(names, tight), **loose}
        names = ["tol_gap_abs", "tol_gap_rel", "tol_feas"]
        loose = {f"reduced_{name}": 1e-1 for name in names}
        return {"max_iter": limit, "max_threads": 1, **dict.fromkeys(names, tight), **loose}

    def _overstatement(self, data: dict[str, Any], raw: Any) -> float:
        """What the dual residual adds to the dual objective. Large multipliers magnify it."""
        if self.name == "ecos":
            x, blocks = raw["x"], [(data["A"], raw["y"]), (data["G"], raw["z"])]
        elif self.name == "scs":
            x, blocks = raw["x"], [(data["A"], raw["y"])]
        else:
            x, blocks = np.asarray(raw.x), [(data["A"], raw.z)]
        pull = sum(np.dot(duals, matrix @ x) for matrix, duals in blocks if matrix is not None)
        return max(0.0, -float(data["c"] @ x + pull))

    def _progress(self, raw: Any) -> tuple[int, float, float]:
        """The iterations, the dual objective and the dual residual."""
        if self.name == "clarabel":
            return raw.iterations, raw.obj_val_dual, raw.r_dual
        info = raw["info"]
        if self.name == "ecos":
            return info["iter"], info["dcost"], info["dres"]
        return info["iter"], info["dobj"], info["res_dual"]
