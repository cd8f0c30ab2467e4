"""A classifier's scores for all of its classes, from those that were fitted."""

from __future__ import annotations

import numpy as np

from .._arrays import Array

# How far a class without weight trails. Odds of exp(-40) vanish beside 1 in double precision.
_HANDICAP = 40.0


def for_each_class(scores: Array) -> Array:
    return np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores


def for_all_classes(model: Array, is_group: Array, loss: str) -> Array:
    """Rows of slopes and an intercept, in the shape of `coef_`, from those of the weighted classes.

    A class without weight gets the others' mean score less a handicap, and so never leads.
    """
    if is_group.sum() == 1:
        model = np.zeros_like(model)
    elif is_group.sum() == 2:
        # Their one score is the lead of one over the other, or the log odds of each.
        model = np.vstack([-model, model]) / (2 if loss == "hinge" else 1)
    full = np.tile(model.mean(axis=0), (len(is_group), 1))
    full[:, -1] -= _HANDICAP
    full[is_group] = model
    return np.diff(full, axis=0) if len(full) == 2 else full
