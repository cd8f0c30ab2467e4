"""The three conic solvers behind one call."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..._arrays import Array
from .ctrl_c import KEEP_CTRL_C

# Residuals add up over the rows, so a backend aims at these shares of the risk's tolerance.
# Aiming too high can end in a breakdown, and then the next is tried.
TOLERANCE_SHARES = (1e-4, 1e-2)
FINEST_TOLERANCE = 1e-13  # a few hundred rounding errors
SCS_LENIENCE = 100  # a first-order method gains digits slowly
MAX_ITER = {"ecos": 200, "clarabel": 200, "scs": 100_000}
# A backend that stalls within this of optimality hands over its point. The certificate judges it.
USABLE_RESIDUAL = 1e-1
LARGEST_UNKNOWN = 1e30  # a larger point has diverged, and its squares could overflow

# The backends' own status codes.
SCS_INTERRUPTED = -5
ECOS_STALLED, ECOS_INTERRUPTED = -2, -4
ECOS_INACCURATE = 10  # added to a verdict: optimal (0), infeasible (1) or unbounded (2)


def value_of(expression: cp.Expression) -> Array:
    """The value of an expression whose variables have been solved for."""
    assert expression.value is not None
    return np.asarray(expression.value)


@dataclass(frozen=True)
class BackendReport:
    """What a backend claims. Its point, if it has one, is left in the program's variables."""

    status: str  # cvxpy's
    has_point: bool
    n_iter: int
    exhausted: bool  # it used all of its iterations
    lower_bound: float  # from its dual objective; -inf if its dual point is far from feasible
    primal_residual: float

    @property
    def infeasible(self) -> bool:
        return self.status == cp.INFEASIBLE

    @property
    def unbounded(self) -> bool:
        return self.status == cp.UNBOUNDED


class _Iterate(NamedTuple):
    """A backend's last iterate, under one set of names."""

    x: Array
    duals: list[tuple[str, Array]]  # each with the name of its matrix in cvxpy's data
    n_iter: int
    dual_objective: float
    primal_residual: float
    dual_residual: float


@dataclass(frozen=True)
class Backend:
    name: str  # "ecos", "clarabel" or "scs"
    tol: float = 1e-6  # wanted of the risk
    max_iter: int | None = None
    verbose: bool = False

    @property
    def installed(self) -> bool:
        return self.name.upper() in cp.installed_solvers()

    def run(self, program: cp.Problem) -> BackendReport:
        for share in TOLERANCE_SHARES:
            report = self._run(program, max(share * self.tol, FINEST_TOLERANCE))
            if report.status != cp.SOLVER_ERROR or report.exhausted:
                break
        return report

    def _run(self, program: cp.Problem, tolerance: float) -> BackendReport:
        # Problem.solve would warn, or raise, on statuses that the certificate can still settle.
        limit = self.max_iter or MAX_ITER[self.name]
        options = self._options(limit, tolerance)
        data, chain, inverse = program.get_problem_data(
            self.name.upper(), ignore_dpp=not program.is_dpp(), solver_opts=options
        )
        with KEEP_CTRL_C:
            raw = chain.solve_via_data(program, data, verbose=self.verbose, solver_opts=options)
        self._settle_status(raw)
        solution, last = chain.invert(raw, inverse), self._last_iterate(raw)
        has_point = solution.status in cp.settings.SOLUTION_PRESENT
        has_point = has_point and bool(np.all(np.abs(last.x) < LARGEST_UNKNOWN))
        lower_bound = -np.inf
        if has_point:
            program.unpack(solution)
            if last.dual_residual <= self.tol:
                lower_bound = last.dual_objective - _overstatement(data, last)
        exhausted = last.n_iter >= limit
        return BackendReport(
            solution.status, has_point, last.n_iter, exhausted, lower_bound, last.primal_residual
        )

    def _options(self, limit: int, tolerance: float) -> dict[str, Any]:
        if self.name == "scs":
            tolerances = dict.fromkeys(["eps_abs", "eps_rel"], SCS_LENIENCE * tolerance)
            return {"max_iters": limit, **tolerances}
        if self.name == "ecos":
            # Within looser fallback tolerances ECOS would report Ctrl-C as an inaccurate optimum.
            names = ["abstol", "reltol", "feastol"]
            names += [f"{name}_inacc" for name in names]
            return {"max_iters": limit, **dict.fromkeys(names, tolerance)}
        names = ["tol_gap_abs", "tol_gap_rel", "tol_feas"]
        fallback = {f"reduced_{name}": USABLE_RESIDUAL for name in names}
        return {"max_iter": limit, "max_threads": 1, **dict.fromkeys(names, tolerance), **fallback}

    def _settle_status(self, raw: Any) -> None:
        """SCS and ECOS catch Ctrl-C themselves, and cvxpy takes their report for a breakdown."""
        if self.name == "scs" and raw["info"]["status_val"] == SCS_INTERRUPTED:
            raise KeyboardInterrupt
        if self.name == "ecos":
            _settle_ecos_status(raw["info"])

    def _last_iterate(self, raw: Any) -> _Iterate:
        if self.name == "clarabel":
            progress = raw.iterations, raw.obj_val_dual, raw.r_prim, raw.r_dual
            return _Iterate(np.asarray(raw.x), [("A", raw.z)], *progress)
        info = raw["info"]
        if self.name == "ecos":
            progress = info["iter"], info["dcost"], info["pres"], info["dres"]
            return _Iterate(raw["x"], [("A", raw["y"]), ("G", raw["z"])], *progress)
        progress = info["iter"], info["dobj"], info["res_pri"], info["res_dual"]
        return _Iterate(raw["x"], [("A", raw["y"])], *progress)


def _settle_ecos_status(info: dict[str, Any]) -> None:
    flag = info["exitFlag"]
    # Interrupted before its first step, ECOS judges a best iterate that it never stored. Nothing
    # else gives an inaccurate verdict that early, as the fallback tolerances are the main ones.
    if flag == ECOS_INTERRUPTED or (flag >= ECOS_INACCURATE and info["iter"] == 0):
        raise KeyboardInterrupt
    if flag == ECOS_STALLED and info["pres"] + info["dres"] < USABLE_RESIDUAL:
        info["exitFlag"] = ECOS_INACCURATE


def _overstatement(data: dict[str, Any], last: _Iterate) -> float:
    """What the dual residual c + Aᵀy adds to the dual objective. A large x magnifies it."""
    blocks = [(data[name], duals) for name, duals in last.duals if data[name] is not None]
    residual_at_x = data["c"] @ last.x + sum(np.dot(y, matrix @ last.x) for matrix, y in blocks)
    return max(0.0, -float(residual_at_x))
