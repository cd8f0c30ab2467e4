"""The fit that the three estimators share: geometry, then problem, then solver."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array, Matrix
from .._geometry.metric import Metric
from .._geometry.table import Table
from .._inputs import all_or_nothing, check_features, check_weights
from .._problem.ambiguity import Ambiguity
from .._problem.losses import Loss
from .._problem.rows import Rows
from .._problem.solution import Solution, Status
from .._solvers.cache import remember
from .._solvers.feasibility import require_feasible
from .._solvers.interface import make_solver
from .._solvers.newton import check_covariance_dimension, check_width
from .._stored import StoredFormat
from . import notices, rules
from .answers import Answers
from .distribution import in_data_terms
from .preparation import Prepared, prepare
from .progress import CallbackSupportMixin, Progress, with_callbacks
from .settings import Settings, checked_center, checked_memory
from .task import Result, Task

Self = TypeVar("Self", bound="BaseORWDRO")


@dataclass(frozen=True)
class Transient:
    """What `warm_start` carries from one fit to the next. It holds no rows."""

    prepared: Prepared | None = None
    solutions: list[Solution] = field(default_factory=list)


@dataclass(frozen=True)
class Posed:
    """A fit up to where the solver takes over."""

    settings: Settings
    loss_settings: dict[str, Any]
    memory: Any
    answers: Answers
    prepared: Prepared
    cutoff: float
    task: Task
    draft: Ambiguity  # see rules.draft_ambiguity


class Interrupted(Exception):
    """Carries a result past the cache, which must not keep what a callback cut short."""


class BaseORWDRO(StoredFormat, CallbackSupportMixin, BaseEstimator):
    """Subclasses say how to read `y`, which loss to use, and how to shape the coefficients."""

    metric: str
    center: Any
    memory: Any
    warm_start: bool
    verbose: int

    def _keep_parameters(self, arguments: dict[str, Any]) -> None:
        """scikit-learn reads the parameters off each subclass's signature, so each lists all."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    def _loss_settings(self) -> dict[str, Any]:
        """The subclass's own parameters, checked, as arguments for `_make_loss`."""
        raise NotImplementedError

    @staticmethod
    def _make_loss(**settings: Any) -> Loss:
        raise NotImplementedError

    def _read_answers(self, y: Any, weights: Array, reset: bool) -> Answers:
        raise NotImplementedError

    def _rho_factor(self, metric: str) -> float:
        """The automatic rho, over √(dimension / rows)."""
        # The residual metric shrinks towards the pilot, which costs less than towards zero.
        return 1.0 if metric == "residual" else 0.2

    def _cutoff_factor(self) -> float:
        return 1.0

    def _shape_coefficients(self, coef: Array, intercept: Array) -> dict[str, Any]:
        return {"coef_": coef, "intercept_": intercept}

    def _shape_answers(self, targets: Array, labels: Array) -> Array:
        return targets

    def _review(self, rows: Rows) -> None:
        """Warn about anything in a finished fit that is particular to the subclass."""

    @with_callbacks
    def fit(self: Self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model that has the least worst-case risk.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The targets or labels.
        sample_weight : array-like of shape (n_samples,), default=None
            A weight of 2 acts as a repeated row, and 0 as a dropped one.

        Returns
        -------
        self : object
            The fitted estimator. If ``fit`` fails, an earlier fit stays as it was.
        """
        progress = Progress(self, X, y)
        with all_or_nothing(self):
            self._fit(X, y, sample_weight, progress)
        progress.finish()
        return self

    def _pose(self, X: Any, y: Any, sample_weight: Any) -> Posed:
        """Check everything and fit the metric: all of a fit that needs no solver."""
        settings, loss_settings = Settings.of(self), self._loss_settings()
        memory = checked_memory(self.memory)
        X, answers = self._read(X, y, sample_weight, reset=True)
        loss, dimension = self._make_loss(**loss_settings), X.shape[1] + answers.targets.shape[1]
        check_width(X.shape[1], len(loss.parts(answers.signs, X.shape[1])[0][0]))
        if settings.moment == "covariance" and settings.sigma != np.inf:
            check_covariance_dimension(dimension)
        center = checked_center(self.center, settings.moment, dimension, len(answers.signs))
        caches = memory, self.warm_start, self._earlier().prepared
        prepared, rows = prepare(X, answers, self.metric, center, settings.fit_intercept, *caches)
        kind, geometry = prepared.kind, prepared.geometry
        cutoff, factor = geometry.cutoff * self._cutoff_factor(), self._rho_factor(kind)
        key = (prepared.key, loss_settings) if self.warm_start else None
        task = Task(rows, geometry.metric, loss, answers.signs, settings.fit_intercept, key)
        draft = rules.draft_ambiguity(settings, rows, cutoff, factor, kind == "euclidean")
        return Posed(settings, loss_settings, memory, answers, prepared, cutoff, task, draft)

    def _earlier(self) -> Transient:
        return getattr(self, "_transient", Transient()) if self.warm_start else Transient()

    def _fit(self, X: Any, y: Any, sample_weight: Any, progress: Progress) -> None:
        posed = self._pose(X, y, sample_weight)
        rows, prepared = posed.task.rows, posed.prepared
        notices.if_epsilon_is_low(posed.settings.epsilon, rows, posed.cutoff)
        far = rules.far_share(rows, posed.cutoff)
        progress.say(f"{prepared.kind} metric, {far:.1%} of the rows are far")
        key = ("solution", prepared.key, asdict(posed.settings), posed.loss_settings)
        try:
            result = remember(posed.memory, key, lambda: self._solve(posed, progress))
        except Interrupted as interrupted:
            (result,) = interrupted.args
        progress.say(f"worst-case risk {result.risk:.6g}; {result.status.value}")
        self._record(posed, result)
        self._review(rows)
        notices.if_unfinished(result.status)

    def _record(self, posed: Posed, result: Result) -> None:
        """Set the fitted attributes. What is pickled is plain values only."""
        metric, table, ambiguity = posed.task.metric, posed.prepared.table, result.ambiguity
        self._metric, self._cutoff, self._model = asdict(metric), posed.cutoff, result.model
        self._settings, self._fitted_loss = asdict(posed.settings), posed.loss_settings
        prepared = posed.prepared.without_rows() if self.warm_start else None
        self._transient = Transient(prepared, result.solutions)
        self.__dict__.update(self._coefficients(posed.task, result.model))
        targets = np.tile(metric.target_center, (len(metric.spreads), 1))
        centers = np.hstack([metric.feature_centers, targets])
        shared = posed.prepared.kind == "euclidean" or len(centers) == 1
        self.center_ = centers[0] if shared and not np.ptp(centers, axis=0).any() else centers
        self.epsilon_, self.rho_, self.sigma_ = ambiguity.epsilon, ambiguity.rho, ambiguity.sigma
        self.worst_case_risk_, self.n_iter_ = result.risk, result.n_iter
        self.solver_ = posed.settings.solver
        self.inlier_mask_ = (posed.task.rows.squared_radii <= self._cutoff**2)[table.position]
        if (unweighted := np.flatnonzero(table.position < 0)).size:
            distances = self._distances(table.X, posed.answers, unweighted)[0]
            self.inlier_mask_[unweighted] = distances <= self._cutoff

    def _read(self, X: Any, y: Any, sample_weight: Any, reset: bool) -> tuple[Matrix, Answers]:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        X = check_features(self, X, reset=reset)
        return X, self._read_answers(y, check_weights(sample_weight, X.shape[0]), reset)

    def _solve(self, posed: Posed, progress: Progress) -> Result:
        task, settings, draft = posed.task, posed.settings, posed.draft

        def monitor(model: Array, gap: float) -> bool:
            whole = len(model) == task.signs.shape[1]
            return progress.step(gap, (lambda: self._coefficients(task, model)) if whole else None)

        solver = make_solver(
            settings.solver, settings.tol, settings.max_iter, monitor, self.verbose
        )
        solver.check(next(task.problems(draft))[1])
        ambiguity = rules.settle_ambiguity(settings, task.rows, draft, solver)
        progress.say(
            f"epsilon={ambiguity.epsilon:.4g}, rho={draft.rho:.4g}, sigma={ambiguity.sigma:.4g}"
        )
        result = task.solve(ambiguity, solver, self._earlier().solutions)
        if result.status is Status.STOPPED:
            raise Interrupted(result)
        return result

    def _coefficients(self, task: Task, model: Array) -> dict[str, Any]:
        return self._shape_coefficients(*task.metric.coefficients(model, task.fit_intercept))

    def _scores(self, X: ArrayLike) -> Array:
        check_is_fitted(self, "coef_")
        return check_features(self, X, reset=False) @ self.coef_.T + self.intercept_

    def _distances(self, X: Matrix, answers: Answers, index: Array) -> Array:
        """(2, rows): the distances from the centre, and those of the features alone."""
        distances = np.full((2, len(index)), np.inf)
        known = answers.labels[index] >= 0
        if known.any():
            n_groups = len(answers.signs)
            table = Table.unmerged(X, answers.targets, answers.labels, n_groups, index[known])
            rows = Metric(**self._metric).embed(table)
            distances[:, known] = np.sqrt([rows.squared_radii, rows.feature_radii])[
                :, table.position
            ]
        return distances

    def _all_distances(self, X: Any, y: Any) -> Array:
        check_is_fitted(self, "coef_")
        X, answers = self._read(X, y, None, reset=False)
        return self._distances(X, answers, np.arange(X.shape[0]))

    def outlier_distance(self, X: ArrayLike, y: ArrayLike) -> Array:
        """Each row's distance from the centre, in the metric's units.

        The training rows with the largest distances are those that ``inlier_mask_`` flags.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features of training rows or of new ones.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their targets or labels.

        Returns
        -------
        distances : ndarray of shape (n_samples,)
            Infinite for a label that was not fitted. Coordinates count up to 1e50.
        """
        return self._all_distances(X, y)[0]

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
            ``worst_case_risk_``.

            Where each output or class has its own adversary (see :ref:`certificate`), this is the
            equal mixture of their distributions, and ``part`` tells whose each atom is.
        """
        check_is_fitted(self, "coef_")
        X, answers = self._read(X, y, sample_weight, reset=False)
        if not answers.weights.any():
            raise ValueError("y has none of the fitted labels. Pass the training rows.")
        settings, metric = Settings(**self._settings), Metric(**self._metric)
        table = answers.table(X)
        loss, rows = self._make_loss(**self._fitted_loss), metric.embed(table)
        ambiguity = Ambiguity(
            self.epsilon_, self.rho_, self.sigma_, settings.p, settings.norm, settings.moment
        )
        solver = make_solver(settings.solver, settings.tol, None)
        require_feasible(rows, ambiguity, solver)
        task = Task(rows, metric, loss, answers.signs, settings.fit_intercept)
        parts = task.worst_cases(ambiguity, solver, self._model)
        result = in_data_terms(parts, table, answers.weights, metric)
        result.y = self._shape_answers(result.y, answers.labels[result.source])
        return result

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
