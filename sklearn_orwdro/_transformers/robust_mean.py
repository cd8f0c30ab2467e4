"""The RobustMean transformer."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arrays import Array, to_dense
from .._data import by_chunk, open_source
from .._data.location import Location, location_and_scales
from .._stored import StoredFormat
from .._validation.parameters import Interval, check_choice
from .._validation.tables import all_or_nothing, check_features


class RobustMean(StoredFormat, OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Centre and scale columns by statistics that bad rows cannot move far.

    Parameters
    ----------
    method : {"trimmed", "filter"}, default="trimmed"
        ``"trimmed"`` takes each column's mean without its tails. Bad rows can shift every column a
        little, so the error grows as the square root of the number of columns. ``"filter"``
        repeatedly removes the rows that stick out in the direction of largest variance. Its error
        does not grow with the number of columns, but it needs many more rows than columns.
    trim : float in [0, 0.5), default=1/3
        The share of the weight that is cut from each end of a column, or the most that filtering
        removes. It should exceed the share of bad rows.

    Attributes
    ----------
    location_ : ndarray of shape (n_features,)
        The robust mean.
    scale_ : ndarray of shape (n_features,)
        A robust standard deviation, always positive. Where many values tie it comes from the other
        values, so a two-valued column gets its range.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they are all strings.

    See Also
    --------
    sklearn.preprocessing.RobustScaler : Centres by the median, and scales by a range of quantiles.
    RobustImputer : Replaces missing and wild cells.

    References
    ----------
    * G. Lugosi and S. Mendelson (2021). Robust multivariate mean estimation: the optimality of
      trimmed mean. Annals of Statistics 49.
    * I. Diakonikolas, G. Kamath, D. Kane, J. Li, A. Moitra and A. Stewart (2017). Being robust (in
      high dimensions) can be practical. ICML.

    Examples
    --------
    >>> from sklearn_orwdro import RobustMean
    >>> RobustMean().fit([[1], [2], [3], [4], [5], [-999]]).location_
    array([2.5])
    """

    def __init__(self, method: str = "trimmed", *, trim: float = 1 / 3) -> None:
        self.method = method
        self.trim = trim

    def fit(
        self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> RobustMean:
        """Find the location and the scales.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The table.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            A weight of 2 acts as a repeated row, and 0 as a dropped one.

        Returns
        -------
        self : RobustMean
            The fitted transformer.
        """
        location = checked_location(self)
        with all_or_nothing(self), open_source(X, None, sample_weight) as source:
            dataset = source.read("none", None, location.check_width)
            validate_data(self, source.header, reset=True, skip_check_array=True)
            self.location_, self.scale_ = location_and_scales(dataset, location)
        return self

    @by_chunk
    def transform(self, X: ArrayLike) -> Array:
        """Subtract the location and divide by the scales.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The table.

        Returns
        -------
        X_new : ndarray of shape (n_samples, n_features)
            Dense, since centring fills in the zeros.
        """
        check_is_fitted(self)
        with np.errstate(over="ignore"):
            scaled = (to_dense(check_features(self, X, reset=False)) - self.location_) / self.scale_
        return np.nan_to_num(scaled, copy=False)

    @by_chunk
    def inverse_transform(self, X: ArrayLike) -> Array:
        """Undo ``transform``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Centred and scaled rows.

        Returns
        -------
        X_original : ndarray of shape (n_samples, n_features)
            The rows in their own units.
        """
        check_is_fitted(self)
        scaled = to_dense(check_features(None, X, reset=False))
        if scaled.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {scaled.shape[1]} features, but RobustMean was fitted on "
                f"{self.n_features_in_}. Pass rows like those that transform returns."
            )
        return scaled * self.scale_ + self.location_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def checked_location(mean: RobustMean) -> Location:
    check_choice("method", mean.method, "trimmed", "filter")
    check_choice("trim", mean.trim, Interval(0, 0.5, "[)"))
    return Location(mean.method, mean.trim)
