"""Finds this package's estimator at the end of a pipeline, and what reaches it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ._arrays import Array
from ._estimators.base import BaseORWDRO

_ROUNDING = 1e-9  # relative; `fit_transform` and `transform` may take different routes


class Unwrapped(NamedTuple):
    transformers: list[Pipeline]  # what X passes through on its way, in order
    final: BaseORWDRO
    prefix: str  # of the final step's parameter names


def unwrap(estimator: Any) -> Unwrapped:
    transformers, prefix = [], ""
    while isinstance(estimator, Pipeline):
        if len(estimator) > 1:
            transformers.append(estimator[:-1])
        step, estimator = estimator.steps[-1]
        prefix += f"{step}__"
    if not isinstance(estimator, BaseORWDRO):
        raise ValueError(
            f"This needs an ORWDRO estimator, or a Pipeline that ends in one. Got {estimator!r}."
        )
    return Unwrapped(transformers, estimator, prefix)


def feature_names(estimator: Any) -> list[str]:
    numbered = [f"x{column}" for column in range(estimator.n_features_in_)]
    return list(getattr(estimator, "feature_names_in_", numbered))


def names_in_pipeline(estimator: Any, fitted: Any = None) -> list[str]:
    """The last step's features. The earlier steps may know names that it was not given.

    `fitted` stands in for a last step that is not fitted itself.
    """
    transformers, final, _ = unwrap(estimator)
    final, names = final if fitted is None else fitted, None
    if not hasattr(final, "feature_names_in_"):
        try:
            for steps in transformers:
                names = steps.get_feature_names_out(names)
        except AttributeError:  # a step that cannot name its output
            names = None
    return feature_names(final) if names is None else list(names)


class Transformed(NamedTuple):
    final: BaseORWDRO
    X: Any  # as the final step takes it
    cross_fitted: bool  # these are the training rows, and a step treats those differently


def through_pipeline(estimator: Any, X: Any, y: Any) -> Transformed:
    """Pass rows through a fitted pipeline's transformers, as `fit` did if they are its rows.

    `TargetEncoder` encodes each training row from the other folds, so its `transform` does not
    give what the final step was fitted to.
    """
    transformers, final, _ = unwrap(estimator)
    n_fitted, cross_fitted = len(getattr(final, "inlier_mask_", ())), False
    for step in (each[i : i + 1] for each in transformers for i in range(len(each))):
        if step[0] in (None, "passthrough"):
            continue
        plain = step.transform(X)
        as_in_fit = _repeat_fit(step, X, y, plain) if np.shape(y)[:1] == (n_fitted,) else plain
        cross_fitted |= not _same(as_in_fit, plain)
        X = as_in_fit
    return Transformed(final, X, cross_fitted)


def _repeat_fit(step: Pipeline, X: Any, y: Any, plain: Any) -> Any:
    """The step's `fit_transform`, if these rows fit it to what it is now, and otherwise `plain`."""
    twin = clone(step)
    try:
        as_in_fit = twin.fit_transform(X, y)
    except ValueError:  # then it was fitted to other rows
        return plain
    return as_in_fit if _same(twin.transform(X), plain) else plain


def _same(left: Any, right: Any) -> bool:
    """Whether two tables are equal up to rounding. They may hold text, or be sparse."""
    if left is right or np.shape(left) != np.shape(right):
        return left is right
    if sparse.issparse(left):
        return bool(abs(left - right).max() <= _ROUNDING * abs(right).max())
    columns = (np.asarray(table).reshape(len(table), -1).T for table in (left, right))
    return all(map(_same_column, *columns))


def _same_column(left: Array, right: Array) -> bool:
    try:
        left, right = left.astype(float), right.astype(float)
    except (TypeError, ValueError):
        return np.array_equal(left.astype(str), right.astype(str))
    size = np.abs(right[np.isfinite(right)]).max(initial=0.0)
    return np.allclose(left, right, rtol=0, atol=_ROUNDING * size, equal_nan=True)
