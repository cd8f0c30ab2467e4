"""How often outlier_table flags new rows whose targets are not known, sound ones and faulty ones.

Usage: python benchmarks/feeds.py, which rewrites docs/results/feeds.rst.
"""

from __future__ import annotations

import numpy as np
from joblib import Parallel, delayed
from reporting import table, write
from scoring import fit_and_listen, measured_columns, split
from sklearn.covariance import ShrunkCovariance
from sklearn.model_selection import KFold
from sklearn.preprocessing import StandardScaler
from survey_tables import tasks

from sklearn_orwdro import ORWDRORegressor
from sklearn_orwdro.inference import outlier_table

FEWEST_ROWS, MOST_ROWS = 400, 1200
FAULTS = "none", "ten times too large", "reversed about its mean", "stuck at zero"
RULE_QUANTILE, RULE_FOLDS = 0.995, 10
RULE_SHRINKAGE = 1e-6  # just enough for collinear columns


def mahalanobis_share(known: np.ndarray, feeds: list[np.ndarray]) -> list[float]:
    """Of each feed's rows, the share beyond a quantile of the known rows' held-out distances."""
    scaler = StandardScaler().fit(known)
    known, law = scaler.transform(known), ShrunkCovariance(shrinkage=RULE_SHRINKAGE)
    folds = KFold(RULE_FOLDS, shuffle=True, random_state=0).split(known)
    held_out = [law.fit(known[others]).mahalanobis(known[fold]) for others, fold in folds]
    limit = np.quantile(np.concatenate(held_out), RULE_QUANTILE)
    law.fit(known)
    return [np.mean(law.mahalanobis(scaler.transform(feed)) > limit) for feed in feeds]


def flagged_shares(X: np.ndarray, y: np.ndarray) -> list[list[float]]:
    """For each fault: our share, the rule's, and that of our flags which name the faulty column."""
    train, test = split(len(y))
    model = fit_and_listen(ORWDRORegressor(), X[train], y[train])[0]
    measured = measured_columns(X)
    strongest = measured[np.abs(model.coef_ * X[train].std(axis=0))[measured].argmax()]
    sound, is_faulty = X[test][:, [strongest]], np.arange(X.shape[1]) == strongest
    columns = sound, 10 * sound, 2 * X[train, strongest].mean() - sound, 0 * sound
    feeds = [np.where(is_faulty, column, X[test]) for column in columns]
    blamed = [outlier_table(model, feed).column for feed in feeds]
    return [
        [len(names) / len(test) for names in blamed],
        mahalanobis_share(X[train][model.inlier_mask_], feeds),
        [np.sum(names == f"x{strongest}") / len(test) for names in blamed],
    ]


if __name__ == "__main__":
    cut = ((X[:MOST_ROWS], y[:MOST_ROWS]) for _, X, y in tasks(classify=False))
    chosen = [(X, y) for X, y in cut if len(y) >= FEWEST_ROWS and len(measured_columns(X))]
    shares = Parallel(n_jobs=-1)(delayed(flagged_shares)(*task) for task in chosen)
    rows = [
        [fault, f"{ours:.1%}", f"{rule:.1%}", f"{named / ours:.0%}" if fault != "none" else "n/a"]
        for fault, ours, rule, named in zip(FAULTS, *np.mean(shares, axis=0), strict=True)
    ]
    header = ["The column's fault", "outlier_table", "Mahalanobis rule", "Column named"]
    write("feeds.rst", table(f"New rows that are flagged, over {len(chosen)} tables", header, rows))
