"""Finds this package's estimator within scikit-learn's wrappers, and what reaches it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from ._arrays import Array
from ._estimators.base import BaseORWDRO
from ._validation.tables import check_targets, require_y

_ROUNDING = 1e-9  # relative; `fit_transform` and `transform` may take different routes
_SKIPPED = None, "passthrough"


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
    """The last step's features. `fitted` stands in for a last step that is not fitted itself."""
    transformers, final, _ = unwrap(estimator)
    return _names_after(transformers, final if fitted is None else fitted)


def _names_after(transformers: list[Pipeline], final: Any) -> list[str]:
    """The earlier steps may know names that the last was not given."""
    names = None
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
    transformers, final, _ = unwrap(estimator)
    return _through(transformers, final, X, y)


def _through(transformers: list[Pipeline], final: BaseORWDRO, X: Any, y: Any) -> Transformed:
    """Pass rows through fitted transformers, as `fit` did if they are its rows.

    `TargetEncoder` encodes each training row from the other folds, so its `transform` does not
    give what the final step was fitted to.
    """
    n_fitted, cross_fitted = len(getattr(final, "inlier_mask_", ())), False
    for step in _steps(transformers):
        plain = step.transform(X)
        as_in_fit = _repeat_fit(step, X, y, plain) if np.shape(y)[:1] == (n_fitted,) else plain
        cross_fitted |= not same_table(as_in_fit, plain)
        X = as_in_fit
    return Transformed(final, X, cross_fitted)


def _steps(transformers: list[Pipeline]) -> list[Any]:
    """A slice of a pipeline would refuse to transform if it ended in a step without a state."""
    return [step for each in transformers for _, step in each.steps if step not in _SKIPPED]


def _repeat_fit(step: Any, X: Any, y: Any, plain: Any) -> Any:
    """The step's `fit_transform`, if these rows fit it to what it is now, and otherwise `plain`."""
    if not hasattr(step, "fit_transform"):
        return plain
    twin = clone(step)
    try:
        as_in_fit = twin.fit_transform(X, y)
    except ValueError:  # then it was fitted to other rows
        return plain
    return as_in_fit if same_table(twin.transform(X), plain) else plain


class Fitted(NamedTuple):
    """A fitted estimator of this package, and what its rows pass through on their way to it."""

    stages: list[Pipeline | TransformedTargetRegressor]  # for X and for y, the outermost first
    final: BaseORWDRO

    @classmethod
    def within(cls, estimator: Any) -> Fitted:
        stages = []
        while not isinstance(estimator, BaseORWDRO):
            if isinstance(estimator, Pipeline):
                stages += [estimator[:-1]] if len(estimator) > 1 else []
                estimator = estimator[-1]
            elif isinstance(estimator, FrozenEstimator):
                estimator = estimator.estimator
            elif isinstance(estimator, TransformedTargetRegressor):
                check_is_fitted(estimator, "regressor_")
                stages.append(estimator)
                estimator = estimator.regressor_
            else:
                estimator = _best_of(estimator)
        check_is_fitted(estimator, "coef_")
        return cls(stages, estimator)

    @property
    def transformers(self) -> list[Pipeline]:
        return [stage for stage in self.stages if isinstance(stage, Pipeline)]

    @property
    def target_transformers(self) -> list[Any]:
        return [stage.transformer_ for stage in self.stages if not isinstance(stage, Pipeline)]

    @property
    def feature_names(self) -> list[str]:
        return _names_after(self.transformers, self.final)

    def new_rows(self, X: Any) -> Any:
        for step in _steps(self.transformers):
            X = step.transform(X)
        return X

    def training_rows(self, X: Any, y: Any) -> tuple[Any, Any]:
        """As the final estimator got them. A step may read y as an outer stage has left it."""
        require_y(self.final, y)
        for stage in self.stages:
            if isinstance(stage, Pipeline):
                X = _through([stage], self.final, X, y).X
                continue
            targets = check_targets(y)
            y = np.asarray(stage.transformer_.transform(targets.reshape(len(targets), -1)))
            y = (
                y.ravel()
                if y.size == len(y) and get_tags(self.final).target_tags.single_output
                else y
            )
        return X, y


def _best_of(search: Any) -> Any:
    """The searches have no public base class, so they are known by their parameters."""
    if not all(hasattr(search, name) for name in ("estimator", "refit")):
        raise ValueError(
            "This needs an ORWDRO estimator, which may be within a Pipeline, a search such as "
            f"GridSearchCV, or a TransformedTargetRegressor. Got {search!r}."
        )
    if not search.refit:
        raise ValueError(
            f"This {type(search).__name__} has refit=False, so it keeps no fitted model. Set "
            "refit=True, or fit an estimator with its best_params_."
        )
    check_is_fitted(search, "best_estimator_")
    return search.best_estimator_


def same_table(left: Any, right: Any) -> bool:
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
