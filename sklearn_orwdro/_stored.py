"""The format of pickled estimators.

A pickle holds the parameters, the fitted attributes and a format number. It refers to no private
class, so those may change freely, but it names the estimator's own module. When the attributes
change, raise FORMAT and convert older states in `__setstate__`.
"""

from __future__ import annotations

import sys
from inspect import signature
from typing import Any, cast

import numpy as np

FORMAT = 4  # it adds the screening's test and the features' law, which format 3 reads as None
# Modules that older pickles name, and where their classes are now.
_MOVED = {
    "_geometry.robust_mean": "_transformers.robust_mean",
    "_imputation": "_transformers",
    "_imputation.imputer": "_transformers.imputer",
}


def register_moved_modules() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"{__package__}.{old}"] = sys.modules[f"{__package__}.{new}"]


class StoredFormat:
    """Goes before BaseEstimator. The attribute `_warm_start_cache` is never stored."""

    def __getstate__(self) -> dict[str, Any]:
        state = dict(cast(Any, super()).__getstate__())
        state.pop("_warm_start_cache", None)
        return {**state, "_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (stored := state.pop("_format")) > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {stored}, and this release reads "
                f"formats up to {FORMAT}. Upgrade sklearn_orwdro."
            )
        if stored <= 2:
            state = self._from_format_2(state)
        if stored < FORMAT:  # a parameter that is newer than the pickle has its default
            state = self._defaults() | state
        if isinstance(state.get("intercept_"), float):  # exporters expect NumPy's type
            state["intercept_"] = np.float64(state["intercept_"])
        cast(Any, super()).__setstate__(state)

    def _defaults(self) -> dict[str, Any]:
        parameters = signature(type(self)).parameters.items()
        return {name: each.default for name, each in parameters if each.default is not each.empty}

    def _from_format_2(self, state: dict[str, Any]) -> dict[str, Any]:
        """The attributes of format 1 or 2, as this format has them."""
        return state
