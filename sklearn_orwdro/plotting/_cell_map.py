"""Which cells of the flagged rows are at fault."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from .._data import collect
from .._validation.parameters import Interval, check_choice
from .._wrappers import names_in_pipeline, target_names, through_pipeline
from ._axes import axes
from ._flags import diagnose

# In standard deviations. Up to the first a cell is ordinary, and from the second on it is darkest.
_ORDINARY_CELL, _DARKEST_CELL = 2.0, 10.0
_INCHES_A_ROW, _INCHES_A_COLUMN = 0.22, 0.4


class CellMapDisplay:
    """The flagged rows against the named columns, with each cell shaded by its share of the blame.

    Parameters
    ----------
    contributions : ndarray of shape (n_rows, n_columns)
        The entries of ``outlier_contributions`` to draw.
    row_names : list of str
        The label of each row.
    column_names : list of str
        The label of each column.
    n_flagged : int, default=None
        How many rows are flagged, if only some of them are drawn.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    OutlierMapDisplay : Shows where the flagged rows lie.
    sklearn_orwdro.RobustImputer : Mends the cells.

    References
    ----------
    * P. J. Rousseeuw and W. Van den Bossche (2018). Detecting deviating data cells.
      Technometrics 60.
    """

    def __init__(
        self,
        *,
        contributions: Array,
        row_names: list[str],
        column_names: list[str],
        n_flagged: int | None = None,
    ) -> None:
        self.contributions, self.n_flagged = contributions, n_flagged
        self.row_names, self.column_names = row_names, column_names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        y: ArrayLike,
        *,
        max_rows: int = 30,
        max_columns: int = 30,
        ax: Any = None,
    ) -> CellMapDisplay:
        """Draw the flagged rows, in the order of ``outlier_table``.

        Parameters
        ----------
        estimator : estimator or Pipeline
            One of this package's estimators, or a pipeline that ends in one, fitted. The columns
            are those that reach its last step.
        X, y : array-like
            Training rows or new ones. A pandas index names the rows.
        max_rows : int, default=30
            Draw at most this many rows.
        max_columns : int, default=30
            Draw at most this many columns, those with the largest entries.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : CellMapDisplay
            It holds what was drawn.
        """
        for name, count in {"max_rows": max_rows, "max_columns": max_columns}.items():
            check_choice(name, count, Interval(1, np.inf, "[)", whole=True))
        X, y, _ = collect(X, y)
        final, values, cross_fitted = through_pipeline(estimator, X, y)
        diagnosis = diagnose(final, values, y, cross_fitted)
        flagged = np.flatnonzero(~diagnosis.inlier_mask)
        rows = flagged[np.argsort(-diagnosis.score[flagged], kind="stable")[:max_rows]]
        entries = final.outlier_contributions(values, y)[rows]
        columns = np.sort(np.argsort(-entries.max(axis=0, initial=0), kind="stable")[:max_columns])
        names = names_in_pipeline(estimator)
        names += target_names(y, entries.shape[1] - len(names))
        index: Any = getattr(X, "index", None)  # a list has a method of this name
        return cls(
            contributions=entries[:, columns],
            row_names=[str(name) for name in (index[rows] if hasattr(index, "dtype") else rows)],
            column_names=[names[column] for column in columns],
            n_flagged=len(flagged),
        ).plot(ax)

    def plot(self, ax: Any = None) -> CellMapDisplay:
        """Draw on `ax`, or on a new figure, and return the display."""
        height, width = np.shape(self.contributions)
        size = 3.5 + _INCHES_A_COLUMN * width, max(3, 1.8 + _INCHES_A_ROW * height)
        ax = axes(ax, 1, size)[0]
        shades = np.minimum(self.contributions, _DARKEST_CELL)
        limits = {"vmin": _ORDINARY_CELL, "vmax": _DARKEST_CELL}
        if height:
            mesh = ax.pcolormesh(shades, cmap="Reds", edgecolors="white", **limits)
            ax.figure.colorbar(mesh, ax=ax, extend="both", label="Standard deviations")
        slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(np.arange(width) + 0.5, self.column_names, parse_math=False, **slanted)
        ax.set_yticks(np.arange(height) + 0.5, self.row_names, parse_math=False)
        total = self.n_flagged or height
        title = "Flagged rows" if total == height else f"The farthest {height} of {total:,} flagged"
        ax.set(xlim=(0, width), ylim=(max(height, 1), 0), ylabel="Row")
        ax.set_title(title if height else "No row is flagged")
        self.ax_, self.figure_ = ax, ax.figure
        return self
