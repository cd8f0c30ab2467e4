"""
Ordering stock from bad records
===============================

How much should a shop order when some of its demand records are wrong?

Each unit costs 3 and sells for 4. Bad records are ten times too large, or a zero that stands for a
missing day. Each method orders from 60 records, and is scored on clean demand. This needs the
``plot`` extra.

The outlier-robust set is told only ``rho``. Dropping the records that it flags, and taking the
sample average of the rest, does as well. Both fall short when a fifth of the records are zeros,
since so many can pass for a second kind of day. Then it pays to state ``epsilon``.
"""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from sklearn_orwdro.ambiguity import AmbiguitySet

COST, PRICE = 3.0, 4.0
N_RECORDS, N_TRIALS = 60, 6
AVERAGE = {"epsilon": 0, "rho": 0, "sigma": np.inf}
METHODS: dict[str, dict[str, Any]] = {
    "sample average": AVERAGE,
    "plain Wasserstein": {"epsilon": 0, "rho": 1, "sigma": np.inf},
    "flagged dropped": AVERAGE,
    "outlier-robust": {"rho": 1},
    "epsilon stated": {"epsilon": 0.2, "rho": 1},
}
# How many records are wrong, and what they are multiplied by.
FAULTS = {"clean": (0, 1), "20% too large": (12, 10), "10% zero": (6, 0), "20% zero": (12, 0)}


def best_order(records: np.ndarray, method: str) -> float:
    if method == "flagged dropped":
        records = records[AmbiguitySet(records, rho=0).inlier_mask]
    demand = AmbiguitySet(records, p=2, bounds=(0, None), **METHODS[method])
    order = cp.Variable(nonneg=True)
    # The loss is cost * order - price * min(order, demand).
    demand.minimize([lambda z: COST * order - PRICE * z[0], lambda z: (COST - PRICE) * order])
    return np.asarray(order.value).item()


def main() -> None:
    rng = np.random.default_rng(0)
    future = rng.normal(100, 15, 100_000)
    histories = rng.normal(100, 15, (N_TRIALS, N_RECORDS))

    def profit(order: float) -> float:
        return float(PRICE * np.minimum(order, future).mean() - COST * order)

    ideal = float(np.quantile(future, 1 - COST / PRICE))
    print(f"Knowing the true demand: order {ideal:.1f}, profit {profit(ideal):.1f}")
    print(f"Mean order and profit over {N_TRIALS} histories:\n")
    print(f"{'records':<16}" + "".join(f"{name:>20}" for name in METHODS))
    profits: dict[str, list[float]] = {name: [] for name in METHODS}
    for fault, (count, factor) in FAULTS.items():
        records = histories.copy()
        records[:, :count] *= factor
        line = f"{fault:<16}"
        for name in METHODS:
            orders = [best_order(history, name) for history in records]
            profits[name].append(float(np.mean([profit(order) for order in orders])))
            line += f"{np.mean(orders):13.1f}{profits[name][-1]:7.1f}"
        print(line)

    _, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    for place, (name, values) in enumerate(profits.items()):
        lost = profit(ideal) - np.array(values)
        ax.bar(np.arange(len(FAULTS)) + (place - 2) / 6, lost, width=1 / 6, label=name)
    ax.set_xticks(range(len(FAULTS)), FAULTS)
    ax.set(xlabel="Records", ylabel="Profit lost by not knowing the true demand")
    ax.legend()
    plt.show()


if __name__ == "__main__":
    main()
