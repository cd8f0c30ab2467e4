"""The regressor for several outputs."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .._arrays import Array
from .._data import by_chunk
from .._docstrings import with_shared_docs
from .._problem.ambiguity_parameters import DEFAULT_SLACK
from .regressor import BaseRegressor


@with_shared_docs
class ORWDROMultiRegressor(BaseRegressor):
    """Linear regression of several outputs, on rows that are good or bad as a whole.

    It minimises the worst expected loss, ``‖y - Wx - b‖₁`` by default, over all distributions that
    keep a ``1 - epsilon`` share of the rows, move them by at most ``rho``, and have a spread of at
    most ``sigma``. The fit weighs each output in the metric's units, so it does not depend on the
    outputs' own. ``worst_case_risk_`` is in their own.

    {overview}

    Parameters
    ----------
    loss : {"l1", "max"}, default="l1"
        The sum of the outputs' absolute errors, or the largest of them. Past 8 outputs ``"l1"``
        gives each output its own adversary and reports the sum of their risks.
    {parameters}

    Attributes
    ----------
    coef_ : ndarray of shape (n_outputs, n_features)
        The slopes, in the data's units.
    intercept_ : ndarray of shape (n_outputs,)
        The intercepts.
    {attributes}

    Other Parameters
    ----------------
    {other_parameters}

    See Also
    --------
    ORWDRORegressor : The same for one output, with more losses.
    sklearn.multioutput.MultiOutputRegressor : Fits each output apart, with flags of its own.

    References
    ----------
    * S. Nietert, Z. Goldfeld and S. Shafiee (2023). Outlier-robust Wasserstein DRO.
      Advances in Neural Information Processing Systems 36.

    Examples
    --------
    >>> from sklearn_orwdro import ORWDROMultiRegressor
    >>> X = [[x] for x in range(1, 14)]
    >>> Y = [[2 * x, -x] for x in range(1, 13)] + [[900, 900]]
    >>> ORWDROMultiRegressor().fit(X, Y).coef_.round(6)
    array([[ 2.],
           [-1.]])
    """

    _task = "outputs"

    def __init__(
        self,
        *,
        loss: str = "l1",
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

    @by_chunk
    def predict(self, X: ArrayLike) -> Array:
        """Predict all outputs.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features.

        Returns
        -------
        y : ndarray of shape (n_samples, n_outputs)
            The predictions.
        """
        return self._scores(X)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output, tags.target_tags.multi_output = False, True
        return tags
