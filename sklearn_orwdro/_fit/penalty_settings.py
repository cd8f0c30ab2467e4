"""`alpha`, `coef_bounds` and `drift`, which make one term on the coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._data.dataset import CheckedDataset
from .._data.scaling import Scaling
from .._geometry.ball import cutoff_within
from .._geometry.metric import Metric
from .._problem.least_sigma import Radii, radii_of
from .._problem.penalty_term import PenaltyTerm
from .._problem.rows import AnyRows, RowBlocks, ScaledRows
from .._robust.box_lasso import BoxLasso
from .._robust.ridge_path import ROUNDING_OF_SQUARES
from .settings import Settings

# A solver only approaches a kink or a bound. A coefficient is on it if the difference changes a
# typical score by less than this share of the objective, at a tolerance of at most the second.
_REACH, LOOSEST_TOL = 1e-5, 1e-6


@dataclass(frozen=True)
class PenaltySettings:
    """In the data's units."""

    box: BoxLasso  # with the weights of `alpha` alone
    drift: Array  # (d,)
    deviations: Array  # (d,), the columns' standard deviations in the kept rows

    @classmethod
    def of(
        cls,
        settings: Settings,
        alphas: Array,
        dataset: CheckedDataset,
        metric: Metric,
        rows: AnyRows,
        cutoff: float,
    ) -> PenaltySettings | None:
        bounds, drift, shape = settings.coef_bounds, settings.drift, (len(alphas), rows.n_features)
        if bounds is None and drift is None and not alphas.any():
            return None
        if not isinstance(settings.epsilon, str):
            cutoff = cutoff_within(RowBlocks.of(rows), cutoff, settings.epsilon)
        deviations = _deviations(dataset, metric, RowBlocks.of(rows), cutoff)
        bounds = np.full((2, *shape), [[[-np.inf]], [[np.inf]]]) if bounds is None else bounds
        # Nothing speaks for a slope on a constant column, so any penalty will do for that.
        with np.errstate(over="ignore"):
            weights = np.outer(alphas, np.where(deviations > 0, deviations, metric.feature_scales))
        drift = np.zeros(shape[1]) if drift is None else drift
        return cls(BoxLasso(weights, *bounds), drift, deviations)

    def drift_weights(self, steepness: Array) -> Array:
        """A move by the drift changes a score by Σ drift |slope| at most, and so the loss by its
        steepness in that score times that."""
        return np.outer(steepness, self.drift)

    @np.errstate(over="ignore")  # an infinite weight is moderated like a large one
    def term(self, metric: Metric, steepness: Array) -> PenaltyTerm:
        weights = self.box.weights + self.drift_weights(steepness)
        return metric.term(self.box._replace(weights=weights))

    def snapped(self, term: PenaltyTerm, metric: Metric, slopes: Array, objective: float) -> Array:
        """A solver's slopes, with each coefficient on the kink or bound that it approaches."""
        sizes = np.where(self.deviations > 0, self.deviations / metric.feature_scales, 1.0)
        return term.box.snapped(term.coefficients(slopes), _REACH * objective / sizes)


def _deviations(dataset: CheckedDataset, metric: Metric, rows: RowBlocks, cutoff: float) -> Array:
    """This takes one pass."""
    center = np.append(np.median(metric.feature_centers, axis=0), metric.target_center)
    scaling = Scaling.of(
        dataset.table, center, np.append(metric.feature_scales, metric.target_scales)
    )
    scaled = RowBlocks.of(dataset.embed(scaling))
    mass, sums, squares = scaled.blocks.total(_kept_sums, radii_of(rows), cutoff)
    variances = squares / mass - (sums / mass) ** 2
    variances *= variances > ROUNDING_OF_SQUARES * squares / mass
    return metric.feature_scales * np.sqrt(np.maximum(variances, 0.0))


def _kept_sums(rows: ScaledRows, radii: Radii, cutoff: float) -> tuple[float, Array, Array]:
    weights = rows.weights * (radii.squared_radii <= cutoff**2)
    return weights.sum(), rows.feature_sums(weights[None])[0], rows.column_squares(weights)
