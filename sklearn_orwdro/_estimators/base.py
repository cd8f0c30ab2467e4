"""The fit that the three estimators share: geometry, then problem, then solver."""

from __future__ import annotations

import warnings
from dataclasses import asdict, dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array, Matrix
from .._geometry.fit import Geometry, fit_geometry
from .._geometry.metric import Metric
from .._geometry.robust_mean import RobustMean
from .._geometry.table import Table
from .._inputs import all_or_nothing, check_features, check_length, check_weights
from .._problem.ambiguity import Ambiguity
from .._problem.losses import Loss
from .._problem.rows import Rows
from .._problem.solution import Solution, Status
from .._solvers.cache import digest, remember
from .._solvers.feasibility import require_feasible
from .._solvers.interface import make_solver
from .._solvers.newton import check_covariance_dimension, check_width
from .._stored import StoredFormat
from . import rules
from .distribution import in_data_terms
from .progress import CallbackSupportMixin, Progress, with_callbacks
from .settings import Settings, checked_center, checked_memory
from .task import Result, Task

Self = TypeVar("Self", bound="BaseORWDRO")


@dataclass(frozen=True)
class Answers:
    """`y` and the weights, checked. A regression has one group and a classifier no targets."""

    targets: Array  # (n, t)
    labels: Array  # (n,), the group of each row; -1 for a class that has no weight
    signs: Array  # see Loss.parts
    weights: Array

    @classmethod
    def of_targets(cls, targets: Array, weights: Array) -> Answers:
        check_length(targets, len(weights))
        labels = np.zeros(len(targets), dtype=np.int8)
        return cls(targets, labels, np.ones((1, targets.shape[1])), weights)

    def table(self, X: Matrix) -> Table:
        return Table.distinct(X, self.targets, self.labels, len(self.signs), self.weights)


@dataclass(frozen=True)
class Transient:
    """What `warm_start` carries from one fit to the next. It holds no rows."""

    key: Any = None
    geometry: Geometry | None = None
    solutions: list[Solution] = field(default_factory=list)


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
        vars(self).update({name: value for name, value in arguments.items() if name != "self"})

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
        progress = Progress(self, X, y, sample_weight)
        with all_or_nothing(self):
            self._fit(X, y, sample_weight, progress)
        progress.finish()
        return self

    def _fit(self, X: Any, y: Any, sample_weight: Any, progress: Progress) -> None:
        settings, loss_settings = Settings.of(self), self._loss_settings()
        memory = checked_memory(self.memory)
        X, answers = self._read(X, y, sample_weight, reset=True)
        loss = self._make_loss(**loss_settings)
        check_width(X.shape[1], len(loss.parts(answers.signs, X.shape[1])[0][0]))
        if settings.moment == "covariance" and settings.sigma != np.inf:
            check_covariance_dimension(X.shape[1] + answers.targets.shape[1])
        table = answers.table(X)
        kind = rules.choose_metric(self.metric, len(table), X.shape[1], answers.targets.size > 0)
        earlier = getattr(self, "_transient", Transient()) if self.warm_start else Transient()
        key, geometry, rows = self._fit_geometry(table, kind, settings, memory, earlier)
        metric, cutoff = geometry.metric, geometry.cutoff * self._cutoff_factor()
        rules.warn_if_epsilon_is_low(settings, rows, cutoff)
        progress.say(f"{kind} metric, {rules.far_share(rows, cutoff):.1%} of the rows are far")

        task = Task(rows, metric, loss, answers.signs, settings.fit_intercept)
        factor = self._rho_factor(kind)
        draft = rules.draft_ambiguity(settings, rows, cutoff, factor, kind == "euclidean")
        try:
            result = remember(
                memory,
                ("solution", key, asdict(settings), loss_settings),
                lambda: self._solve(task, settings, draft, earlier.solutions, progress),
            )
        except Interrupted as interrupted:
            (result,) = interrupted.args
        progress.say(f"worst-case risk {result.risk:.6g}; {result.status.value}")

        self._metric, self._cutoff, self._model = asdict(metric), cutoff, result.model
        self._settings, self._fitted_loss = asdict(settings), loss_settings
        self._transient = Transient(key, geometry, result.solutions)
        vars(self).update(self._coefficients(task, result.model))
        centers = np.hstack(
            [metric.feature_centers, np.tile(metric.target_center, (len(answers.signs), 1))]
        )
        shared = kind == "euclidean" or len(centers) == 1
        self.center_ = centers[0] if shared and not np.ptp(centers, axis=0).any() else centers
        ambiguity = result.ambiguity
        self.epsilon_, self.rho_, self.sigma_ = ambiguity.epsilon, ambiguity.rho, ambiguity.sigma
        self.worst_case_risk_, self.n_iter_ = result.risk, result.n_iter
        self.solver_ = settings.solver
        self.inlier_mask_ = (rows.squared_radii <= cutoff**2)[table.position]
        if (unweighted := np.flatnonzero(table.position < 0)).size:
            self.inlier_mask_[unweighted] = self._distances(X, answers, unweighted) <= cutoff
        self._review(rows)
        _warn_if_unfinished(result)

    def _read(self, X: Any, y: Any, sample_weight: Any, reset: bool) -> tuple[Matrix, Answers]:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        X = check_features(self, X, reset=reset)
        return X, self._read_answers(y, check_weights(sample_weight, X.shape[0]), reset)

    def _fit_geometry(
        self, table: Table, kind: str, settings: Settings, memory: Any, earlier: Transient
    ) -> tuple[Any, Geometry, Rows]:
        """The geometry, from a cache if possible, with its key there and the rows in it."""
        dimension = table.X.shape[1] + table.targets.shape[1]
        center = checked_center(
            self.center, settings.moment, dimension, len(table.group_bounds) - 1
        )
        key, fresh = None, []
        if memory is not None or self.warm_start:
            data = digest(table.X, table.index, table.targets, table.weights, table.group_bounds)
            place = center.get_params() if isinstance(center, RobustMean) else digest(center)
            key = (data, kind, place, settings.fit_intercept)

        def compute() -> Geometry:
            geometry, rows = fit_geometry(table, kind, center, settings.fit_intercept)
            fresh.append(rows)
            return geometry

        known = earlier.geometry if key == earlier.key else None
        geometry = known or remember(memory, ("geometry", key), compute)
        return key, geometry, fresh[0] if fresh else geometry.metric.embed(table)

    def _solve(
        self,
        task: Task,
        settings: Settings,
        draft: Ambiguity,
        earlier: list[Solution],
        progress: Progress,
    ) -> Result:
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
        result = task.solve(ambiguity, solver, earlier)
        if result.status is Status.STOPPED:
            raise Interrupted(result)
        return result

    def _coefficients(self, task: Task, model: Array) -> dict[str, Any]:
        return self._shape_coefficients(*task.metric.coefficients(model, task.fit_intercept))

    def _scores(self, X: ArrayLike) -> Array:
        check_is_fitted(self, "coef_")
        return check_features(self, X, reset=False) @ self.coef_.T + self.intercept_

    def _distances(self, X: Matrix, answers: Answers, index: Array) -> Array:
        distances = np.full(len(index), np.inf)
        known = answers.labels[index] >= 0
        if known.any():
            table = Table.unmerged(
                X, answers.targets, answers.labels, len(answers.signs), index[known]
            )
            distances[known] = np.sqrt(Metric(**self._metric).embed(table).squared_radii)[
                table.position
            ]
        return distances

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
        check_is_fitted(self, "coef_")
        X, answers = self._read(X, y, None, reset=False)
        return self._distances(X, answers, np.arange(X.shape[0]))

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
        settings, metric, table = (
            Settings(**self._settings),
            Metric(**self._metric),
            answers.table(X),
        )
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


def _warn_if_unfinished(result: Result) -> None:
    cures = {
        Status.MAX_ITER: "Raise max_iter.",
        Status.STALLED: "Raise tol, or sigma if that is near its smallest feasible value.",
    }
    if result.status in cures:
        warnings.warn(
            f"The solver did not converge: {result.status.value}. The model is the best one found, "
            f"and worst_case_risk_ is still an upper bound for it. {cures[result.status]}",
            ConvergenceWarning,
            stacklevel=5,
        )
