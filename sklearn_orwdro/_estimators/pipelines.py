"""Finds this package's estimator at the end of a pipeline."""

from __future__ import annotations

from typing import Any, NamedTuple

from sklearn.pipeline import Pipeline

from .base import BaseORWDRO


class Unwrapped(NamedTuple):
    transformers: list[Pipeline]  # what X passes through on its way, in order
    final: BaseORWDRO
    prefix: str  # of the final step's parameter names


def unwrap(estimator: Any) -> Unwrapped:
    transformers, prefix = [], ""
    while isinstance(estimator, Pipeline):
        if len(estimator) > 1:
            transformers.append(estimator[:-1])
        step, estimator = estimator.steps[-1]
        prefix += f"{step}__"
    if not isinstance(estimator, BaseORWDRO):
        raise ValueError(
            f"This needs an ORWDRO estimator, or a Pipeline that ends in one. Got {estimator!r}."
        )
    return Unwrapped(transformers, estimator, prefix)
