"""The regressor for one output."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike
from sklearn.utils.validation import column_or_1d

from .._arrays import Array
from .._checks import Interval, check_choice
from .._chunks import by_chunk
from .._geometry.chunked_table import ChunkedTable
from .._inputs import check_targets
from .._problem.losses import Absolute, Huber, Loss, Quantile
from . import notices
from .base import BaseORWDRO
from .context import FitContext
from .docstrings import with_shared_docs
from .intervals import IntervalMixin
from .noise_level import noise_level
from .preparation import PreparedData
from .rules import DEFAULT_SLACK
from .scores import RegressorScoreMixin
from .targets import EncodedTargets

# The cutoff grows from the metric's own at the median to three times that at an extreme quantile.
_TAIL_WIDENING = 2
_HUBER_THRESHOLD = 1.35  # in noise levels, as in HuberRegressor


@with_shared_docs
class ORWDRORegressor(IntervalMixin, RegressorScoreMixin, BaseORWDRO):
    """Linear regression for tables in which some rows are garbage and all are a little off.

    It minimises the worst expected loss, ``|y - Xw - b|`` by default, over all distributions that
    keep a ``1 - epsilon`` share of the rows, move them by at most ``rho``, and have a spread of at
    most ``sigma``.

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

    Examples
    --------
    >>> from sklearn_orwdro import ORWDRORegressor
    >>> X = [[x] for x in range(1, 14)]
    >>> y = [2 * x for x in range(1, 13)] + [900]
    >>> model = ORWDRORegressor().fit(X, y)
    >>> model.coef_.round(6), model.inlier_mask_[-3:]
    (array([2.]), array([ True,  True, False]))
    """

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

    def _loss_settings(self) -> dict[str, Any]:
        check_choice("loss", self.loss, "absolute", "huber", "quantile")
        check_choice("quantile", self.quantile, Interval(0, 1, "()"))
        if self.loss != "quantile" and self.quantile != 0.5:
            raise ValueError(f"quantile={self.quantile} needs loss='quantile'.")
        return {"loss": self.loss, "quantile": float(self.quantile)}

    @staticmethod
    def _make_loss(**settings: Any) -> Loss:
        if settings["loss"] == "huber":
            # The size of a problem is checked before its noise level is known.
            return Huber(_HUBER_THRESHOLD * settings.get("scale", 1.0))
        return Absolute() if settings["loss"] == "absolute" else Quantile(settings["quantile"])

    def _measure_loss(self, prepared: PreparedData, chunked: ChunkedTable | None) -> dict[str, Any]:
        if self.loss != "huber":
            return {}
        return {"scale": noise_level(prepared, chunked, self.fit_intercept)}

    @property
    def scale_(self) -> float:
        if "scale" not in getattr(self, "_fitted_loss", {}):
            raise AttributeError("scale_ exists only after a fit with loss='huber'.")
        return float(self._fitted_loss["scale"])

    def _encode_targets(self, y: Any, weights: Array, reset: bool) -> EncodedTargets:
        targets = check_targets(y)
        if targets.ndim == 2 and targets.shape[1] > 1:
            raise ValueError(f"y has {targets.shape[1]} columns. Use ORWDROMultiRegressor.")
        targets = targets if targets.ndim == 1 else column_or_1d(targets, warn=True)
        return EncodedTargets.of_regression(targets[:, None], weights)

    @property
    def _tail(self) -> float:
        """The share of the rows on the quantile's thinner side."""
        return min(self.quantile, 1 - self.quantile)

    def _rho_factor(self, metric: str) -> float:
        # Rho pulls towards the pilot, which is a central fit, and few rows resist it in a tail.
        return super()._rho_factor(metric) * 2 * self._tail

    def _cutoff_factor(self) -> float:
        # A tail quantile needs the rows in the tail.
        return 1 + _TAIL_WIDENING * (1 - 2 * self._tail) ** 2

    def _shape_coefficients(self, coef: Array, intercept: Array) -> dict[str, Any]:
        return {"coef_": coef[0], "intercept_": float(intercept[0])}

    def _decode_targets(self, targets: Array, labels: Array) -> Array:
        return targets[:, 0]

    def _warn_about_flags(self, context: FitContext) -> None:
        share = notices.flagged_tail(self.quantile, context.rows, context.cutoff)
        if not share:
            super()._warn_about_flags(context)
        elif self.epsilon == "auto":
            notices.tail_is_trimmed(self.quantile, share, self.epsilon_)
