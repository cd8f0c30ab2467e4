"""A fitted model's suspect rows, and intervals for its coefficients and predictions."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.utils import Bunch

from ._answers.coefficients import coefficient_columns
from ._answers.design import Sampling
from ._answers.outliers import read_training_rows, review
from ._answers.target_scale import untransformed
from ._arrays import Array
from ._data import by_chunk, collect
from ._fit.state import FittedState
from ._validation.groups import check_groups
from ._validation.parameters import Interval, check_choice
from ._validation.tables import check_weights
from ._validation.warning import warn
from ._wrappers import WrappedFit, same_table

__all__ = ["coef_table", "outlier_table", "predict_interval"]

_UNKNOWN_WEIGHTS = (
    "sample_weight is not in whole numbers, yet it is taken to count rows. For survey weights that "
    "makes the intervals far too narrow. Pass weight_type='sampling' for those, or "
    "weight_type='frequency' for counts."
)


def coef_table(
    estimator: Any,
    X: ArrayLike,
    y: ArrayLike,
    confidence: float = 0.95,
    *,
    sample_weight: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    weight_type: str | None = None,
    n_resamples: int | None = None,
    n_jobs: int | None = None,
    verbose: int = 1,
) -> Bunch:
    """Each coefficient with its standard error, confidence interval and p-value.

    The interval is ``coef ± t * std_error``, and the p-value is that of ``coef / std_error``, both
    by Student's distribution. The standard error is the sandwich estimate (HC3) of an unpenalised
    M-estimator on the unflagged rows. The distance from that estimator to ``coef`` is added in
    quadrature, to allow for shrinkage. See :doc:`/uncertainty`.

    The model keeps no copy of its rows, so pass what you passed to ``fit``.

    Parameters
    ----------
    estimator : fitted ORWDRO estimator, or a fitted wrapper of one
        The wrappers are those of :func:`predict_interval`, ``TunedThresholdClassifierCV`` and
        ``FixedThresholdClassifier``. A pipeline's other steps, and the parameters that a search
        chose, count as fixed. The table is about the columns that the steps put out, and about the
        transformed target if there is one. The folds of an unseeded ``TargetEncoder`` are lost
        after the fit, so others stand in for them, the same on every call.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The training features.
    y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        The training targets or labels.
    confidence : float in (0, 1), default=0.95
        The chance that an interval covers its coefficient, for each one on its own.
    sample_weight : array-like of shape (n_samples,), default=None
        The training weights. ``weight_type`` says what they mean.
    groups : array-like of shape (n_samples,), default=None
        A hashable label for each row, such as its school or its patient. Rows with the same label
        may depend on each other in any way, and only the groups count as independent. Aim for 30
        groups or more. None takes the rows to be independent.
    weight_type : {"frequency", "sampling"}, default=None
        Frequency weights count rows: 2 acts as a repeated row. If they add up to less than the
        number of distinct rows, they are scaled up to it. Sampling weights, such as a survey's,
        say how much of the population a row stands for. Each row is then one observation, and the
        weights' scale has no effect. None means ``"frequency"``, and warns if the weights are not
        whole numbers.
    n_resamples : int >= 2, default=None
        Take the standard errors from so many refits with random weights. None uses the formula.
        The losses ``"hinge"`` and ``"max"`` have none, and take 100 refits.
    n_jobs : int, default=None
        How many refits run at once, as in :class:`joblib.Parallel`.
    verbose : int, default=1
        How much the refits tell of their progress, as in :class:`joblib.Parallel`. 0 is silent.

    Returns
    -------
    table : :class:`~sklearn.utils.Bunch`
        The arrays ``name``, ``coef``, ``std_error``, ``lower``, ``upper``, ``p_value`` and
        ``note``, which ``pandas.DataFrame`` takes. The intercept comes last, if one was fitted.
        With several outputs or more than two classes, each has such a run of entries, named like
        ``"0: x1"``.

        ``p_value`` tests whether the coefficient is zero. It is under ``1 - confidence`` exactly
        when the interval leaves out zero.

        ``note`` is an empty string, or says what the table cannot tell. A coefficient that the
        rows do not determine has an infinite standard error and interval, and its note gives the
        cause: for instance a full set of dummies, too few rows, or a column that is set in only
        one of the ``groups``.

        The note also marks a coefficient that ``alpha`` selected or set to zero, that is held at a
        bound, or that is shrunk for ``drift``. The formula's standard error then includes the
        distance to a fit without those constraints, so the interval may cross a bound. Refits keep
        the constraints and do not allow for their bias. They give an infinite error to a
        coefficient that is held at zero or at a bound.

    See Also
    --------
    predict_interval : The range of a new row's target.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_orwdro import ORWDRORegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 2))
    >>> y = 3 * X[:, 0] + rng.normal(size=200)
    >>> table = coef_table(ORWDRORegressor().fit(X, y), X, y)
    >>> table.name[table.p_value < 0.05].tolist()
    ['x0']
    """
    check_choice("confidence", confidence, Interval(0, 1, "()"))
    check_choice("weight_type", weight_type, None, "frequency", "sampling")
    check_choice("n_resamples", n_resamples, None, Interval(2, np.inf, "[)", whole=True))
    check_choice("n_jobs", n_jobs, None, Interval(-np.inf, np.inf, "()", whole=True))
    fitted = WrappedFit.within(estimator)
    X, y, sample_weight, groups = _in_memory(X, y, sample_weight, groups)
    state, dataset = read_training_rows(fitted.final, *fitted.training_rows(X, y), sample_weight)
    if (n_rows := dataset.X.shape[0]) != state.n_rows:
        raise ValueError(
            f"X has {n_rows} rows, and the fit had {state.n_rows}. Pass the training rows."
        )
    weights = check_weights(sample_weight, n_rows)
    codes = None if groups is None else check_groups(groups, weights)
    if weight_type is None and (weights % 1).any():
        warn(UserWarning(_UNKNOWN_WEIGHTS))
    sampling = Sampling.of(dataset.table.position, weights, weight_type, codes)

    parallel = {"n_jobs": n_jobs, "verbose": verbose}
    columns = coefficient_columns(
        state, dataset, sampling, fitted.final.alpha_, confidence, n_resamples, parallel
    )
    return Bunch(
        name=_names(fitted.feature_names, state),
        **{key: values.ravel() for key, values in columns.items()},
    )


def outlier_table(
    estimator: Any, X: ArrayLike, y: ArrayLike | None = None, *, rows: str = "flagged"
) -> Bunch:
    """The suspect rows, the most suspect first, each with the cell that is most at fault.

    With ``y``, the flags are those of ``inlier_mask_`` and ``outlier_distance``. Without it, a row
    is flagged if its features lie farther out than those of 99.5% of the rows that the fit kept.
    See :doc:`/flagging`.

    Parameters
    ----------
    estimator : fitted ORWDRO estimator, or a fitted wrapper of one
        The wrappers are those of :func:`predict_interval`. A row is judged as it reaches the
        estimator, so a cell that an imputer has replaced does not make it suspect.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        Training rows or new ones, as ``estimator.predict`` takes them. A Dask table stays on its
        workers, and only the listed rows come back.
    y : array-like of shape (n_samples,) or (n_samples, n_outputs), default=None
        Their targets or labels. None judges the features alone.
    rows : {"flagged", "all"}, default="flagged"
        Which rows to list.

    Returns
    -------
    table : :class:`~sklearn.utils.Bunch`
        Arrays with an entry for each listed row, which ``pandas.DataFrame`` takes.

        ``row`` is the position in ``X``. ``score`` says how suspect the row is, and ``flagged``
        whether that is over 1.

        ``column`` names the cell that is most at fault, which may be a target or the label.
        ``value`` is what it holds, and ``expected`` is what the rest of the row predicts: for a
        target the model's prediction, and for a label the likeliest class. Both are floats, or
        objects if ``y`` holds labels.

        These three are in terms of ``X`` and ``y`` wherever the steps of a pipeline only scale,
        impute, select or pass on the column. After any other step they are in terms of the column
        that reaches the estimator.

    See Also
    --------
    sklearn_orwdro.ORWDRORegressor.outlier_contributions : How much each cell of a row is at fault.
    sklearn_orwdro.plotting.CellMapDisplay : Draws that for the flagged rows.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_orwdro import ORWDRORegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(10, 1, size=(200, 2))
    >>> y = 3 * X[:, 0] + rng.normal(0, 0.1, size=200)
    >>> X[7, 0] *= 10
    >>> table = outlier_table(ORWDRORegressor().fit(X, y), X, y)
    >>> print(table.row[0], table.column[0], table.value[0].round(), table.expected[0].round())
    7 x0 88.0 9.0
    """
    check_choice("rows", rows, "flagged", "all")
    return Bunch(**review(WrappedFit.within(estimator), X, y, rows == "all"))


def predict_interval(estimator: Any, X: ArrayLike, confidence: float = 0.9) -> Array:
    """A regressor's ``predict_interval``, through the wrappers that do not forward that method.

    The features pass through each pipeline's steps, and the intervals come back through each
    transform of the target. So under a logarithm, both ends are positive. See :doc:`/intervals`.

    Parameters
    ----------
    estimator : fitted ORWDRO regressor, or a fitted wrapper of one
        The wrappers are ``Pipeline``, ``TransformedTargetRegressor``, ``FrozenEstimator`` and the
        searches, such as ``GridSearchCV``, nested in any order. A transform of the target must be
        rising or falling, and must treat each output on its own.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The features, as ``estimator.predict`` takes them.
    confidence : float in (0, 1), default=0.9
        The share of new rows that the intervals are to cover, for each output on its own.

    Returns
    -------
    intervals : ndarray of shape (n_samples, 2) or (n_samples, n_outputs, 2)
        The lower and the upper ends, in the target's own units.

    See Also
    --------
    sklearn_orwdro.ORWDRORegressor.predict_interval : The method that this calls.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.compose import TransformedTargetRegressor
    >>> from sklearn_orwdro import ORWDRORegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 2))
    >>> y = np.exp(X[:, 0] + rng.normal(size=200))
    >>> model = TransformedTargetRegressor(ORWDRORegressor(), func=np.log, inverse_func=np.exp)
    >>> lower, upper = predict_interval(model.fit(X, y), X).T
    >>> bool((lower > 0).all())
    True
    """
    check_choice("confidence", confidence, Interval(0, 1, "()"))
    fitted = WrappedFit.within(estimator)
    if is_classifier(fitted.final):
        raise ValueError(
            "predict_interval needs a regressor, and this is a classifier. Use predict_proba."
        )
    return _intervals(fitted.final, fitted.new_rows(X), confidence, fitted.target_transformers)


@by_chunk
def _intervals(final: Any, X: ArrayLike, confidence: float, transformers: list[Any]) -> Array:
    intervals = final.predict_interval(X, confidence)
    for transformer in reversed(transformers):
        intervals = untransformed(intervals, transformer)
    return intervals


def _in_memory(X: Any, y: Any, sample_weight: Any, groups: Any) -> tuple[Any, Any, Any, Any]:
    """`collect` pairs three things, so the groups take the weights' place in a run of their own."""
    if groups is None:
        return *collect(X, y, sample_weight), None
    features, targets, groups = collect(X, y, groups)
    if sample_weight is not None:
        _, again, sample_weight = collect(X, y, sample_weight)
        if not same_table(again, targets):
            raise ValueError(
                "Dask gave the rows in one order with groups, and in another with sample_weight. "
                "Compute the table first, and take all four from the result."
            )
    return features, targets, sample_weight, groups


def _names(names: list[str], state: FittedState) -> Array:
    names = [*names, "intercept"] if state.settings.fit_intercept else names
    if len(state.slopes) > 1:
        scores = (
            state.coding.classes if state.coding.task == "classes" else range(len(state.slopes))
        )
        names = [f"{score}: {name}" for score in scores for name in names]
    return np.array(names, dtype=object)
