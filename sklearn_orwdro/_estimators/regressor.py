"""The regressor for one output."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from .._answers.default_scores import r_squared
from .._answers.intervals import prediction_intervals
from .._arrays import Array
from .._data import by_chunk
from .._docstrings import with_shared_docs
from .._fit.state import FittedState
from .._problem.ambiguity_parameters import DEFAULT_SLACK
from .._validation.tables import check_features
from .base import BaseORWDRO


class BaseRegressor(RegressorMixin, BaseORWDRO):
    """What the two regressors share."""

    @by_chunk
    def predict_interval(self, X: ArrayLike, confidence: float = 0.9) -> Array:
        """The range in which a new row's target lies, unless that row is an outlier.

        It widens where the training rows' noise did, and far from those rows. The target is as
        likely to fall below it as above it, whatever the loss, so it need not be centred on the
        prediction. See :doc:`/intervals`.

        A ``Pipeline`` does not forward this method, so pass one to
        :func:`sklearn_orwdro.inference.predict_interval`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features.
        confidence : float in (0, 1), default=0.9
            The share of new rows that the intervals are to cover, for each output on its own.

        Returns
        -------
        intervals : ndarray of shape (n_samples, 2) or (n_samples, n_outputs, 2)
            The lower and the upper ends.
        """
        state, X = FittedState.of(self), check_features(self, X, reset=False)
        return prediction_intervals(state, X, X @ self.coef_.T + self.intercept_, confidence)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        return r_squared(self, X, y, sample_weight)

    score.__doc__ = RegressorMixin.score.__doc__


@with_shared_docs
class ORWDRORegressor(BaseRegressor):
    """Linear regression for tables in which some rows are outliers and all are a little off.

    It minimises the worst expected loss, ``|y - Xw - b|`` by default, over all distributions that
    keep a ``1 - epsilon`` share of the rows, move them by at most ``rho``, and have a spread of at
    most ``sigma``.

    {overview}

    Parameters
    ----------
    loss : {"absolute", "huber", "quantile"}, default="absolute"
        The absolute error, Huber's loss, or the pinball loss. With ``t = 1.35 * scale_``, Huber's
        loss of an error ``r`` is ``r**2 / (2 * t)`` up to ``|r| = t``, and ``|r| - t / 2`` beyond.
        It is about 95% as efficient as least squares under normal noise.
    quantile : float in (0, 1), default=0.5
        The quantile that ``loss="quantile"`` predicts.
    {parameters}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The slopes, in the data's units.
    intercept_ : float
        The intercept.
    scale_ : float
        The noise level: a robust standard deviation of the errors. Only for ``loss="huber"``.
    {attributes}

    Other Parameters
    ----------------
    {other_parameters}

    See Also
    --------
    ORWDROMultiRegressor : The same for several outputs.
    sklearn_orwdro.inference.coef_table : Standard errors and intervals of the coefficients.
    sklearn.linear_model.HuberRegressor : Resists wrong targets, but not wrong features.

    References
    ----------
    * S. Nietert, Z. Goldfeld and S. Shafiee (2023). Outlier-robust Wasserstein DRO.
      Advances in Neural Information Processing Systems 36.

    Examples
    --------
    >>> from sklearn_orwdro import ORWDRORegressor
    >>> X = [[x] for x in range(1, 14)]
    >>> y = [2 * x for x in range(1, 13)] + [900]
    >>> model = ORWDRORegressor().fit(X, y)
    >>> model.coef_.round(6), model.inlier_mask_[-3:]
    (array([2.]), array([ True,  True, False]))
    """

    _task = "output"

    def __init__(
        self,
        *,
        loss: str = "absolute",
        quantile: float = 0.5,
        epsilon: float | str = "auto",
        rho: float | str = "auto",
        sigma: float | str = "auto",
        slack: float = DEFAULT_SLACK,
        p: float = 1,
        norm: float = 2,
        moment: str = "trace",
        metric: str = "auto",
        center: Any = "auto",
        fit_intercept: bool = True,
        alpha: float | str = "auto",
        positive: bool = False,
        coef_bounds: Any = None,
        drift: Any = None,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        memory: Any = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            epsilon=epsilon,
            rho=rho,
            sigma=sigma,
            slack=slack,
            p=p,
            norm=norm,
            moment=moment,
            metric=metric,
            center=center,
            fit_intercept=fit_intercept,
            alpha=alpha,
            positive=positive,
            coef_bounds=coef_bounds,
            drift=drift,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            warm_start=warm_start,
            memory=memory,
            verbose=verbose,
        )
        self.loss = loss
        self.quantile = quantile

    @by_chunk
    def predict(self, X: ArrayLike) -> Array:
        """Predict the target.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The predictions.
        """
        return self._scores(X)

    @property
    def scale_(self) -> float:
        if not hasattr(self, "coef_") or "scale" not in (loss := FittedState.of(self).loss):
            raise AttributeError("scale_ exists only after a fit with loss='huber'.")
        return float(loss["scale"])

    def _as_attributes(self, slopes: Array, intercepts: Array) -> dict[str, Any]:
        return {"coef_": slopes[0], "intercept_": intercepts[0]}
