"""Finds this package's estimator within scikit-learn's wrappers, and what reaches it."""

from __future__ import annotations

import inspect
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import TransformerMixin, clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV, check_cv
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from ._arrays import Array
from ._fit.state import HoldsState
from ._validation.tables import check_targets, require_y
from ._validation.warning import warn

_ROUNDING = 1e-9  # relative; `fit_transform` and `transform` may take different routes
_SKIPPED = None, "passthrough"


class Unwrapped(NamedTuple):
    transformers: list[Pipeline]  # what X passes through on its way, in order
    final: Any
    prefix: str  # of the final step's parameter names


def unwrap(estimator: Any) -> Unwrapped:
    transformers, prefix = [], ""
    while isinstance(estimator, Pipeline):
        if len(estimator) > 1:
            transformers.append(estimator[:-1])
        step, estimator = estimator.steps[-1]
        prefix += f"{step}__"
    if not isinstance(estimator, HoldsState):
        raise ValueError(
            f"This needs an ORWDRO estimator, or a Pipeline that ends in one. Got {estimator!r}."
        )
    return Unwrapped(transformers, estimator, prefix)


def feature_names(estimator: Any) -> list[str]:
    numbered = [f"x{column}" for column in range(estimator.n_features_in_)]
    return list(getattr(estimator, "feature_names_in_", numbered))


def target_names(y: Any, count: int) -> list[str]:
    is_lazy = getattr(y, "chunks", None)  # a Dask array's name is that of its task
    names = [] if is_lazy else list(getattr(y, "columns", [getattr(y, "name", None)]))
    if len(names) == count and all(name and isinstance(name, str) for name in names):
        return names
    return ["y"] if count == 1 else [f"y{k}" for k in range(count)]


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
    final: Any
    X: Any  # as the final step takes it
    cross_fitted: bool  # these are the training rows, and a step treats those differently


def through_pipeline(estimator: Any, X: Any, y: Any) -> Transformed:
    transformers, final, _ = unwrap(estimator)
    return _through(transformers, final, X, y)


def _through(transformers: list[Pipeline], final: Any, X: Any, y: Any) -> Transformed:
    """Pass rows through fitted transformers, as `fit` did if they are its rows.

    `TargetEncoder` encodes each training row from the other folds, so its `transform` does not
    give what the final step was fitted to.
    """
    may_be_training, cross_fitted = _may_be_training_targets(final, y), False
    for step in _steps(transformers):
        plain = step.transform(copy_of(X))
        may_differ = may_be_training and _has_own_fit_transform(step)
        refitted = _repeat_fit(step, X, y, plain) if may_differ else None
        as_in_fit = plain if refitted is None else refitted
        cross_fitted |= not same_table(as_in_fit, plain)
        X = as_in_fit
    return Transformed(final, X, cross_fitted)


def _may_be_training_targets(final: Any, y: Any) -> bool:
    return np.shape(y)[:1] == (len(getattr(final, "inlier_mask_", ())),)


def _has_own_fit_transform(step: Any) -> bool:
    """Whether it, or a part of it, may do anything but fit and then transform."""
    inherited = inspect.unwrap(TransformerMixin.fit_transform)
    return any(
        inspect.unwrap(getattr(type(part), "fit_transform", inherited)) is not inherited
        for part in (step, *getattr(step, "get_params", dict)().values())
        if not isinstance(part, Pipeline | ColumnTransformer | FeatureUnion)
    )


def _steps(transformers: list[Pipeline]) -> list[Any]:
    """A slice of a pipeline would refuse to transform if it ended in a step without a state."""
    return [step for each in transformers for _, step in each.steps if step not in _SKIPPED]


def copy_of(table: Any) -> Any:
    """What to hand to a step, which writes to its input if it has `copy=False`."""
    return table.copy() if hasattr(table, "copy") else deepcopy(table)


def _repeat_fit(step: Any, X: Any, y: Any, plain: Any) -> Any:
    """The step's `fit_transform`, or None unless these rows fit it to what it is now."""
    if not hasattr(step, "fit_transform"):
        return None
    try:
        twin = _seeded_clone(step, y)
        as_in_fit = twin.fit_transform(copy_of(X), copy_of(y))
    except ValueError:  # then it was fitted to other rows
        return None
    return as_in_fit if same_table(twin.transform(copy_of(X)), plain) else None


def _seeded_clone(step: Any, y: Any) -> Any:
    """A clone that draws the same folds on every call. Those of an unseeded fit are lost."""
    twin = deepcopy(clone(step))  # a frozen step is its own clone
    for part in (twin, *twin.get_params().values()):
        if not getattr(part, "shuffle", True):
            continue
        seed = getattr(part, "random_state", "deprecated")
        if seed is None:
            part.random_state = 0
        elif isinstance(part, TargetEncoder) and seed == "deprecated" and np.isscalar(part.cv):
            # From scikit-learn 1.9 on, the seed belongs to a splitter.
            part.cv = check_cv(part.cv, y, classifier=part.target_type != "continuous")
            part.cv.shuffle, part.cv.random_state = True, 0
    return twin


def _warn_if_overwritten(step: Any, X: Any, y: Any) -> None:
    """A pipeline's own `fit` hands the caller's X to its first step, and makes no copy."""
    if getattr(step, "copy", True) is not False:
        return
    plain = step.transform(handed := copy_of(X))
    if not same_table(handed, X) and _repeat_fit(step, X, y, plain) is None:
        warn(
            UserWarning(
                f"{step!r} writes to its input, and this X does not fit it to what it is. If the "
                "pipeline's fit overwrote X, this result is wrong. Fit to a copy of X, or set "
                "copy=True."
            )
        )


class WrappedFit(NamedTuple):
    """A fitted estimator of this package, and what its rows pass through on their way to it."""

    stages: list[Pipeline | TransformedTargetRegressor]  # for X and for y, the outermost first
    final: Any

    @classmethod
    def within(cls, estimator: Any) -> WrappedFit:
        stages = []
        while not isinstance(estimator, HoldsState):
            if isinstance(estimator, Pipeline):
                stages += [estimator[:-1]] if len(estimator) > 1 else []
                estimator = estimator[-1]
            elif isinstance(estimator, FrozenEstimator):
                estimator = estimator.estimator
            elif isinstance(estimator, FixedThresholdClassifier | TunedThresholdClassifierCV):
                # A fixed threshold needs no fit of its own, if it was given a fitted classifier.
                estimator = getattr(estimator, "estimator_", estimator.estimator)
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
    def steps(self) -> list[Any]:
        return _steps(self.transformers)

    @property
    def target_transformers(self) -> list[Any]:
        return [stage.transformer_ for stage in self.stages if not isinstance(stage, Pipeline)]

    @property
    def feature_names(self) -> list[str]:
        return _names_after(self.transformers, self.final)

    def new_rows(self, X: Any) -> Any:
        for step in self.steps:
            X = step.transform(copy_of(X))
        return X

    def training_rows(self, X: Any, y: Any) -> tuple[Any, Any]:
        """As the final estimator got them. A step may read y as an outer stage has left it."""
        require_y(self.final, y)
        if self.steps and _may_be_training_targets(self.final, y):
            _warn_if_overwritten(self.steps[0], X, y)
        for stage in self.stages:
            if isinstance(stage, Pipeline):
                X = _through([stage], self.final, X, y).X
                continue
            targets = check_targets(y).copy()
            y = np.asarray(stage.transformer_.transform(targets.reshape(len(targets), -1)))
            y = (
                y.ravel()
                if y.size == len(y) and get_tags(self.final).target_tags.single_output
                else y
            )
        return X, y


def _best_of(search: Any) -> Any:
    """The searches have no public base class, so they are known by their attributes."""
    if hasattr(search, "best_estimator_"):
        return search.best_estimator_
    if hasattr(search, "refit"):
        check_is_fitted(search)
        if hasattr(search, "cv_results_") and not search.refit:
            raise ValueError(
                f"This {type(search).__name__} has refit=False, so it keeps no fitted model. Set "
                "refit=True, or fit an estimator with its best_params_."
            )
    raise ValueError(
        "This needs an ORWDRO estimator, which may be within a Pipeline, a search such as "
        "GridSearchCV, a TransformedTargetRegressor, a FrozenEstimator or a threshold classifier. "
        f"It cannot see through {type(search).__name__}. If that holds a fitted ORWDRO estimator, "
        "pass the estimator itself, with the rows that reach it."
    )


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
