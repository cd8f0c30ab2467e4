"""Traces the columns that reach the estimator back to those that the user passed.

Steps are known by their types. Probing one with rows would make the answer depend on those rows.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MaxAbsScaler,
    MinMaxScaler,
    RobustScaler,
    StandardScaler,
)

from .._arrays import Array
from .._transformers.robust_mean import RobustMean
from .._wrappers import feature_names

_SCALERS = StandardScaler, RobustScaler, MinMaxScaler, MaxAbsScaler, RobustMean
_UNKNOWN = -1


class Origins(NamedTuple):
    """A value v of each column stands for `v * scale + offset` in the column at `position`."""

    position: Array  # negative for a column that no single input is behind
    scale: Array
    offset: Array

    @classmethod
    def at(cls, position: Array) -> Origins:
        return cls(position, np.ones(len(position)), np.zeros(len(position)))

    @property
    def known(self) -> Array:
        return self.position != _UNKNOWN


def trace(steps: list[Any], width: int) -> Origins:
    """Of the `width` columns that the last of these fitted steps puts out."""
    origins = Origins.at(np.arange(width))
    for step in reversed(steps):
        if not (known := origins.known).any():
            break
        earlier = _of_step(step, width)
        position, scale, offset = (field[origins.position] for field in earlier)
        origins = Origins(
            np.where(known, position, _UNKNOWN),
            origins.scale * scale,
            origins.offset * scale + offset,
        )
        width = getattr(step, "n_features_in_", width)
    return origins


def input_names(steps: list[Any], final: Any) -> list[str]:
    """The names of the user's columns, from the first step that has recorded its input."""
    return feature_names(next(s for s in [*steps, final] if hasattr(s, "n_features_in_")))


def _of_step(step: Any, width: int) -> Origins:
    if isinstance(step, FrozenEstimator):
        return _of_step(step.estimator, width)
    if isinstance(step, Pipeline):
        return trace([each for _, each in step.steps], width)
    if isinstance(step, ColumnTransformer | FeatureUnion):
        return _side_by_side(step, width)
    if step in (None, "passthrough") or isinstance(step, FunctionTransformer) and not step.func:
        return Origins.at(np.arange(width))
    if isinstance(step, _SCALERS):
        zero, one = np.asarray(step.inverse_transform(np.outer([0.0, 1.0], np.ones(width))))
        return Origins(np.arange(width), one - zero, zero)
    # Imputers have no public base class, but only they take `add_indicator`.
    if isinstance(step, SelectorMixin) or hasattr(step, "add_indicator"):
        places = {name: place for place, name in enumerate(feature_names(step))}
        names = step.get_feature_names_out()
        return Origins.at(np.array([places.get(name, _UNKNOWN) for name in names]))
    return Origins.at(np.full(width, _UNKNOWN))


def _side_by_side(step: ColumnTransformer | FeatureUnion, width: int) -> Origins:
    origins, weights = Origins.at(np.full(width, _UNKNOWN)), step.transformer_weights or {}
    for name, part, inputs, outputs in _parts(step):
        if outputs.stop > outputs.start:
            own = _of_step(part, outputs.stop - outputs.start)
            weight = weights.get(name, 1.0)
            origins.position[outputs] = np.where(own.known, inputs[own.position], _UNKNOWN)
            origins.scale[outputs], origins.offset[outputs] = own.scale / (weight or 1), own.offset
    return origins


def _parts(step: ColumnTransformer | FeatureUnion) -> list[tuple[str, Any, Array, slice]]:
    """Each part's name and transformer, and the positions of its inputs and of its outputs."""
    if isinstance(step, ColumnTransformer):
        names = feature_names(step)
        return [
            (name, part, _positions(columns, names), step.output_indices_[name])
            for name, part, columns in step.transformers_
        ]
    try:
        owners = [name.partition("__")[0] for name in step.get_feature_names_out()]
        inputs = np.arange(step.n_features_in_)
    except (AttributeError, ValueError):  # a union keeps no other record of its parts' widths
        return []
    return [
        (name, part, inputs, slice(start := owners.index(name), start + owners.count(name)))
        for name, part in step.transformer_list
        if name in owners
    ]


def _positions(columns: Any, names: list[str]) -> Array:
    """Of a ColumnTransformer's selection: names, positions, a slice of either, or a mask."""
    places: dict[Any, int] = {name: place for place, name in enumerate(names)}
    if isinstance(columns, slice):
        start, stop = places.get(columns.start, columns.start), columns.stop
        columns = slice(start, places[stop] + 1 if stop in places else stop, columns.step)
    else:
        columns = [places.get(key, key) for key in np.atleast_1d(columns).tolist()]
    return np.arange(len(names))[columns]
