"""The flags that the two maps show."""

from __future__ import annotations

from typing import Any

from .._answers.outliers import RowDiagnostics, diagnose_rows
from .._arrays import Array


def diagnose(estimator: Any, X: Any, y: Any, cross_fitted: bool) -> RowDiagnostics:
    rows = diagnose_rows(estimator, X, y)
    if cross_fitted and _overlap(~rows.inlier_mask, ~estimator.inlier_mask_):
        # An encoder without a seed drew other folds then.
        return rows._replace(inlier_mask=estimator.inlier_mask_.copy())
    return rows


def _overlap(flagged: Array, other: Array) -> bool:
    """Whether two sets of flags mostly coincide, as they would not if the rows were reordered."""
    return bool(2 * (flagged & other).sum() >= min(flagged.sum(), other.sum()))
