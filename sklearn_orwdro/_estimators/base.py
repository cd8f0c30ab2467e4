"""The interface that the three estimators share."""

from __future__ import annotations

from typing import Any, TypeVar

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted, validate_data

from .._answers.contributions import cell_contributions
from .._answers.outliers import diagnose_rows, read_rows, read_training_rows
from .._answers.risk import upper_limits
from .._answers.summaries import summarise
from .._answers.worst_case import worst_case_rows
from .._arrays import Array
from .._data import by_chunk, open_source
from .._fit.context import read_for_fit
from .._fit.fit import fit_model
from .._fit.migration import from_format_2
from .._fit.preparation import Caches
from .._fit.progress import CallbackSupportMixin, Progress, with_callbacks
from .._fit.settings import Settings
from .._fit.state import FittedState, HoldsState
from .._heartbeat import reporting
from .._stored import StoredFormat
from .._validation.parameters import overflow_explained
from .._validation.tables import all_or_nothing, check_features, require_y
from .._validation.warning import warn

Self = TypeVar("Self", bound="BaseORWDRO")


class BaseORWDRO(HoldsState, StoredFormat, CallbackSupportMixin, BaseEstimator):
    """Subclasses name their task and their own parameters, and shape the coefficients."""

    coef_: Array
    intercept_: Any
    center_: Array
    epsilon_: float
    rho_: float
    sigma_: float
    alpha_: Any
    worst_case_risk_: float
    inlier_mask_: Array
    outlier_threshold_: float
    n_iter_: int
    solver_: str
    _warm_start_cache: Caches  # not pickled
    _task: str  # see TargetCoding

    def __init__(
        self,
        *,
        epsilon: float | str,
        rho: float | str,
        sigma: float | str,
        slack: float,
        p: float,
        norm: float,
        moment: str,
        metric: str,
        center: Any,
        fit_intercept: bool,
        alpha: float | str,
        positive: bool,
        coef_bounds: Any,
        drift: Any,
        solver: str,
        tol: float,
        max_iter: int | None,
        warm_start: bool,
        memory: Any,
        verbose: int,
    ) -> None:
        self.epsilon = epsilon
        self.rho = rho
        self.sigma = sigma
        self.slack = slack
        self.p = p
        self.norm = norm
        self.moment = moment
        self.metric = metric
        self.center = center
        self.fit_intercept = fit_intercept
        self.alpha = alpha
        self.positive = positive
        self.coef_bounds = coef_bounds
        self.drift = drift
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.memory = memory
        self.verbose = verbose

    def _as_attributes(self, slopes: Array, intercepts: Array) -> dict[str, Any]:
        return {"coef_": slopes, "intercept_": intercepts}

    def _from_format_2(self, state: dict[str, Any]) -> dict[str, Any]:
        return from_format_2(self._task, state)

    @with_callbacks
    def fit(self: Self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model that has the least worst-case risk.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features. A Dask array or DataFrame stays on its workers: see :ref:`dask`.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The targets or labels.
        sample_weight : array-like of shape (n_samples,), default=None
            A weight of 2 acts as a repeated row, and 0 as a dropped one.

        Returns
        -------
        self : object
            The fitted estimator. If ``fit`` fails, an earlier fit stays as it was.
        """
        progress, settings = Progress(self, X, y, self._as_attributes), settings_of(self)
        caches = Caches.of(self.memory, self.warm_start, getattr(self, "_warm_start_cache", None))
        require_y(self, y)
        with all_or_nothing(self), open_source(X, y, sample_weight, progress.count_pass) as source:
            dataset, settings = read_for_fit(source, settings)
            validate_data(self, source.header, reset=True, skip_check_array=True)
            if settings.task == "classes":
                self.classes_ = dataset.coding.classes
            with overflow_explained(vars(settings)), reporting(progress.log):
                state, attributes, notices, caches = fit_model(
                    dataset, settings, caches, progress, summarise
                )
            self.__dict__.update(attributes | self._as_attributes(state.slopes, state.intercepts))
            self._state, self._warm_start_cache = state.plain(), caches
            for notice in notices:
                warn(notice)
        progress.finish()
        return self

    def _scores(self, X: ArrayLike) -> Array:
        check_is_fitted(self, "coef_")
        return check_features(self, X, reset=False) @ self.coef_.T + self.intercept_

    @by_chunk
    def outlier_distance(self, X: ArrayLike, y: ArrayLike) -> Array:
        """Each row's distance from the centre, in the metric's units.

        A row is flagged if its distance is over ``outlier_threshold_``, as in ``inlier_mask_``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features of training rows or of new ones.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their targets or labels.

        Returns
        -------
        distances : ndarray of shape (n_samples,)
            Infinite for a label that had no weight in `fit`. Coordinates count up to 1e50.
        """
        return diagnose_rows(self, X, y).distance

    @by_chunk
    def outlier_contributions(self, X: ArrayLike, y: ArrayLike) -> Array:
        """How much each cell is to blame for its row being unlike the kept rows.

        An entry is the cell's distance from what the rest of its row predicts, in standard
        deviations. The worst cell is set aside before the others are judged, so a wrong feature
        does not make the target look wrong too. See :ref:`contributions`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features of training rows or of new ones.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their targets or labels.

        Returns
        -------
        contributions : ndarray of shape (n_samples, n_features + n_outputs)
            At least 0, and largest where the row's fault lies. Values under 3 are ordinary. A
            classifier's last column is the label: 0 if no other class suits the row better, and
            infinite for a label that had no weight in `fit`.
        """
        return cell_contributions(*read_rows(self, X, y))

    def risk_bound(self, confidence: float = 0.95) -> Bunch:
        """Upper confidence limits on how the model fares on new rows like the training rows.

        Unlike ``worst_case_risk_``, which is proved for the ambiguity set, these are statistical
        estimates. They allow for the sampling error of independent rows and for any ``drift``, and
        for no other change. The fit has stored what they need. Equal rows count as one heavy row,
        and unequal weights widen the limits. Class weights do not count.

        Parameters
        ----------
        confidence : float in (0, 1), default=0.95
            The chance that a limit holds, for each one on its own.

        Returns
        -------
        limits : :class:`~sklearn.utils.Bunch`
            ``flagged_share`` is the limit on the share of new rows whose ``outlier_distance`` is
            over ``outlier_threshold_``. It counts every row that the drift could carry there.
            ``risk`` is the limit on the mean loss of the other rows, in the units of
            ``worst_case_risk_``. A classifier also has their ``error_rate``. ``risk`` is infinite
            where the rows cannot support a limit. For a quantile that they may not reach beyond,
            a warning says how many rows it takes.
        """
        return upper_limits(FittedState.of(self), confidence)

    def worst_case_distribution(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Bunch:
        """The distribution in the ambiguity set under which the fitted model does worst.

        The model keeps no copy of its rows, so pass what you passed to ``fit``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training features.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The training targets or labels.
        sample_weight : array-like of shape (n_samples,), default=None
            The training weights.

        Returns
        -------
        distribution : :class:`~sklearn.utils.Bunch`
            Its atoms are the rows of ``X`` (dense) and ``y``, with probabilities ``weight``.
            ``source`` is the training row that each came from. Its expected loss is
            ``worst_case_risk_``. With ``drift``, each atom has also drifted in the direction that
            raises its loss most. Where the loss is not at its steepest, as for a row that a
            classifier gets right, that adds less than ``worst_case_risk_`` allows for.

            Where each output or class has its own adversary (see :ref:`certificate`), this is the
            equal mixture of their distributions, and ``part`` tells whose each atom is.
        """
        return worst_case_rows(*read_training_rows(self, X, y, sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def settings_of(estimator: BaseORWDRO) -> Settings:
    """Its present parameters, checked."""
    return Settings.of(estimator._task, estimator.get_params(deep=False))
