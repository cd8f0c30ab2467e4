"""Standard errors and confidence intervals for a fitted model's coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from ._arrays import Array
from ._data import collect
from ._fit.state import FittedState
from ._inspection.bootstrap import bootstrap_errors
from ._inspection.coefficients import by_formula, row_counts
from ._inspection.diagnostics import read_training_rows
from ._uncertainty.sandwich import Estimate
from ._validation.parameters import Interval, check_choice
from ._validation.tables import check_weights
from ._wrappers import names_in_pipeline, through_pipeline, unwrap

__all__ = ["coef_table"]

_LOSSES_WITHOUT_FORMULA = "hinge", "max"
_RESAMPLES = 100  # they give a standard error to within about 7%


def coef_table(
    estimator: Any,
    X: ArrayLike,
    y: ArrayLike,
    confidence: float = 0.95,
    *,
    sample_weight: ArrayLike | None = None,
    n_resamples: int | None = None,
    n_jobs: int | None = None,
    verbose: int = 1,
) -> Bunch:
    """Each coefficient with its standard error and confidence interval.

    The model keeps no copy of its rows, so pass what you passed to ``fit``. Errors and intervals
    allow for uneven noise, and for the shrinkage that ``rho`` causes. Intervals also allow for
    garbage that passes for noise, unless ``epsilon=0``. So an interval need not be centred on its
    coefficient. See :ref:`uncertainty`.

    Parameters
    ----------
    estimator : fitted ORWDRO estimator, or a Pipeline that ends in one
        A pipeline's other steps count as fixed, and the table is about the columns they put out.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The training features.
    y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        The training targets or labels.
    confidence : float in (0, 1), default=0.95
        The chance that an interval covers its coefficient, for each one on its own.
    sample_weight : array-like of shape (n_samples,), default=None
        The training weights. They count rows: 2 acts as a repeated row. Weights that add up to
        less than the number of distinct rows are scaled up to it.
    n_resamples : int >= 2, default=None
        Refit so many times with random weights, and centre the intervals on the coefficients. None
        uses a formula instead. The losses ``"hinge"`` and ``"max"`` have none, and take 100 refits.
    n_jobs : int, default=None
        How many refits run at once, as in :class:`joblib.Parallel`.
    verbose : int, default=1
        How much the refits tell of their progress, as in :class:`joblib.Parallel`. 0 is silent.

    Returns
    -------
    table : :class:`~sklearn.utils.Bunch`
        The arrays ``name``, ``coef``, ``std_error``, ``lower`` and ``upper``, which
        ``pandas.DataFrame`` takes. The intercept comes last, if one was fitted. With several
        outputs or more than two classes, each has such a run of entries, named like ``"0: x1"``.

        A coefficient that the rows do not determine has an infinite standard error and interval.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_orwdro import ORWDRORegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 2))
    >>> y = 3 * X[:, 0] + rng.normal(size=200)
    >>> table = coef_table(ORWDRORegressor().fit(X, y), X, y)
    >>> table.name[(table.lower > 0) | (table.upper < 0)].tolist()
    ['x0']
    """
    check_choice("confidence", confidence, Interval(0, 1, "()"))
    check_choice("n_resamples", n_resamples, None, Interval(2, np.inf, "[)", whole=True))
    check_choice("n_jobs", n_jobs, None, Interval(-np.inf, np.inf, "()", whole=True))
    X, y, sample_weight = collect(X, y, sample_weight)
    check_is_fitted(unwrap(estimator).final, "coef_")
    final, features, _ = through_pipeline(estimator, X, y)
    state, dataset = read_training_rows(final, features, y, sample_weight)
    if (n_rows := dataset.X.shape[0]) != state.n_rows:
        raise ValueError(
            f"X has {n_rows} rows, and the fit had {state.n_rows}. Pass the training rows."
        )
    weights, coef = check_weights(sample_weight, n_rows), state.stacked_coefficients

    estimate, wary = by_formula(state, dataset, weights)
    if state.settings.epsilon == 0:  # the user knows of no garbage
        wary = estimate
    if n_resamples is None and state.loss["name"] in _LOSSES_WITHOUT_FORMULA:
        n_resamples = _RESAMPLES
    free = np.isinf(estimate.std_error)
    if n_resamples is not None and not free.all():
        parallel = {"n_jobs": n_jobs, "verbose": verbose}
        counts = row_counts(dataset.table.position, weights)
        errors = bootstrap_errors(state, dataset.table, counts, n_resamples, parallel)
        freedom = np.full(coef.shape, n_resamples - 1)
        estimate = wary = Estimate(coef, np.where(free, np.inf, errors), freedom)

    held = np.array([coef, *estimate.ends(confidence), *wary.ends(confidence)])
    return Bunch(
        name=_names(names_in_pipeline(estimator), state),
        coef=coef.ravel(),
        std_error=np.hypot(estimate.std_error, coef - estimate.coef).ravel(),
        lower=held.min(axis=0).ravel(),
        upper=held.max(axis=0).ravel(),
    )


def _names(names: list[str], state: FittedState) -> Array:
    names = [*names, "intercept"] if state.settings.fit_intercept else names
    if len(state.slopes) > 1:
        scores = (
            state.coding.classes if state.coding.task == "classes" else range(len(state.slopes))
        )
        names = [f"{score}: {name}" for score in scores for name in names]
    return np.array(names, dtype=object)
