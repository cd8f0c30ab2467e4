"""All that a fit leaves behind, but for the flags of its rows. The tools read nothing else."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._data.targets import TargetCoding
from .._geometry.metric import Metric
from .._problem.ambiguity_parameters import Ambiguity
from .settings import Settings


class HoldsState:
    """The base by which the tools know this package's estimators."""

    _state: dict[str, Any]  # see FittedState


@dataclass(frozen=True)
class FittedState:
    """An estimator holds it as plain values, which its pickle stores: see `_stored.py`.

    A field is None if the release that stored the model did not measure it.
    """

    settings: Settings
    coding: TargetCoding
    n_rows: int  # that were given, with or without weight
    metric: Metric
    cutoff: float  # rows farther than this from the centre are flagged
    ambiguity: Ambiguity
    loss: dict[str, Any]  # the arguments of `named_loss`
    model: Array  # the solver's, in the metric's units
    slopes: Array  # in the data's units, with a row for each output or score
    intercepts: Array
    # Stored by `_answers` for `contributions`, for `intervals` or `probabilities`, and `risk`.
    kept_moments: dict[str, Any] | None
    calibration: dict[str, Any] | None
    risk_summary: dict[str, Any] | None = None

    @classmethod
    def of(cls, estimator: Any) -> FittedState:
        check_is_fitted(estimator, "coef_")
        plain = estimator._state
        parts = {name: kind(**plain[name]) for name, kind in _PARTS.items() if plain[name]}
        return cls(**plain | parts)

    def plain(self) -> dict[str, Any]:
        parts = {k: dict(vars(v)) if k in _PARTS and v else v for k, v in vars(self).items()}
        return parts | {"metric": self.metric.stored()}

    @property
    def stacked_coefficients(self) -> Array:
        """A row for each output or score: the slopes, then the intercept if one was fitted."""
        model = np.column_stack([self.slopes, self.intercepts])
        return model if self.settings.fit_intercept else self.slopes


_PARTS: dict[str, Any] = {
    "settings": Settings,
    "coding": TargetCoding,
    "metric": Metric.from_stored,
    "ambiguity": Ambiguity,
}


def needs_refit(what: str) -> str:
    return f"This model was stored by an earlier release, and {what} needs a refit. Refit it."
