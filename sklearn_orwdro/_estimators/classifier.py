"""The classifier."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if

from .._arrays import Array
from .._checks import check_choice
from .._problem.losses import Hinge, LogLoss, Loss
from .answers import Answers
from .base import BaseORWDRO
from .docstrings import with_shared_docs
from .labels import class_factors, read_labels


def _has_probabilities(classifier: ORWDROClassifier) -> bool:
    if classifier.loss != "log_loss":
        raise AttributeError("Probabilities need loss='log_loss'.")
    return True


@with_shared_docs
class ORWDROClassifier(ClassifierMixin, BaseORWDRO):
    """Linear classification for tables in which some rows are garbage and all are a little off.

    It minimises the worst expected loss, ``max(0, 1 - y(Xw + b))`` by default, over all
    distributions that keep a ``1 - epsilon`` share of the rows, move their features by at most
    ``rho``, and have a spread of at most ``sigma``. Labels never move. With more than two classes
    the margin is the true class's lead over the best other one. Past 30 classes or 500
    coefficients, and for the log loss, each class is fitted against the rest.

    Parameters
    ----------
    loss : {"hinge", "log_loss"}, default="hinge"
        The loss of a support vector machine, or of logistic regression. The latter is fitted
        through its tangents, and their error, 0.0012 a score, is added to ``worst_case_risk_``.
    class_weight : dict or "balanced", default=None
        A factor on the weights of each class's rows. ``"balanced"`` gives all classes equal weight.
    {parameters}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels that have any weight.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The slopes, in the data's units. Two classes share one row.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts.
    {attributes}

    Examples
    --------
    >>> from sklearn_orwdro import ORWDROClassifier
    >>> X = [[0], [1], [2], [3], [7], [8], [9], [-999]]
    >>> y = ["low"] * 4 + ["high"] * 4
    >>> ORWDROClassifier().fit(X, y).predict([[2], [8]]).tolist()
    ['low', 'high']
    """

    def __init__(
        self,
        *,
        loss: str = "hinge",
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
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        memory: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep_parameters(locals())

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
        best = self._class_scores(X).argmax(axis=1)
        return self.classes_[best]

    @available_if(_has_probabilities)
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
        return log_softmax(log_expit(self._class_scores(X)), axis=1)

    @available_if(_has_probabilities)
    def predict_proba(self, X: ArrayLike) -> Array:
        """Each class's probability against the rest, scaled to sum to 1. Needs the log loss.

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

    def _class_scores(self, X: ArrayLike) -> Array:
        scores = self._scores(X)
        return np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores

    def _loss_settings(self) -> dict[str, Any]:
        check_choice("loss", self.loss, "hinge", "log_loss")
        return {"loss": self.loss}

    @staticmethod
    def _make_loss(**settings: Any) -> Loss:
        return Hinge() if settings["loss"] == "hinge" else LogLoss()

    def _read_answers(self, y: Any, weights: Array, reset: bool) -> Answers:
        names, codes = read_labels(y, len(weights), reset)
        if reset:
            masses = np.bincount(codes, weights / weights.max())
            factors = class_factors(self.class_weight, names, masses)
            weighted = factors * masses > 0
            if weighted.sum() < 2:
                raise ValueError(
                    "A classifier needs rows of at least 2 classes, but the rows that have weight "
                    f"hold only one class: {names[weighted].tolist()}."
                )
            self.classes_, self._class_factors = names[weighted], factors[weighted]
        places = {name: place for place, name in enumerate(self.classes_.tolist())}
        labels = np.array([places.get(name, -1) for name in names.tolist()])[codes]
        signs = 2 * np.eye(len(places)) - 1
        signs = signs[:, 1:] if len(places) == 2 else signs
        weights = weights * np.append(self._class_factors, 0.0)[labels]
        return Answers(np.zeros((len(labels), 0)), labels, signs, weights)

    def _rho_factor(self, metric: str) -> float:
        # Transport carries rows across the boundary, so a little goes a long way.
        return 0.025

    def _shape_answers(self, targets: Array, labels: Array) -> Array:
        return self.classes_[labels]
