"""Check AmbiguitySet's Wasserstein mean-CVaR against skfolio's, and time it on 500 assets.

This needs skfolio, which no extra installs. It exits with 1 if the two optimal values differ.
"""

from __future__ import annotations

import resource
import sys
import time
from importlib.metadata import version
from typing import Any

import cvxpy as cp
import numpy as np
from reporting import hardware, table, write
from threadpoolctl import threadpool_limits

from sklearn_orwdro.ambiguity import AmbiguitySet

TAIL = 0.05
AGREEMENT = 1e-5  # relative; ten times our tolerance, as the rival has one of its own
# Assets, days and rho. At the largest rho the floor of -100% on a return limits the adversary.
COMPARED = [(5, 400, 1e-4), (5, 400, 0.1), (20, 250, 1e-3), (40, 250, 1e-3)]
WIDE = [(500, 1250, 1e-3), (500, 1250, 1e-2)]


def daily_returns(n_assets: int, n_days: int) -> np.ndarray:
    """One market factor, and Student's t with 5 degrees of freedom."""
    rng = np.random.default_rng(0)
    market = 0.008 * rng.standard_t(5, (n_days, 1)) * rng.uniform(0.5, 1.5, n_assets)
    own = rng.standard_t(5, (n_days, n_assets)) * rng.uniform(0.008, 0.02, n_assets)
    return rng.normal(4e-4, 2e-4, n_assets) + market + own


def ours(returns: np.ndarray, **settings: Any) -> tuple[float, np.ndarray, float]:
    """The optimal value, the portfolio and the seconds."""
    start = time.process_time()
    shares, level = cp.Variable(returns.shape[1], nonneg=True), cp.Variable()
    pieces = [
        lambda z: level - shares @ z,
        lambda z: level - shares @ z - (shares @ z + level) / TAIL,
    ]
    risk = AmbiguitySet(returns, **settings).minimize(pieces, [cp.sum(shares) == 1])
    return risk, np.asarray(shares.value), time.process_time() - start


def skfolios(returns: np.ndarray, rho: float) -> tuple[float, np.ndarray, float]:
    from skfolio.optimization import DistributionallyRobustCVaR

    start = time.process_time()
    model = DistributionallyRobustCVaR(cvar_beta=1 - TAIL, wasserstein_ball_radius=rho)
    model.fit(returns)
    return model.problem_values_["objective"], model.weights_, time.process_time() - start


def time_wide_problems() -> str:
    rows = []
    for n_assets, n_days, rho in WIDE:
        returns = daily_returns(n_assets, n_days)
        returns[: n_days // 50, 0] = -0.5
        risk, _, seconds = ours(returns, rho=rho)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
        rows.append([n_assets, n_days, rho, f"{risk:.6f}", f"{seconds:.0f}", f"{gigabytes:.1f}"])
    header = ["Assets", "Days", "rho", "Risk", "Seconds", "Peak GB"]
    return table(f"Wide portfolios, on {hardware()}", header, rows)


def compare() -> tuple[str, bool]:
    """The table, and whether all optimal values agree."""
    rows, agree = [], True
    for n_assets, n_days, rho in COMPARED:
        returns = daily_returns(n_assets, n_days)
        risk, shares, seconds = ours(
            returns, epsilon=0, rho=rho, sigma=np.inf, norm=1, bounds=(-1, None)
        )
        their_risk, their_shares, their_seconds = skfolios(returns, rho)
        gap, share_gap = abs(risk / their_risk - 1), np.abs(shares - their_shares).max()
        agree &= gap <= AGREEMENT
        figures = f"{risk:.8f}", f"{gap:.0e}", f"{share_gap:.0e}"
        rows.append([n_assets, n_days, rho, *figures, f"{seconds:.1f}", f"{their_seconds:.1f}"])
    header = ["Assets", "Days", "rho", "Our risk", "Relative gap", "Gap in a share"]
    header += ["Our seconds", "skfolio's"]
    return table(f"Against skfolio {version('skfolio')}", header, rows), agree


def main() -> None:
    version("skfolio")  # fail before the long runs if it is missing
    with threadpool_limits(1):
        wide = time_wide_problems()  # first, so that the peak memory is its own
        compared, agree = compare()
    write("decisions.rst", compared, wide)
    sys.exit(0 if agree else 1)


if __name__ == "__main__":
    main()
