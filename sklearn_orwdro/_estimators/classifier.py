"""The classifier."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._answers.default_scores import accuracy
from .._answers.probabilities import log_probabilities
from .._arrays import Array
from .._data import by_chunk
from .._data.targets import for_each_class
from .._docstrings import with_shared_docs
from .._fit.state import FittedState, needs_refit
from .._validation.tables import check_features
from .base import BaseORWDRO


class _NeedsProbabilities:
    """Hides a method from a stored hinge model that has no calibration, as its release did.

    scikit-learn's `available_if` would bury the cure under a message of its own.
    """

    def __init__(self, method: Callable[..., Array]) -> None:
        self.method = method

    def __get__(self, classifier: Any, owner: type | None = None) -> Callable[..., Array]:
        if hasattr(classifier, "_state"):
            state = FittedState.of(classifier)
            if state.loss["name"] == "hinge" and state.calibration is None:
                raise AttributeError(needs_refit("predict_proba"))
        return self.method.__get__(classifier, owner)


@with_shared_docs
class ORWDROClassifier(ClassifierMixin, BaseORWDRO):
    """Linear classification for tables in which some rows are outliers and all are a little off.

    It minimises the worst expected loss, such as that of logistic regression, over all
    distributions that keep a ``1 - epsilon`` share of the rows, move their features by at most
    ``rho``, and have a spread of at most ``sigma``. Labels never move. With more than two classes
    the hinge takes the true class's lead over the best other one. Past 30 classes or 500
    coefficients, and for the log loss, each class is fitted against the rest.

    {overview}

    Parameters
    ----------
    loss : {"auto", "hinge", "log_loss"}, default="auto"
        The loss of a support vector machine, or of logistic regression. The latter is fitted
        through its tangents, and their error, 0.0012 a score, is added to ``worst_case_risk_``.
        ``"auto"`` is the log loss, except in the Euclidean metric, and for 3 to 30 classes that the
        hinge serves as well. See :doc:`/classes`.
    class_weight : dict or "balanced", default=None
        A factor on the weights of each class's rows. ``"balanced"`` gives all classes equal weight.
    {parameters}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels in ``y``. One that has no weight is never predicted, and has probability 0.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The slopes, in the data's units. Two classes share one row.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts.
    loss_ : {"hinge", "log_loss"}
        The loss that was fitted, and that ``worst_case_risk_`` and ``risk_bound`` are in.
    {attributes}

    Other Parameters
    ----------------
    {other_parameters}

    See Also
    --------
    ORWDRORegressor : The same for a numeric target.
    sklearn.svm.LinearSVC : The hinge loss, on all rows.
    sklearn.linear_model.LogisticRegression : The log loss, on all rows.

    References
    ----------
    * S. Nietert, Z. Goldfeld and S. Shafiee (2023). Outlier-robust Wasserstein DRO.
      Advances in Neural Information Processing Systems 36.

    Examples
    --------
    >>> from sklearn_orwdro import ORWDROClassifier
    >>> X = [[0], [1], [2], [3], [7], [8], [9], [-999]]
    >>> y = ["low"] * 4 + ["high"] * 4
    >>> ORWDROClassifier().fit(X, y).predict([[2], [8]]).tolist()
    ['low', 'high']
    """

    loss_: str
    _task = "classes"

    def __init__(
        self,
        *,
        loss: str = "auto",
        class_weight: dict[Any, float] | str | None = None,
        epsilon: float | str = "auto",
        rho: float | str = "auto",
        sigma: float | str = "auto",
        slack: float = 1.02,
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
        self.class_weight = class_weight

    @by_chunk
    def decision_function(self, X: ArrayLike) -> Array:
        """Score each class.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features.

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, a positive score stands for ``classes_[1]``.
        """
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    @by_chunk
    def predict(self, X: ArrayLike) -> Array:
        """Predict the class with the highest score.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The labels.
        """
        best = for_each_class(self._scores(X)).argmax(axis=1)
        return self.classes_[best]

    @_NeedsProbabilities
    @by_chunk
    def predict_log_proba(self, X: ArrayLike) -> Array:
        """The logarithm of ``predict_proba``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features.

        Returns
        -------
        log_probabilities : ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        check_is_fitted(self, "coef_")
        X = check_features(self, X, reset=False)
        scores = X @ self.coef_.T + self.intercept_
        if not hasattr(self, "_state"):  # a callback sees a model whose fit has not ended
            return log_softmax(log_expit(for_each_class(scores)), axis=1)
        return log_probabilities(FittedState.of(self), X, scores)

    @_NeedsProbabilities
    @by_chunk
    def predict_proba(self, X: ArrayLike) -> Array:
        """Each class's probability. The likeliest class is the one that ``predict`` gives.

        With two classes the log loss fits them itself. Otherwise they come from a logistic
        regression of the training labels on the scores. See :doc:`/classes`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        return np.exp(self.predict_log_proba(X))

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        return accuracy(self, X, y, sample_weight)

    score.__doc__ = ClassifierMixin.score.__doc__
