"""
A portfolio from bad price data
===============================

Choose a portfolio that balances the mean loss against the tail's, from returns with false entries.

The cost is the mean loss plus the mean of the worst 20% of the losses. In 8% of the periods the
feed reports a false crash of the safest asset, or a false jump of the riskiest. Each method
invests from 100 periods, and is scored on clean returns. This needs the ``plot`` extra.

The outlier-robust set is told only ``rho``. Dropping the periods that it flags, and taking the
sample average of the rest, does as well. Either would also discard a real crash of this size.
"""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from sklearn_orwdro.ambiguity import AmbiguitySet

TAIL = 0.2
MEANS = np.array([0.01, 0.015, 0.02, 0.025, 0.03])
SPREADS = np.array([0.02, 0.04, 0.06, 0.09, 0.14])
N_PERIODS, N_BAD, N_TRIALS = 100, 8, 6
AVERAGE = {"epsilon": 0, "rho": 0, "sigma": np.inf}
METHODS: dict[str, dict[str, Any]] = {
    "sample average": AVERAGE,
    "plain Wasserstein": {"epsilon": 0, "rho": 0.001, "sigma": np.inf},
    "flagged dropped": AVERAGE,
    "outlier-robust": {"rho": 0.001},
}
# The asset, and the return that is wrongly reported for it.
FAULTS = {"clean": None, "false crashes": (0, -0.9), "false jumps": (4, 9.0)}


def draw_returns(rng: np.random.Generator, n: int) -> np.ndarray:
    market = 0.01 * rng.standard_normal((n, 1))
    return MEANS + market + SPREADS * rng.standard_normal((n, len(MEANS)))


def best_portfolio(returns: np.ndarray, method: str) -> np.ndarray:
    if method == "flagged dropped":
        returns = returns[AmbiguitySet(returns, rho=0).inlier_mask]
    shares, threshold = cp.Variable(len(MEANS), nonneg=True), cp.Variable()
    # CVaR is the least value of threshold + E max(0, loss - threshold) / TAIL.
    AmbiguitySet(returns, **METHODS[method]).minimize(
        [
            lambda z: -shares @ z + threshold,
            lambda z: -shares @ z + threshold + (-shares @ z - threshold) / TAIL,
        ],
        constraints=[cp.sum(shares) == 1],
    )
    return np.asarray(shares.value)


def cost(shares: np.ndarray, returns: np.ndarray) -> float:
    losses = np.sort(-returns @ shares)
    return float(losses.mean() + losses[-int(TAIL * len(losses)) :].mean())


def main() -> None:
    rng = np.random.default_rng(0)
    future = draw_returns(rng, 100_000)
    histories = np.array([draw_returns(rng, N_PERIODS) for _ in range(N_TRIALS)])
    print(f"Mean cost in per cent over {N_TRIALS} histories (lower is better):\n")
    print(f"{'returns':<16}" + "".join(f"{name:>20}" for name in METHODS))
    figure, axes = plt.subplots(1, len(FAULTS), figsize=(8, 4), sharey=True, layout="constrained")
    for ax, (name, fault) in zip(axes, FAULTS.items(), strict=True):
        reported = histories.copy()
        if fault is not None:
            reported[:, :N_BAD, fault[0]] = fault[1]
        line = f"{name:<16}"
        mean_shares = []
        for method in METHODS:
            portfolios = [best_portfolio(returns, method) for returns in reported]
            line += f"{100 * np.mean([cost(shares, future) for shares in portfolios]):20.2f}"
            mean_shares.append(np.mean(portfolios, axis=0))
        print(line)

        bottom = 0.0
        for spread, heights in zip(SPREADS, np.transpose(mean_shares), strict=True):
            ax.bar(list(METHODS), heights, bottom=bottom, label=f"{spread:.0%}")
            bottom += heights
        ax.set_title(name)
        ax.tick_params("x", rotation=90)
    axes[0].set_ylabel("Mean share of the portfolio")
    figure.legend(*ax.get_legend_handles_labels(), title="Asset's risk", loc="outside right")
    plt.show()


if __name__ == "__main__":
    main()
