"""The worst-case distribution over the data."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier

from .._arrays import Array, to_dense
from .._data import collect
from .._validation.parameters import check_choice
from .._validation.tables import check_features
from .._wrappers import names_in_pipeline, target_names, through_pipeline
from ._axes import axes, drawable

# An atom's share is its probability over that of one row.
_KEPT_SHARE = 0.5  # a row that gives less is drawn as dropped
_VISIBLE_SHARE = 0.01  # a lighter atom gets no line
_LARGEST_SHARE = 4  # a heavier atom is drawn no larger


class WorstCaseDisplay:
    """The worst-case distribution over the data, in two coordinates.

    An atom's area shows its probability, and a line leads to it from the row that it came from.

    Parameters
    ----------
    rows : ndarray of shape (n_samples, 2)
        The data.
    atoms : ndarray of shape (n_atoms, 2)
        The distribution's points.
    weight : ndarray of shape (n_atoms,)
        Their probabilities.
    source : ndarray of shape (n_atoms,)
        The row that each came from.
    names : pair of str, default=("x", "y")
        The labels of the axes.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    PathDisplay : Shows how the worst-case risk grows with a parameter.

    References
    ----------
    * S. Nietert, Z. Goldfeld and S. Shafiee (2023). Outlier-robust Wasserstein DRO.
      Advances in Neural Information Processing Systems 36.
    """

    def __init__(
        self,
        *,
        rows: Array,
        atoms: Array,
        weight: Array,
        source: Array,
        names: tuple[str, str] = ("x", "y"),
    ) -> None:
        self.rows, self.atoms, self.weight = rows, atoms, weight
        self.source, self.names = source, names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        y: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        columns: tuple[int | str, int | str] | None = None,
        ax: Any = None,
    ) -> WorstCaseDisplay:
        """Find the worst-case distribution and draw it.

        Parameters
        ----------
        estimator : estimator or Pipeline
            One of this package's estimators, or a pipeline that ends in one, fitted.
        X, y, sample_weight : array-like
            What was passed to ``fit``.
        columns : pair of int or str, default=None
            Positions or names among the features and then ``y``. None takes the first feature,
            and the first target or a classifier's second feature.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : WorstCaseDisplay
            It holds what was drawn.
        """
        X, y, sample_weight = collect(X, y, sample_weight)
        whole = estimator
        estimator, X, _ = through_pipeline(estimator, X, y)
        worst = estimator.worst_case_distribution(X, y, sample_weight)
        given, moved = np.asarray(y), worst.y
        if is_classifier(estimator):
            given, moved = (estimator.classes_.searchsorted(each) for each in (given, moved))
        rows = np.column_stack([to_dense(check_features(None, X, reset=False)), given])
        features, n_targets = names_in_pipeline(whole), rows.shape[1] - estimator.n_features_in_
        targets = target_names(None, n_targets)
        columns = columns or (0, 1 if is_classifier(estimator) else len(features))
        if len(columns) != 2:
            raise ValueError(f"columns must be a pair. Got {columns!r} instead.")
        pair = [_position(column, features, targets) for column in columns]
        names = features + [f"{name} (target)" if name in features else name for name in targets]
        return cls(
            rows=rows[:, pair].astype(float),
            atoms=np.column_stack([worst.X, moved])[:, pair],
            weight=worst.weight,
            source=worst.source,
            names=(names[pair[0]], names[pair[1]]),
        ).plot(ax)

    def plot(self, ax: Any = None) -> WorstCaseDisplay:
        """Draw on `ax`, or on a new figure, and return the display."""
        ax, rows, atoms = axes(ax, 1)[0], drawable(self.rows), drawable(self.atoms)
        share = self.weight * len(rows)
        kept = np.bincount(self.source, share, len(rows)) >= _KEPT_SHARE
        paths = np.stack([rows[self.source], atoms, np.full_like(atoms, np.nan)], axis=1)
        ax.plot(
            *paths[share > _VISIBLE_SHARE].reshape(-1, 2).T, color="C1", linewidth=0.6, zorder=1
        )
        ax.scatter(
            *atoms.T,
            s=60 * np.minimum(share, _LARGEST_SHARE),
            c="C1",
            alpha=0.5,
            label="worst case",
        )
        ax.scatter(*rows[kept].T, s=8, c="C0", label="rows")
        ax.scatter(*rows[~kept].T, s=20, c="0.3", marker="x", label="rows mostly dropped")
        ax.set_xlabel(self.names[0], parse_math=False)
        ax.set_ylabel(self.names[1], parse_math=False)
        ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _position(column: Any, features: list[str], targets: list[str]) -> int:
    names = features + targets
    check_choice("columns", column, *names, *range(len(names)))
    if names.count(column) > 1:
        raise ValueError(
            f"{column!r} names both a feature and a target. In columns, use "
            f"{features.index(column)} for the feature, or "
            f"{len(features) + targets.index(column)} for the target."
        )
    return names.index(column) if isinstance(column, str) else int(column)
