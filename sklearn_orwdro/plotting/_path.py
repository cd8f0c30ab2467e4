"""The risk and the coefficients as one parameter varies."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from .._arrays import Array
from .._data import collect
from .._validation.parameters import EmptySetError, check_choice
from .._wrappers import names_in_pipeline, through_pipeline
from ._axes import axes

# The default paths. Rho runs from a tenth of the estimator's to where most slopes have shrunk.
_PATH_POINTS = 12
_RHO_SPAN = 0.1, 30
_RHO_FOR_ZERO = 0.1  # stands for an estimator's rho of 0, which a log scale lacks
_LAST_EPSILON = 0.45
# On standardised columns no slope pays for an alpha above the loss's steepness, which is 1 at most.
_ALPHA_SPAN = 1e-3, 1.0
_LARGEST_LEGEND = 10


class PathDisplay:
    """The worst-case risk and the coefficients along a path of ``rho``, ``epsilon`` or ``alpha``.

    Parameters
    ----------
    param : str
        The parameter's name.
    values : ndarray of shape (n_values,)
        Its values.
    risks : ndarray of shape (n_values,)
        ``worst_case_risk_`` at each.
    coefs : ndarray of shape (n_values, n_coefficients)
        ``coef_`` at each, flattened.
    names : list of str, default=None
        The coefficients' names. Up to ten get a legend.

    Attributes
    ----------
    axes_ : ndarray of two matplotlib Axes
        Those of the risk and of the coefficients.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    WorstCaseDisplay : Shows the distribution behind one of those risks.
    sklearn_orwdro.tuning.trimmed_scorer : Scores a parameter's values on held-out rows.

    References
    ----------
    * B. Efron, T. Hastie, I. Johnstone and R. Tibshirani (2004). Least angle regression.
      Annals of Statistics 32.
    """

    def __init__(
        self,
        *,
        param: str,
        values: Array,
        risks: Array,
        coefs: Array,
        names: list[str] | None = None,
    ) -> None:
        self.param, self.values, self.risks = param, values, risks
        self.coefs, self.names = coefs, names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        y: ArrayLike,
        *,
        param: str = "rho",
        values: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        ax: Any = None,
    ) -> PathDisplay:
        """Fit a warm-started copy at each value, and draw the path.

        A classifier with ``loss="auto"`` keeps the loss of its first fit, so that all the risks are
        in one unit. That is the fit at the least value, or at the estimator's own for a default
        path of ``rho`` or ``epsilon``.

        Parameters
        ----------
        estimator : estimator or Pipeline
            One of this package's estimators, fitted or not; or a fitted pipeline that ends in one.
        X, y : array-like
            The training rows.
        param : {"rho", "epsilon", "alpha"}, default="rho"
            The parameter to vary.
        values : array-like, default=None
            None takes twelve: around the estimator's ``rho``, from its ``epsilon`` up, or from an
            ``alpha`` of 0.001 to one of 1, which leaves no slope.
            Values at which a numeric ``sigma`` leaves the ambiguity set empty are skipped.
        sample_weight : array-like, default=None
            The training weights.
        ax : pair of matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : PathDisplay
            It holds what was drawn.
        """
        check_choice("param", param, "rho", "epsilon", "alpha")
        X, y, sample_weight = collect(X, y, sample_weight)
        whole = estimator
        estimator, X, _ = through_pipeline(estimator, X, y)
        model = clone(estimator).set_params(warm_start=True)

        def fit(**parameters: float) -> Any:
            model.set_params(**parameters).fit(X, y, sample_weight)
            return model.set_params(loss=getattr(model, "loss_", model.loss))

        grid = _default_path(param, fit) if values is None else values
        grid, risks, coefs = np.sort(np.ravel(grid)), [], []
        fitted: list[float] = []
        if not len(grid):
            raise ValueError("values is empty. Pass at least one, or None.")
        for value in grid:
            try:
                fit(**{param: value})
            except EmptySetError:
                if value == grid[-1] and not fitted:
                    raise
                continue
            fitted.append(value)
            risks.append(model.worst_case_risk_)
            coefs.append(model.coef_.ravel())
        names, count = names_in_pipeline(whole, model), len(np.atleast_2d(model.coef_))
        if count > 1:
            names = [f"{name}, score {score}" for score in range(count) for name in names]
        path = {"values": np.array(fitted), "risks": np.array(risks), "coefs": np.array(coefs)}
        return cls(param=param, names=names, **path).plot(ax)

    def plot(self, ax: Any = None) -> PathDisplay:
        """Draw on the pair of axes `ax`, or on a new figure, and return the display."""
        self.axes_ = risk, coefficients = axes(ax, 2)
        risk.plot(self.values, self.risks, marker="o")
        lines = coefficients.plot(self.values, self.coefs, marker=".")
        scale = "log" if self.param != "epsilon" and min(self.values) > 0 else "linear"
        risk.set(xlabel=self.param, xscale=scale, ylabel="Worst-case risk")
        coefficients.set(xlabel=self.param, xscale=scale, ylabel="Coefficient")
        if self.names is not None and len(self.names) <= _LARGEST_LEGEND:
            legend = coefficients.legend(
                lines, [""] * len(lines), loc="center left", bbox_to_anchor=(1, 0.5)
            )
            # As labels, names would be read as mathematics, or hidden for a leading underscore.
            for text, name in zip(legend.get_texts(), self.names, strict=False):
                text.set(text=name, parse_math=False)
        self.figure_ = risk.figure
        return self


def _default_path(param: str, fit: Callable[[], Any]) -> Array:
    if param == "alpha":
        return np.geomspace(*_ALPHA_SPAN, _PATH_POINTS)
    own = getattr(fit(), f"{param}_")
    if param == "rho":
        return (own or _RHO_FOR_ZERO) * np.geomspace(*_RHO_SPAN, _PATH_POINTS)
    return np.linspace(own, max(own, _LAST_EPSILON), _PATH_POINTS)
