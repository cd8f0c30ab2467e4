"""The pilot classifier's penalty where the rows are too few to fix the slopes.

It is chosen for least squares on each class's indicator, which has cheap deletion residuals. As in
discriminant analysis, the log odds are that fit over the variance σ² of its errors. A ridge k
stands for the prior variance σ² / k of a slope, and so for 1 / kσ² in log odds.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import Array, dot
from ..._robust.logistic import Classes
from ..._robust.ridge import Regression
from ..._robust.shrinkage import shrunk_fit

_LEAST_VARIANCE = 1e-3  # of an indicator's errors, for classes that lie wholly apart


def with_chosen_units(
    classes: Classes, weights: Array, alpha: float | None
) -> tuple[Classes, Array, float]:
    """The classes in the selected columns, in units that give each slope its prior; those columns;
    and the L1 penalty, if every class chose one."""
    variances, lassos = np.zeros(len(classes.units)), []
    labels = range(int(classes.n_classes == 2), classes.n_classes)
    anchor = None if classes.fit_intercept else (classes.origin, 1 / classes.n_classes)
    for label in labels:
        design = Regression(classes.features, 1.0 * (classes.labels == label), weights, anchor)
        shrunk = shrunk_fit(design, weights, alpha and alpha * weights.sum(), power=2)
        noise = max(dot(weights, shrunk.errors**2) / weights.sum(), _LEAST_VARIANCE)
        variances += 1 / (shrunk.ridge * noise * len(labels))
        lassos.append(shrunk.lasso / weights.sum())
    columns = np.flatnonzero(variances)
    # Two classes split their one score in halves, each of half the variance.
    units = (variances[columns] / (1 + (classes.n_classes == 2))) ** -0.5
    features, origin = classes.features[:, columns], classes.origin[columns]
    selected = replace(classes, features=features, origin=origin, units=units)
    return selected, columns, float(np.mean(lassos)) * all(lassos)
