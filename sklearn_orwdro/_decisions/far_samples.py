"""Finds the samples that lie far from the rest, and spends an ambiguity set's epsilon on them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._data.location import Location
from .._data.scaling import clip
from .._data.table import CanonicalTable
from .._robust.quantiles import NO_MASS, lowest_mass
from .._screening.far_rows import FAR, squared_cutoff
from .._screening.standardise import standardise
from .._solvers.conic.region import Region


class Screening(NamedTuple):
    """What the estimators' screening makes of samples that have no target."""

    scales: Array  # (D,), each column's robust standard deviation
    scores: Array  # (n,), the squared distance from the robust centre, over the cutoff
    far: Array  # (n,), whether a sample's score is over 1, or it holds a missing-value code


def screen_samples(points: Array, weights: Array) -> Screening:
    """Judge the (n, D) points. Those of weight 0 are judged too, and affect nothing.

    A distance is taken in the Euclidean norm and in the maximum norm, each against its own cutoff.
    Among many columns, one wrong cell adds too little to the first.
    """
    table = CanonicalTable.of_features(points, weights)
    scaling, _ = standardise(table, Location())
    with np.errstate(over="ignore"):
        squares = clip((points - scaling.feature_centers) / scaling.feature_scales) ** 2
    coded = scaling.codes.held_by(points)
    coded &= not coded[table.index].all()  # or the codes would tell no row from another
    usable = ~coded[table.index]
    euclidean, maximum = (
        radii / squared_cutoff(radii[table.index[usable]], table.weights[usable], FAR)
        for radii in (squares.sum(axis=1), squares.max(axis=1))
    )
    scores = np.maximum(euclidean, maximum)
    return Screening(scaling.feature_scales, scores, coded | (scores > 1))


def without_outliers(region: Region, flagged: Array, scores: Array) -> tuple[Region, Array]:
    """The members that take no mass from the flagged rows; and which rows are left.

    If the flagged rows hold more than epsilon, that much goes, the highest scores first. Removing
    a share g and then a share e of the rest removes epsilon if (1 - g)(1 - e) = 1 - epsilon.
    """
    epsilon = region.ambiguity.epsilon
    removed = min(epsilon, float(region.weights @ flagged))
    weights = lowest_mass(flagged * (1 + scores), region.weights, 1 - removed)
    rest = (epsilon - removed) / (1 - removed) if epsilon - removed > NO_MASS else 0.0
    left = weights > 0
    ambiguity = replace(region.ambiguity, epsilon=rest)
    smaller = replace(region, points=region.points[left], weights=weights[left])
    return replace(smaller, ambiguity=ambiguity), left
