"""The RobustImputer transformer."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.impute import MissingIndicator
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array, Matrix, row_blocks, to_dense
from .._data import collect
from .._data.sample import subsample, with_capped_weights
from .._data.table import CanonicalTable
from .._screening.cells.cell_model import CellModel, fit_cell_model, is_number
from .._stored import StoredFormat
from .._validation.bad_cells import is_missing, quoted
from .._validation.parameters import check_choice
from .._validation.tables import all_or_nothing, check_features, check_weights
from .._validation.warning import warn

_SAMPLE_SIZE = 10_000  # rows; they place a correlation to within 0.01
_MOST_COLUMNS = 1_000  # a row costs the cube of its number of gaps
_GAP = 1e300  # no number to `is_number`; unlike NaN it equals itself, so equal rows can be merged


class RobustImputer(StoredFormat, OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Find missing and wild cells, and fill them in from the rest of their rows.

    A cell is wild if it lies much farther out than the shape of its column allows, as a code such
    as -999 or a value in a wrong unit does, and the rest of its row does not confirm it. Long
    tails and rare levels stay, and all other cells pass through unchanged. See :ref:`imputer`.

    Parameters
    ----------
    missing_values : float or list of float, default=np.nan
        Codes that you know to mean "missing", such as a blood pressure of 0. They apply to all
        columns. NaN and infinity always count as missing.
    add_indicator : bool, default=False
        Whether to append a column for each feature that had a missing or a wild cell in ``fit``.
        It is 1 where a cell was replaced, and 0 elsewhere. As in ``SimpleImputer``, the other
        features get no such column, since a model could learn nothing from it.
    keep_empty_features : bool, default=False
        Whether to keep a column that held no value in ``fit``, with 0 in its missing cells.
        Otherwise ``transform`` drops it, with a warning.

    Attributes
    ----------
    lower_ : ndarray of shape (n_features,)
        A value under this is replaced, unless the rest of its row confirms it. One nearer the
        centre is replaced only if it is far out and the rest of its row contradicts it.
    upper_ : ndarray of shape (n_features,)
        The same limit from above.
    indicator_ : :class:`~sklearn.impute.MissingIndicator` or None
        Its ``features_`` are the columns that have an indicator. None without ``add_indicator``.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they are all strings.

    See Also
    --------
    sklearn.impute.SimpleImputer : Fills missing cells with one value for each column.
    sklearn.impute.IterativeImputer : Predicts missing cells from their rows, but finds no wild one.
    RobustMean : Centres and scales columns, and replaces nothing.

    References
    ----------
    * P. J. Rousseeuw and W. Van den Bossche (2018). Detecting deviating data cells.
      Technometrics 60.
    * A. P. Dempster, N. M. Laird and D. B. Rubin (1977). Maximum likelihood from incomplete data
      via the EM algorithm. Journal of the Royal Statistical Society B 39.

    Examples
    --------
    >>> from sklearn_orwdro import RobustImputer
    >>> imputer = RobustImputer().fit([[x, 2 * x] for x in range(100)])
    >>> imputer.transform([[40, -999], [float("nan"), 60]]).round()
    array([[40., 80.],
           [30., 60.]])
    """

    def __init__(
        self,
        *,
        missing_values: ArrayLike = np.nan,
        add_indicator: bool = False,
        keep_empty_features: bool = False,
    ) -> None:
        self.missing_values = missing_values
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features

    def fit(
        self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> RobustImputer:
        """Learn each column's range, and how the columns vary together.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The table, which may have missing and wild cells. It has up to 1,000 columns.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            A weight of 2 acts as a repeated row, and 0 as a dropped one.

        Returns
        -------
        self : RobustImputer
            The fitted transformer. If ``fit`` fails, an earlier fit stays as it was.
        """
        check_choice("add_indicator", self.add_indicator, True, False)
        check_choice("keep_empty_features", self.keep_empty_features, True, False)
        with all_or_nothing(self):
            self._codes = self._checked_codes()
            X, _, sample_weight = collect(X, None, sample_weight)
            values = check_features(self, X, reset=True, finite=False)
            if values.shape[1] > _MOST_COLUMNS:
                raise ValueError(
                    f"RobustImputer takes up to {_MOST_COLUMNS:,} columns, and got "
                    f"{values.shape[1]:,}. Apply it to the measured columns alone "
                    "(ColumnTransformer), or use SimpleImputer."
                )
            weights = check_weights(sample_weight, values.shape[0])
            table = CanonicalTable.of_features(self._with_gaps(values), weights)
            sample = subsample(with_capped_weights(table), _SAMPLE_SIZE)
            rows = to_dense(sample.features())
            is_empty = ~is_number(rows).any(axis=0)
            # A column of zeros has no limits, predicts no other, and is filled with 0.
            model = fit_cell_model(np.where(is_empty, 0.0, rows), sample.weights)
            self._cell_model = asdict(model)
            self.lower_, self.upper_ = model.outer
            self._dropped = np.flatnonzero(is_empty & (not self.keep_empty_features))
            self.indicator_ = _fit_indicator(model, table) if self.add_indicator else None
        return self

    def transform(self, X: ArrayLike) -> Array:
        """Replace the missing and the wild cells.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Training rows or new ones.

        Returns
        -------
        X_new : ndarray of shape (n_samples, n_features_out)
            A dense copy in which all cells are finite. It differs from ``X`` only in those cells,
            in the empty columns that are dropped, and in the indicators that follow.
        """
        check_is_fitted(self)
        values = check_features(self, collect(X).X, reset=False, finite=False)
        repaired = values.toarray() if sparse.issparse(values) else np.array(values)
        model = CellModel(**self._cell_model)
        indicators = np.empty((len(repaired), len(self._indicated())), dtype=bool)
        for block in row_blocks(0, *repaired.shape):
            bad, fills = model.repair(self._with_gaps(repaired[block]))
            repaired[block][bad] = fills
            indicators[block] = bad[:, self._indicated()]
        if len(self._dropped):
            names = getattr(self, "feature_names_in_", np.arange(self.n_features_in_))
            warn(
                UserWarning(
                    "Skipping features without any observed values in fit: "
                    f"{quoted(names[self._dropped].tolist())}. Set keep_empty_features=True to "
                    "keep them, filled with 0."
                )
            )
            repaired = np.delete(repaired, self._dropped, axis=1)
        return np.hstack([repaired, indicators]) if indicators.size else repaired

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Name the columns that ``transform`` returns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the columns of ``X``. None takes ``feature_names_in_``, or else x0, x1 and
            so on.

        Returns
        -------
        feature_names_out : ndarray of str objects
            The columns that are kept, and then ``missingindicator_<name>`` for each indicator.
        """
        names = super().get_feature_names_out(input_features)
        indicators = "missingindicator_" + names[self._indicated()].astype(str).astype(object)
        return np.concatenate([np.delete(names, self._dropped), indicators])

    def _indicated(self) -> Array:
        return np.zeros(0, dtype=int) if self.indicator_ is None else self.indicator_.features_

    def _from_format_2(self, state: dict[str, Any]) -> dict[str, Any]:
        if model := state.get("_cell_model"):  # its outer fences decided alone
            state["_cell_model"] = {"allowed": model["outer"], **model}
            state |= {"_dropped": np.zeros(0, dtype=int), "indicator_": None}
        return state

    def _checked_codes(self) -> Array:
        codes = np.ravel(np.asarray(self.missing_values, dtype=object))
        codes = np.where([is_missing(code) for code in codes], np.nan, codes)
        if not all(isinstance(code, int | float | np.number) for code in codes):
            raise ValueError(
                "The 'missing_values' parameter must be a number or a list of numbers. Got "
                f"{self.missing_values!r} instead. To read text as missing, pass na_values to "
                "read_csv."
            )
        return codes.astype(float)

    def _with_gaps(self, values: Matrix) -> Matrix:
        """A float64 copy with one mark in all cells that are known to be missing."""
        if sparse.issparse(values) and 0 in self._codes:
            values = values.toarray()
        # -99.9 has fewer digits in a float32 column, and keeps them in a table of mixed types.
        with np.errstate(over="ignore"):
            codes = np.append(self._codes, self._codes.astype(np.float32))
        marked = values.astype(float)
        cells = marked.data if sparse.issparse(marked) else marked
        cells[~np.isfinite(cells) | np.isin(cells, codes)] = _GAP
        return marked

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _fit_indicator(model: CellModel, table: CanonicalTable) -> MissingIndicator:
    """One that knows the columns in which any training row has a cell replaced."""
    blocks = row_blocks(0, len(table), table.X.shape[1])
    bad = [model.bad_cells(to_dense(table.features(block))).any(axis=0) for block in blocks]
    return MissingIndicator(error_on_new=False).fit(np.where(bad, np.nan, 0.0))
