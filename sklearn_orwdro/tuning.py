"""Helpers for choosing parameters by cross-validation on tables that hold outliers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone, is_classifier
from sklearn.metrics import make_scorer
from sklearn.model_selection import KFold, StratifiedKFold, check_cv
from sklearn.utils import indexable

from ._arrays import Array, dot
from ._data import collect, open_source
from ._data.source import UncheckedRows
from ._estimators.base import settings_of
from ._fit.solving import ambiguity_for
from ._robust.quantiles import lowest_mass
from ._solvers.feasibility import epsilon_ladder
from ._validation.parameters import Interval, check_choice
from ._validation.tables import check_targets, check_weights
from ._wrappers import copy_of, unwrap

__all__ = ["doubling_grid", "trimmed_scorer"]

_SIGMA_RUNGS = 5  # up to 16 times the first; each costs the search a fit on every fold
_USUAL_FOLDS, _DEFAULT_FOLDS = (3, 5, 10), 5


def doubling_grid(
    estimator: Any,
    X: ArrayLike,
    y: ArrayLike,
    param: str = "sigma",
    *,
    cv: Any = None,
    groups: ArrayLike | None = None,
) -> dict[str, list[float]]:
    """A ladder of doubling values for ``GridSearchCV``, feasible on all rows and on every fold.

    It runs the feasibility test only, and no fit.

    Parameters
    ----------
    estimator : estimator or Pipeline
        One of this package's estimators, or a pipeline that ends in one. It is not changed.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The features.
    y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        The targets or labels.
    param : {"sigma", "epsilon"}, default="sigma"
        The parameter to vary. ``"epsilon"`` needs a number for the estimator's ``sigma``.
    cv : int, cross-validation splitter or iterable, default=None
        The search's own ``cv``. None tests scikit-learn's default splits into 3, 5 and 10 folds.
    groups : array-like of shape (n_samples,), default=None
        Each row's group, for a ``cv`` such as ``GroupKFold``, as in ``GridSearchCV.fit``.

    Returns
    -------
    param_grid : dict
        Five values of ``sigma``, or the values of ``epsilon`` up to the largest, from the first
        feasible rung on.

    Examples
    --------
    >>> from sklearn_orwdro import ORWDRORegressor
    >>> from sklearn_orwdro.datasets import make_contaminated_regression
    >>> data = make_contaminated_regression(200, noise=0.5, random_state=0)
    >>> doubling_grid(ORWDRORegressor(epsilon=0.2), data.X, data.y)
    {'sigma': [8.0, 16.0, 32.0, 64.0, 128.0]}
    """
    check_choice("param", param, "sigma", "epsilon")
    _, final, prefix = unwrap(estimator)
    name = prefix + param
    searcher = clone(estimator).set_params(**{name: "doubling"})
    X, y, groups = indexable(*collect(X, y, groups))
    first = _first_rung(searcher, X, y, param)
    for rows in _training_folds(cv, X, y, groups, is_classifier(final)):
        first = max(first, _first_rung(searcher, _take(X, rows), _take(y, rows), param))
    if param == "sigma":
        return {name: [first * 2**rung for rung in range(_SIGMA_RUNGS)]}
    return {name: [value for value in epsilon_ladder(np.shape(y)[0]) if value >= first]}


def _training_folds(cv: Any, X: Any, y: Any, groups: Any, stratify: bool) -> Iterator[Array]:
    if cv is not None:
        splitters = [check_cv(cv, y, classifier=stratify)]
    else:
        most = np.unique(y, return_counts=True)[1].min() if stratify else np.shape(y)[0]
        kind = StratifiedKFold if stratify else KFold
        splitters = [kind(count) for count in _USUAL_FOLDS if count <= max(most, _DEFAULT_FOLDS)]
    return (train for splitter in splitters for train, _ in splitter.split(X, y, groups))


def _take(table: Any, rows: Array) -> Any:
    if isinstance(table, list | tuple):
        return [table[row] for row in rows]
    if type(table).__module__.startswith("pyarrow"):
        return table.take(rows)
    return getattr(table, "iloc", table)[rows]


def _first_rung(searcher: Any, X: Any, y: Any, param: str) -> float:
    transformers, final, _ = unwrap(clone(searcher))
    for transformer in transformers:
        X = transformer.fit_transform(copy_of(X), y)
    return getattr(ambiguity_for(settings_of(final), X, y), param)


def trimmed_scorer(trim: float) -> Any:
    """A scorer that ignores the worst `trim` share of the validation rows.

    Validation folds hold outliers too, and R² rewards the model that bends towards them.

    Parameters
    ----------
    trim : float in [0, 1)
        The share of the weight to ignore. For a regressor, set it a little above the share of bad
        rows. For a classifier, not above: all models that err on less than `trim` tie.

    Returns
    -------
    scorer : callable
        ``scorer(estimator, X, y, sample_weight=None)``, for any estimator's ``scoring``. Of the
        other rows it gives a classifier's accuracy, or minus a regressor's mean absolute error,
        summed over the outputs. As with :func:`~sklearn.metrics.make_scorer`, ask for routed
        weights with ``set_score_request(sample_weight=True)``.

    Examples
    --------
    >>> from sklearn.dummy import DummyRegressor
    >>> zero = DummyRegressor(strategy="constant", constant=0).fit([[0]], [0])
    >>> trimmed_scorer(0.25)(zero, [[0]] * 4, [1, -2, 3, 999])
    -2.0
    """
    check_choice("trim", trim, Interval(0, 1, "[)"))
    return _TrimmedScorer(trim)


def _trimmed_accuracy(y_true: Any, y_pred: Any, *, trim: float, sample_weight: Any = None) -> float:
    y_true, y_pred = _aligned(np.asarray(y_true), np.asarray(y_pred))
    return 1 - _trimmed_mean(y_true != y_pred, trim, sample_weight)


def _errors(given: UncheckedRows, estimator: Any) -> tuple[Array, Array]:
    """Each row's, for each output; and its weight."""
    predictions, classifies = np.asarray(estimator.predict(given.X)), is_classifier(estimator)
    y, predictions = _aligned((np.asarray if classifies else check_targets)(given.y), predictions)
    errors = y != predictions if classifies else np.abs(y - predictions)
    return errors, check_weights(given.sample_weight, len(errors), is_part=True)


def _aligned(y_true: Array, y_pred: Array) -> tuple[Array, Array]:
    """Both as (rows, outputs)."""
    if y_true.size != y_pred.size:
        raise ValueError(f"y has the shape {y_true.shape}, and the predictions {y_pred.shape}.")
    return y_true.reshape(len(y_pred), -1), y_pred.reshape(len(y_pred), -1)


def _trimmed_mean(errors: Array, trim: float, sample_weight: Any) -> float:
    errors, weights = errors.sum(axis=1, dtype=float), check_weights(sample_weight, len(errors))
    kept = lowest_mass(errors, weights / weights.sum(), 1 - trim)
    return dot(kept[kept > 0], errors[kept > 0])


_Scorer: Any = type(make_scorer(_trimmed_accuracy))


class _TrimmedScorer(_Scorer):
    """`make_scorer(_trimmed_accuracy)`, which turns to the absolute error for a regressor.

    scikit-learn routes metadata, tunes thresholds and monitors only with its own class of scorer.
    A plain metric would not do, as it cannot tell class labels from whole-numbered predictions.
    Stored searches name this class.
    """

    def __init__(self, trim: float) -> None:
        self.__dict__.update(vars(make_scorer(_trimmed_accuracy, trim=trim)))
        self.trim = trim

    def __call__(
        self, estimator: Any, X: Any, y: Any, sample_weight: Any = None, **metadata: Any
    ) -> float:
        return super().__call__(estimator, X, y, sample_weight=sample_weight, **metadata)

    def _score(self, method_caller: Any, estimator: Any, X: Any, y: Any, **metadata: Any) -> float:
        with open_source(X, y, metadata.get("sample_weight")) as source:
            parts = source.gather(_errors, estimator)
        errors, weights = map(np.concatenate, zip(*parts, strict=True))
        return is_classifier(estimator) - _trimmed_mean(errors, self.trim, weights)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.1.1 stored `trim` alone."""
        self.__dict__.update({**vars(_TrimmedScorer(state["trim"])), **state})

    def __repr__(self) -> str:
        return f"trimmed_scorer({self.trim})"
