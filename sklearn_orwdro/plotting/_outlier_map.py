"""Each row's residual against its leverage."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier

from .._arrays import Array
from .._data import collect
from .._wrappers import through_pipeline
from ._axes import axes, drawable
from ._flags import diagnose

_LINEAR_REACH = 30  # an axis stays linear up to this multiple of the good rows' range


class OutlierMapDisplay:
    """Each row's residual against its leverage, with the flagged rows marked.

    Rows high or low in the picture have odd targets, and rows to the right have odd features. The
    axes are linear over the other rows and logarithmic beyond.

    Parameters
    ----------
    leverage : ndarray of shape (n_samples,)
        The distance of each row's features from the centre, in the metric's units.
    residual : ndarray of shape (n_samples,)
        Target minus prediction; the sum of absolute errors for several outputs; or the true class's
        lead over the best other one.
    inlier_mask : ndarray of shape (n_samples,)
        False for the flagged rows.
    residual_name : str, default="Residual"
        The label of the vertical axis.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    CellMapDisplay : Shows which cells of the flagged rows are at fault.

    References
    ----------
    * P. J. Rousseeuw and B. C. van Zomeren (1990). Unmasking multivariate outliers and leverage
      points. Journal of the American Statistical Association 85.
    """

    def __init__(
        self,
        *,
        leverage: Array,
        residual: Array,
        inlier_mask: Array,
        residual_name: str = "Residual",
    ) -> None:
        self.leverage, self.residual = leverage, residual
        self.inlier_mask, self.residual_name = inlier_mask, residual_name

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: ArrayLike, y: ArrayLike, *, ax: Any = None
    ) -> OutlierMapDisplay:
        """Draw the map of some rows.

        Parameters
        ----------
        estimator : estimator or Pipeline
            One of this package's estimators, or a pipeline that ends in one, fitted.
        X, y : array-like
            Training rows or new ones.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : OutlierMapDisplay
            It holds what was drawn.
        """
        X, y, _ = collect(X, y)
        estimator, X, cross_fitted = through_pipeline(estimator, X, y)
        _, leverage, mask, _ = diagnose(estimator, X, y, cross_fitted)
        residual, name = _residuals(estimator, X, y)
        return cls(leverage=leverage, residual=residual, inlier_mask=mask, residual_name=name).plot(
            ax
        )

    def plot(self, ax: Any = None) -> OutlierMapDisplay:
        """Draw on `ax`, or on a new figure, and return the display."""
        ax, good = axes(ax, 1)[0], np.asarray(self.inlier_mask)
        leverage, residual = drawable(self.leverage), drawable(self.residual)
        ax.axhline(0, color="0.8", zorder=0)
        ax.scatter(leverage[good], residual[good], s=12, alpha=0.6, label=f"kept ({good.sum()})")
        flagged = f"flagged ({(~good).sum()})"
        ax.scatter(leverage[~good], residual[~good], s=24, c="C3", marker="x", label=flagged)
        _compress(ax.set_xscale, leverage, good)
        _compress(ax.set_yscale, residual, good)
        ax.set(xlabel="Leverage: the features' distance from the centre", ylabel=self.residual_name)
        ax.set_xlim(left=0)
        ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _residuals(estimator: Any, X: Any, y: Any) -> tuple[Array, str]:
    if is_classifier(estimator):
        return _class_margins(estimator, X, y), "Margin"
    predicted = estimator.predict(X)
    errors = np.asarray(y, dtype=float).reshape(predicted.shape) - predicted
    if errors.ndim == 1:
        return errors, "Residual"
    return np.abs(errors).sum(axis=1), "Sum of absolute residuals"


def _compress(set_scale: Any, values: Array, good: Array) -> None:
    """Keep the good rows readable however far the others lie."""
    reach = np.abs(values[good]).max(initial=0.0)
    if reach > 0 and np.abs(values).max() > _LINEAR_REACH * reach:
        decades = np.log10(np.abs(values).max() / reach)
        threshold = 10 ** np.ceil(np.log10(reach))
        set_scale("symlog", linthresh=threshold, linscale=max(1.0, decades))


def _class_margins(classifier: Any, X: ArrayLike, y: ArrayLike) -> Array:
    """The lead of each row's own class over the best other one."""
    scores = classifier.decision_function(X)
    if scores.ndim == 1:
        scores = np.column_stack([np.zeros(len(scores)), scores])
    own = np.reshape(np.asarray(y), (-1, 1)) == classifier.classes_
    return (scores * own).sum(axis=1) - np.where(own, -np.inf, scores).max(axis=1)
